"""What `sp.refine` returns."""

from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np

from ..reports.figures import figure_of
from ..reports.panels import MOST_LINES, literal
from ..reports.table import printable
from ..results.result import Result
from ..vectors import Vector
from .trajectory import Trajectory

SAMPLES = 12  # for each element of a picture


@dataclass(frozen=True, repr=False, eq=False)
class Refinement:
    """`model` holds the best solution, and `result` is that of its solve."""

    status: str
    message: str
    error: float  # estimated and relative; infinite if no mesh was solved
    errors: Vector  # of each element
    accuracy: float
    meshes: int
    result: Result
    _trajectory: Trajectory = field(repr=False)

    @property
    def converged(self) -> bool:
        return self.status == "optimal"

    @property
    def objective(self) -> float:
        return self.result.objective

    @property
    def model(self) -> Any:
        return self._trajectory.model

    @property
    def mesh(self) -> list[float]:
        """The boundaries of the elements."""
        return self._trajectory.mesh.tolist()

    def plot(self, file: str | PathLike[str] | None = None) -> Any:
        """A Matplotlib figure of the states, the controls, the mesh and the error, saved if a file is given."""
        return figure_of(self._draw, file)

    def __repr__(self) -> str:
        mesh = f"{len(self.errors)} elements of {self._trajectory.stages} stages, after {self.meshes} meshes"
        lines = {"status": self.status, "message": self.message, "objective": f"{self.objective:.12g}"}
        lines |= {"error": f"{self.error:.1e}", "mesh": mesh}
        return "\n".join(f"{name:<11}{printable(text)}" for name, text in lines.items())

    def _draw(self, figure: Any) -> None:
        trajectory, mesh = self._trajectory, self._trajectory.mesh
        figure.set_size_inches(8, 7)
        states, controls, lengths, errors = figure.subplots(4, 1, sharex=True, height_ratios=(3, 3, 2, 2))
        times = np.interp(np.linspace(0, len(self.errors), SAMPLES * len(self.errors) + 1), np.arange(len(mesh)), mesh)
        names = np.array([_name_of(key) for key in trajectory.paths])
        stages = trajectory.by_element(trajectory.points)[:, 1:].ravel()
        at_stages = trajectory.by_element(trajectory.values())[..., 1:].reshape(len(names), -1)
        is_control = trajectory.is_control
        panels = (states, "states", trajectory.is_state, times, trajectory.at(times))
        for axes, label, chosen, along, curves in (panels, (controls, "controls", is_control, stages, at_stages)):
            lines = axes.plot(along, curves[chosen].T, linewidth=1.3)
            if 0 < len(lines) <= MOST_LINES:
                axes.legend(lines, map(literal, names[chosen]), fontsize="small")
            axes.set_ylabel(label)
        lengths.stairs(trajectory.lengths, mesh, baseline=None)
        lengths.plot(mesh, np.full(len(mesh), 0.05), "|k", transform=lengths.get_xaxis_transform())
        lengths.set(ylabel="element length", yscale="log")
        errors.stairs(np.clip(self.errors, 1e-6 * self.accuracy, 1.0), mesh, baseline=None)
        errors.axhline(self.accuracy, color="k", linestyle=":")
        errors.set(ylabel="error", yscale="log", xlabel=literal(trajectory.domain.name))


def _name_of(key: tuple) -> str:
    """A path's key has a name and the rest of the index, for each block and for the variable."""
    return ".".join(
        f"{name}{'' if rest in ((), None) else list(rest) if type(rest) is tuple else [rest]}"
        for name, rest in zip(key[::2], key[1::2])
    )
