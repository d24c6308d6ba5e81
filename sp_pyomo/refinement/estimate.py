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
from ..vectors import Vector, excess, magnitudes, reciprocal
from .trajectory import Trajectory

LEAST_SIZE = 1e-3  # of a variable's typical size: a path below it is what the solver has left of a zero
LEAST_INTEGRAL = 1e-12  # below this, an integral is what the solver has left of a zero
BLIND = 2.0  # over the squared stages: the share of an element, at its ends, in which no stage sees a switch


def element_errors(solved: Trajectory, check: Trajectory, typical: dict[int, float]) -> Vector:
    """`check` is the same model on the same mesh, with more stages. `typical` has sizes by the variables' ids."""
    check.follow(solved, within_bounds=False)
    floors = LEAST_SIZE * np.minimum(solved.table([typical.get(id(v), 1.0) for v in solved.variables], 0.0), 1.0)
    sizes = np.fmax(np.abs(solved.values()), floors).max(axis=1)
    of_rows, paces = _row_errors(check, sizes)
    overshoots = excess(check.values(), *(check.table(side) for side in bounds_of(check.variables))) / sizes[:, None]
    overshoots = np.nan_to_num(check.by_element(overshoots)[..., 1:]).max(axis=2)
    # A control that is off over a time h moves the states by O(h) there, and the rest of the solution by O(h²).
    of_limits = np.where(check.is_state[:, None], overshoots, np.minimum(overshoots, 1.0) * paces**2).max(axis=0)
    of_switches = _jumps(solved, sizes) * (BLIND * paces / solved.stages**2) ** 2
    return np.max([of_rows, of_limits, of_switches, _quadrature_errors(solved, check)], axis=0)


def differences(first: Trajectory, second: Trajectory) -> Vector:
    """How much each element has of the squared distance between two solutions on one mesh."""
    values = second.values()
    sizes = np.fmax.reduce(np.abs(values), axis=1, initial=0.0)
    gaps = np.nan_to_num((first.at(second.points) - values) * reciprocal(sizes)[:, None])[second.state_of < 0]
    return (second.by_element(gaps)[..., 1:] ** 2 @ second.rule.weights).sum(axis=0) * second.lengths


def _row_errors(check: Trajectory, sizes: Vector) -> tuple[Vector, Vector]:
    """The largest residual in each element, relative to its row's terms; and the element's length in time constants."""
    compiled = CompiledModel(check.model, lift_abs=False, lift_sums=False)
    problem, count = compiled.problem, check.stages + 1
    x = np.nan_to_num(compiled.values())
    inside = problem.bounds.clip(x)
    with np.errstate(all="ignore"), compiled.blaming_external_code():
        rows = problem.rows.values(x)
        rows = np.where(np.isfinite(rows), rows, problem.rows.values(inside))  # a polynomial may leave a domain
        slopes = magnitudes(problem.rows.jacobian(inside))
    slopes.data = np.nan_to_num(slopes.data, posinf=0.0)

    numbers = {id(variable): number for number, variable in enumerate(check.variables)}
    found = np.array([numbers.get(id(variable), -1) for variable in compiled.scalars], int)
    found = np.pad(found, (0, problem.n - len(found)), constant_values=-1)
    paths, in_time = check.path_of[found], found >= 0
    lengths = check.lengths[np.minimum(check.point_of[found] // count, len(check.lengths) - 1)]
    is_rate = in_time & (check.state_of[paths] >= 0)
    is_control = in_time & ~is_rate & ~check.is_state[paths]
    rates = slopes @ (is_rate * sizes[check.state_of[paths]] / lengths / compiled.units)
    terms = slopes @ np.where(in_time, ~is_rate * sizes[paths] / compiled.units, np.abs(x))
    residuals = excess(rows, problem.bounds.row_lower, problem.bounds.row_upper) * reciprocal(rates + terms)

    at = {id(row): check.place_of[point] for _, point, row in members_over(check.model, check.domain, pyo.Constraint)}
    points = np.zeros(problem.m, int)
    points[: len(compiled.constraints)] = [at.get(id(row), 0) for row in compiled.constraints]
    is_schemes = np.zeros(problem.m, bool)
    is_schemes[: len(compiled.constraints)] = [_is_of_scheme(row) for row in compiled.constraints]
    chosen = np.flatnonzero((points % count > 0) & ~is_schemes)
    elements = points[chosen] // count
    paces = check.lengths / (check.mesh[-1] - check.mesh[0])
    np.maximum.at(paces, elements, ((rates > 0) * terms * reciprocal(rates + terms))[chosen])
    # A row without a derivative acts on the states only over time, unless it holds nothing else.
    is_indirect = (rates == 0) & (slopes @ is_control.astype(float) > 0)
    powers = is_indirect * np.where(problem.bounds.row_lower < problem.bounds.row_upper, 2, 1)
    errors = np.zeros(len(paces))
    np.maximum.at(errors, elements, np.nan_to_num(residuals, nan=1.0)[chosen] * paces[elements] ** powers[chosen])
    return errors, paces


def _is_of_scheme(row: Any) -> bool:
    return str(row.parent_component().local_name).endswith(("_disc_eq", "_cont_eq"))


def _jumps(solved: Trajectory, sizes: Vector) -> Vector:
    """Of the controls at either end of each element. A switch near an end settles on it, and leaves no residual."""
    is_control = ~solved.is_state & (solved.state_of < 0)
    stages = solved.by_element(solved.values() / sizes[:, None])[is_control, :, 1:]
    jumps = np.nan_to_num(np.abs(stages[:, :-1] @ solved.rule.control_end - stages[:, 1:] @ solved.rule.control_start))
    inner = np.minimum(jumps.max(axis=0, initial=0.0), 1.0)
    return np.maximum(np.append(inner, 0.0), np.append(0.0, inner))


def _quadrature_errors(solved: Trajectory, check: Trajectory) -> Vector:
    own, finer = solved.quadratures(), check.quadratures()
    if np.isnan(finer).any():
        check.follow(solved, within_bounds=True)
        finer = np.where(np.isnan(finer), check.quadratures(), finer)
    sizes = np.abs(own).sum(axis=1, keepdims=True)
    return np.nan_to_num(np.abs(finer - own) / np.maximum(sizes, LEAST_INTEGRAL), nan=1.0).max(axis=0, initial=0.0)
