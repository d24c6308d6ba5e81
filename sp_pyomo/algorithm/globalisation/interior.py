"""An iterate with the barrier as part of its cost, so that its subproblems have equations only.

A degenerate constraint leaves the barrier no interior, or has no bounded multiplier. Regularised, it reads c = s + ρλ
at the cost ρλ²/2, with ρ of order μ: the penalty-barrier function of Forsgren and Gill, SIAM J. Optim. 8 (1998).
"""

from dataclasses import dataclass, replace

import numpy as np

from ...lazy import lazy
from ...nlp.barrier.barrier import PUSH, Barrier, BarrierModel, Direction, FiniteBounds, inside
from ...nlp.functions.function import Function, sides
from ...nlp.optimality.point import Point
from ...nlp.optimality.sizes import ROUNDING
from ...nlp.problem.problem import Bounds
from ...nlp.subproblem.scaling import Scaling
from ...nlp.subproblem.subproblem import Step
from ...vectors import Vector, accumulate, is_same, largest, some, with_data
from .iterates import Iterate, Ray

# Wächter and Biegler's, under their symbols.
S_MAX = 100.0  # of (5): terms beyond this loosen the test of their own derivative
# Ours, from runs on public problems.
CLEAR = 100.0  # the ratio of a dual to its gap, or of the gap to it, that decides whether a limit is reached
LEAST_PUSH = 1e3 * ROUNDING  # a gap that rounding does not close
SLACK_UNIT = 0.1  # of its constraint's terms, at least
PRODUCT_REGULARISATION, REGULARISATION = 0.1, 1e-4  # scaled ρ/μ: of a product that must vanish, and of all constraints


@dataclass
class InteriorIterate(Iterate):
    barrier: Barrier
    is_regularised: bool = False  # whether all constraints are, and not only products that must vanish
    regularisation: Vector | None = None  # ρ/μ, if any constraint is regularised

    @classmethod
    def near(
        cls,
        point: Point,
        scaling: Scaling,
        bounds: Bounds,
        weight: float,
        push: float,
        is_regularised: bool = False,
        keeps: bool = False,
    ) -> "InteriorIterate":
        """The point moves inside the bounds by `push` times its size, or by less where it could not be evaluated.

        With `keeps`, a value that is inside stays: the first cases of a simulated epidemic are no distance to push.
        """
        problem = point.problem
        push = max(push, LEAST_PUSH)
        while True:
            x = inside(point.x, bounds.lower, bounds.upper, point.push_units, push)
            if keeps:
                x = np.where((bounds.lower < point.x) & (point.x < bounds.upper), point.x, x)
            moved = point if is_same(x, point.x) else point.moved(x, point.multipliers)
            if moved.has_derivatives or push <= LEAST_PUSH:
                break
            push *= PUSH
        slack_units = np.maximum(1 / scaling.constraints, SLACK_UNIT * point.sizes.constraints)
        kinks = problem.convex_kinks() if problem.has_kinks else problem.kinked_columns
        limits = FiniteBounds(
            bounds, scaling.units, np.minimum(scaling.units, point.reference.variables), slack_units, kinks
        )
        limits.kink_weights = problem.kink_weights(np.zeros(problem.m))[kinks]
        barrier = Barrier.around(limits, moved.x, moved.constraints, weight, 1 / scaling.cost, push)
        return cls(moved, scaling, barrier, is_regularised)

    def regularised(self) -> "InteriorIterate":
        problem = self.point.problem
        is_product = problem.may_vanish & (problem.constraints.degrees == 2) & problem.bounds.is_equation
        shares = np.where(is_product, PRODUCT_REGULARISATION, REGULARISATION * self.is_regularised)
        regularisation = shares * (self.scaling.cost * self.barrier.limits.units[problem.n :]) ** 2
        return replace(self, regularisation=regularisation if some(regularisation) else None)

    @property
    def weight(self) -> float:
        return self.barrier.weight * self.scaling.cost

    @property
    def complementarity(self) -> float:
        """The mean of gap times dual, scaled: the μ that the iterate has reached."""
        return self.scaling.cost * float(self.barrier.gaps.dot(self.barrier.duals)) / max(len(self.barrier.gaps), 1)

    @property
    def shows_active_set(self) -> bool:
        """Whether every limit is clearly reached or clearly not: on the central path, scaled z/t is μ/t²."""
        barrier = self.barrier
        ratios = self.scaling.cost * barrier.duals * barrier.limits.units[barrier.limits.at] ** 2 / barrier.gaps
        return not some((ratios > 1 / CLEAR) & (ratios < CLEAR))

    def weighted(self, weight: float) -> "InteriorIterate":
        return self._under(self.barrier.weighted(weight / self.scaling.cost))

    def _under(self, barrier: Barrier) -> "InteriorIterate":
        return InteriorIterate(self.point, self.scaling, barrier, self.is_regularised, self.regularisation)

    def rescaled(self, scaling: Scaling) -> "InteriorIterate":
        """The barrier problem stays the same."""
        return replace(self, scaling=scaling, barrier=replace(self.barrier, cost_unit=1 / scaling.cost))

    @lazy
    def residual(self) -> Vector:
        return self.point.constraints + self._constraint_shifts - self.barrier.slacks

    @lazy
    def merit(self) -> float:
        point = self.point
        cost = point.cost + self.barrier.value
        if self.barrier.kinks is not None:
            cost += float(np.sum(self._rounding(point.problem.cost)))
        if self.regularisation is not None:
            cost += 0.5 * float(self._rho * point.multipliers @ point.multipliers)
        return self.scaling.cost * cost

    @lazy
    def error(self) -> float:
        """The KKT error of the barrier problem: Wächter and Biegler's (5), with an s_d for each derivative.

        With a common one, a few huge multipliers would pass any point, and μ would collapse.
        """
        point = self.point
        scaling = self.scaling
        barrier = self.barrier
        gradient = point.lagrangian_gradient
        centrality = largest(barrier.gaps * barrier.duals - barrier.weight)
        if barrier.kinks is not None and point.kinks is not None:
            gradient = gradient + point.kinks * self._turns(barrier.kinks.subgradients)
            centrality = max(centrality, barrier.weight * barrier.kinks.centrality)
        units = np.concatenate([scaling.gradient_factors, scaling.multiplier_factors])
        terms = np.concatenate([point.sizes.gradients, np.abs(point.multipliers)])
        gradients = barrier.limits.is_open * (np.concatenate([gradient, -point.multipliers]) + barrier.forces)
        return max(largest(gradients / np.maximum(terms / S_MAX, 1 / units)), scaling.cost * centrality, self.distance)

    @lazy
    def model(self) -> BarrierModel:
        return self.model_for(self.point.multipliers, 1.0, self._rho)

    def model_for(self, multipliers: Vector, cost_weight: float, rho: Vector | float) -> BarrierModel:
        """The kinks weigh as in cost_weight · F + multipliersᵀc."""
        point = self.point
        problem = self.point.problem
        kinks = self.barrier.kinks
        weights = None if kinks is None else problem.kink_weights(multipliers, cost_weight)
        model = self.barrier.model(point.multipliers, weights, self._constraint_shifts, rho)
        if kinks is None or weights is None:
            return model
        offsets, slopes = kinks.tangent
        turns = self._turns(slopes)
        in_cost = problem.kink_weights(0 * multipliers, cost_weight)
        # The functions follow the tangent of the rounded kink, and stationarity follows its dual.
        gradient = model.gradient + in_cost * turns + weights * self._spread(kinks.subgradients + kinks.drifts - slopes)
        if (in_constraints := problem.constraints.kinks) is None:
            return replace(model, gradient=gradient)
        shift = with_data(in_constraints, in_constraints.data * turns[problem.constraints.pattern.columns])
        return replace(
            model,
            gradient=gradient,
            targets=model.targets - in_constraints @ self._spread(offsets),
            jacobian_shift=shift,
        )

    def direction(self, step: Step) -> Direction:
        sub = step.subproblem
        problem = self.point.problem
        constraints = self.barrier.slacks
        if self.barrier.limits.has_slacks and (model := sub.safeguard.barrier) is not None:
            constraints = sub.offset + sub.jacobian_pattern.product(sub.matrix.data, step.change / sub.scaling.units)
            constraints = constraints / sub.scaling.constraints + self._constraint_shifts
            if some(model.rho):
                constraints -= model.rho * (step.multipliers - self.point.multipliers)
            if self.barrier.kinks is not None and problem.constraints.kinks is not None:
                constraints += problem.constraints.kinks @ self._spread(self.barrier.kinks.tangent[0])
        return self.barrier.direction(step.change, step.multipliers, constraints)

    def moved(self, step: Step, direction: Direction, length: float, multipliers: Vector) -> "InteriorIterate":
        barrier = self.barrier.moved(direction, length)
        point = self.point.moved(self.point.x + length * step.change, multipliers).settled()
        return InteriorIterate(point, self.scaling, barrier, self.is_regularised, self.regularisation)

    def ray(self, step: Step) -> Ray:
        point = self.point
        barrier = self.barrier
        direction = self.direction(step)
        more = step.multipliers - point.multipliers
        slope = point.gradient.dot(step.change) + barrier.gradient.dot(np.concatenate([step.change, direction.slacks]))
        if self.regularisation is not None:
            slope += self._rho * point.multipliers @ more
        if barrier.kinks is not None and (in_cost := point.problem.cost.kinks) is not None:
            offsets, slopes = barrier.kinks.tangent
            slope += (in_cost @ (self._spread(offsets) + self._turns(slopes) * step.change))[0]

        def at(length: float) -> InteriorIterate:
            trial = self.moved(step, direction, length, point.multipliers + length * more)
            if not (barrier.limits.has_slacks and trial.point.has_values):
                return trial
            return trial._under(trial.barrier.following(trial.residual))

        return Ray(at, min(direction.longest, self.trusted_length(step)), self.scaling.cost * float(slope))

    @property
    def _rho(self) -> Vector | float:
        """ρ."""
        return 0.0 if self.regularisation is None else self.regularisation * self.barrier.weight

    @lazy
    def _constraint_shifts(self) -> Vector | float:
        rounding = self._rounding(self.point.problem.constraints)
        return rounding if self.regularisation is None else rounding - self._rho * self.point.multipliers

    def _rounding(self, function: Function) -> Vector | float:
        """What rounding the kinks adds to a function."""
        if function.kinks is None or self.barrier.kinks is None:
            return 0.0
        return function.kinks @ self._spread(
            self.barrier.kinks.values - np.abs(self.point.x[self.barrier.limits.kinks])
        )

    def _turns(self, slopes: Vector) -> Vector:
        """By how much these slopes of the rounded kinks differ from those of |x|."""
        return self._spread(slopes - sides(self.point.x[self.barrier.limits.kinks]))

    def _spread(self, at_kinks: Vector) -> Vector:
        return accumulate(self.barrier.limits.kinks, at_kinks, len(self.point.x))
