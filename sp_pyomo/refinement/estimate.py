"""The relative error of each element, from a solution's polynomials at the stages of a rule of higher order.

The residual of the dynamics there is the estimate of M. A. Patterson, W. W. Hager, A. V. Rao: A ph mesh refinement
method for optimal control, Optim. Control Appl. Methods 36 (2015). Limits, integrals and switches are checked too.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..frontend.compiled import CompiledModel
from ..frontend.element_ends import members_over
from ..frontend.internals import bounds_of
from ..vectors import Vector, excess, magnitudes, reciprocal, times
from .trajectory import Side, Trajectory

LEAST_SIZE = 1e-3  # of a variable's typical size: a path below it is what the solver has left of a zero
LEAST_INTEGRAL = 1e-12  # below this, an integral is what the solver has left of a zero
BLIND = 2.0  # over the squared stages: the share of an element, at its ends, that no stage sees


def element_errors(solved: Trajectory, check: Trajectory, typical: dict[int, float]) -> Vector:
    """`check` is the same model on the same mesh, with more stages. `typical` has sizes by the variables' ids."""
    check.follow(solved)
    floors = LEAST_SIZE * np.minimum(solved.table([typical.get(id(v), 1.0) for v in solved.variables], 0.0), 1.0)
    sizes = np.fmax(np.abs(solved.values()), floors).max(axis=1)
    rows = _Rows(check, sizes)
    values = solved.at(check.points)
    overshoots = excess(values, *(check.table(side) for side in bounds_of(check.variables))) / sizes[:, None]
    overshoots = np.nan_to_num(check.by_element(overshoots)[..., 1:]).max(axis=2)
    # A control that is off over a time h moves the states by O(h) there, and the rest of the solution by O(h²).
    of_limits = np.where(check.is_state[:, None], overshoots, np.minimum(overshoots, 1.0) * rows.paces**2).max(axis=0)
    of_switches = _jumps(solved, sizes) * (_blind_share(solved) * rows.paces) ** 2
    of_rows = np.maximum(rows.errors(values, "right"), rows.errors(solved.at(check.points, "left"), "left"))
    return np.max([of_rows, of_limits, of_switches, _quadrature_errors(solved, check)], axis=0)


def differences(first: Trajectory, second: Trajectory) -> Vector:
    """How much each element has of the squared distance between two solutions on one mesh."""
    values = second.values()
    sizes = np.fmax.reduce(np.abs(values), axis=1, initial=0.0)
    gaps = np.nan_to_num((first.at(second.points) - values) * reciprocal(sizes)[:, None])[second.state_of < 0]
    return (second.by_element(gaps)[..., 1:] ** 2 @ second.rule.weights).sum(axis=0) * second.lengths


class _Rows:
    """The model's own rows over time. `paces` are the elements' lengths in time constants, at most 1."""

    def __init__(self, check: Trajectory, sizes: Vector) -> None:
        self._check = check
        self._compiled = compiled = CompiledModel(check.model, lift_abs=False, lift_sums=False)
        problem, count = compiled.problem, check.stages + 1
        self._inside = problem.bounds.clip(np.nan_to_num(compiled.values()))
        with np.errstate(all="ignore"), compiled.blaming_external_code():
            slopes = magnitudes(problem.rows.jacobian(self._inside))
        slopes.data = np.nan_to_num(slopes.data, posinf=0.0)

        numbers = {id(variable): number for number, variable in enumerate(check.variables)}
        found = np.full(problem.n, -1)
        found[: len(compiled.scalars)] = [numbers.get(id(variable), -1) for variable in compiled.scalars]
        paths, points, in_time = self._places = check.path_of[found], check.point_of[found], found >= 0
        lengths = check.lengths[np.minimum(points // count, len(check.lengths) - 1)]
        is_rate = in_time & (check.state_of[paths] >= 0)
        rates = slopes @ (is_rate * sizes[check.state_of[paths]] / lengths / compiled.units)
        terms = slopes @ np.where(in_time, ~is_rate * sizes[paths] / compiled.units, np.abs(self._inside))
        self._weights = reciprocal(rates + terms)

        over_time = members_over(check.model, check.domain, pyo.Constraint)
        at = {id(row): check.place_of[point] for _, point, row in over_time if not _is_of_scheme(row)}
        self._points = np.zeros(problem.m, int)
        self._points[: len(compiled.constraints)] = [at.get(id(row), 0) for row in compiled.constraints]
        is_inner = self._points % count > 0
        self.paces = check.lengths / (check.mesh[-1] - check.mesh[0])
        np.maximum.at(self.paces, self._points[is_inner] // count, ((rates > 0) * terms * self._weights)[is_inner])

        # A row without a derivative acts on the states only over time, unless it holds nothing else.
        is_equation = problem.bounds.row_lower == problem.bounds.row_upper
        has_controls = slopes @ (in_time & ~is_rate & ~check.is_state[paths]).astype(float) > 0
        self._powers = ((rates == 0) & has_controls) * np.where(is_equation, 1, 2)
        # A residual of the dynamics changes its sign at each stage. One at a boundary shows data that jump beside it.
        at_ends = _blind_share(check) * is_equation * ~check.is_given[self._points // count]
        self._weights *= np.where(is_inner, np.where(rates > 0, 1 / check.stages, 1.0), at_ends)

    def errors(self, values: Vector, side: Side) -> Vector:
        """The largest residual in each element, relative to its row's terms, at these values of the paths."""
        compiled, (paths, points, in_time) = self._compiled, self._places
        problem = compiled.problem
        x = values[paths, points] / compiled.units
        x = np.where(in_time & np.isfinite(x), x, self._inside)
        with np.errstate(all="ignore"), compiled.blaming_external_code():
            rows = problem.rows.values(x)
            rows = np.where(np.isfinite(rows), rows, problem.rows.values(problem.bounds.clip(x)))  # outside a domain
        residuals = np.nan_to_num(
            times(self._weights, excess(rows, problem.bounds.row_lower, problem.bounds.row_upper)), nan=1.0
        )
        elements = np.clip((self._points - (side == "left")) // (self._check.stages + 1), 0, len(self.paces) - 1)
        errors = np.zeros(len(self.paces))
        np.maximum.at(errors, elements, residuals * self.paces[elements] ** self._powers)
        return errors


def _blind_share(trajectory: Trajectory) -> float:
    return BLIND / trajectory.stages**2


def _is_of_scheme(row: Any) -> bool:
    return str(row.parent_component().local_name).endswith(("_disc_eq", "_cont_eq"))


def _jumps(solved: Trajectory, sizes: Vector) -> Vector:
    """Of the controls at either end of each element. A switch near an end settles on it, and leaves no residual."""
    stages = solved.by_element(solved.values() / sizes[:, None])[solved.is_control, :, 1:]
    jumps = np.nan_to_num(np.abs(stages[:, :-1] @ solved.rule.control_end - stages[:, 1:] @ solved.rule.control_start))
    inner = np.minimum(jumps.max(axis=0, initial=0.0), 1.0)
    return np.maximum(np.append(inner, 0.0), np.append(0.0, inner))


def _quadrature_errors(solved: Trajectory, check: Trajectory) -> Vector:
    """With each control held at its mean, since a polynomial through a switch would add wiggles of its own."""
    means = solved.by_element(solved.values())[..., 1:] @ solved.rule.weights
    own, finer = (
        each.integrands(means, each.by_element(np.arange(len(each.points)))[:, 1:]) for each in (solved, check)
    )
    parts = own @ solved.rule.weights
    gaps = np.abs(finer @ check.rule.weights - parts)
    ends = np.arange(0, len(check.points), check.stages + 1)
    sides: list[tuple[Side, slice, Any]] = [
        ("right", slice(-1), check.rule.control_start),
        ("left", slice(1, None), check.rule.control_end),
    ]
    for side, own_ends, weights in sides:
        misses = np.abs(check.integrands(means, ends[own_ends], side) - finer @ weights)
        gaps = np.fmax(gaps, _blind_share(check) * misses * ~check.is_given[own_ends])
    sizes = np.maximum(np.abs(parts) @ check.lengths, LEAST_INTEGRAL)
    return np.nan_to_num(gaps * check.lengths / sizes[:, None]).max(axis=0, initial=0.0)
