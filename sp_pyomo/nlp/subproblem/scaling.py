"""The factors that bring a subproblem's variables, constraints and cost to a size near 1."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from ...lazy import lazy
from ...vectors import Pattern, Vector, every, greatest, largest, least, some
from ..optimality.point import Point
from ..optimality.reference import NEGLIGIBLE, SHORT_MOVE, Reference
from ..problem.problem import Bounds, Problem

DRIFT = 8.0  # the factors stay until one is wrong by this much, so that factorizations and the filter stay useful
STEEPEST = 1e2  # the largest derivative of a scaled function: Wächter and Biegler's g_max
FLAT = 1e-4  # the least weight of a variable in the norm of steps


@dataclass
class Scaling:
    """The scaled problem has the variables x / units, the constraints `constraints` · c and the cost `cost` · F."""

    problem: Problem
    cost: float
    constraints: Vector
    units: Vector  # powers of two, so that scaling rounds nothing
    _hessian_factors: dict[int, Vector] = field(default_factory=dict)

    @classmethod
    def at(cls, point: Point) -> "Scaling":
        problem = point.problem
        reference = point.reference
        sizes = point.sizes
        # Large multipliers show that a small positive value matters, as the first cases of an epidemic do.
        units = reference.units
        if some(is_positive := (problem.bounds.lower >= 0.0) & (point.x > 0.0)):
            units = np.where(is_positive, np.minimum(units, STEEPEST * sizes.cost / sizes.gradients), units)
        lengths = np.maximum(np.abs(point.x), units)
        # A derivative that explodes, as that of log x near 0, must not make its constraint look small.
        derivatives = problem.constraints.pattern.row_maxima(
            np.abs(point.jacobian.data) * lengths[problem.constraints.pattern.columns]
        )
        constraint_sizes = np.minimum(derivatives, np.maximum(sizes.constraints, STEEPEST * reference.constraints))
        constraint_sizes = np.maximum(constraint_sizes, np.minimum(reference.constraint_floors, NEGLIGIBLE))
        steepest = largest(point.gradient * lengths)
        bend = largest(point.cost_curvature * lengths**2) if steepest < 1 and some(point.cost_curvature) else 0.0
        cost_size = max(sizes.cost, min(max(steepest, bend), 1.0), steepest / STEEPEST)
        return cls(problem, 1 / cost_size, 1 / constraint_sizes, np.exp2(np.rint(np.log2(lengths))))

    @classmethod
    def balanced(cls, point: Point) -> "Scaling":
        """The derivatives and the violations as near to 1 as their logarithms allow, so that no unit has any say.

        A. R. Curtis, J. K. Reid: On the automatic scaling of matrices for Gaussian elimination, IMA J. Appl. Math. 10.
        """
        problem = point.problem
        violations = point.violation * (point.constraint_errors > NEGLIGIBLE * point.infeasibility)
        entries = sparse.hstack([point.jacobian, sparse.csr_array(violations[:, None])]).tocoo()
        entries.eliminate_zeros()
        factors = sparse.eye_array(problem.m + problem.n + 1, problem.m + problem.n, format="csr")
        powers = lsqr(factors[entries.row] + factors[problem.m + entries.col], -np.log2(np.abs(entries.data)))[0]
        constraints, units = np.split(np.exp2(np.round(powers)), [problem.m])
        return cls(problem, 1.0, constraints, units)

    @lazy
    def bounds(self) -> Bounds:
        return self.scaled_bounds(self.problem.bounds)

    def scaled_bounds(self, bounds: Bounds) -> Bounds:
        units = self.units
        constraints = self.constraints
        return Bounds(
            bounds.lower / units,
            bounds.upper / units,
            bounds.constraint_lower * constraints,
            bounds.constraint_upper * constraints,
        )

    @lazy
    def gradient_factors(self) -> Vector:
        return self.cost * self.units

    @lazy
    def multiplier_factors(self) -> Vector:
        return self.cost / self.constraints

    @lazy
    def jacobian_factors(self) -> Vector:
        pattern = self.problem.constraints.pattern
        return self.constraints[pattern.rows] * self.units[pattern.columns]

    def hessian_factors(self, pattern: Pattern) -> Vector:
        if id(pattern) not in self._hessian_factors:
            self._hessian_factors[id(pattern)] = self.cost * self.units[pattern.rows] * self.units[pattern.columns]
        return self._hessian_factors[id(pattern)]

    def metric(self, point: Point) -> Vector:
        """The diagonal of a norm of steps: the cost's own curvature, or else one of relative changes."""
        lengths = np.maximum(np.abs(point.x), point.reference.units)
        relative = max(1 / self.cost, largest(point.gradient * lengths)) / lengths**2
        curvature = point.cost_curvature
        # A variable that enters linearly misleads no model, and holding it back only inflates the multipliers.
        flat = np.where(self.problem.is_curved, relative, FLAT * relative)
        return np.where(curvature > 0, np.minimum(np.maximum(curvature, FLAT * relative), STEEPEST * relative), flat)


class Scaler:
    """Keeps one scaling for as long as it fits."""

    _scaling: Scaling | None = None
    _bounds: Bounds | None = None
    _checked_at: tuple[Vector, Reference] | None = None

    def refresh(self) -> None:
        """The data and the bounds may have changed, so the factors need a check."""
        if (old := self._scaling) is not None and self._bounds is not old.problem.bounds:
            self._scaling, self._bounds = replace(old), old.problem.bounds
        self._checked_at = None

    def at(self, point: Point) -> Scaling:
        old = self._scaling
        x = point.x
        if (
            old is not None
            and (last := self._checked_at) is not None
            and last[1] is point.reference
            and every(np.abs(x - last[0]) <= SHORT_MOVE * np.abs(x) + NEGLIGIBLE * old.units)
        ):
            return old
        new = Scaling.at(point)
        self._checked_at = (x, point.reference)
        if old is None or not _is_near(
            np.concatenate([new.units / old.units, new.constraints / old.constraints, [new.cost / old.cost]])
        ):
            old = self._scaling = new
        return old


class FixedScaler(Scaler):
    """Wächter and Biegler's §3.8: the model's own units, and steep functions scaled down once, at the start."""

    def at(self, point: Point) -> Scaling:
        if self._scaling is None:
            pattern = point.problem.constraints.pattern
            units = np.exp2(np.round(np.log2(point.problem.own_units)))
            derivatives = pattern.row_maxima(np.abs(point.jacobian.data) * units[pattern.columns])
            cost = STEEPEST / max(largest(point.gradient * units), STEEPEST)
            self._scaling = Scaling(point.problem, cost, STEEPEST / np.maximum(derivatives, STEEPEST), units)
        return self._scaling


def _is_near(ratios: Vector) -> bool:
    return greatest(ratios) < DRIFT and least(ratios) > 1 / DRIFT
