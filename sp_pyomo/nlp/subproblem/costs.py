"""The costs that a subproblem can minimise. All are smooth: |x| is linearized at the iterate."""

from typing import Protocol

from ...vectors import Matrix, Pattern, Vector
from ..optimality.point import Point


class Cost(Protocol):
    pattern: Pattern  # of the Hessian, with the whole diagonal
    is_quadratic: bool
    takes_one_step: bool  # whether the next iterate's cost is better than a second Newton step on this one

    def value(self, x: Vector) -> float: ...
    def gradient(self, x: Vector) -> Vector: ...
    def hessian(self, x: Vector) -> Matrix: ...


class ExactCost:
    """F itself."""

    takes_one_step = False

    def __init__(self, point: Point) -> None:
        self.point = point
        self.problem = point.problem
        self.pattern = self.problem.cost_pattern
        self.is_quadratic = self.problem.cost_is_quadratic

    def value(self, x: Vector) -> float:
        return self.point.cost if x is self.point.x else self.problem.value(x, self.point.signs)

    def gradient(self, x: Vector) -> Vector:
        return self.point.gradient if x is self.point.x else self.problem.gradient(x, self.point.signs)

    def hessian(self, x: Vector) -> Matrix:
        return self.problem.cost_hessian(x)


class LagrangianCost(ExactCost):
    """F(x) + λₙᵀ(c(x) − c(xₙ) − c'(xₙ)(x − xₙ)): the cost plus the price of the linearization error."""

    def __init__(self, point: Point, takes_one_step: bool = False) -> None:
        super().__init__(point)
        self.pattern = self.problem.lagrangian_pattern
        self.takes_one_step = takes_one_step and self.problem.constraints.is_nonlinear
        self.is_quadratic = self.is_quadratic and self.problem.constraints_are_quadratic

    def value(self, x: Vector) -> float:
        point = self.point
        if x is point.x:
            return point.cost
        departure = self.problem.constraints.values(x, point.signs) - point.constraints - point.jacobian @ (x - point.x)
        return super().value(x) + float(point.multipliers @ departure)

    def gradient(self, x: Vector) -> Vector:
        point = self.point
        return point.gradient if x is point.x else super().gradient(x) + departure_gradient(point, x)

    def hessian(self, x: Vector) -> Matrix:
        point = self.point
        return point.hessian if x is point.x else self.problem.lagrangian_hessian(x, point.multipliers)


class QuadraticCost:
    """F(xₙ) + gᵀd + ½ dᵀ H d, for a given H. The gradient g is F's gradient unless another is given."""

    is_quadratic = True
    takes_one_step = False

    def __init__(self, point: Point, pattern: Pattern, hessian: Matrix, gradient: Vector | None = None) -> None:
        self.point = point
        self.pattern = pattern
        self._hessian = hessian
        self._gradient = point.gradient if gradient is None else gradient

    def value(self, x: Vector) -> float:
        step = x - self.point.x
        return self.point.cost + float(step @ (self._gradient + 0.5 * (self._hessian @ step)))

    def gradient(self, x: Vector) -> Vector:
        return self._gradient + self._hessian @ (x - self.point.x)

    def hessian(self, x: Vector) -> Matrix:
        return self._hessian


def departure_gradient(point: Point, x: Vector, multipliers: Vector | None = None) -> Vector:
    """(c'(x) − c'(xₙ))ᵀ λ, by default with λₙ: the gradient of the priced linearization error."""
    constraints = point.problem.constraints
    multipliers = point.multipliers if multipliers is None else multipliers
    return constraints.pattern.transposed_product(
        constraints.jacobian(x, point.signs).data - point.jacobian.data, multipliers
    )
