"""A model under `sp.gauss` on one mesh, and its variables as functions of time."""

import math
from collections.abc import Callable
from itertools import compress
from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

from ..errors import ModelError
from ..frontend.element_ends import members_over
from ..frontend.internals import bounds_of, integrand_of, put_value
from ..plugins.gauss import Gauss
from ..plugins.gauss_rule import GaussRule
from ..vectors import Indices, Vector

Side = Literal["left", "right"]  # the element that a boundary belongs to
FIRST_ELEMENTS = 8


class Trajectory:
    """A *path* is one variable over all points. Element k has the points k·(stages + 1) to (k + 1)·(stages + 1)."""

    def __init__(self, build: Callable[[], Any], stages: int, mesh: Vector | None) -> None:
        """The model's own points stay boundaries of elements."""
        self.model = model = build()
        self.domain = domain = _domain_of(model)
        self.rule = GaussRule(stages)
        self.stages = stages
        self._integrands = [(each, integrand_of(each)) for each in model.component_objects(Integral)]
        given = list(domain)
        for point in () if mesh is None else set(mesh.tolist()) - set(domain):
            domain.add(point)
        Gauss().apply_to(model, nfe=FIRST_ELEMENTS if mesh is None else 1, ncp=stages, wrt=domain)
        self.mesh = np.array(domain.get_finite_elements(), float)
        self.is_given = np.isin(self.mesh, given)  # where data may jump without harm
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

    @property
    def lengths(self) -> Vector:
        return np.diff(self.mesh)

    def table(self, entries: Any, missing: float = np.nan) -> Vector:
        """A row for each path and a column for each point, from an entry for each variable."""
        table = np.full((len(self.paths), len(self.points)), missing)
        table[self.path_of, self.point_of] = np.array(entries, float)
        return table

    def values(self) -> Vector:
        return self.table([variable.value for variable in self.variables])

    def by_element(self, table: Vector) -> Vector:
        """The last axis becomes two: the element, and its start and stages."""
        return table[..., :-1].reshape(*table.shape[:-1], len(self.lengths), self.stages + 1)

    def at(self, times: Vector, side: Side = "right") -> Vector:
        """Each path's polynomials: a state's passes through the element's start too."""
        elements = self._elements_of(times, side)
        of_states, of_controls = self.rule.bases((times - self.mesh[elements]) / self.lengths[elements])
        values = self.by_element(self.values())[:, elements]
        states, controls = (values * of_states).sum(axis=2), (values[..., 1:] * of_controls).sum(axis=2)
        return np.where(self.is_state[:, None], states, controls)

    def follow(self, other: "Trajectory") -> None:
        """Give the free variables the values of another trajectory of the same model, within their bounds."""
        if list(self.paths) != list(other.paths):
            raise ModelError("The builder returned models with different variables. It must build the same each time.")
        values = other.at(self.points)[self.path_of, self.point_of]
        values = np.clip(values, *bounds_of(self.variables))
        constants = other._constants()
        pairs = [(own, constants[name].value) for name, own in self._constants().items() if name in constants]
        for variable, value in (*zip(self.variables, values.tolist()), *pairs):
            if not (variable.fixed or value is None or math.isnan(value)):
                variable.set_value(value, skip_validation=True)

    def integrands(self, levels: Vector, places: Indices, side: Side = "right") -> Vector:
        """A row for each Integral, at these points, if all paths but the states had these levels in the elements."""
        elements = self._elements_of(self.points, side)[self.point_of]
        is_held = ~self.is_state[self.path_of]
        held = list(compress(self.variables, is_held))
        own = [variable.value for variable in held]
        times = list(map(self.domain.at, (places.ravel() + 1).tolist()))
        rows = []
        try:
            list(map(put_value, held, levels[self.path_of, elements][is_held].tolist()))
            for integral, integrand in self._integrands:
                for index in integral.index_set() if integral.get_continuousset() is self.domain else ():
                    others = () if index is None else index if type(index) is tuple else (index,)
                    before, after = (integral.parent_block(), *others[: integral.loc]), others[integral.loc :]
                    rows.append([_value_or_nan(integrand(*before, time, *after)) for time in times])
        finally:
            list(map(put_value, held, own))
        return np.reshape(rows, (len(rows), *places.shape))

    def _elements_of(self, times: Vector, side: Side) -> Indices:
        return np.clip(np.searchsorted(self.mesh, times, side) - 1, 0, len(self.lengths) - 1)

    def _constants(self) -> dict[str, Any]:
        in_time = set(map(id, self.variables))
        return {v.name: v for v in self.model.component_data_objects(pyo.Var) if id(v) not in in_time}

    def _states(self) -> Vector:
        paths: dict[int, list[int]] = {}  # a Reference gives a variable a second path
        for variable, path in zip(self.variables, self.path_of.tolist()):
            paths.setdefault(id(variable), []).append(path)
        states = np.full(len(self.paths), -1)
        for derivative in self.model.component_objects(pyo.Var):
            if isinstance(derivative, DerivativeVar) and any(
                s is self.domain for s in derivative.get_continuousset_list()
            ):
                for index, member in derivative.items():
                    states[paths[id(member)]] = paths[id(derivative.get_state_var()[index])][-1]
        return states


def _value_or_nan(expression: Any) -> float:
    try:
        return float(pyo.value(expression, exception=False))
    except (ArithmeticError, TypeError, ValueError):
        return np.nan


def _domain_of(model: Any) -> Any:
    if not isinstance(model, BlockData):
        raise ModelError(f"The builder returned {type(model).__name__}, not a Pyomo model.")
    domains = list(model.component_objects(ContinuousSet))
    open_domains = [domain for domain in domains if "scheme" not in domain.get_discretization_info()]
    if len(open_domains) == 1:
        return open_domains[0]
    names = ", ".join(f"'{domain.name}'" for domain in open_domains or domains)
    if open_domains:
        raise ModelError(f"Only one ContinuousSet can be refined. Discretize all but one of {names} in the builder.")
    if domains:
        raise ModelError(
            f"ContinuousSet {names} is discretized already. The builder must return a new model at each call, "
            "and apply no scheme to the set that is to be refined."
        )
    raise ModelError(f"Model '{model.name}' has no ContinuousSet, so there is no mesh to refine.")
