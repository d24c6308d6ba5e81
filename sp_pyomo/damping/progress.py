"""Tells when the iteration is jammed for now, and when it has stalled for good."""

import numpy as np

from ..problem.point import Point
from ..problem.status import Halt, Status
from .iterates import Iterate

SHORT = 0.1  # a step length
JAMMED = 5  # so many short steps in a row
PATIENCE = 40  # steps that may pass without a fall of the merit or a new low,
LONG_PATIENCE = 500  # and without a new low
ESCAPES = 20  # jams that may pass without one
NEW_LOW = 0.9  # of the least KKT error, or infeasibility so far
FALL = 1e-10  # of the merit, which is more than its rounding


class Progress:
    def __init__(self) -> None:
        self._short_steps = self._idle_steps = self._steps_since_low = self._escapes = 0
        self._error = self._infeasibility = np.inf

    @property
    def is_jammed(self) -> bool:
        return self._short_steps >= JAMMED

    def count(self, before: Iterate, after: Iterate, length: float) -> None:
        self._short_steps = self._short_steps + 1 if length < SHORT else 0
        if after.merit < before.merit - FALL * max(abs(before.merit), 1.0):
            self._idle_steps = 0

    def count_escape(self) -> None:
        self._short_steps = 0
        self._escapes += 1

    def check(self, point: Point) -> None:
        self._idle_steps += 1
        self._steps_since_low += 1
        if point.error < NEW_LOW * self._error or point.infeasibility < NEW_LOW * self._infeasibility:
            self._idle_steps = self._steps_since_low = self._escapes = 0
            self._error = min(self._error, point.error)
            self._infeasibility = min(self._infeasibility, point.infeasibility)
        if self._idle_steps > PATIENCE or self._steps_since_low > LONG_PATIENCE or self._escapes > ESCAPES:
            raise Halt(Status.STALLED, f"The last {self._steps_since_low} steps made no progress.")
