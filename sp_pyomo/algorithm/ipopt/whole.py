"""The whole nonlinear problem in the variables that Ipopt sees: scaled, and with slacks for the kinks to split."""

import numpy as np

from ...nlp.functions.function import sides
from ...nlp.optimality.point import Point
from ...nlp.subproblem.scaling import Scaling
from ...vectors import Indices, Vector
from .nlp import Duals, Nlp, Slacks


class WholeProblem:
    def __init__(self, scaling: Scaling, kinks: Indices) -> None:
        problem = self._problem = scaling.problem
        self._scaling = scaling
        self._is_split = np.isin(np.arange(problem.n), kinks)
        self._slacks = Slacks(problem.n, problem.m, kinks)
        self._slacks.prices = scaling.cost * problem.kink_weights(np.zeros(problem.m))[kinks] * scaling.units[kinks]

    def nlp(self) -> Nlp:
        problem = self._problem
        scaling = self._scaling
        units = scaling.units

        def hessian(x: Vector, multipliers: Vector, cost_weight: float) -> Vector:
            own = problem.lagrangian_hessian(x * units, scaling.constraints * multipliers / scaling.cost, cost_weight)
            return scaling.hessian_factors(problem.lagrangian_pattern) * own.data

        smooth = Nlp(
            bounds=scaling.scaled_bounds(problem.bounds),
            jacobian_entries=(problem.constraints.pattern.rows, problem.constraints.pattern.columns),
            hessian_pattern=problem.lagrangian_pattern,
            objective=lambda x: scaling.cost * problem.value(x * units, self._signs(x)),
            gradient=lambda x: scaling.cost * units * problem.gradient(x * units, self._signs(x)),
            constraints=lambda x: scaling.constraints * problem.constraints.values(x * units, self._signs(x)),
            jacobian=lambda x: scaling.jacobian_factors * problem.constraints.jacobian(x * units, self._signs(x)).data,
            hessian=hessian,
        )
        if problem.constraints.kinks is None:
            return self._slacks.extend(smooth)
        kinks = self._slacks.kinks
        return self._slacks.extend(
            smooth, problem.constraints.kinks[:, kinks] * scaling.constraints[:, None] * units[kinks]
        )

    def primal(self, point: Point) -> Vector:
        return self._slacks.primal(point.x / self._scaling.units)

    def duals(self, point: Point, bound_multipliers: tuple[Vector, Vector] | None) -> Duals:
        """Those of the bounds follow from the Lagrangian's gradient, unless they are given."""
        scaling = self._scaling
        gradient = point.lagrangian_gradient - (
            0.0 if point.kinks is None else point.kinks * self._is_split * point.signs
        )
        duals = self._slacks.dual(
            point.multipliers * scaling.cost / scaling.constraints, scaling.cost * scaling.units * gradient
        )
        for given, guessed in zip(bound_multipliers or (), (duals.lower, duals.upper)):
            guessed[: self._problem.n] = scaling.cost * given
        return duals

    def point(self, start: Point, x: Vector, multipliers: Vector) -> Point:
        """Of the problem, from one of Ipopt's."""
        scaling = self._scaling
        own_multipliers = multipliers[: self._problem.m] * scaling.constraints / scaling.cost
        return start.moved(x[: self._problem.n] * scaling.units, own_multipliers)

    def _signs(self, x: Vector) -> Vector | None:
        """The slopes of |x|: none where the slacks stand in for it."""
        return sides(x) * ~self._is_split if self._problem.has_kinks else None
