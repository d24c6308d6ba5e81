"""The partial second-order method (Ito and Kunisch, section 4; Coonley, section 3.5)."""

import numpy as np

from ...nlp.optimality.point import Point
from ...nlp.subproblem.costs import ExactCost, QuadraticCost
from ...nlp.subproblem.scaling import Scaling
from ...nlp.subproblem.subproblem import Step
from ...vectors import Matrix, Vector
from ..methods.method import Method, Solve

LEAST_CHANGE = 1e-12  # of a variable, below which its secant is rounding


def bilinear_curvature(point: Point) -> Vector:
    """The mixed second derivatives of the constraints' terms of degree two, weighted by λₙ, as data of the Hessian."""
    problem = point.problem
    data = problem.lagrangian_hessian(point.x, point.multipliers, cost_weight=0.0, max_degree=2).data
    data[problem.lagrangian_pattern.diagonal] = 0.0
    return np.nan_to_num(data)


class PartialCost(ExactCost):
    """F(x) + ½ dᵀ Q d, with Q the curvature of the bilinear terms."""

    def __init__(self, point: Point) -> None:
        super().__init__(point)
        self.pattern = self.problem.lagrangian_pattern
        self._curvature = self.pattern.matrix(bilinear_curvature(point))

    def value(self, x: Vector) -> float:
        step = x - self.point.x
        return super().value(x) + 0.5 * float(step @ (self._curvature @ step))

    def gradient(self, x: Vector) -> Vector:
        return super().gradient(x) + self._curvature @ (x - self.point.x)

    def hessian(self, x: Vector) -> Matrix:
        own = self.problem.lagrangian_hessian(x, np.zeros(self.problem.m), max_degree=0)
        return self.pattern.matrix(own.data + self._curvature.data)


class Partial(Method):
    name = "partial"
    _previous: Point | None = None

    def observe(self, previous: Point | None, point: Point, damping: float) -> str:
        self._previous = previous
        return ""

    def step(self, point: Point, solve: Solve) -> Step:
        cost = PartialCost(point)
        rough = point.problem.cost.rough_columns
        if not len(rough):
            return solve(cost, must_minimise=not self.context.options.is_plain)
        # Where the cost is not C², the secant (4.3) stands in for its second derivative.
        data = cost.hessian(point.x).data
        at = cost.pattern.diagonal[rough]
        data[at] = np.where(np.isfinite(data[at]), data[at], Scaling.at(point).metric(point)[rough])
        if (old := self._previous) is not None:
            change = (point.x - old.x)[rough]
            secant = (point.gradient - old.gradient)[rough] / change
            is_pointwise = np.diff(point.cost_hessian.indptr)[rough] == 1
            data[at] = np.where(is_pointwise & (np.abs(change) > LEAST_CHANGE) & (secant > 0), secant, data[at])
        return solve(QuadraticCost(point, cost.pattern, cost.pattern.matrix(data)))
