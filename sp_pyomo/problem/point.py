"""A primal-dual point, which evaluates the problem on demand and remembers the results."""

import math

import numpy as np

from .arrays import Matrix, Vector, excess, is_finite, join, largest
from .function import sides
from .lazy import lazy
from .optimality import GAP_RANGE, Conditions, row_errors
from .problem import Problem
from .reference import Reference
from .sizes import Sizes


class Point:
    def __init__(self, problem: Problem, x: Vector, multipliers: Vector, reference: Reference | None = None) -> None:
        self.problem = problem
        self.x = x
        self.multipliers = multipliers
        if reference is not None:
            self.reference = reference

    def moved(self, x: Vector, multipliers: Vector) -> "Point":
        return Point(self.problem, self.problem.bounds.clip(x), multipliers, self.reference)

    def toward(self, x: Vector, multipliers: Vector, damping: float) -> "Point":
        """The damped update zₙ + α (z̄ − zₙ) of z = (x, λ)."""
        if damping == 1:
            return self.moved(x, multipliers)
        return self.moved(
            self.x + damping * (x - self.x), self.multipliers + damping * (multipliers - self.multipliers)
        )

    @lazy
    def cost(self) -> float:
        return self.problem.value(self.x)

    @lazy
    def rows(self) -> Vector:
        return self.problem.rows.values(self.x)

    @lazy
    def gradient(self) -> Vector:
        return self.problem.gradient(self.x)

    @lazy
    def jacobian(self) -> Matrix:
        return self.problem.rows.jacobian(self.x)

    @lazy
    def cost_hessian(self) -> Matrix:
        return self.problem.cost_hessian(self.x)

    @lazy
    def cost_curvature(self) -> Vector:
        """The magnitudes on the diagonal of F'', with 0 for one that is not finite."""
        diagonal = np.abs(self.cost_hessian.data[self.problem.cost_pattern.diagonal])
        return np.where(diagonal < np.inf, diagonal, 0.0)

    @lazy
    def hessian(self) -> Matrix:
        """Of the Lagrangian."""
        return self.problem.lagrangian_hessian(self.x, self.multipliers)

    @lazy
    def slope(self) -> Vector:
        """The gradient of the Lagrangian F + λᵀc. At a solution the bounds' multipliers cancel it."""
        return self.gradient + self.problem.rows.pattern.transpose(self.jacobian.data) @ self.multipliers

    @lazy
    def signs(self) -> Vector | None:
        return sides(self.x) if self.problem.has_kinks else None

    @lazy
    def kinks(self) -> Vector | None:
        return self.problem.kink_weights(self.multipliers) if self.problem.has_kinks else None

    @lazy
    def violation(self) -> Vector:
        return excess(self.rows, self.problem.bounds.row_lower, self.problem.bounds.row_upper)

    @property
    def residual(self) -> Vector:
        """Of rows that are all equations."""
        return self.rows - self.problem.bounds.row_upper

    @lazy
    def has_values(self) -> bool:
        return math.isfinite(self.cost) and is_finite(self.rows)

    @lazy
    def has_derivatives(self) -> bool:
        return self.has_values and is_finite(self.gradient) and is_finite(self.jacobian.data)

    @lazy
    def reference(self) -> Reference:
        return Reference.at(self.problem, self.x, self.rows, self.cost, self.gradient, self.jacobian)

    @lazy
    def sizes(self) -> Sizes:
        return Sizes.at(self)

    @lazy
    def has_convex_cost(self) -> bool:
        """A necessary sign of it: the cost curves upward in as many variables as the equations leave free."""
        diagonal = self.cost_hessian.data[self.problem.cost_pattern.diagonal]
        return bool(np.count_nonzero(diagonal > 0) >= self.problem.bounds.freedom)

    @lazy
    def row_errors(self) -> Vector:
        return row_errors(self.sizes, self.violation)

    @lazy
    def infeasibility(self) -> float:
        """The largest violation of a row, relative to its terms."""
        return largest(self.row_errors) if self.has_derivatives else np.inf

    @lazy
    def row_error(self) -> float:
        """The infeasibility, or more if a row with large terms misses constr_viol_tol as it is written."""
        if not self.has_derivatives:
            return np.inf
        as_written = (self.violation - self.sizes.row_noise).max(initial=0.0) / self.reference.largest_row
        return max(self.infeasibility, float(as_written))

    @property
    def gap(self) -> float:
        """The duality gap: how much of the cost is due to the limits being met only nearly."""
        bounds = self.problem.bounds
        room = np.where(self.slope > 0, self.x - bounds.lower, bounds.upper - self.x)
        slack = np.where(self.multipliers < 0, self.rows - bounds.row_lower, bounds.row_upper - self.rows)
        gaps = join([self.slope * room, self.multipliers * slack])
        kinks = 0.0 if self.kinks is None else float(np.abs(self.slope * self.x) @ (self.kinks > 0))
        return float(np.abs(gaps[np.isfinite(gaps)]).sum()) + kinks

    @lazy
    def dual_error(self) -> float:
        return self._conditions.dual_error()

    @lazy
    def error(self) -> float:
        if not self.has_derivatives:
            return np.inf
        error = max(self.dual_error, self.row_error)
        if GAP_RANGE * self.infeasibility <= error:
            return error
        gap = self._conditions.gap_error(self.cost)
        return max(error, min(gap, GAP_RANGE * self.infeasibility))

    @lazy
    def _conditions(self) -> Conditions:
        return Conditions(self.problem.bounds, self.sizes, self.x, self.rows, self.multipliers, self.slope, self.kinks)
