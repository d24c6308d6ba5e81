"""The proximal weight σ and the elastic price ν, which together give every subproblem a solution."""

import numpy as np

from ..problem.arrays import Vector, largest
from ..problem.point import Point
from ..problem.status import Halt, Status
from ..problem.subproblem import Step

LEAST_WEIGHT, GREATEST_WEIGHT = 1e-12, 1e18
FIRST_PRICE, GREATEST_PRICE = 1e2, 1e10


def metric(point: Point) -> Vector:
    """The diagonal of the step's norm: the cost's own curvature, or else relative changes."""
    relative = max(point.sizes.cost, 1e-2 * largest(point.gradient)) / np.maximum(np.abs(point.x), 1.0) ** 2
    curvature = np.nan_to_num(np.abs(point.cost_hessian.diagonal()), posinf=0.0)
    return np.where(curvature > 0, np.clip(curvature, 1e-4 * relative, 1e2 * relative), relative)


class Proximal:
    """σ acts as a trust region: it grows when the subproblem fails or misleads, and fades when it predicts well."""

    def __init__(self) -> None:
        self.weight = 0.0
        self._last_needed = 1e-3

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
        self._last_price = FIRST_PRICE
        self._idle_steps = 0

    def engage(self, point: Point) -> bool:
        """Make the rows elastic; False if they are already, or there are none."""
        if self.price is not None or not point.problem.m:
            return False
        self.price = self._last_price
        return True

    def steer(self, point: Point, step: Step) -> bool:
        """Raise the price if the step gains too little feasibility. True asks for a new step at that price."""
        if self.price is None:
            return False
        before, after = (float(step.subproblem.scaling.rows @ v) for v in (point.violation, step.violation))
        if self.is_unused(step) or after <= 0.9 * before:
            self._idle_steps = 0
            return False
        if self.price < GREATEST_PRICE:
            self.price = self._last_price = 10 * self.price
            return after > before
        self._idle_steps = self._idle_steps + 1 if after > (1 - 1e-5) * before else 0
        if self._idle_steps >= 3:
            raise Halt(Status.INFEASIBLE, "The violation of the rows is at a local minimum.")
        return False

    def release(self) -> None:
        self.price, self._last_price = None, max(FIRST_PRICE, min(self._last_price, 1e6))

    def is_unused(self, step: Step) -> bool:
        scaling = step.subproblem.scaling
        return self.price is None or largest(step.multipliers * scaling.cost / scaling.rows) < 0.99 * self.price
