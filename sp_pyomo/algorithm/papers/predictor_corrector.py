"""The predictor-corrector method (Ito and Kunisch, section 3.1), whose rate is about the square of sp1's."""

import numpy as np

from ...nlp.optimality.point import Point
from ...nlp.subproblem.costs import ExactCost, departure_slope
from ...nlp.subproblem.subproblem import Step
from ...vectors import Vector
from ..methods.method import Method, Solve


class TiltedCost(ExactCost):
    """F(x) + tiltᵀ(x − xₙ). Its Hessian is F's, so a subsolver's factorization stays valid."""

    def __init__(self, point: Point, tilt: Vector) -> None:
        super().__init__(point)
        self._tilt = tilt

    def value(self, x: Vector) -> float:
        return super().value(x) + float(self._tilt @ (x - self.point.x))

    def gradient(self, x: Vector) -> Vector:
        return super().gradient(x) + self._tilt


class PredictorCorrector(Method):
    """Take an sp1 step to x̂, then solve again with the cost tilted by (c'(x̂) − c'(xₙ))ᵀλₙ."""

    name = "predictor-corrector"
    converges_linearly = True

    def step(self, point: Point, solve: Solve) -> Step:
        predictor = solve(ExactCost(point))
        tilt = departure_slope(point, predictor.x)
        return solve(TiltedCost(point, tilt)) if tilt.any() and np.isfinite(tilt).all() else predictor
