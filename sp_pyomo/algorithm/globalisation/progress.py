"""Tells what the last step was like, when the steps have become short, and when the iteration has stalled."""

from typing import NamedTuple

import numpy as np

from ...nlp.optimality.point import Point
from ...nlp.optimality.status import Meter
from ...nlp.subproblem.subproblem import Step
from ...vectors import largest
from .iterates import FAR, Iterate

FULL = 0.9  # a step length
TINY = 1e-7  # a Newton step this short, in the variables' units, has solved the barrier problem
PATIENCE = 200  # steps without progress, after which the iteration has stalled,
HAND_OVER = 10  # of which a hand-over counts as so many,
HASTY = 10  # and the fewest, once they have taken more than the time that is left for the fallback
NEW_LOW = 0.9  # progress is this share of the least KKT error or infeasibility so far,
FALL = 1e-4  # or a relative fall of the cost at a nearly feasible point


class ShortSteps(NamedTuple):
    steps: int
    length: float  # that they average less than


SUDDEN = ShortSteps(2, 0.01)  # where the barrier can still take over,
DISTANT = ShortSteps(5, 0.03)  # far from the rows,
LASTING = ShortSteps(
    10, 0.01
)  # and near to them, where short steps also follow each fall of the barrier on a fine mesh


class LastStep(NamedTuple):
    is_newtons: bool = False  # a full step on the exact second-order model
    is_tiny: bool = False
    is_convexified: bool = False


class Progress:
    def __init__(self, meter: Meter | None = None) -> None:
        """`meter` is given if a fallback could use the rest of its time."""
        self.last = LastStep()
        self._meter = meter
        self._lengths: list[float] = []  # of the steps since the last hand-over
        self.steps = self._idle_steps = 0
        self._idle_since = 0.0
        self.least_error = self._infeasibility = self._next_cost = np.inf

    def has_short_steps(self, short: ShortSteps) -> bool:
        return len(self._lengths) >= short.steps and sum(self._lengths[-short.steps :]) < short.length * short.steps

    def count(self, before: Iterate, step: Step, length: float, is_convexified: bool, is_first_order: bool) -> None:
        is_newtons = length >= FULL and not (is_convexified or is_first_order)
        is_tiny = not is_convexified and largest(step.change / before.scaling.units) < TINY
        self.last = LastStep(is_newtons, is_tiny, is_convexified)
        self._lengths.append(length)

    def count_hand_over(self) -> None:
        self.last = LastStep()
        self._lengths = []
        self._idle_steps += HAND_OVER - 1

    def continues(self, point: Point) -> bool:
        """Count one more iterate. False once the iteration has stalled."""
        self.steps += 1
        self._idle_steps += 1
        elapsed, left = (0.0, None) if self._meter is None else (self._meter.elapsed, self._meter.remaining)
        if self._has_advanced(point):
            self._idle_steps, self._idle_since = 0, elapsed
        is_late = left is not None and elapsed - self._idle_since > left
        return self._idle_steps <= (HASTY if is_late else PATIENCE)

    def _has_advanced(self, point: Point) -> bool:
        is_nearer = point.error < NEW_LOW * self.least_error or point.infeasibility < NEW_LOW * self._infeasibility
        if is_nearer:
            self.least_error = min(self.least_error, point.error)
            self._infeasibility = min(self._infeasibility, point.infeasibility)
        if is_lower := point.infeasibility < FAR and point.cost < self._next_cost:
            self._next_cost = point.cost - FALL * max(abs(point.cost), point.sizes.cost)
        return is_nearer or is_lower
