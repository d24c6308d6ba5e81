"""The KKT error: one measure for every method, relative to the problem's own sizes at the point.

Sizes are local because a scale taken at a bad start would let a wrong point pass as optimal.
"""

from dataclasses import dataclass

import numpy as np

from .arrays import Matrix, Pattern, Vector, excess, largest, row_maxima, shrink, with_data
from .function import sides
from .problem import Bounds

ROUNDING = 50 * np.finfo(float).eps
GAP_WEIGHT = 0.02  # at the default tolerance the cost has six good digits


@dataclass(frozen=True)
class Magnitudes:
    """The largest derivative of the cost and of each row. They scale as the cost and the rows do."""

    cost: float
    rows: Vector

    @classmethod
    def of(cls, gradient: Vector, hessian: Matrix, jacobian: Matrix) -> "Magnitudes":
        return cls(max(largest(gradient), largest(hessian.data[np.isfinite(hessian.data)])), row_maxima(jacobian))


@dataclass(frozen=True)
class Sizes:
    """What each residual is divided by, and how much of it rounding explains."""

    cost: float  # the least of `variables`
    variables: Vector
    rows: Vector
    variable_noise: Vector
    row_noise: Vector

    @classmethod
    def at(
        cls,
        x: Vector,
        multipliers: Vector,
        gradient: Vector,
        hessian: Matrix,
        jacobian: Matrix,
        pattern: Pattern,
        start: Magnitudes,
    ) -> "Sizes":
        here = Magnitudes.of(gradient, hessian, jacobian)
        steepest = largest(gradient)
        # Derivatives may vanish at a degenerate solution; a fraction of those at the start is then the floor.
        cost = max(min(1.0, max(here.cost, 1e-6 * start.cost)), 1e-4 * steepest)
        rows = np.maximum(here.rows, 1e-3 * np.minimum(start.rows, 1.0))
        slopes = with_data(jacobian, np.abs(jacobian.data))
        pull = pattern.transpose(slopes.data) @ np.abs(multipliers)
        # Huge multipliers cancel each other at any point, so they may only loosen the test so far.
        ceiling = max(cost, steepest)
        variables = np.maximum(np.maximum(np.abs(gradient), np.minimum(pull, 1e3 * ceiling)), cost)
        curvature = with_data(hessian, np.abs(hessian.data)) @ np.abs(x)
        noise = np.fmin(ROUNDING * (pull + curvature), 1e-6 * max(ceiling, min(here.cost, start.cost)))
        return cls(cost, variables, rows, noise, ROUNDING * (slopes @ np.abs(x)))

    def scaled(self, cost_factor: float, row_factors: Vector) -> "Sizes":
        return Sizes(
            self.cost * cost_factor,
            self.variables * cost_factor,
            self.rows * row_factors,
            self.variable_noise * cost_factor,
            self.row_noise * row_factors,
        )


def row_errors(bounds: Bounds, sizes: Sizes, rows: Vector) -> Vector:
    """Each row's violation over its gradient: about the distance to where it holds."""
    return np.maximum(excess(rows, bounds.row_lower, bounds.row_upper) - sizes.row_noise, 0.0) / sizes.rows


def variable_errors(bounds: Bounds, sizes: Sizes, x: Vector, slope: Vector, kinks: Vector | None) -> Vector:
    """The Lagrangian's slope times the room (at most 1) that the bounds leave for following it.

    `slope` takes the derivative `sides(x)` for |x|, whose weights are `kinks`.
    """

    def error(slope: Vector) -> Vector:
        room = np.where(slope > 0, x - bounds.lower, bounds.upper - x)
        return np.maximum(np.abs(slope) - sizes.variable_noise, 0.0) * np.minimum(room, 1.0) / sizes.variables

    errors = error(slope)
    if kinks is None:
        return errors
    # A convex kink offers every subgradient in [−1, 1], at the price of the distance to it.
    weights = np.maximum(kinks, 0.0)
    at_kink = error(shrink(slope - weights * sides(x), weights))
    return np.minimum(errors, np.maximum(at_kink, np.abs(x) * np.minimum(np.abs(slope) / sizes.variables, 1.0)))


def complementarity_errors(bounds: Bounds, sizes: Sizes, rows: Vector, multipliers: Vector) -> Vector:
    """Each row's multiplier times its slack on the side that the multiplier's sign names."""
    slack = np.where(multipliers > 0, bounds.row_upper - rows, rows - bounds.row_lower) - sizes.row_noise
    force = np.minimum(np.abs(multipliers) * sizes.rows / sizes.cost, 1.0)
    return force * np.minimum(np.maximum(slack, 0.0) / sizes.rows, 1.0)


def gap_error(bounds: Bounds, sizes: Sizes, cost: float, rows: Vector, multipliers: Vector) -> float:
    """λᵀ(violation), by which the violation falsifies the cost, relative to the cost.

    On a fine mesh a smooth residual moves the solution far more than each row's own distance says.
    """
    violation = shrink(rows - np.clip(rows, bounds.row_lower, bounds.row_upper), sizes.row_noise)
    gap = GAP_WEIGHT * abs(float(multipliers @ violation)) / max(abs(cost), sizes.cost)
    return min(gap, 1e2 * largest(violation / sizes.rows))


def kkt_error(
    bounds: Bounds, sizes: Sizes, x: Vector, rows: Vector, multipliers: Vector, slope: Vector, kinks: Vector | None
) -> float:
    """Feasibility and the rows' complementarity in the maximum norm; stationarity in the papers' L² norm.

    The root mean square is that norm on any mesh. So that many good variables cannot hide one bad
    one, it is never taken below a hundredth of the maximum.
    """
    stationarity = variable_errors(bounds, sizes, x, slope, kinks)
    mean = np.sqrt(stationarity @ stationarity / max(len(x), 1))
    errors = [row_errors(bounds, sizes, rows), np.array([mean, 0.01 * largest(stationarity)])]
    if bounds.has_inequalities:
        errors.append(excess(x, bounds.lower, bounds.upper))
        errors.append(complementarity_errors(bounds, sizes, rows, multipliers))
    error = largest(np.concatenate(errors))
    return error if np.isfinite(error) else np.inf
