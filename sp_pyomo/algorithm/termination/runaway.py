"""Tells iterates that run away because the cost has no minimum from those that merely diverge."""

import numpy as np

from ...nlp.optimality.point import Point
from ...nlp.optimality.status import Halt, Status
from ...vectors import largest

ASTRAY = 1e6  # times the size of the start: so far out, rounding would excuse any violation
RUNAWAY = 1e15  # times the size of the start
NEARLY_FEASIBLE = 1e-3  # the relative violation up to which a runaway's cost counts
BOTTOMLESS = 10.0  # times its size at the start: even −log x falls by more on the way
WITHOUT_LIMIT = "The cost improves without limit."


def check_runaway(start: Point, point: Point, feasible: Point) -> None:
    """`feasible` is the last iterate that nearly was."""
    if (norm := largest(point.x)) > RUNAWAY and norm > RUNAWAY * _size(start):
        if _is_bottomless(start, feasible):
            raise Halt(Status.UNBOUNDED, WITHOUT_LIMIT)
        raise Halt(Status.DIVERGED, "The iterates grow without limit.")


def leads_away(start: Point, point: Point) -> bool:
    """Whether the variables that are astray can run all the way, through feasible points of ever lower cost."""
    is_astray = np.abs(point.x) > ASTRAY * _size(start)
    if not is_astray.any():
        return False
    while largest(point.x) <= RUNAWAY * _size(start):
        further = point.moved(np.where(is_astray, 2 * point.x, point.x), point.multipliers)
        if not (further.has_derivatives and further.infeasibility < NEARLY_FEASIBLE and further.cost < point.cost):
            return False
        point = further
    return _is_bottomless(start, point)


def _size(start: Point) -> float:
    return max(largest(start.reference.variables), largest(start.x), 1.0)


def _is_bottomless(start: Point, point: Point) -> bool:
    """Far out a constraint's terms excuse much, so its violation must also be small beside what the cost has gained."""
    gain = start.cost - point.cost
    is_earned = largest(point.violation) <= NEARLY_FEASIBLE * gain
    return is_earned and gain > BOTTOMLESS * max(abs(start.cost), start.reference.cost)
