"""The proximal weight σ and the elastic price ν, which together give every subproblem a solution."""

import numpy as np

from ..problem.arrays import Mask, Vector, largest
from ..problem.point import Point
from ..problem.problem import Problem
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
    """ν is the price of violating a linearized row. It rises while the cost outbids feasibility.

    Linear rows stay hard, as in plain SP, unless that leaves the subproblem without a solution too.
    """

    def __init__(self, problem: Problem) -> None:
        self._price: float | None = None
        self._nonlinear = problem.rows.nonlinear
        self._rows, self._is_forbidden = self._nonlinear, False
        self._idle_steps, self._last_violation = 0, np.zeros(problem.m)

    @property
    def prices(self) -> Vector | None:
        return None if self._price is None else np.where(self._rows, self._price, np.inf)

    def engage(self, point: Point) -> None:
        if self._price is None and self._nonlinear.any() and not self._is_forbidden:
            self._start(point, self._nonlinear)

    def widen(self, point: Point) -> bool:
        """Make more rows elastic, after a subproblem failed; False if all are."""
        if self._is_forbidden:
            return False
        if self._price is None and self._nonlinear.any():
            self.engage(point)
        elif (self._price is None or not self._rows.all()) and len(self._rows):
            self._start(point, np.ones(len(self._rows), bool))
        else:
            return False
        return True

    def steer(self, point: Point, step: Step) -> bool:
        """Raise the price if the step gains too little feasibility. True asks for a new step at that price."""
        if self._price is None:
            return False
        scaling = step.subproblem.scaling
        before, after = float(scaling.rows @ point.violation), float(scaling.rows @ step.violation)
        has_grown = before > float(scaling.rows @ self._last_violation)
        self._last_violation = point.violation
        # A step that curvature or σ keeps short would be no longer at a higher price.
        is_outbid = scaling.cost * (point.gradient @ (step.x - point.x)) > 0.3 * self._price * (before - after)
        if is_inelastic(step) or not (has_grown or is_outbid or after > 0.999 * before):
            self._idle_steps = 0
            return False
        if self._price < GREATEST_PRICE:
            self._price = min(10 * self._price, GREATEST_PRICE)
            return after > before or not self._nonlinear.any()
        self._idle_steps = self._idle_steps + 1 if after > (1 - 1e-5) * before else 0
        if self._idle_steps and not self._nonlinear.any():
            raise Halt(Status.INFEASIBLE, "No point satisfies the linear rows and the bounds.")
        if self._idle_steps >= 3:
            raise Halt(Status.INFEASIBLE, "The violation of the rows is at a local minimum.")
        return False

    def release(self) -> None:
        self._price = None

    def forbid(self) -> None:
        self._price, self._is_forbidden = None, True

    def _start(self, point: Point, rows: Mask) -> None:
        scaling = Scaling.at(point)
        needed = np.clip(3 * largest(point.multipliers * scaling.cost / scaling.rows), FIRST_PRICE, 1e6)
        self._price, self._rows, self._last_violation = self._price or float(needed), rows, np.full(len(rows), np.inf)


def is_inelastic(step: Step) -> bool:
    """Whether the step would be the same with hard rows: no multiplier reaches its price."""
    prices, scaling = step.subproblem.safeguard.elastic, step.subproblem.scaling
    return prices is None or largest(step.multipliers * scaling.cost / scaling.rows / prices) < 0.9
