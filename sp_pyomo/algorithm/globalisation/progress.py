"""Tells what the last step was like, when the steps have become short, and when the iteration has stalled."""

from typing import NamedTuple

import numpy as np

from ...nlp.optimality.point import Point
from ...nlp.optimality.status import Halt, Status
from ...nlp.subproblem.subproblem import Step
from ...vectors import largest
from .iterates import Iterate

FULL = 0.9  # a step length
TINY = 1e-7  # a Newton step this short, in the variables' units, has solved the barrier problem
PATIENCE = 40  # steps that may pass without a fall of the merit or a new low,
LONG_PATIENCE = 500  # and without a new low
ESCAPES = 20  # hand-overs that may pass without one
NEW_LOW = 0.9  # of the least KKT error, or infeasibility so far
FALL = 1e-10  # of the merit, which is more than its rounding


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
    def __init__(self) -> None:
        self.last = LastStep()
        self._lengths: list[float] = []  # of the steps since the last escape
        self.steps = self._idle_steps = self._steps_since_low = self._escapes = 0
        self.least_error = self._infeasibility = np.inf

    def has_short_steps(self, short: ShortSteps) -> bool:
        return len(self._lengths) >= short.steps and sum(self._lengths[-short.steps :]) < short.length * short.steps

    def count(
        self, before: Iterate, after: Iterate, step: Step, length: float, is_convexified: bool, is_first_order: bool
    ) -> None:
        is_newtons = length >= FULL and not (is_convexified or is_first_order)
        is_tiny = not is_convexified and largest(step.change / before.scaling.units) < TINY
        self.last = LastStep(is_newtons, is_tiny, is_convexified)
        self._lengths.append(length)
        if after.merit < before.merit - FALL * max(abs(before.merit), 1.0):
            self._idle_steps = 0

    def count_escape(self) -> None:
        self.last = LastStep()
        self._lengths = []
        self._escapes += 1

    def check(self, point: Point) -> None:
        self.steps += 1
        self._idle_steps += 1
        self._steps_since_low += 1
        if point.error < NEW_LOW * self.least_error or point.infeasibility < NEW_LOW * self._infeasibility:
            self._idle_steps = self._steps_since_low = self._escapes = 0
            self.least_error = min(self.least_error, point.error)
            self._infeasibility = min(self._infeasibility, point.infeasibility)
        if self._idle_steps > PATIENCE or self._steps_since_low > LONG_PATIENCE or self._escapes > ESCAPES:
            raise Halt(Status.STALLED, f"The last {self._steps_since_low} steps made no progress.")
