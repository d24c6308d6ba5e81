"""The global error of the states: the shortest correction that makes a solution's residuals vanish, to first order.

Without controls it is the residuals carried along the dynamics, as in Zadunaisky's defect correction. Controls may move
too, but at a high price, so they only do where unstable dynamics or a condition at the end leave no other way. The
adjoint of the largest error says which elements have caused it.
"""

import numpy as np
from scipy import sparse

from ...linalg.factors.pivoted import PivotedFactor
from ...vectors import Vector, accumulate, join, reciprocal, row_maxima
from .estimate import PhaseResiduals, Residuals

CONTROL_PRICE = 1e4  # of a squared relative change, beside a state's: errors may grow 100-fold before controls move
FREE = 1e-10  # the price of a derivative, and of a control at a boundary, which only follow the others
SOFTNESS = 1e-13  # of the equations, so that redundant ones leave the matrix regular
FAINTEST = 1e-14  # of its size: the least value in which a path is measured


def propagated_errors(residuals: Residuals) -> list[Vector]:
    """For each phase and element. The element that has caused most gets the whole error."""
    problem, phases = residuals.compiled.problem, residuals.phases
    sizes = np.where(residuals.inside == 0, 1.0, np.abs(residuals.inside))
    units, prices = sizes.copy(), np.full(problem.n, CONTROL_PRICE)
    is_measured = np.ones(problem.n, bool)
    for phase in phases:
        own, scale = phase.columns, residuals.compiled.units[phase.columns]
        sizes[own], units[own], prices[own] = _measures(phase)
        sizes[own], units[own] = sizes[own] / scale, units[own] / scale
        is_measured[own] = phase.check.is_state[phase.paths]
    is_equation = problem.bounds.is_equation
    matrix = sparse.csr_array(residuals.jacobian[is_equation] @ sparse.diags_array(units))
    factors = reciprocal(row_maxima(matrix)) if matrix.nnz else np.zeros(matrix.shape[0])
    defects = (
        np.nan_to_num(residuals.rows["right"][is_equation] - problem.bounds.constraint_upper[is_equation]) * factors
    )
    weights, entries = units / sizes, sparse.coo_array(sparse.diags_array(factors) @ matrix)
    order, n = problem.n + len(defects), problem.n
    factor = PivotedFactor(
        join([np.arange(order), entries.col], int), join([np.arange(order), n + entries.row], int), order
    )
    if not factor.factor(join([prices * weights**2, np.full(len(defects), -SOFTNESS), entries.data])):
        return [np.full(len(phase.check.lengths), np.inf) for phase in phases]
    changes = factor.solve(join([np.zeros(n), -defects]))[:n] * weights
    # A control counts by the change of its integral, since it may have had to make up for the states.
    functionals = [np.arange(n) == np.abs(changes * is_measured).argmax()] if n else []
    functionals += [_largest_drift(phase, changes) for phase in phases]
    worst = max(functionals, key=lambda functional: abs(functional @ changes))
    causes = np.zeros(problem.m)
    causes[is_equation] = factor.solve(join([worst * weights, np.zeros(len(defects))]))[n:] * defects
    shares = [np.abs(_by_element(phase, causes)) for phase in phases]
    greatest = max(share.max() for share in shares)
    return [abs(worst @ changes) * (share / greatest if greatest > 0 else share) for share in shares]


def _measures(phase: PhaseResiduals) -> tuple[Vector, Vector, Vector]:
    """For each column: its path's size, its size in its own element, and the price of a relative change."""
    check, count = phase.check, phase.check.stages + 1
    elements = np.minimum(phase.points // count, len(check.lengths) - 1)
    local = np.fmax(np.abs(check.by_element(phase.values["right"])).max(axis=2), FAINTEST * phase.sizes[:, None])
    is_rate = check.state_of >= 0
    local[is_rate] = np.maximum(local[is_rate], local[check.state_of[is_rate]] / check.lengths)
    sizes = np.where(is_rate[phase.paths], local[phase.paths, elements], phase.sizes[phase.paths])
    kinds = np.where(check.is_state, 1.0, CONTROL_PRICE * check.is_control)[phase.paths]
    return sizes, local[phase.paths, elements], np.maximum(kinds * _time_shares(phase), FREE)


def _time_shares(phase: PhaseResiduals) -> Vector:
    """Each column's weight in the quadrature of a mean."""
    check = phase.check
    weights = np.outer(check.lengths / check.lengths.sum(), [0.0, *check.rule.weights])
    return np.append(weights, 0.0)[phase.points]


def _largest_drift(phase: PhaseResiduals, changes: Vector) -> Vector:
    """The functional that gives the largest mean change of a control."""
    shares = _time_shares(phase) * phase.check.is_control[phase.paths]
    drifts = accumulate(phase.paths, shares * changes[phase.columns], len(phase.sizes))
    functional = np.zeros(len(changes))
    functional[phase.columns] = shares * (phase.paths == np.abs(drifts).argmax()) if len(drifts) else 0.0
    return functional


def _by_element(phase: PhaseResiduals, causes: Vector) -> Vector:
    count = len(phase.check.lengths)
    return accumulate(np.maximum(phase.row_points - 1, 0) // (phase.check.stages + 1), causes[phase.rows], count)
