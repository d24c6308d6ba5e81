"""What `sp.refine` returns."""

from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np
from pyomo.core import Var
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from ...errors import ModelError, OptionError
from ...interfaces.reports.figures import figure_of
from ...interfaces.reports.panels import literal, name_lines
from ...interfaces.reports.table import printable
from ...interfaces.results.result import Result
from ...lazy import lazy
from ...vectors import Indices, Vector
from .discretized import Discretized
from .phase import Phase, name_of

SAMPLES = 12  # for each element of a picture
BEYOND = 1e-9  # of the horizon, by which an integrator's rounding may pass its ends


@dataclass(frozen=True, repr=False, eq=False)
class Refinement:
    """`model` holds the best solution, and `result` is that of its solve."""

    status: str
    message: str
    error: float  # estimated and relative; infinite if no mesh was solved
    errors: Vector  # of each element, phase after phase
    accuracy: float
    solves: int  # the number of meshes that were tried
    result: Result
    _discretized: Discretized = field(repr=False)

    @property
    def converged(self) -> bool:
        return self.status == "optimal"

    @property
    def objective(self) -> float:
        return self.result.objective

    @property
    def model(self) -> Any:
        return self._discretized.model

    @property
    def meshes(self) -> dict[str, list[float]]:
        """The boundaries of the elements, by the name of each phase's set."""
        return {name: mesh.tolist() for name, mesh in self._discretized.meshes.items()}

    @property
    def mesh(self) -> list[float]:
        """Of the only phase."""
        if len(self.meshes) > 1:
            raise ModelError(f"The model has {len(self.meshes)} phases. Their meshes are in .meshes, by name.")
        return next(iter(self.meshes.values()))

    def at(self, variable: Any, times: Any) -> Vector:
        """The solution's own polynomials, with controls kept within their bounds.

        A variable with further indices gives a row for each. At a boundary, a control has the next element's value.
        """
        phase, paths = self._paths_of(self.model.find_component(variable) if isinstance(variable, str) else variable)
        times = np.asarray(times, float)
        start, end = phase.mesh[[0, -1]]
        if not (np.abs(np.clip(times, start, end) - times) <= BEYOND * (end - start)).all():
            raise OptionError(f"The times must lie in '{phase.name}', from {start:g} to {end:g}.")
        values = phase.at(times.reshape(-1), paths=paths)
        return values.reshape(times.shape if len(paths) == 1 else (len(paths), *times.shape))[()]

    def _paths_of(self, variable: Any) -> tuple[Phase, Indices]:
        is_whole = isinstance(variable, Var)
        if is_whole and id(variable) in self._known:
            return self._known[id(variable)][1:]
        members = variable.values() if is_whole else variable if isinstance(variable, IndexedComponent_slice) else ()
        found = dict.fromkeys(self._places.get(id(member)) for member in members)
        if not found or None in found:
            raise OptionError(
                f"'{getattr(variable, 'name', variable)}' is no variable of answer.model over one of its refined sets."
            )
        numbers, paths = np.array(list(found)).T
        if is_whole:
            self._known[id(variable)] = variable, self._discretized.phases[numbers[0]], paths
        return self._discretized.phases[numbers[0]], paths

    @lazy
    def _known(self) -> dict[int, Any]:
        """An integrator asks for one variable thousands of times."""
        return {}

    @lazy
    def _places(self) -> dict[int, tuple[int, int]]:
        """The phase and the path of each variable, by its id."""
        phases = enumerate(self._discretized.phases)
        return {id(v): (k, path) for k, own in phases for v, path in zip(own.variables, own.path_of.tolist())}

    def plot(self, file: str | PathLike[str] | None = None) -> Any:
        """A Matplotlib figure of the states, the controls, the mesh and the error, saved if a file is given."""
        return figure_of(self._draw, file)

    def __repr__(self) -> str:
        mesh = f"{len(self.errors)} elements of {self._discretized.stages} stages, after {self.solves} meshes"
        lines = {"status": self.status, "message": self.message, "objective": f"{self.objective:.12g}"}
        lines |= {"error": f"{self.error:.1e}", "mesh": mesh}
        return "\n".join(f"{name:<11}{printable(text)}" for name, text in lines.items())

    def _draw(self, figure: Any) -> None:
        phases = self._discretized.phases
        figure.set_size_inches(4 + 4 * len(phases), 7)
        grid = figure.subplots(4, len(phases), sharex="col", height_ratios=(3, 3, 2, 2), squeeze=False)
        errors = np.split(self.errors, np.cumsum([len(phase.lengths) for phase in phases])[:-1])
        for phase, own, column in zip(phases, errors, grid.T):
            self._draw_phase(phase, own, *column)

    def _draw_phase(self, phase: Phase, own: Vector, states: Any, controls: Any, lengths: Any, errors: Any) -> None:
        mesh = phase.mesh
        times = np.interp(np.linspace(0, len(own), SAMPLES * len(own) + 1), np.arange(len(mesh)), mesh)
        names, curves = np.array([name_of(key) for key in phase.paths]), phase.at(times)
        for axes, label, chosen in ((states, "states", phase.is_state), (controls, "controls", phase.is_control)):
            axes.plot(times, curves[chosen].T, linewidth=1.3)
            name_lines(axes, names[chosen].tolist())
            axes.set_ylabel(label)
        lengths.stairs(phase.lengths, mesh, baseline=None)
        lengths.plot(mesh, np.full(len(mesh), 0.05), "|k", transform=lengths.get_xaxis_transform())
        lengths.set(ylabel="element length", yscale="log")
        errors.stairs(np.clip(own, 1e-6 * self.accuracy, 1.0), mesh, baseline=None)
        errors.axhline(self.accuracy, color="k", linestyle=":")
        errors.set(ylabel="error", yscale="log", xlabel=literal(phase.name))
