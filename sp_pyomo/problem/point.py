"""A primal-dual point, which evaluates the problem on demand and remembers the results."""

from functools import cached_property

import numpy as np

from .arrays import Matrix, Vector, excess, join, largest
from .function import sides
from .optimality import Magnitudes, Sizes, gap_error, kkt_error, row_errors
from .problem import Problem


class Point:
    def __init__(self, problem: Problem, x: Vector, multipliers: Vector, start: Magnitudes | None = None) -> None:
        self.problem, self.x, self.multipliers = problem, x, multipliers
        if start is not None:
            self.start_magnitudes = start

    def moved(self, x: Vector, multipliers: Vector) -> "Point":
        return Point(self.problem, self.problem.bounds.clip(x), multipliers, self.start_magnitudes)

    def toward(self, x: Vector, multipliers: Vector, damping: float) -> "Point":
        """The damped update zₙ + α (z̄ − zₙ) of z = (x, λ)."""
        if damping == 1:
            return self.moved(x, multipliers)
        return self.moved(
            self.x + damping * (x - self.x), self.multipliers + damping * (multipliers - self.multipliers)
        )

    @cached_property
    def cost(self) -> float:
        return self.problem.value(self.x)

    @cached_property
    def rows(self) -> Vector:
        return self.problem.rows.values(self.x)

    @cached_property
    def gradient(self) -> Vector:
        return self.problem.gradient(self.x)

    @cached_property
    def jacobian(self) -> Matrix:
        return self.problem.rows.jacobian(self.x)

    @cached_property
    def cost_hessian(self) -> Matrix:
        return self.problem.cost_hessian(self.x)

    @cached_property
    def slope(self) -> Vector:
        """The gradient of the Lagrangian F + λᵀc. At a solution the bounds' multipliers cancel it."""
        return self.gradient + self.problem.rows.pattern.transpose(self.jacobian.data) @ self.multipliers

    @cached_property
    def signs(self) -> Vector | None:
        return sides(self.x) if self.problem.has_kinks else None

    @cached_property
    def kinks(self) -> Vector | None:
        return self.problem.kink_weights(self.multipliers) if self.problem.has_kinks else None

    @cached_property
    def violation(self) -> Vector:
        return excess(self.rows, self.problem.bounds.row_lower, self.problem.bounds.row_upper)

    @property
    def residual(self) -> Vector:
        """Of rows that are all equations."""
        return self.rows - self.problem.bounds.row_upper

    @property
    def has_values(self) -> bool:
        return bool(np.isfinite(self.cost) and np.isfinite(self.rows).all())

    @cached_property
    def has_derivatives(self) -> bool:
        return self.has_values and bool(np.isfinite(self.gradient).all() and np.isfinite(self.jacobian.data).all())

    @cached_property
    def start_magnitudes(self) -> Magnitudes:
        """Magnitudes here or, where derivatives vanish here, at a point nearby. A constant has the size 1."""
        here = Magnitudes.of(self.gradient, self.cost_hessian, self.jacobian)
        cost, rows = here.cost, here.rows
        if not (cost > 0 and (rows > 0).all()):
            problem = self.problem
            x = self.x + np.random.default_rng(0).uniform(0.1, 0.5, problem.n) * np.maximum(np.abs(self.x), 1.0)
            nearby = Magnitudes.of(problem.gradient(x), problem.cost_hessian(x), problem.rows.jacobian(x))
            cost, rows = cost or nearby.cost, np.where(rows > 0, rows, nearby.rows)
        return Magnitudes(cost if 0 < cost < np.inf else 1e6, np.where((rows > 0) & (rows < np.inf), rows, 1.0))

    @cached_property
    def sizes(self) -> Sizes:
        derivatives = self.gradient, self.cost_hessian, self.jacobian
        return Sizes.at(self.x, self.multipliers, *derivatives, self.problem.rows.pattern, self.start_magnitudes)

    @property
    def has_convex_cost(self) -> bool:
        """A necessary sign of it: the cost curves upward in as many variables as the equations leave free."""
        bounds = self.problem.bounds
        freedom = np.count_nonzero(bounds.lower < bounds.upper) - np.count_nonzero(bounds.row_lower == bounds.row_upper)
        return bool(np.count_nonzero(self.cost_hessian.diagonal() > 0) >= freedom)

    @cached_property
    def metric(self) -> Vector:
        """The diagonal of the norm of steps: the cost's own curvature, or else one of relative changes."""
        relative = max(self.sizes.cost, largest(self.gradient)) / np.maximum(np.abs(self.x), 1.0) ** 2
        curvature = np.nan_to_num(np.abs(self.cost_hessian.data[self.problem.cost_pattern.diagonal]), posinf=0.0)
        # A variable that enters linearly misleads no model, and holding it back only inflates the multipliers.
        flat = 1e-4 * relative
        for function in (self.problem.cost, self.problem.rows):
            flat[function.curved_columns] = relative[function.curved_columns]
        return np.where(curvature > 0, np.clip(curvature, 1e-4 * relative, 1e2 * relative), flat)

    @cached_property
    def row_errors(self) -> Vector:
        return row_errors(self.problem.bounds, self.sizes, self.rows)

    @property
    def infeasibility(self) -> float:
        return largest(self.row_errors) if self.has_derivatives else np.inf

    @property
    def gap(self) -> float:
        """The duality gap: how much of the cost is due to the limits being met only nearly."""
        bounds, pushes = self.problem.bounds, (self.slope, -self.multipliers)
        below, above = (
            (self.x - bounds.lower, self.rows - bounds.row_lower),
            (bounds.upper - self.x, bounds.row_upper - self.rows),
        )
        gaps = join(push * np.where(push > 0, low, high) for push, low, high in zip(pushes, below, above))
        kinks = 0.0 if self.kinks is None else float(np.abs(self.slope * self.x) @ (self.kinks > 0))
        return float(np.abs(gaps[np.isfinite(gaps)]).sum()) + kinks

    @cached_property
    def error(self) -> float:
        if not self.has_derivatives:
            return np.inf
        bounds, sizes = self.problem.bounds, self.sizes
        error = kkt_error(bounds, sizes, self.x, self.rows, self.multipliers, self.slope, self.kinks)
        return max(error, gap_error(bounds, sizes, self.cost, self.rows, self.multipliers))
