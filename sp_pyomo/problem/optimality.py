"""The KKT error: one measure for every method, in which no residual carries a unit."""

import math
from typing import NamedTuple

import numpy as np

from .arrays import Vector, excess, largest, shrink
from .function import sides
from .problem import Bounds
from .sizes import Sizes

GAP_WEIGHT = 0.02  # at the default tolerance the cost has six good digits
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
        violation = excess(self.rows, bounds.row_lower, bounds.row_upper)
        errors = [largest(row_errors(self.sizes, violation)), self.dual_error()]
        if bounds.has_variable_bounds:
            overshoot = excess(self.x, bounds.lower, bounds.upper)
            errors.append(largest(overshoot / np.maximum(np.abs(self.x), 1.0)))
        return _worst(errors)

    def dual_error(self) -> float:
        """Stationarity in the papers' L² norm, which on any mesh is the root mean square, and complementarity."""
        stationarity = self.variable_errors()
        mean = math.sqrt(stationarity @ stationarity / max(len(self.x), 1))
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

    def gap_error(self, cost: float) -> float:
        """λᵀ(violation), by which the violation falsifies the cost, relative to the cost.

        On a fine mesh a smooth residual moves the solution far more than each row's own error says.
        """
        violation = shrink(self.rows - self.bounds.clip_rows(self.rows), self.sizes.row_noise)
        return GAP_WEIGHT * abs(float(self.multipliers @ violation)) / max(abs(cost), self.sizes.cost)

    def _slope_errors(self, slope: Vector, gain_sizes: Vector | float) -> Vector:
        steepness = np.maximum(np.abs(slope) - self.sizes.slope_noise, 0.0)
        if not self.bounds.has_variable_bounds:
            return steepness / self.sizes.slopes
        room = np.where(slope > 0, self.x - self.bounds.lower, self.bounds.upper - self.x)
        return steepness * np.minimum(1 / self.sizes.slopes, room / gain_sizes)

    def _complementarity_errors(self) -> Vector:
        """What the cost gains as each row uses its slack, on the side that the multiplier's sign names."""
        bounds = self.bounds
        sizes = self.sizes
        slack = np.where(self.multipliers > 0, bounds.row_upper - self.rows, self.rows - bounds.row_lower)
        usable = np.clip(slack - sizes.row_noise, 0.0, sizes.row_ranges)
        force = np.abs(self.multipliers)
        return force * usable / np.maximum(sizes.cost, force * sizes.rows)


def _worst(errors: list[float]) -> float:
    return float(max(errors)) if math.isfinite(sum(errors)) else np.inf
