"""The proximal weight σ and the elastic price ν, which together give every subproblem a solution."""

import numpy as np

from ..problem.arrays import Vector, largest
from ..problem.point import Point
from ..problem.scaling import Scaling
from ..problem.status import Halt, Status
from ..problem.subproblem import Step

LEAST_WEIGHT, GREATEST_WEIGHT = 1e-12, 1e18
FIRST_PRICE, GREATEST_PRICE = 1e2, 1e10


class Proximal:
    """σ acts as a trust region: it grows when the subproblem fails or misleads, and fades when it predicts well."""

    def __init__(self, start: Point) -> None:
        # Without curvature of its own, the cost would send the first step to the far end of the linearization.
        self.weight = 1.0 if start.problem.rows.nonlinear.any() and not start.has_convex_cost else 0.0
        self._last_needed = 1.0

    def tighten(self, factor: float, suggestion: float = 0.0) -> None:
        if self.weight >= GREATEST_WEIGHT:
            raise Halt(Status.STALLED, "No step makes progress.")
        if self.weight > 0:
            self.weight = float(np.clip(suggestion, factor * self.weight, 100 * self.weight))
        else:
            self.weight = suggestion if suggestion > LEAST_WEIGHT else max(self._last_needed / 10, LEAST_WEIGHT)
        self._last_needed = self.weight

    def relax(self, factor: float) -> None:
        self.weight *= factor
        if self.weight < LEAST_WEIGHT:
            self.weight = 0.0


class Elastic:
    """ν is the price of violating a linearized row. It rises until steps gain feasibility, or cannot."""

    def __init__(self) -> None:
        self.price: float | None = None
        self._idle_steps, self._last_violation = 0, np.inf

    def engage(self, point: Point) -> bool:
        """Make the rows elastic; False if they are already, or there are none."""
        if self.price is not None or not point.problem.m:
            return False
        scaling = Scaling.at(point)
        self.price = float(np.clip(3 * largest(point.multipliers * scaling.cost / scaling.rows), FIRST_PRICE, 1e6))
        self._last_violation = np.inf
        return True

    def steer(self, point: Point, step: Step) -> bool:
        """Raise the price if the step gains too little feasibility. True asks for a new step at that price."""
        if self.price is None:
            return False
        before, after = (float(step.subproblem.scaling.rows @ v) for v in (point.violation, step.violation))
        has_gained = before <= 0.9 * self._last_violation
        self._last_violation = before
        if is_inelastic(step) or (has_gained and after <= 0.9 * before):
            self._idle_steps = 0
            return False
        if self.price < GREATEST_PRICE:
            self.price = min(10 * self.price, GREATEST_PRICE)
            return after > before
        self._idle_steps = self._idle_steps + 1 if after > (1 - 1e-5) * before else 0
        if self._idle_steps >= 3:
            raise Halt(Status.INFEASIBLE, "The violation of the rows is at a local minimum.")
        return False

    def release(self) -> None:
        self.price = None


def is_inelastic(step: Step) -> bool:
    """Whether the step would be the same with hard rows: no multiplier reaches the price."""
    price, scaling = step.subproblem.safeguard.elastic, step.subproblem.scaling
    return price is None or largest(step.multipliers * scaling.cost / scaling.rows) < 0.9 * price
