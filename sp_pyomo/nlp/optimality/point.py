"""A primal-dual point, which evaluates the problem on demand and remembers the results."""

import math
from dataclasses import replace

import numpy as np

from ...lazy import lazy
from ...vectors import Matrix, Vector, finite_part, greatest, is_finite, largest, magnitudes, reciprocal, some
from ..functions.function import sides
from ..problem.problem import Problem
from .conditions import GAP_RANGE, NEAR, Conditions, constraint_errors
from .reference import FADED, Reference
from .sizes import ROUNDING, Sizes

KEPT = ("problem", "x", "multipliers", "reference")
DEAREST = 1e6  # times the cost: the worth of a vanished constraint's floor at 1e-10 of its usual gradient


class Point:
    def __init__(self, problem: Problem, x: Vector, multipliers: Vector, reference: Reference | None = None) -> None:
        self.problem = problem
        self.x = x
        self.multipliers = multipliers
        if not problem.has_kinks:
            self.signs = self.kinks = None
        if reference is not None:
            self.reference = reference

    def moved(self, x: Vector, multipliers: Vector) -> "Point":
        return Point(self.problem, self.problem.bounds.clip(x), multipliers, self.reference)

    def with_multipliers(self, multipliers: Vector) -> "Point":
        return self._sharing(Point(self.problem, self.x, multipliers, self.reference))

    def with_reference(self, reference: Reference) -> "Point":
        return self._sharing(Point(self.problem, self.x, self.multipliers, reference))

    def settled(self) -> "Point":
        """A variable that only names a value, as t in min t with t = f(x), takes it: as if it were eliminated."""
        problem = self.problem
        constraints, columns, derivatives, targets = problem.definitions
        if not (len(constraints) and is_finite(changes := (targets - self.constraints[constraints]) / derivatives)):
            return self
        x = self.x.copy()
        x[columns] += changes
        return Point(problem, x, self.multipliers, self.reference)

    def priced(self) -> "Point":
        """With the multipliers of the constraints that only name a value, and 0 for the others."""
        is_priced = len(self.problem.definitions.constraints) and some(prices := self.problem.prices(self.gradient))
        return self.with_multipliers(prices) if is_priced else self

    def in_units(self, units: Vector) -> "Point":
        return self.with_reference(replace(self.reference, units=units))

    def in_own_units(self) -> "Point":
        return self.in_units(self.problem.own_units)

    def _sharing(self, other: "Point") -> "Point":
        known = vars(self)
        vars(other).update(
            {name: known[name] for name in ("cost", "constraints", "gradient", "jacobian") if name in known}
        )
        return other

    def shed(self) -> None:
        """Free the memory of what can be computed again, for a point that is only kept to compare with."""
        own = vars(self)
        for name in [name for name in own if name not in KEPT and not isinstance(own[name], (float, bool))]:
            del own[name]

    def judged(self, tol: float) -> "Point":
        """A point that passes with the floors of its start must also pass with those that it shows itself."""
        if self.error > tol or not self._rests_on_floors(tol):
            return self
        if self.reference.holds_at(self.x) and not self.problem.has_vanishing_constraints:  # whose sizes jump at a zero
            return self
        return self.with_reference(self.reference.tightened(self.measure()))

    def _rests_on_floors(self, tol: float) -> bool:
        """Whether lower floors could fail it. The rounding of a constraint is in proportion to its terms."""
        sizes = self.sizes
        is_clear = self.violation <= sizes.constraint_noise * (1 + tol / GAP_RANGE / ROUNDING)
        is_floored = sizes.is_constraint_floored
        has_slacks = self.problem.bounds.has_inequality_constraints
        return sizes.is_cost_floored or some(is_floored if has_slacks else is_floored & ~is_clear)

    def measured_anew(self) -> "Point":
        point = self.with_reference(replace(self.measure(), largest_terms=self.reference.largest_terms))
        return point.in_own_units() if self.reference.units is self.problem.own_units else point

    def measure(self, earlier: Reference | None = None) -> Reference:
        return Reference.at(self.problem, self.x, self.constraints, self.cost, self.gradient, self.jacobian, earlier)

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
    def constraints(self) -> Vector:
        return self.problem.constraints.values(self.x)

    @lazy
    def gradient(self) -> Vector:
        return self.problem.gradient(self.x)

    @lazy
    def jacobian(self) -> Matrix:
        return self.problem.constraints.jacobian(self.x)

    @lazy
    def cost_hessian(self) -> Matrix:
        return self.problem.cost_hessian(self.x)

    @lazy
    def cost_curvature(self) -> Vector:
        return self.problem.cost_curvature(self.x)

    @lazy
    def bending(self) -> Vector:
        """Σ|F''ᵢⱼ xⱼ|, where F includes the functions that its variables only name, as in min t with t = f(x)."""
        problem = self.problem
        if len(problem.definitions.constraints) and some(prices := problem.prices(self.gradient)):
            hessian = problem.lagrangian_hessian(self.x, prices)
        elif problem.cost_pattern.size == problem.n:  # a diagonal
            return self.cost_curvature * np.abs(self.x)
        else:
            hessian = self.cost_hessian
        return finite_part(magnitudes(hessian) @ np.abs(self.x))

    @lazy
    def hessian(self) -> Matrix:
        """Of the Lagrangian."""
        return self.problem.lagrangian_hessian(self.x, self.multipliers)

    @lazy
    def lagrangian_gradient(self) -> Vector:
        """The gradient of the Lagrangian F + λᵀc. At a solution the bounds' multipliers cancel it."""
        return self.problem.constraints.pattern.transposed_product(
            self.jacobian.data, self.multipliers, self.gradient.copy()
        )

    @lazy
    def signs(self) -> Vector | None:
        return sides(self.x) if self.problem.has_kinks else None

    @lazy
    def kinks(self) -> Vector | None:
        return self.problem.kink_weights(self.multipliers) if self.problem.has_kinks else None

    @lazy
    def violation(self) -> Vector:
        return np.abs(self.residual)

    @lazy
    def residual(self) -> Vector:
        """How far each constraint is above its upper limit, or below its lower one."""
        bounds = self.problem.bounds
        return self.constraints - (
            bounds.clip_constraints(self.constraints) if bounds.has_inequality_constraints else bounds.constraint_upper
        )

    @lazy
    def has_values(self) -> bool:
        return math.isfinite(self.cost) and is_finite(self.constraints)

    @lazy
    def has_derivatives(self) -> bool:
        return self.has_values and is_finite(self.gradient) and is_finite(self.jacobian.data)

    @lazy
    def reference(self) -> Reference:
        return self.measure()

    @property
    def push_units(self) -> Vector:
        """What a push off the bounds is relative to. It does not carry a given value across the cost's valley."""
        units, bounds = self.reference.units, self.problem.bounds
        if not (bounds.has_variable_bounds and some(self.cost_curvature)):
            return units
        gaps = np.minimum(self.x - bounds.lower, bounds.upper - self.x)
        widths = np.sqrt(abs(self.cost) * reciprocal(self.cost_curvature))  # which change the cost by its own value
        is_given = (gaps > FADED * units) & (self.cost_curvature > 0)
        return np.where(is_given, np.minimum(units, np.maximum(gaps, widths)), units)

    @lazy
    def sizes(self) -> Sizes:
        return Sizes.at(self)

    @lazy
    def has_convex_cost(self) -> bool:
        """A necessary sign of it: the cost curves upward in as many variables as the equations leave free."""
        return self.problem.upward_count(self.x) >= self.problem.bounds.freedom

    @lazy
    def constraint_errors(self) -> Vector:
        return constraint_errors(self.sizes, self.violation)

    @lazy
    def infeasibility(self) -> float:
        """The largest violation of a constraint, relative to its terms."""
        return greatest(self.constraint_errors) if self.has_derivatives else np.inf

    @lazy
    def constraint_error(self) -> float:
        """The infeasibility, or more if a constraint with large terms misses constr_viol_tol as it is written."""
        if not self.has_derivatives:
            return np.inf
        as_written = greatest(self.violation - self.sizes.constraint_noise) / self.reference.largest_terms
        return max(self.infeasibility, as_written)

    @property
    def gap(self) -> float:
        """The duality gap: how much of the cost is due to the limits being met only nearly."""
        bounds = self.problem.bounds
        slack = bounds.slack(self.constraints, self.multipliers)
        room = bounds.room(self.x, self.lagrangian_gradient)
        if self.kinks is not None:
            room = np.where(self.kinks > 0, np.minimum(np.abs(self.x), room), room)
        gaps = np.concatenate([self.lagrangian_gradient * room, self.multipliers * slack])
        return float(np.add.reduce(np.abs(gaps[np.isfinite(gaps)])))

    @lazy
    def dual_error(self) -> float:
        return self._conditions.dual_error()

    @lazy
    def error(self) -> float:
        """The KKT error."""
        if not self.has_derivatives:
            return np.inf
        error = max(self.dual_error, self.constraint_error)
        if error >= NEAR or self._leans_on_rounding:
            return max(error, NEAR)
        return max(error, self._conditions.cost_error(self.cost, self.residual, self.infeasibility))

    @property
    def _leans_on_rounding(self) -> bool:
        """Near 0, rounding decides the derivatives of x·y, and a huge multiplier makes any force of them."""
        problem, sizes = self.problem, self.sizes
        if not problem.has_vanishing_constraints:
            return False
        has_vanished = problem.may_vanish & sizes.is_constraint_floored
        price = largest(self.multipliers * sizes.constraints * has_vanished)
        return price > DEAREST * max(sizes.cost, min(self.reference.cost, 1.0))

    @lazy
    def _conditions(self) -> Conditions:
        return Conditions(
            self.problem.bounds,
            self.sizes,
            self.x,
            self.constraints,
            self.multipliers,
            self.lagrangian_gradient,
            self.kinks,
        )
