"""The exact KKT matrix of a solution on its active set, factored once."""

from typing import NamedTuple

import numpy as np

from ...lazy import lazy
from ...nlp.optimality.point import Point
from ...nlp.subproblem.scaling import Scaling
from ...vectors import Indices, Mask, Vector, join, scattered, with_data
from ..system import SaddleSystem
from .factorization import KktFactorization

LOST = 1e-3  # of a random vector's entry between 1 and 2: a solve that misses it by more leaves it undetermined
BLUR, LEAST_ERROR = 10.0, 1e-9  # distances and forces below so many KKT errors count as 0
CLEAR = 1e3  # the ratio of a limit's force to its distance, or back, that shows whether it holds
NEAR = 1e-3  # a scaled distance beyond which a limit is not reached, however weak its force


class NoDerivative(Exception):
    """`index` is the variable to blame, or n plus the constraint."""

    def __init__(self, reason: str, index: int | None = None) -> None:
        super().__init__(reason)
        self.index = index


class ActiveSystem:
    """Vectors hold the variables, then the constraints. A weakly active bound counts as inactive."""

    def __init__(self, point: Point, factorization: KktFactorization | None = None) -> None:
        """`factorization` may be one that has analysed this problem before."""
        self.point = point
        self.scaling = Scaling.at(point)
        self.sides, self.weak = active_set(point, self.scaling)
        self.system = system_on(point, self.scaling, self.sides)
        self._factorization = factorization or KktFactorization()
        if not self._factorization.factor(self.system):
            raise NoDerivative("the point is a saddle, not a minimum")

    def solve(self, rhs: Vector) -> Vector:
        """In the scaled problem."""
        n = len(self.point.x)
        return join(self._factorization.refined(self.system, rhs[:n], rhs[n:]))

    @lazy
    def is_undetermined(self) -> Mask:
        """A solve recovers a random vector from its image, except for its part in the kernel."""
        scale = self.system.equilibration
        probe = scattered(len(scale), 1.0, 2.0) * scale * self.system.is_open
        return np.abs(self.solve(self.system.apply(probe)) - probe) > LOST * scale

    @lazy
    def factors(self) -> Vector:
        """The scaled matrix is the problem's own with these on both sides."""
        root = np.sqrt(self.scaling.cost)
        return join([root * self.scaling.units, self.scaling.constraints / root])

    def inverse(self, places: Indices) -> Vector:
        """These rows and columns of the inverse, in the problem's units."""
        every = np.arange(len(self.factors))
        block = np.array([self.solve(1.0 * (every == place))[places] for place in places.tolist()], ndmin=2)
        return (block + block.T) / 2 * np.outer(self.factors[places], self.factors[places])


def system_on(point: Point, scaling: Scaling, sides: Vector) -> SaddleSystem:
    """The exact one, with the limits that have a side as equations."""
    problem = point.problem
    pattern = problem.lagrangian_pattern
    held, active = np.split(~np.isnan(sides), [problem.n])
    data = point.hessian.data * scaling.hessian_factors(pattern)
    data[held[pattern.rows] & ~np.isfinite(data)] = 0.0
    if not np.isfinite(data).all():
        raise NoDerivative("a second derivative is not finite at the solution")
    matrix = with_data(point.jacobian, point.jacobian.data * scaling.jacobian_factors)
    return SaddleSystem(pattern.matrix(data), matrix, pattern, scaling, ~held, active)


class _Bound(NamedTuple):
    """Of one kind, for each variable and constraint. Both measures are scaled."""

    side: float  # +1 for an upper limit, −1 for a lower one, 0 for a kink
    distance: Vector
    force: Vector  # how steeply the Lagrangian rises on leaving it


def active_set(point: Point, scaling: Scaling) -> tuple[Vector, Vector]:
    """The sides of the strongly and of the weakly active limits, with NaN where there is none."""
    bounds = point.problem.bounds
    blur = BLUR * max(point.error, LEAST_ERROR)
    strong, weak = np.full((2, point.problem.n + point.problem.m), np.nan)
    for limit in _limits(point, scaling, blur):
        distance = np.maximum(limit.distance, 0.0)
        force = np.maximum(limit.force, 0.0)
        is_unclear: Mask = np.maximum(distance, force) <= np.maximum(CLEAR * np.minimum(distance, force), blur)
        is_weak = is_unclear & (distance < NEAR)
        weak[is_weak] = limit.side
        strong[~is_weak & (force > distance)] = limit.side
    strong[join([bounds.lower == bounds.upper, bounds.is_equation], bool)] = 1.0
    return strong, np.where(np.isnan(strong), weak, np.nan)


def _limits(point: Point, scaling: Scaling, blur: float) -> list[_Bound]:
    bounds = point.problem.bounds
    values = join([point.x, point.constraints])
    lengths = join([scaling.units, 1 / scaling.constraints])
    weights = np.zeros(len(point.x)) if point.kinks is None else np.maximum(point.kinks, 0.0)
    smooth = point.lagrangian_gradient - weights * (0.0 if point.signs is None else point.signs)
    at_kink = (weights > 0) & (np.abs(point.x) <= blur * scaling.units)
    gradients = np.maximum(point.sizes.gradients, point.sizes.cost / scaling.units)
    down, up = (
        np.where(at_kink, weights + way * smooth, way * point.lagrangian_gradient) / gradients for way in (-1, 1)
    )
    push = point.multipliers / (scaling.constraints * point.sizes.cost)
    to_kink = join([np.where(weights > 0, np.abs(point.x) / scaling.units, np.inf), np.full(len(push), np.inf)])
    return [
        _Bound(0.0, to_kink, join([np.minimum(down, up), 0 * push])),
        _Bound(-1.0, (values - bounds.stacked[0]) / lengths, join([up, -push])),
        _Bound(1.0, (bounds.stacked[1] - values) / lengths, join([down, push])),
    ]
