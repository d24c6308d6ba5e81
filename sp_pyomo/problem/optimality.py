"""The KKT error: one measure for every method, in which no residual carries a unit."""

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


def variable_errors(bounds: Bounds, sizes: Sizes, x: Vector, slope: Vector, kinks: Vector | None) -> Vector:
    """The Lagrangian's slope relative to its terms or, if less, what the cost gains by following it to a bound.

    `slope` takes the derivative `sides(x)` for |x|, whose weights are `kinks`.
    """
    is_limited = bounds.has_variable_bounds or kinks is not None
    gain_sizes = np.maximum(sizes.cost, sizes.slopes * np.abs(x)) if is_limited else sizes.cost

    def error(slope: Vector) -> Vector:
        steepness = np.maximum(np.abs(slope) - sizes.slope_noise, 0.0)
        if not bounds.has_variable_bounds:
            return steepness / sizes.slopes
        room = np.where(slope > 0, x - bounds.lower, bounds.upper - x)
        return steepness * np.minimum(1 / sizes.slopes, room / gain_sizes)

    errors = error(slope)
    if kinks is None:
        return errors
    # A convex kink offers every subgradient in [−1, 1], at the price of the distance to it.
    weights = np.maximum(kinks, 0.0)
    at_kink = error(shrink(slope - weights * sides(x), weights))
    return np.minimum(errors, np.maximum(at_kink, np.abs(x * slope) / gain_sizes))


def complementarity_errors(bounds: Bounds, sizes: Sizes, rows: Vector, multipliers: Vector) -> Vector:
    """What the cost gains as each row uses its slack, on the side that the multiplier's sign names."""
    slack = np.where(multipliers > 0, bounds.row_upper - rows, rows - bounds.row_lower) - sizes.row_noise
    force = np.abs(multipliers)
    return force * np.clip(slack, 0.0, sizes.row_ranges) / np.maximum(sizes.cost, force * sizes.rows)


def gap_error(bounds: Bounds, sizes: Sizes, cost: float, rows: Vector, multipliers: Vector) -> float:
    """λᵀ(violation), by which the violation falsifies the cost, relative to the cost.

    On a fine mesh a smooth residual moves the solution far more than each row's own error says.
    """
    violation = shrink(rows - bounds.clip_rows(rows), sizes.row_noise)
    return GAP_WEIGHT * abs(float(multipliers @ violation)) / max(abs(cost), sizes.cost)


def dual_error(
    bounds: Bounds, sizes: Sizes, x: Vector, rows: Vector, multipliers: Vector, slope: Vector, kinks: Vector | None
) -> float:
    """Stationarity in the papers' L² norm, which on any mesh is the root mean square, and the rows' complementarity."""
    stationarity = variable_errors(bounds, sizes, x, slope, kinks)
    errors = [np.sqrt(stationarity @ stationarity / max(len(x), 1)), WORST_SHARE * stationarity.max(initial=0.0)]
    if bounds.has_inequality_rows:
        errors.append(largest(complementarity_errors(bounds, sizes, rows, multipliers)))
    return _worst(errors)


def kkt_error(
    bounds: Bounds, sizes: Sizes, x: Vector, rows: Vector, multipliers: Vector, slope: Vector, kinks: Vector | None
) -> float:
    """Of a subsolver's iterate, which may lie outside the bounds too."""
    errors = [largest(row_errors(sizes, excess(rows, bounds.row_lower, bounds.row_upper)))]
    if bounds.has_variable_bounds:
        errors.append(largest(excess(x, bounds.lower, bounds.upper) / np.maximum(np.abs(x), 1.0)))
    return _worst([*errors, dual_error(bounds, sizes, x, rows, multipliers, slope, kinks)])


def _worst(errors: list[float]) -> float:
    return float(max(errors)) if np.isfinite(sum(errors)) else np.inf
