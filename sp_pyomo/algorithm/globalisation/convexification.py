"""The weight δ of the proximal term that makes a subproblem convex.

It follows Algorithm IC of A. Wächter, L. T. Biegler: On the implementation of an interior-point filter line-search
algorithm for large-scale nonlinear programming, Math. Program. 106 (2006). The constants are theirs, but
for the last two: in a long stretch that is not convex, their first try with δ = 0 wastes a factorization in each step.
"""

from ...nlp.optimality.status import Halt, Status

FIRST = 1e-4
LEAST, GREATEST = 1e-20, 1e20
FIRST_GROWTH, GROWTH, DECAY = 100.0, 8.0, 3.0
FADED = 1e-6  # a weight that holds back no first-order step
HABIT = 5  # steps in a row that needed δ, after which the next begins with it,
FALLS = 2  # until a lower one has done for so many steps


class Convexification:
    def __init__(self) -> None:
        self.weight = 0.0
        self._last = 0.0  # the last weight that was needed
        self._needs = self._falls = 0

    def tighten(self) -> None:
        if self.weight >= GREATEST:
            raise Halt(Status.STALLED, "No step makes progress.")
        if self.weight:
            self.weight *= GROWTH if self._last else FIRST_GROWTH
        else:
            self.weight = max(self._last / DECAY, LEAST) if self._last else FIRST

    def relax(self) -> None:
        """After a step."""
        self._needs = self._needs + 1 if self.weight else 0
        self._falls = self._falls + 1 if self.weight < self._last else 0
        self._last = self.weight or max(self._last / DECAY, min(self._last, FIRST))  # an old need says little
        self.weight = 0.0
        if self._needs >= HABIT and self._falls < FALLS:
            self.tighten()

    def fade(self) -> None:
        """After a full step of a method that needs δ as its only curvature."""
        self._last = self.weight or self._last
        self.weight = self.weight / DECAY if self.weight > FADED else 0.0

    def raise_to(self, weight: float) -> None:
        self.weight = max(self.weight, weight)
