"""How the barrier's weight μ falls: Fiacco and McCormick's monotone rule, in Wächter and Biegler's form (7).

μ is meant for the scaled cost.
"""

import numpy as np

from ..problem.point import Point
from ..problem.scaling import Scaling
from ..problem.status import Halt, Status
from .iterates import InteriorIterate

FIRST = 0.1
LIMITS_PER_TERM = 30.0  # of the cost: with more, the whole barrier would drown a cost such as a final time
LEAST_FIRST = 1e-6  # when the barrier takes over from the active set method near a solution
RISE, LEAST_RESUMED = 10.0, 1e-2  # after a restoration, whose point is far from the central path
SOLVED = 30.0  # κ_ε: the barrier problem counts as solved at an error of so many μ,
SOLVED_NONCONVEX = 10.0  # or of fewer while its steps need convexifying, in which the barrier helps
FULL = 0.9  # a step length
SHRINK, POWER = 0.2, 1.5  # κ_μ and θ_μ
STEEPEST = 0.03  # of one fall, after which the next step should still be a long one
ENOUGH = 1e-2  # μ at this fraction of the tolerance normally meets it,
BEYOND = 0.05  # and from there on falls by this factor,
USELESS = 1e-10  # until it is this fraction of that


def highest(point: Point, scaling: Scaling) -> float:
    """The barrier shifts the cost by about μ for each limit, which should be of the order of the cost's terms."""
    terms = scaling.cost * float(np.abs(point.gradient) @ scaling.units + point.cost_curvature @ scaling.units**2)
    return FIRST * min(LIMITS_PER_TERM * max(terms, 1.0) / max(point.problem.bounds.limit_count, 1), 1.0)


def fitting(point: Point) -> float:
    """A first weight that neither throws away how near the point is to a solution, nor traps it at a limit."""
    return min(max(point.error, LEAST_FIRST), FIRST)


def resumed(weight: float) -> float:
    """After a restoration."""
    return min(max(RISE * weight, LEAST_RESUMED), FIRST)


def lowered(
    iterate: InteriorIterate, tol: float, is_nonconvex: bool, has_settled: bool, length: float
) -> InteriorIterate:
    """The same iterate if its barrier problem is neither solved yet, nor as nearly as rounding allows.

    After a Newton step of full `length`, an error below √μ will do, since the next step squares it.
    """
    enough = ENOUGH * tol * iterate.point.sizes.cost * iterate.scaling.cost
    if length >= FULL and not is_nonconvex and iterate.weight > enough:
        has_settled = has_settled or iterate.error**2 <= iterate.weight
    while has_settled or iterate.error <= (SOLVED_NONCONVEX if is_nonconvex else SOLVED) * iterate.weight:
        weight = iterate.weight
        has_settled = False
        if weight < USELESS * enough:
            raise Halt(Status.STALLED, "The barrier has vanished, and the KKT conditions still do not hold.")
        iterate = iterate.weighted(
            max(min(SHRINK * weight, weight**POWER), STEEPEST * weight, min(enough, BEYOND * weight))
        )
        if iterate.weight <= enough:
            break
    return iterate
