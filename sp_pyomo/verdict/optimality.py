"""The verdict "optimal": one measure of a point for every method, in which no residual carries a unit.

The KKT error is the largest of: each row's violation (`row_errors`), stationarity and complementarity (`dual_error`),
and what all of these together leave open of the cost (`cost_error`). sizes.py has the denominators, and
docs/verdicts.md the definition in words.
"""

import math
from typing import NamedTuple

import numpy as np

from ..functions.function import sides
from ..problem.problem import Bounds
from ..vectors import Vector, largest, shrink
from .sizes import ROUNDING, Sizes

GAP_WEIGHT = 0.02  # at the default tolerance the cost has six good digits
NEAR = 1e-4  # the KKT error below which the multipliers can tell how good the cost is
GAP_RANGE = 1e2  # huge multipliers may tighten the rows' test by this factor at most
WORST_SHARE = 0.01  # many good variables cannot hide one whose slope is worse than the mean by more than this


def row_errors(sizes: Sizes, violation: Vector) -> Vector:
    """Each row's violation, relative to its terms."""
    return np.maximum(violation - sizes.row_noise, 0.0) / sizes.rows


class Conditions(NamedTuple):
    """The KKT conditions at one point, of the problem or of a subproblem."""

    bounds: Bounds
    sizes: Sizes
    x: Vector
    rows: Vector
    multipliers: Vector
    slope: Vector  # of the Lagrangian, with the derivative `sides(x)` for |x|
    kinks: Vector | None  # the weights of |x| in the Lagrangian

    def error(self) -> float:
        """Of a subsolver's iterate, which may lie outside the bounds too."""
        bounds = self.bounds
        violation = np.abs(self.rows - bounds.clip_rows(self.rows))
        errors = [largest(row_errors(self.sizes, violation)), self.dual_error()]
        if bounds.has_variable_bounds:
            overshoot = self.x - bounds.clip(self.x)
            errors.append(largest(overshoot / np.maximum(np.abs(self.x), 1.0)))
        return _worst(errors)

    def dual_error(self) -> float:
        """Stationarity in the papers' L² norm, which on any mesh is the root mean square, and complementarity."""
        stationarity = self.variable_errors()
        mean = math.sqrt(stationarity.dot(stationarity) / max(len(self.x), 1))
        errors = [mean, WORST_SHARE * largest(stationarity)]
        if self.bounds.has_inequality_rows:
            errors.append(largest(self._complementarity_errors()))
        return _worst(errors)

    def variable_errors(self) -> Vector:
        """The Lagrangian's slope relative to its terms or, if less, what the cost gains by following it to a bound."""
        gain_sizes: Vector | float = self.sizes.cost
        if self.bounds.has_variable_bounds or self.kinks is not None:
            gain_sizes = np.maximum(self.sizes.cost, self.sizes.slopes * np.abs(self.x))
        errors = self._slope_errors(self.slope, gain_sizes)
        if self.kinks is None:
            return errors
        # A convex kink offers every subgradient in [−1, 1], at the price of the distance to it.
        weights = np.maximum(self.kinks, 0.0)
        least_slope = shrink(self.slope - weights * sides(self.x), weights)
        at_kink = self._slope_errors(least_slope, gain_sizes)
        way_to_kink = np.abs(self.x * self.slope) / gain_sizes
        return np.minimum(errors, np.maximum(at_kink, way_to_kink))

    def cost_error(self, cost: float, infeasibility: float) -> float:
        """To first order, how far the cost is from its minimum: the duality gap, or what the violations save."""
        bounds = self.bounds
        sizes = self.sizes
        gap = 0.0
        if bounds.has_variable_bounds:
            room = np.where(self.slope > 0, self.x - bounds.lower, bounds.upper - self.x)
            taken_up = sizes.slope_noise + (0.0 if self.kinks is None else np.maximum(self.kinks, 0.0))
            is_held = room < sizes.variables
            steepness = np.maximum(np.abs(self.slope) - taken_up, 0.0)
            gap += steepness[is_held].dot(shrink(room, ROUNDING * np.abs(self.x))[is_held])
        if bounds.has_inequality_rows:
            gap += np.abs(self.multipliers) @ self._slacks()
        saved = 0.0
        if infeasibility:
            saved = abs(float(self.multipliers @ shrink(self.rows - bounds.clip_rows(self.rows), sizes.row_noise)))
        weight = GAP_WEIGHT / max(abs(cost), sizes.cost / GAP_RANGE)
        return float(min(max(weight * gap, min(weight * saved, GAP_RANGE * infeasibility)), NEAR))

    def _slope_errors(self, slope: Vector, gain_sizes: Vector | float) -> Vector:
        steepness = np.maximum(np.abs(slope) - self.sizes.slope_noise, 0.0)
        if not self.bounds.has_variable_bounds:
            return steepness / self.sizes.slopes
        room = np.where(slope > 0, self.x - self.bounds.lower, self.bounds.upper - self.x)
        return steepness * np.minimum(1 / self.sizes.slopes, room / gain_sizes)

    def _complementarity_errors(self) -> Vector:
        """What the cost gains as each row uses its slack."""
        force = np.abs(self.multipliers)
        return force * self._slacks() / np.maximum(self.sizes.cost, force * self.sizes.rows)

    def _slacks(self) -> Vector:
        """On the side that the multiplier's sign names, and no more than the variables can use."""
        slack = np.where(self.multipliers > 0, self.bounds.row_upper - self.rows, self.rows - self.bounds.row_lower)
        return np.minimum(np.maximum(slack - self.sizes.row_noise, 0.0), self.sizes.row_ranges)


def _worst(errors: list[float]) -> float:
    return float(max(errors)) if math.isfinite(sum(errors)) else np.inf
