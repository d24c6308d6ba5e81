"""Tells what the last step was like, when the steps have become short, and when the iteration has stalled."""

from typing import NamedTuple

import numpy as np

from ...nlp.optimality.point import Point
from ...nlp.optimality.sizes import ROUNDING
from ...nlp.optimality.status import Meter
from .iterates import FAR

# Ours, from runs on public problems.
FULL = 0.9  # a step length
TINY = 1e-7  # a Newton step this short, in the variables' units, has solved the barrier problem
HAND_OVER = 10  # steps without progress, that a hand-over counts as
HASTY = 10  # the most of them, once they have taken more than the time that is left for the fallback


class Patience(NamedTuple):
    steps: int  # without progress, after which the iteration has stalled
    new_low: float  # progress is this share of the least KKT error or infeasibility so far,
    fall: float  # or this relative fall of the cost at a nearly feasible point


PATIENT = Patience(200, 0.9, 1e-4)
BRIEF = Patience(12, 0.5, 0.5)  # of dense SQP, which loses nothing by giving up


class ShortSteps(NamedTuple):
    steps: int
    length: float  # that they average less than


SUDDEN = ShortSteps(2, 0.01)  # where the barrier can still take over,
DISTANT = ShortSteps(5, 0.03)  # far from the constraints,
LASTING = ShortSteps(10, 0.01)  # and near to them, where on a fine mesh short steps also follow each fall of μ


class LastStep(NamedTuple):
    is_newtons: bool = False  # a full step on the exact second-order model
    is_tiny: bool = False
    is_convexified: bool = False


class Progress:
    def __init__(self, meter: Meter | None = None, patience: Patience = PATIENT) -> None:
        """`meter` is given if a fallback could use the rest of its time."""
        self.last = LastStep()
        self._meter = meter
        self._patience = patience
        self._lengths: list[float] = []  # of the steps since the last hand-over
        self.steps = self._idle_steps = 0
        self._idle_since = 0.0
        self.least_error = self._infeasibility = self._next_cost = np.inf

    def has_short_steps(self, short: ShortSteps) -> bool:
        return len(self._lengths) >= short.steps and sum(self._lengths[-short.steps :]) < short.length * short.steps

    def count(self, length: float, size: float, is_convexified: bool, is_first_order: bool = False) -> None:
        """`size` is the whole step's, in the variables' units."""
        is_newtons = length >= FULL and not (is_convexified or is_first_order)
        self.last = LastStep(is_newtons, not is_convexified and size < TINY, is_convexified)
        self._lengths.append(length)

    def count_hand_over(self) -> None:
        self.last = LastStep()
        self._lengths = []
        self._idle_steps += HAND_OVER - 1

    def continues(self, point: Point) -> bool:
        return self.continues_at(point.error, point.infeasibility, point.cost, point.sizes.cost)

    def continues_at(self, error: float, infeasibility: float, cost: float, cost_size: float) -> bool:
        """Count one more iterate. False once the iteration has stalled."""
        steps, new_low, fall = self._patience
        self.steps += 1
        self._idle_steps += 1
        elapsed, left = (0.0, None) if self._meter is None else (self._meter.elapsed, self._meter.remaining)
        is_nearer = error < new_low * self.least_error or ROUNDING < infeasibility < new_low * self._infeasibility
        if is_nearer:
            self.least_error = min(self.least_error, error)
            self._infeasibility = min(self._infeasibility, infeasibility)
        if is_lower := infeasibility < FAR and cost < self._next_cost:
            self._next_cost = cost - fall * max(abs(cost), cost_size)
        if is_nearer or is_lower:
            self._idle_steps, self._idle_since = 0, elapsed
        is_late = left is not None and elapsed - self._idle_since > left
        return self._idle_steps <= (HASTY if is_late else steps)
