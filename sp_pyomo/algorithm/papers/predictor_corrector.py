"""The predictor-corrector method (Ito and Kunisch, section 3.1), whose rate is about the square of sp1's."""

import numpy as np

from ...nlp.optimality.point import Point
from ...nlp.subproblem.costs import ExactCost, departure_gradient
from ...nlp.subproblem.subproblem import Step
from ...vectors import Vector
from ..methods.method import Method, Solve


class CorrectedCost(ExactCost):
    """F(x) + correctionᵀ(x − xₙ). Its Hessian is F's, so a subsolver's factorization stays valid."""

    def __init__(self, point: Point, correction: Vector) -> None:
        super().__init__(point)
        self._correction = correction

    def value(self, x: Vector) -> float:
        return super().value(x) + float(self._correction @ (x - self.point.x))

    def gradient(self, x: Vector) -> Vector:
        return super().gradient(x) + self._correction


class PredictorCorrector(Method):
    """Take an sp1 step to x̂, then solve again with the added linear term (c'(x̂) − c'(xₙ))ᵀλₙ."""

    name = "predictor-corrector"
    converges_linearly = True

    def step(self, point: Point, solve: Solve) -> Step:
        predictor = solve(ExactCost(point))
        correction = departure_gradient(point, predictor.x)
        return (
            solve(CorrectedCost(point, correction)) if correction.any() and np.isfinite(correction).all() else predictor
        )
