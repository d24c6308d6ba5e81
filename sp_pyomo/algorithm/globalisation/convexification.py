"""The weight δ of the proximal term that makes a subproblem convex.

It follows Algorithm IC of A. Wächter, L. T. Biegler: On the implementation of an interior-point filter line-search
algorithm for large-scale nonlinear programming, Math. Program. 106 (2006).
"""

from ...nlp.optimality.status import Halt, Status

# Wächter and Biegler's, under their symbols.
DELTA_0, DELTA_MIN, DELTA_MAX = 1e-4, 1e-20, 1e20  # but their δ_max is 1e40
KAPPA_FIRST, KAPPA_UP, KAPPA_DOWN = 100.0, 8.0, 3.0  # κ̄⁺, κ⁺ and 1/κ⁻
# Ours: in a long stretch that is not convex, their first try with δ = 0 wastes a factorization in each step.
HABIT = 5  # steps in a constraint that needed δ, after which the next begins with it,
FALLS = 2  # until a lower one has done for so many steps
FADED = 1e-6  # a weight that holds back no first-order step


class Convexification:
    def __init__(self) -> None:
        self.weight = 0.0
        self._last = 0.0  # the last weight that was needed
        self._needs = self._falls = 0

    def tighten(self) -> None:
        if self.weight >= DELTA_MAX:
            raise Halt(Status.STALLED, "No step makes progress.")
        if self.weight:
            self.weight *= KAPPA_UP if self._last else KAPPA_FIRST
        else:
            self.weight = max(self._last / KAPPA_DOWN, DELTA_MIN) if self._last else DELTA_0

    def relax(self) -> None:
        """After a step."""
        self._needs = self._needs + 1 if self.weight else 0
        self._falls = self._falls + 1 if self.weight < self._last else 0
        self._last = self.weight or max(self._last / KAPPA_DOWN, min(self._last, DELTA_0))  # an old need says little
        self.weight = 0.0
        if self._needs >= HABIT and self._falls < FALLS:
            self.tighten()

    def fade(self) -> None:
        """After a full step of a method that needs δ as its only curvature."""
        self._last = self.weight or self._last
        self.weight = self.weight / KAPPA_DOWN if self.weight > FADED else 0.0

    def raise_to(self, weight: float) -> None:
        self.weight = max(self.weight, weight)
