"""Derivatives of a KKT point with respect to the problem's data, by the implicit function theorem."""

import numpy as np

from ..problem.arrays import Mask, Vector, join, largest, with_data
from ..problem.point import Point
from ..problem.problem import Bounds
from ..problem.scaling import Scaling
from .factorization import KktFactorization
from .system import SaddleSystem


class NoDerivative(Exception):
    """`index` is the variable to blame, or n plus the row."""

    def __init__(self, reason: str, index: int | None = None) -> None:
        super().__init__(reason)
        self.index = index


class Tangents:
    """One factorization of the exact KKT matrix on the active set. Vectors hold the variables, then the rows."""

    def __init__(self, point: Point) -> None:
        problem, self._point, self._scaling = point.problem, point, Scaling.at(point)
        self._sides, self._weak = _active_set(point, self._scaling)
        hessian = problem.lagrangian_hessian(point.x, point.multipliers)
        held, active = np.split(~np.isnan(self._sides), [problem.n])
        hessian.data[held[problem.lagrangian_pattern.rows] & ~np.isfinite(hessian.data)] = 0.0
        if not np.isfinite(hessian.data).all():
            raise NoDerivative("a second derivative is not finite at the solution")
        hessian = with_data(hessian, hessian.data * self._scaling.hessian_factors(problem.lagrangian_pattern))
        matrix = with_data(point.jacobian, point.jacobian.data * self._scaling.jacobian_factors)
        self._system = SaddleSystem(hessian, matrix, problem.lagrangian_pattern, self._scaling, ~held, active)
        self._factorization = KktFactorization()
        if not self._factorization.factor(self._system):
            raise NoDerivative("the point is a saddle, not a minimum")
        # A solve recovers a random vector from its image, except for its part in the kernel.
        scale, is_open = self._system.equilibration, join([~held, active], bool)
        probe = np.random.default_rng(0).uniform(1, 2, len(scale)) * scale * is_open
        self.is_undetermined = np.abs(self._solve(self._system.apply(probe)) - probe) > 1e-3 * scale

    def along(self, functions: list[tuple[Vector, Vector]], bounds: Bounds) -> tuple[Vector, Vector, float]:
        """The derivatives of x, of the multipliers and of the cost, for these derivatives of the bounds.

        `functions` holds those of the cost and of the rows at a fixed point, each with that of its priced slope.
        """
        point, system, scaling, n = self._point, self._system, self._scaling, len(self._point.x)
        (cost, cost_slope), (rows, rows_slope) = functions
        lower, upper = join([bounds.lower, bounds.row_lower]), join([bounds.upper, bounds.row_upper])
        moves = np.where(self._sides > 0, upper, np.where(self._sides < 0, lower, 0.0))
        top = -(scaling.cost * scaling.units * (cost_slope + rows_slope) + system.hessian @ (moves[:n] / scaling.units))
        bottom = scaling.rows * (moves[n:] - rows) - system.matrix @ (moves[:n] / scaling.units)
        rhs = join([np.where(system.free, top, 0.0), np.where(system.active, bottom, 0.0)])
        if not (np.isfinite(rhs).all() and np.isfinite(cost[0])):
            raise NoDerivative("the model is not differentiable in it")
        solution, scale = self._solve(rhs), system.equilibration
        residual = np.abs(scale * (rhs - system.apply(solution)))
        if largest(residual) > 1e-6 * largest(scale * rhs):
            raise NoDerivative("the KKT matrix is singular", int(residual.argmax()))
        dx = solution[:n] * system.free * scaling.units + moves[:n]
        self._check_weak(join([dx, point.jacobian @ dx + rows]), lower, upper)
        return dx, solution[n:] * system.active * scaling.rows / scaling.cost, float(cost[0] + point.gradient @ dx)

    def _check_weak(self, motion: Vector, lower: Vector, upper: Vector) -> None:
        """A limit that is reached with a zero multiplier is harmless only if the solution moves along with it."""
        drift = motion - np.where(self._weak > 0, upper, np.where(self._weak < 0, lower, 0.0))
        units = self._scaling.units
        drift = np.abs(drift) * join([1 / units, self._scaling.rows]) * ~np.isnan(self._weak)
        if largest(drift * ~self.is_undetermined) > 1e-6 * largest(motion[: len(units)] / units):
            reason = "a limit is reached with a zero multiplier, so the two one-sided derivatives differ"
            raise NoDerivative(reason, int((drift * ~self.is_undetermined).argmax()))

    def _solve(self, rhs: Vector) -> Vector:
        top, bottom = np.split(rhs, [len(self._point.x)])
        return join(self._factorization.refined(self._system, top, bottom))


def _active_set(point: Point, scaling: Scaling) -> tuple[Vector, Vector]:
    """The strongly and the weakly active limits: +1 for an upper one, −1 for a lower one, 0 for a kink, else NaN."""
    bounds, sizes, floor = point.problem.independent_bounds, point.sizes, 10 * max(point.error, 1e-9)
    values, lengths = join([point.x, point.rows]), join([scaling.units, 1 / scaling.rows])
    lower, upper = join([bounds.lower, bounds.row_lower]), join([bounds.upper, bounds.row_upper])
    weights = np.zeros(len(point.x)) if point.kinks is None else np.maximum(point.kinks, 0.0)
    smooth = point.slope - weights * (0.0 if point.signs is None else point.signs)
    # How steeply the Lagrangian rises on moving down and up. A kink counts against leaving it.
    at_kink = (weights > 0) & (np.abs(point.x) <= floor * scaling.units)
    slopes = np.maximum(sizes.slopes, sizes.cost / scaling.units)
    down, up = (np.where(at_kink, weights + s * smooth, s * point.slope) / slopes for s in (-1, 1))
    push = point.multipliers / (scaling.rows * sizes.cost)
    no_kink = np.full(len(push), np.inf)
    limits = [
        (
            0.0,
            join([np.where(weights > 0, np.abs(point.x) / scaling.units, np.inf), no_kink]),
            join([np.minimum(down, up), 0 * push]),
        ),
        (-1.0, (values - lower) / lengths, join([up, -push])),
        (1.0, (upper - values) / lengths, join([down, push])),
    ]
    strong, weak = np.full(len(values), np.nan), np.full(len(values), np.nan)
    for side, distance, force in limits:
        distance, force = np.maximum(distance, 0.0), np.maximum(force, 0.0)
        is_weak: Mask = np.maximum(distance, force) <= np.maximum(1e3 * np.minimum(distance, force), floor)
        is_weak &= distance < 1e-3
        weak[is_weak], strong[~is_weak & (force > distance)] = side, side
    strong[lower == upper] = 1.0
    return strong, np.where(np.isnan(strong), weak, np.nan)
