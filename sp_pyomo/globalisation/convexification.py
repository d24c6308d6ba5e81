"""The weight δ of the proximal term that makes a subproblem convex.

It follows Algorithm IC of A. Wächter, L. T. Biegler: On the implementation of an interior-point filter line-search
algorithm for large-scale nonlinear programming, Math. Program. 106 (2006). The constants are theirs.
"""

from ..verdict.status import Halt, Status

FIRST = 1e-4
LEAST, GREATEST = 1e-20, 1e20
FIRST_GROWTH, GROWTH, DECAY = 100.0, 8.0, 3.0
FADED = 1e-6  # a weight that holds back no first-order step


class Convexification:
    def __init__(self) -> None:
        self.weight = 0.0
        self._last = 0.0  # the last weight that was needed

    def tighten(self) -> None:
        if self.weight >= GREATEST:
            raise Halt(Status.STALLED, "No step makes progress.")
        if self.weight:
            self.weight *= GROWTH if self._last else FIRST_GROWTH
        else:
            self.weight = max(self._last / DECAY, LEAST) if self._last else FIRST

    def relax(self) -> None:
        """After a step. The next subproblem is first tried as it is."""
        self._last = self.weight or max(self._last / DECAY, min(self._last, FIRST))  # an old need says little
        self.weight = 0.0

    def fade(self) -> None:
        """After a full step of a method that needs δ as its only curvature."""
        self._last = self.weight or self._last
        self.weight = self.weight / DECAY if self.weight > FADED else 0.0

    def raise_to(self, weight: float) -> None:
        self.weight = max(self.weight, weight)
