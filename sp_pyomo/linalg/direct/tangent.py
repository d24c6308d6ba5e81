"""Derivatives of a KKT point with respect to the problem's data, by the implicit function theorem."""

from typing import NamedTuple

import numpy as np

from ...problem.problem import Bounds
from ...subproblem.scaling import Scaling
from ...vectors import Mask, Vector, join, largest, with_data
from ...verdict.point import Point
from ..system import SaddleSystem
from .factorization import KktFactorization

LOST = 1e-3  # of a random vector's entry between 1 and 2: a solve that misses it by more leaves it undetermined
SOLVED = 1e-6  # the relative residual that shows a right-hand side to be in the matrix's range
DRIFT = 1e-6  # of the whole motion: less, away from a weakly active limit, is the error of the solve
BLUR, LEAST_ERROR = 10.0, 1e-9  # distances and forces below so many KKT errors count as 0
CLEAR = 1e3  # the ratio of a limit's force to its distance, or back, that shows whether it holds
NEAR = 1e-3  # a scaled distance beyond which a limit is not reached, however weak its force


class NoDerivative(Exception):
    """`index` is the variable to blame, or n plus the row."""

    def __init__(self, reason: str, index: int | None = None) -> None:
        super().__init__(reason)
        self.index = index


class Tangents:
    """One factorization of the exact KKT matrix on the active set. Vectors hold the variables, then the rows."""

    def __init__(self, point: Point) -> None:
        problem = point.problem
        self._point = point
        self._scaling = Scaling.at(point)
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
        scale = self._system.equilibration
        is_open = join([~held, active], bool)
        probe = np.random.default_rng(0).uniform(1, 2, len(scale)) * scale * is_open
        self.is_undetermined = np.abs(self._solve(self._system.apply(probe)) - probe) > LOST * scale

    def along(self, functions: list[tuple[Vector, Vector]], bounds: Bounds) -> tuple[Vector, Vector, float]:
        """The derivatives of x, of the multipliers and of the cost, for these derivatives of the bounds.

        `functions` holds those of the cost and of the rows at a fixed point, each with that of its priced slope.
        """
        point = self._point
        system = self._system
        scaling = self._scaling
        n = len(self._point.x)
        (cost, cost_slope), (rows, rows_slope) = functions
        lower, upper = join([bounds.lower, bounds.row_lower]), join([bounds.upper, bounds.row_upper])
        moves = np.where(self._sides > 0, upper, np.where(self._sides < 0, lower, 0.0))
        top = -(scaling.cost * scaling.units * (cost_slope + rows_slope) + system.hessian @ (moves[:n] / scaling.units))
        bottom = scaling.rows * (moves[n:] - rows) - system.matrix @ (moves[:n] / scaling.units)
        rhs = join([np.where(system.free, top, 0.0), np.where(system.active, bottom, 0.0)])
        if not (np.isfinite(rhs).all() and np.isfinite(cost[0])):
            raise NoDerivative("the model is not differentiable in it")
        solution = self._solve(rhs)
        scale = system.equilibration
        residual = np.abs(scale * (rhs - system.apply(solution)))
        if largest(residual) > SOLVED * largest(scale * rhs):
            raise NoDerivative("the KKT matrix is singular", int(residual.argmax()))
        dx = solution[:n] * system.free * scaling.units + moves[:n]
        self._check_weak(join([dx, point.jacobian @ dx + rows]), lower, upper)
        return dx, solution[n:] * system.active * scaling.rows / scaling.cost, float(cost[0] + point.gradient @ dx)

    def _check_weak(self, motion: Vector, lower: Vector, upper: Vector) -> None:
        """A limit that is reached with a zero multiplier is harmless only if the solution moves along with it."""
        drift = motion - np.where(self._weak > 0, upper, np.where(self._weak < 0, lower, 0.0))
        units = self._scaling.units
        drift = np.abs(drift) * join([1 / units, self._scaling.rows]) * ~np.isnan(self._weak)
        if largest(drift * ~self.is_undetermined) > DRIFT * largest(motion[: len(units)] / units):
            reason = "a limit is reached with a zero multiplier, so the two one-sided derivatives differ"
            raise NoDerivative(reason, int((drift * ~self.is_undetermined).argmax()))

    def _solve(self, rhs: Vector) -> Vector:
        top, bottom = np.split(rhs, [len(self._point.x)])
        return join(self._factorization.refined(self._system, top, bottom))


class _Limit(NamedTuple):
    """Of one kind, for each variable and row. Both measures are scaled."""

    side: float  # +1 for an upper limit, −1 for a lower one, 0 for a kink
    distance: Vector
    force: Vector  # how steeply the Lagrangian rises on leaving it


def _active_set(point: Point, scaling: Scaling) -> tuple[Vector, Vector]:
    """The sides of the strongly and of the weakly active limits, with NaN where there is none."""
    bounds = point.problem.independent_bounds
    blur = BLUR * max(point.error, LEAST_ERROR)
    strong, weak = np.full((2, point.problem.n + point.problem.m), np.nan)
    for limit in _limits(point, scaling, blur):
        distance = np.maximum(limit.distance, 0.0)
        force = np.maximum(limit.force, 0.0)
        is_unclear: Mask = np.maximum(distance, force) <= np.maximum(CLEAR * np.minimum(distance, force), blur)
        is_weak = is_unclear & (distance < NEAR)
        weak[is_weak] = limit.side
        strong[~is_weak & (force > distance)] = limit.side
    strong[join([bounds.lower == bounds.upper, bounds.row_lower == bounds.row_upper], bool)] = 1.0
    return strong, np.where(np.isnan(strong), weak, np.nan)


def _limits(point: Point, scaling: Scaling, blur: float) -> list[_Limit]:
    bounds = point.problem.independent_bounds
    values = join([point.x, point.rows])
    lengths = join([scaling.units, 1 / scaling.rows])
    weights = np.zeros(len(point.x)) if point.kinks is None else np.maximum(point.kinks, 0.0)
    smooth = point.slope - weights * (0.0 if point.signs is None else point.signs)
    at_kink = (weights > 0) & (np.abs(point.x) <= blur * scaling.units)
    slopes = np.maximum(point.sizes.slopes, point.sizes.cost / scaling.units)
    down, up = (np.where(at_kink, weights + way * smooth, way * point.slope) / slopes for way in (-1, 1))
    push = point.multipliers / (scaling.rows * point.sizes.cost)
    to_kink = join([np.where(weights > 0, np.abs(point.x) / scaling.units, np.inf), np.full(len(push), np.inf)])
    return [
        _Limit(0.0, to_kink, join([np.minimum(down, up), 0 * push])),
        _Limit(-1.0, (values - join([bounds.lower, bounds.row_lower])) / lengths, join([up, -push])),
        _Limit(1.0, (join([bounds.upper, bounds.row_upper]) - values) / lengths, join([down, push])),
    ]
