"""The verdict "optimal": one measure of a point for every method, in which no residual carries a unit.

The KKT error is the largest of: each violation (`constraint_errors`), stationarity and complementarity (`dual_error`),
and what all of these together leave open of the cost (`cost_error`). sizes.py has the denominators, and
docs/verdicts.md the definition in words.
"""

import math

import numpy as np

from ...vectors import Vector, largest, shrink
from ..functions.function import sides
from ..problem.problem import Bounds
from .sizes import ROUNDING, Sizes

GAP_WEIGHT = 0.02  # at the default tolerance the cost has six good digits
NEAR = 1e-4  # the KKT error below which the multipliers can tell how good the cost is
GAP_RANGE = 1e2  # huge multipliers may tighten the constraints' test by this factor at most
WORST_SHARE = 0.01  # many good variables cannot hide one whose derivative is worse than the mean by more than this


def constraint_errors(sizes: Sizes, violation: Vector) -> Vector:
    """Each constraint's violation, relative to its terms."""
    return np.maximum(violation - sizes.constraint_noise, 0.0) / sizes.constraints


class Conditions:
    """The KKT conditions at one point, of the problem or of a subproblem."""

    def __init__(
        self,
        bounds: Bounds,
        sizes: Sizes,
        x: Vector,
        constraints: Vector,
        multipliers: Vector,
        gradient: Vector,
        kinks: Vector | None,
    ) -> None:
        """`slope` is the Lagrangian's, with the derivative `sides(x)` for |x|. `kinks` are the weights of |x| in it."""
        self._bounds, self._sizes = bounds, sizes
        self._x, self._constraints = x, constraints
        self._multipliers, self._gradient, self._kinks = multipliers, gradient, kinks
        self._steepness = self._beyond_noise(gradient)
        if bounds.has_variable_bounds:
            self._room = bounds.room(x, gradient)
        if bounds.has_inequality_constraints:
            # No more than the variables can use.
            slack = bounds.slack(constraints, multipliers)
            self._slacks = np.minimum(np.maximum(slack - sizes.constraint_noise, 0.0), sizes.constraint_ranges)

    def error(self) -> float:
        """Of a subsolver's iterate, which may lie outside the bounds too."""
        bounds, x = self._bounds, self._x
        violation = bounds.violation(self._constraints)
        errors = [largest(constraint_errors(self._sizes, violation)), self.dual_error()]
        if bounds.has_variable_bounds:
            errors.append(largest((x - bounds.clip(x)) / np.maximum(np.abs(x), 1.0)))
        return _worst(errors)

    def dual_error(self) -> float:
        """Stationarity in the papers' L² norm, which on any mesh is the root mean square, and complementarity."""
        stationarity = self.variable_errors()
        mean = math.sqrt(stationarity.dot(stationarity) / max(len(stationarity), 1))
        errors = [mean, WORST_SHARE * largest(stationarity)]
        if self._bounds.has_inequality_constraints:  # what the cost gains as each constraint uses its slack
            force = np.abs(self._multipliers)
            errors.append(largest(force * self._slacks / np.maximum(self._sizes.cost, force * self._sizes.constraints)))
        return _worst(errors)

    def variable_errors(self) -> Vector:
        """The Lagrangian's gradient relative to its terms or, if less, what the cost gains along it up to a bound."""
        x, gradient, sizes, has_bounds = self._x, self._gradient, self._sizes, self._bounds.has_variable_bounds
        if not has_bounds and self._kinks is None:
            return self._steepness / sizes.gradients
        gain_sizes = np.maximum(sizes.cost, sizes.gradients * np.abs(x))

        def relative(steepness: Vector, room: Vector | float) -> Vector:
            return steepness * np.minimum(1.0 / sizes.gradients, room / gain_sizes)

        errors = relative(self._steepness, self._room if has_bounds else np.inf)
        if self._kinks is None:
            return errors
        # A convex kink offers every subgradient in [−1, 1], at the price of the distance to it.
        weights = np.maximum(self._kinks, 0.0)
        least_gradient = shrink(gradient - weights * sides(x), weights)
        at_kink = relative(self._beyond_noise(least_gradient), self._bounds.room(x, least_gradient))
        return np.minimum(errors, np.maximum(at_kink, np.abs(x * gradient) / gain_sizes))

    def cost_error(self, cost: float, residual: Vector, infeasibility: float) -> float:
        """To first order, how far the cost is from its minimum: the duality gap, or what the violations save."""
        sizes = self._sizes
        gap = 0.0
        if self._bounds.has_variable_bounds:
            held = np.flatnonzero(self._room < sizes.variables)
            steepness = self._steepness[held]
            if self._kinks is not None:
                steepness = np.maximum(steepness - np.maximum(self._kinks[held], 0.0), 0.0)
            gap += steepness.dot(shrink(self._room[held], ROUNDING * np.abs(self._x[held])))
        if self._bounds.has_inequality_constraints:
            gap += np.abs(self._multipliers).dot(self._slacks)
        saved = abs(self._multipliers.dot(shrink(residual, sizes.constraint_noise))) if infeasibility else 0.0
        weight = GAP_WEIGHT / max(abs(cost), sizes.cost / GAP_RANGE)
        return float(min(max(weight * gap, min(weight * saved, GAP_RANGE * infeasibility)), NEAR))

    def _beyond_noise(self, gradient: Vector) -> Vector:
        return np.maximum(np.abs(gradient) - self._sizes.gradient_noise, 0.0)


def _worst(errors: list[float]) -> float:
    return float(max(errors)) if math.isfinite(sum(errors)) else np.inf
