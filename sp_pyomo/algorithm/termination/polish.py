"""The last touches to a point that has converged, or whose variables have."""

from collections.abc import Callable

import numpy as np

from ...linalg.direct.multipliers import best_multipliers
from ...nlp.optimality.point import Point
from ...nlp.subproblem.subproblem import SubproblemError
from ...vectors import is_same, largest, some

NEAR = 1e-6  # of a variable's size: the barrier ends nearer than this to a limit that holds it
MENDABLE = 1e-3  # a KKT error that a step of the active set method removes; zeros that leave more are wrong
SETTLED = 1e-4  # a relative step that is short,
LAGGING = 10.0  # beside a KKT error that is this many times longer


def polished(previous: Point | None, point: Point, tol: float, is_solved: Callable[[Point], bool]) -> Point:
    """Touches that end the solve are kept, and so are exact zeros, from which it goes on.

    Without the `previous` iterate, nothing is factored.
    """
    if point.constraint_error > tol:
        return point
    touched = snapped(refitted(previous, point, tol).judged(tol), tol)
    return touched if touched.error > tol or is_solved(touched) else point.judged(tol)


def refitted(previous: Point | None, point: Point, tol: float) -> Point:
    """The point with the multipliers that fit it best, if that is all it lacks to be optimal.

    Where a solution has no multipliers, as with x² ≤ 0, the iterates converge while their multipliers grow without
    limit and always lag behind. Each iterate still has multipliers that satisfy the KKT conditions ever more nearly.
    """
    if not point.constraint_error <= tol < point.error:
        return point
    if not some(point.gradient):  # as without a cost: the multipliers only balance the barrier
        return point.with_multipliers(0 * point.multipliers)
    if previous is None:
        return point
    step = largest((point.x - previous.x) / np.maximum(np.abs(point.x), point.reference.variables))
    if step > SETTLED or point.error < LAGGING * step:
        return point
    try:
        refit = point.moved(point.x, best_multipliers(point))
    except SubproblemError:
        return point
    return refit if refit.error <= tol else point


def snapped(point: Point, tol: float) -> Point:
    """A converged point with exact zeros where a kink holds a variable, and exactly on the bounds that hold one.

    If the zeros spoil it a little, the loop goes on. The bounds are not worth that.
    """
    if point.error > tol:
        return point
    sizes = point.sizes
    bounds = point.problem.bounds
    lengths = np.maximum(np.abs(point.x), point.reference.variables)
    if point.kinks is not None and point.signs is not None:
        margin = (point.kinks - np.abs(point.lagrangian_gradient - point.kinks * point.signs)) / sizes.gradients
        held = (point.kinks > 0) & (np.abs(point.x) <= np.maximum(margin, tol) * lengths)
        if some(point.x[held]):
            zeros = point.moved(np.where(held, 0.0, point.x), point.multipliers).judged(tol)
            point = zeros if zeros.error < MENDABLE else point
    if not bounds.has_variable_bounds:
        return point
    limits = np.where(point.lagrangian_gradient > 0, bounds.lower, bounds.upper)
    held = np.abs(limits - point.x) <= np.minimum(np.abs(point.lagrangian_gradient) / sizes.gradients, NEAR) * lengths
    if is_same(limits[held], point.x[held]):
        return point
    exact = point.moved(np.where(held, limits, point.x), point.multipliers).judged(tol)
    return exact if exact.error <= tol else point
