"""One ContinuousSet of a model under `sp.gauss`, and its variables as functions of time."""

from itertools import compress
from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import DerivativeVar

from ...frontend.compile.element_ends import members_over
from ...frontend.expressions.internals import bounds_of, put_value
from ...interfaces.transformations.gauss_rule import GaussRule
from ...lazy import lazy
from ...vectors import Indices, Vector

Side = Literal["left", "right"]  # the element that a boundary belongs to
Integrand = tuple[Any, Any]  # an Integral, and the function that it integrates


class Phase:
    """A *path* is one variable over all points. Element k has the points k·(stages + 1) to (k + 1)·(stages + 1)."""

    def __init__(self, model: Any, domain: Any, rule: GaussRule, breaks: Vector, integrals: list[Integrand]) -> None:
        """`breaks` are the times at which data may jump."""
        self.model, self.domain, self.rule = model, domain, rule
        self.name = domain.getname(fully_qualified=True, relative_to=model)
        self.stages = len(rule.nodes)
        self._integrals = [(each, integrand) for each, integrand in integrals if each.get_continuousset() is domain]
        self.mesh = np.array(domain.get_finite_elements(), float)
        self.lengths = np.diff(self.mesh)
        self.is_break = np.isin(self.mesh, breaks)
        self.points = np.array(list(domain), float)
        self.place_of = {point: place for place, point in enumerate(domain)}
        self.paths: dict[tuple, int] = {}
        self.variables = []
        places = []
        for key, point, variable in members_over(model, domain, pyo.Var):
            self.variables.append(variable)
            places.append((self.paths.setdefault(key, len(self.paths)), self.place_of[point]))
        self.path_of, self.point_of = np.array(places, int).reshape(-1, 2).T
        self.state_of = self._states()  # of each path that is a derivative, and else −1
        self.is_state = np.isin(np.arange(len(self.paths)), self.state_of)
        self.is_control = ~self.is_state & (self.state_of < 0)
        self.is_singular: Any = np.zeros(len(self.paths), bool)  # a control with a singular arc,
        self.is_constant = np.zeros((len(self.paths), len(self.lengths)), bool)  # and where that is held constant

    def table(self, entries: Any, missing: float = np.nan) -> Vector:
        """A row for each path and a column for each point, from an entry for each variable."""
        table = np.full((len(self.paths), len(self.points)), missing)
        table[self.path_of, self.point_of] = np.array(entries, float)
        return table

    @lazy
    def values(self) -> Vector:
        """As they were when this was first read, which is after the solve."""
        return self.table([variable.value for variable in self.variables])

    @lazy
    def bounds(self) -> tuple[Vector, Vector]:
        lower, upper = bounds_of(self.variables)
        return self.table(lower, -np.inf), self.table(upper, np.inf)

    def by_element(self, table: Vector) -> Vector:
        """The last axis becomes two: the element, and its start and stages."""
        return table[..., :-1].reshape(*table.shape[:-1], len(self.lengths), self.stages + 1)

    def at_stages(self, table: Vector) -> Vector:
        return self.by_element(table)[..., 1:]

    def at(self, times: Vector, side: Side = "right", paths: Indices | slice = slice(None)) -> Vector:
        """Each path's polynomials: a state's passes through the element's start too, and a control keeps its bounds."""
        elements = self.elements_of(times, side)
        of_states, of_controls = self.rule.bases((times - self.mesh[elements]) / self.lengths[elements])
        values = self.by_element(self.values[paths])[:, elements]
        states, others = (values * of_states).sum(axis=2), (values[..., 1:] * of_controls).sum(axis=2)
        with np.errstate(invalid="ignore"):  # an infinite bound gives NaN, which limits nothing
            sides = (self.at_stages(side[paths])[:, elements] for side in self.bounds)
            lower, upper = (own[..., 0] + ((own - own[..., :1]) * of_controls).sum(axis=2) for own in sides)
        controls = np.where(others < lower, lower, np.where(others > upper, upper, others))
        return np.where(self.is_state[paths, None], states, np.where(self.is_control[paths, None], controls, others))

    def integrands(self, levels: Vector, places: Indices, side: Side = "right") -> Vector:
        """A row for each Integral, at these points, if all paths but the states had these levels in the elements."""
        elements = self.elements_of(self.points, side)[self.point_of]
        is_held = ~self.is_state[self.path_of]
        held = list(compress(self.variables, is_held))
        own = [variable.value for variable in held]
        times = list(map(self.domain.at, (places.ravel() + 1).tolist()))
        try:
            list(map(put_value, held, levels[self.path_of, elements][is_held].tolist()))
            rows = integrand_values(self._integrals, times)
        finally:
            list(map(put_value, held, own))
        return np.reshape(rows, (len(rows), *places.shape))

    def elements_of(self, times: Vector, side: Side) -> Indices:
        return np.clip(np.searchsorted(self.mesh, times, side) - 1, 0, len(self.lengths) - 1)

    def _states(self) -> Vector:
        paths: dict[int, list[int]] = {}  # a Reference gives a variable a second path
        for variable, path in zip(self.variables, self.path_of.tolist()):
            paths.setdefault(id(variable), []).append(path)
        states = np.full(len(self.paths), -1)
        for derivative in derivatives_in(self.model, self.domain):
            for index, member in derivative.items():
                states[paths[id(member)]] = paths[id(derivative.get_state_var()[index])][-1]
        return states


def derivatives_in(model: Any, domain: Any) -> list[Any]:
    found = (each for each in model.component_objects((pyo.Var, DerivativeVar)) if isinstance(each, DerivativeVar))
    return [each for each in found if any(own is domain for own in each.get_continuousset_list())]


def integrand_values(integrals: list[Integrand], times: list[float]) -> list[list[float]]:
    rows = []
    for integral, integrand in integrals:
        for index in integral.index_set():
            others = () if index is None else index if type(index) is tuple else (index,)
            before, after = (integral.parent_block(), *others[: integral.loc]), others[integral.loc :]
            rows.append([value_or_nan(integrand(*before, time, *after)) for time in times])
    return rows


def value_or_nan(expression: Any) -> float:
    try:
        return float(pyo.value(expression, exception=False))
    except (ArithmeticError, TypeError, ValueError):
        return np.nan


def name_of(key: tuple) -> str:
    """A path's key has a name and the rest of the index, for each block and for the variable."""
    return ".".join(
        f"{name}{'' if rest in ((), None) else list(rest) if type(rest) is tuple else [rest]}"
        for name, rest in zip(key[::2], key[1::2])
    )
