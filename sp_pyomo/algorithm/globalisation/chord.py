"""Chord steps: Newton's method goes on from a full step, on the same active set and with the same factors.

Each takes first derivatives and one solve, about a fifth of a whole step. They converge at the relative change of the
KKT matrix, which is small from a warm start.
"""

import numpy as np

from ...nlp.optimality.point import Point
from ...nlp.subproblem.subproblem import Face, Subproblem
from ...vectors import Vector, largest

# Ours, from runs of control loops.
NEAR = 1e-2  # the relative residual below which they are tried
MOST = 6  # of them, which take longer than a whole step and gain about as much as two
MARGIN = 0.5  # of the tolerance, since the residual is measured in the sizes of the last iterate


def continued(reached: Point, sub: Subproblem, face: Face, tol: float) -> Point:
    """The point with the least residual. The steps end as soon as their rate would not meet the tolerance in time."""
    n, scaling, sizes = len(reached.x), sub.scaling, sub.point.sizes
    goal = np.concatenate([np.zeros(n), face.limits / scaling.constraints])
    weights = face.is_open / np.concatenate([sizes.gradients, sizes.constraints])

    def residual_at(point: Point) -> tuple[Vector, float]:
        residual = goal - np.concatenate([point.lagrangian_gradient, point.constraints])
        return residual, largest(weights * residual)

    best, (residual, error) = reached, residual_at(reached)
    if not MARGIN * tol < error < NEAR:
        return reached
    factors = np.concatenate([scaling.gradient_factors, scaling.constraints]) * face.is_open
    units = np.concatenate([scaling.units, 1 / scaling.multiplier_factors]) * face.is_open
    for left in reversed(range(MOST)):
        change = units * face.solve(factors * residual)
        point = best.moved(best.x + change[:n], best.multipliers + change[n:])
        last, (residual, error) = error, residual_at(point)
        if not error < last:
            break
        best = point
        if error <= MARGIN * tol or error * (error / last) ** left > tol:
            break
    return reached if best is reached else best.settled()
