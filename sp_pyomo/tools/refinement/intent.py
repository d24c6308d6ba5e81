"""What a builder says of all times, where Pyomo keeps it only for the points that the set had then.

The builder runs once with two more points in each set from the start. Where it does the same as Pyomo does on adding
those points afterwards, it means what it says. A bound or a fixed value that it gives all points is carried over, and
any other difference is refused.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables
from pyomo.dae import ContinuousSet

from ...errors import ModelError
from ...frontend.compile.element_ends import members_over
from ...vectors import Vector
from .discretized import Edit, discretize, open_domains
from .phase import derivatives_in, name_of

PROBES = (0.382, 0.691)  # shares of the longest gap, at which no user's point is likely
LATER = "or make that edit in finish=, which gets each discretized model"


def read_intent(build: Callable[[], Any]) -> tuple[dict[str, Vector], dict[str, dict[tuple, Edit]]]:
    """Each phase's own points, and the edits of whole paths."""
    order: list[Any] = []
    with _watching_sets(order.append):
        model = build()
    domains = open_domains(model)
    given = {name: np.array(list(domain), float) for name, domain in domains.items()}
    _check_separate(model, domains)
    probes = {name: _probes_in(points) for name, points in given.items()}
    by_place = [next((probes[name] for name, own in domains.items() if own is domain), ()) for domain in order]
    probed = _probed(build, by_place, probes)
    discretize(model, domains, probes, 1)
    edits = {}
    for name, domain in domains.items():
        paths = _paths_of(model, domain)
        reader = _Reader(model, domain, paths, given[name].tolist(), probes[name].tolist())
        edits[name] = reader.unprobed() if probed is None else reader.compared(probed)
    return given, {name: own for name, own in edits.items() if own}


def _probes_in(points: Vector) -> Vector:
    longest = int(np.diff(points).argmax())
    return points[longest] + np.array(PROBES) * (points[longest + 1] - points[longest])


def _probed(build: Callable[[], Any], by_place: list[Any], probes: dict[str, Vector]) -> Any:
    """None if the builder fails on other points, as when it looks up data by them, or does not make its sets."""
    waiting = iter(by_place)
    try:
        with _watching_sets(lambda domain: [domain.add(float(point)) for point in next(waiting)]):
            model = build()
        domains = open_domains(model)
        if not all(point in domains[name] for name, own in probes.items() for point in own.tolist()):
            return None
        discretize(model, domains, probes, 1)
    except Exception:  # the user's code may fail in any way
        return None
    return model


@contextmanager
def _watching_sets(on_construction: Callable[[Any], object]) -> Iterator[None]:
    own = ContinuousSet.construct

    def construct(domain: Any, *given: Any, **named: Any) -> None:
        is_new = not domain.is_constructed()
        own(domain, *given, **named)
        if is_new:
            on_construction(domain)

    ContinuousSet.construct = construct
    try:
        yield
    finally:
        ContinuousSet.construct = own


def _check_separate(model: Any, domains: dict[str, Any]) -> None:
    owners: dict[int, str] = {}
    for name, domain in domains.items():
        for _, _, variable in members_over(model, domain, pyo.Var):
            if owners.setdefault(id(variable), name) != name:
                raise ModelError(
                    f"'{variable.parent_component().name}' is indexed by both '{owners[id(variable)]}' and '{name}', "
                    "so they are no phases. Discretize one of them in the builder."
                )


def _paths_of(model: Any, domain: Any) -> dict[tuple, dict[float, Any]]:
    paths: dict[tuple, dict[float, Any]] = {}
    for key, point, variable in members_over(model, domain, pyo.Var):
        paths.setdefault(key, {})[point] = variable
    return paths


def _edit_of(variable: Any) -> Edit:
    return variable.bounds, variable.value if variable.fixed else None


class _Reader:
    """Of one phase of the model to which Pyomo has added the probes."""

    def __init__(
        self, model: Any, domain: Any, paths: dict[tuple, dict[float, Any]], given: list[float], probes: list[float]
    ) -> None:
        self._model, self._domain, self._paths = model, domain, paths
        self._given, self._probes = given, probes
        states = (member for each in derivatives_in(model, domain) for member in each.get_state_var().values())
        self._states = set(map(id, states))
        self._time_of = {id(member): point for path in paths.values() for point, member in path.items()}
        self._in_time = {id(row) for _, _, row in members_over(model, domain, pyo.Constraint)}

    def compared(self, probed: Any) -> dict[tuple, Edit]:
        edits = {}
        for key, path in _paths_of(probed, probed.find_component(self._domain)).items():
            meant, kept = (
                [_edit_of(own[t]) for t in self._probes if t in own] for own in (path, self._paths.get(key, {}))
            )
            if meant != kept:
                edits[key] = self._common_edit(key, meant)
        for own in probed.component_objects((pyo.Constraint, pyo.Objective)):
            twin = self._model.find_component(pyo.ComponentUID(own, context=probed))
            members = own.items() if own.active or twin is None else ()
            pairs = [(member, twin[index] if twin is not None and index in twin else None) for index, member in members]
            if any(member.active != (other is not None and other.active) for member, other in pairs):
                self._refuse_loop(own)
            for member, other in pairs:
                if member.active and str(member.expr) != str(other.expr):  # type: ignore[union-attr]
                    self._judge_sum(other)
        return edits

    def unprobed(self) -> dict[tuple, Edit]:
        """By what the model shows. Two ends alone cannot tell an edit of all times from conditions at both."""
        edits, has_inner_points = {}, len(self._given) > 2
        for key, path in self._paths.items():
            if not all(point in path for point in (*self._given, *self._probes)):
                continue
            own, (bounds, _) = [_edit_of(path[point]) for point in self._given], _edit_of(path[self._probes[0]])
            is_state = id(path[self._given[0]]) in self._states
            is_bounded = len({limits for limits, _ in own}) == 1 and own[0][0] != bounds
            is_fixed = not is_state and all(value is not None for _, value in own)
            if is_bounded or is_fixed:
                meant = [(own[0][0] if is_bounded else bounds, value if is_fixed else None) for _, value in own]
                edits[key] = self._common_edit(key, meant if has_inner_points else [])
        for own in self._model.component_objects((pyo.Constraint, pyo.Objective), active=True):
            rows = [row for row in own.values() if row.active and id(row) not in self._in_time]
            times = [self._times_in(row) for row in rows]
            is_doubtful = has_inner_points or any(map(self._has_controls, rows))
            if is_doubtful and all({point} in times for point in self._given):
                self._refuse_loop(own)
            if not has_inner_points and any(
                len(each) == 2 and self._has_controls(row) for row, each in zip(rows, times)
            ):
                self._refuse_sum(own)
        return edits

    def _common_edit(self, key: tuple, meant: list[Edit]) -> Edit:
        if len(set(meant)) != 1:
            raise ModelError(
                f"'{name_of(key)}' is bounded or fixed at the points that '{self._domain.name}' has in the builder, "
                f"and Pyomo gives new points none of that. Declare it with bounds=, or with a Constraint, {LATER}."
            )
        return meant[0]

    def _judge_sum(self, member: Any) -> None:
        """A sum of states over the user's own points is one over data."""
        if id(member) in self._in_time:
            raise ModelError(
                f"'{member.name}' is not what the builder makes of it where '{self._domain.name}' has that point from "
                f"the start. Pyomo extends neither a Param's values nor an edit. "
                f"Use a function of time in its rule, {LATER}."
            )
        if self._times_in(member) and (len(self._given) == 2 or self._has_controls(member)):
            self._refuse_sum(member)

    def _times_in(self, member: Any) -> set[float]:
        """Those of the user's own points at which it has variables."""
        times = (self._time_of.get(id(variable)) for variable in identify_variables(member.expr))
        return set(self._given).intersection(times)

    def _has_controls(self, member: Any) -> bool:
        variables = (variable for variable in identify_variables(member.expr) if id(variable) not in self._states)
        return any(self._time_of.get(id(variable)) in self._given for variable in variables)

    def _refuse_loop(self, component: Any) -> NoReturn:
        raise ModelError(
            f"'{component.name}' is filled or deactivated at the points that '{self._domain.name}' has in the builder, "
            f"and Pyomo does not extend that to new points. "
            f"Write Constraint({self._domain.local_name}, rule=...), {LATER}."
        )

    def _refuse_sum(self, component: Any) -> NoReturn:
        raise ModelError(
            f"'{component.name}' sums over the {len(self._given)} points that '{self._domain.name}' has in the "
            "builder. For an integral, use pyomo.dae's Integral. For data, loop over a list of their times."
        )
