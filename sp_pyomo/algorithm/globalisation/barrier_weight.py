"""The barrier's weight μ, which is meant for the scaled cost.

It falls by Fiacco and McCormick's rule, in Wächter and Biegler's form (7), as fast as the steps allow, and rises again
after a hand-over. It never runs far ahead of the iterate's complementarity.
"""

import numpy as np

from ...nlp.optimality.point import Point
from ...nlp.subproblem.scaling import Scaling
from .interior import InteriorIterate
from .progress import LastStep

# Wächter and Biegler's, under their symbols.
MU_0 = 0.1
KAPPA_EPSILON = 10.0  # the barrier problem counts as solved at an error of so many μ
KAPPA_MU, THETA_MU = 0.2, 1.5  # of (7)
# Ours, from runs on public problems.
BOUNDS_PER_TERM = 30.0  # of the cost: with more, the whole barrier would drown a cost such as a final time
LEAST_FIRST = 1e-6  # when the barrier takes over from the active set method near a solution
LEAST_RESUMED = 1e-2  # after a hand-over
STEEPEST = 0.03  # of μ and of the mean gap times dual in one fall, after which the next step should still be a long one
ENOUGH = 1e-2  # μ at this fraction of the tolerance normally meets it, and from there on falls once a step,
USELESS = 1e-20  # until it is this fraction of that


def highest(point: Point, scaling: Scaling) -> float:
    """The barrier shifts the cost by about μ for each limit, which should be of the order of the cost's terms."""
    terms = scaling.cost * float(np.abs(point.gradient) @ scaling.units + point.cost_curvature @ scaling.units**2)
    return MU_0 * min(BOUNDS_PER_TERM * max(terms, 1.0) / max(point.problem.bounds.bound_count, 1), 1.0)


def fitting(point: Point) -> float:
    """A first weight that neither throws away how near the point is to a solution, nor traps it at a limit."""
    return min(max(point.error, LEAST_FIRST), MU_0)


def resumed(weight: float, least_error: float) -> float:
    """A hand-over leaves the point far from the central path, but not farther from a solution than it has been."""
    return min(max(weight / KAPPA_MU, min(least_error, LEAST_RESUMED)), MU_0)


def lowered(weight: float, complementarity: float) -> float:
    return max(min(KAPPA_MU * weight, weight**THETA_MU), STEEPEST * weight, STEEPEST * complementarity)


def updated(iterate: InteriorIterate, tol: float, last: LastStep) -> InteriorIterate:
    """The same iterate if its barrier problem is neither solved yet, nor as nearly as rounding allows.

    After a full Newton step an error below √μ will do, since the next step squares it.
    """
    enough = ENOUGH * tol * iterate.point.sizes.cost * iterate.scaling.cost
    complementarity = iterate.complementarity
    is_due = last.is_tiny or (last.is_newtons and iterate.weight > max(enough, iterate.error**2))
    while is_due or iterate.error <= KAPPA_EPSILON * iterate.weight:
        weight = iterate.weight
        if weight < USELESS * enough or KAPPA_MU * weight < STEEPEST * complementarity:
            break
        iterate = iterate.weighted(lowered(weight, complementarity))
        if iterate.weight <= enough:
            break
        is_due = False
    return iterate
