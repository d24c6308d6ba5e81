"""Minimise F(x) subject to constraint_lower ≤ c(x) ≤ constraint_upper and lower ≤ x ≤ upper."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...lazy import lazy
from ...vectors import Indices, Mask, Matrix, Pattern, Vector, accumulate, every, finite_part, join, some
from ..functions.function import ROUGH, Function

UNIT_WEIGHT = np.ones(1)


@dataclass
class Bounds:
    lower: Vector
    upper: Vector
    constraint_lower: Vector
    constraint_upper: Vector

    def clip(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def clip_constraints(self, constraints: Vector) -> Vector:
        return np.minimum(np.maximum(constraints, self.constraint_lower), self.constraint_upper)

    def violation(self, constraints: Vector) -> Vector:
        return np.abs(constraints - self.clip_constraints(constraints))

    def slack(self, constraints: Vector, multipliers: Vector) -> Vector:
        """On the side that each multiplier's sign names."""
        return np.where(multipliers > 0.0, self.constraint_upper - constraints, constraints - self.constraint_lower)

    @lazy
    def stacked(self) -> tuple[Vector, Vector]:
        """The lower and the upper ones, of the variables followed by the constraints."""
        return np.concatenate([self.lower, self.constraint_lower]), np.concatenate([self.upper, self.constraint_upper])

    @lazy
    def is_equation(self) -> Mask:
        return self.constraint_lower == self.constraint_upper

    def room(self, x: Vector, gradient: Vector) -> Vector:
        """How far each variable can go downhill."""
        return np.where(gradient > 0.0, x - self.lower, self.upper - x)

    @lazy
    def is_free(self) -> Mask:
        return self.lower < self.upper

    @lazy
    def is_bounded(self) -> Mask:
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    @lazy
    def has_variable_bounds(self) -> bool:
        return some(self.is_bounded)

    @lazy
    def has_inequality_constraints(self) -> bool:
        return not every(self.is_equation)

    @lazy
    def has_inequalities(self) -> bool:
        return self.has_variable_bounds or self.has_inequality_constraints

    @lazy
    def bound_count(self) -> int:
        """The number of finite bounds and of inequality constraints."""
        kinds = np.isfinite(self.lower), np.isfinite(self.upper), ~self.is_equation
        return int(sum(map(np.count_nonzero, kinds)))

    @lazy
    def freedom(self) -> int:
        """The number of free variables less that of the equations."""
        return int(np.count_nonzero(self.is_free) - np.count_nonzero(self.is_equation))


class Definitions(NamedTuple):
    """Equation constraints[k] only names a value: that of the variable columns[k], which has this coefficient."""

    constraints: Indices
    columns: Indices
    derivatives: Vector
    targets: Vector  # the right-hand sides


class Problem:
    """The Lagrangian is F + λᵀc, so a constraint held at its upper bound has λ ≥ 0."""

    given_cost_factor: float  # the user's scaling factors, NaN where there is none
    given_constraint_factors: Vector
    shifts = 0  # how often its solution has moved on in time, which outdates an active set
    bounds: Bounds
    definitions: Definitions
    own_units: Vector  # what 1 of each of the model's variables is here, where its scaling factor applies

    def __init__(self, cost: Function, constraints: Function) -> None:
        self.cost = cost
        self.constraints = constraints
        self.m, self.n = constraints.shape
        self.has_kinks = cost.has_kinks or constraints.has_kinks
        self.cost_is_quadratic = bool(cost.degrees[0] <= 2)
        self.constraints_are_quadratic = not some(constraints.degrees > 2)
        self._linear_part: Matrix = None  # of the constraints, when the definitions were found

    def set_bounds(self, bounds: Bounds) -> None:
        """Call this whenever the functions' data have changed."""
        constraints = self.constraints
        if self._linear_part is not constraints.linear_part or bounds is not self.bounds or self.has_kinks:
            self.bounds, self._linear_part = bounds, None
            self._lacks_linear_terms = (
                constraints.pattern.product(np.abs(constraints.linear_part.data), np.full(self.n, 1.0)) == 0
            )
            self._targets = np.abs(bounds.clip_constraints(np.zeros(self.m)))
            self.definitions = self._definitions()
            self._linear_part = constraints.linear_part
        self._last_cost_hessian: tuple[Vector, Matrix] | None = None
        self._cost_curvature: Vector | None = None
        self._upward_count: int | None = None
        self._gradient: Vector | None = None
        self._constants = np.maximum(np.abs(constraints.constant_part), self._targets)
        # Constraints such as x·y ≤ 0 have no constant or linear term, so their gradients can vanish with them.
        self.may_vanish = self._lacks_linear_terms & (self._constants == 0)
        self.has_vanishing_constraints = some(self.may_vanish)

    def _definitions(self) -> Definitions:
        """The variables that only name a value, at most one in each equation.

        They have no bounds and enter that equation linearly. Others use them as |x| at most, and not convexly.
        """
        constraints, bounds = self.constraints, self.bounds
        pattern = constraints.pattern
        is_name = ~self.is_curved & np.isinf(bounds.lower) & np.isinf(bounds.upper)
        is_plain = np.full(pattern.size, True, bool) if constraints.kinks is None else constraints.kinks.data == 0
        is_worth = constraints.nonlinear[pattern.rows]
        if self.has_kinks:
            is_name[self.convex_kinks()] = False
            is_name[pattern.columns[~is_plain & (constraints.linear_part.data != 0)]] = False
            is_worth |= np.isin(pattern.columns, self.kinked_columns)
        is_name &= np.bincount(pattern.columns[is_plain], minlength=self.n) == 1
        entries = np.flatnonzero(is_name[pattern.columns] & is_worth & (constraints.linear_part.data != 0))
        entries = entries[bounds.is_equation[pattern.rows[entries]]]
        entries = entries[np.unique(pattern.rows[entries], return_index=True)[1]] if len(entries) > 1 else entries
        at = pattern.rows[entries]
        return Definitions(
            at, pattern.columns[entries], constraints.linear_part.data[entries], bounds.constraint_upper[at]
        )

    def prices(self, gradient: Vector) -> Vector:
        """The multipliers of the equations that only name a value, which follow from the cost; 0 for the others."""
        constraints, columns, derivatives, _ = self.definitions
        return accumulate(constraints, -gradient[columns] / derivatives, self.m)

    @property
    def domain_bounds(self) -> Bounds:
        """The bounds, with x ≥ 0 for each variable that a root, a logarithm or a fractional power takes as it is."""
        bounds = self.bounds
        lower = self.bounds.lower.copy()
        columns = join([self.cost.positive_columns(), self.constraints.positive_columns()], int)
        columns = columns[bounds.upper[columns] > 0]
        lower[columns] = np.maximum(lower[columns], 0.0)
        return Bounds(lower, bounds.upper, bounds.constraint_lower, bounds.constraint_upper)

    def anchors(self, constraints: Vector) -> Vector:
        """The size of the constants in each constraint, these values and the limit that they have to reach included."""
        return np.maximum(self._constants, np.abs(constraints))

    @lazy
    def is_curved(self) -> Mask:
        """Which variables appear in a nonlinear term."""
        is_curved = np.zeros(self.n, bool)
        is_curved[self.cost.curved_columns] = is_curved[self.constraints.curved_columns] = True
        return is_curved

    def value(self, x: Vector, signs: Vector | None = None) -> float:
        return self.cost.values(x, signs).item()

    def gradient(self, x: Vector, signs: Vector | None = None) -> Vector:
        if self._gradient is None or self.cost.is_nonlinear:
            self._gradient = accumulate(self.cost.pattern.columns, self.cost.jacobian(x, signs).data, self.n)
        return self._gradient

    @lazy
    def kinked_columns(self) -> Indices:
        return np.union1d(self.cost.kinked_columns, self.constraints.kinked_columns)

    def convex_kinks(self) -> Indices:
        """The variables whose |x| only ever works against the cost or an inequality, so that p + q can replace it."""
        is_convex = self.kink_weights(np.zeros(self.m)) >= 0
        if self.constraints.kinks is not None:
            pattern = self.constraints.pattern
            weights = self.constraints.kinks.data
            opposed = np.where(
                weights > 0, self.bounds.constraint_lower[pattern.rows], self.bounds.constraint_upper[pattern.rows]
            )
            is_convex[pattern.columns[(weights != 0) & np.isfinite(opposed)]] = False
        return self.kinked_columns[is_convex[self.kinked_columns]]

    def kink_weights(self, multipliers: Vector, cost_weight: float = 1.0) -> Vector:
        """The weight of each |xⱼ| in the Lagrangian."""
        weights = np.zeros(self.n)
        if self.cost.kinks is not None:
            weights[self.cost.pattern.columns] += cost_weight * self.cost.kinks.data
        if self.constraints.kinks is not None:
            weights += self.constraints.kinks.T @ multipliers
        return weights

    @lazy
    def cost_pattern(self) -> Pattern:
        """The pattern of F'', with the whole diagonal."""
        (rows, columns), diagonal = self.cost.curvature_entries, np.arange(self.n)
        return Pattern((self.n, self.n), join([diagonal, rows], int), join([diagonal, columns], int))

    @lazy
    def lagrangian_pattern(self) -> Pattern:
        """The pattern of F'' + λᵀc'', with the whole diagonal."""
        (rows, columns), own = self.constraints.curvature_entries, self.cost_pattern
        return Pattern(own.shape, join([own.rows, rows], int), join([own.columns, columns], int)) if len(rows) else own

    def cost_hessian(self, x: Vector) -> Matrix:
        last = self._last_cost_hessian
        if last is None or not (self.cost_is_quadratic or last[0] is x):
            entries = join([np.zeros(self.n), self.cost.curvatures(x, UNIT_WEIGHT)])
            last = self._last_cost_hessian = (x, self.cost_pattern.matrix(self.cost_pattern.assemble(entries)))
        return last[1]

    def cost_curvature(self, x: Vector) -> Vector:
        """The magnitudes on the diagonal of F'', with 0 for one that is not finite."""
        if self._cost_curvature is None or not self.cost_is_quadratic:
            self._cost_curvature = finite_part(np.abs(self.cost_hessian(x).data[self.cost_pattern.diagonal]))
        return self._cost_curvature

    def upward_count(self, x: Vector) -> int:
        """The number of variables in which the cost curves upward."""
        if self._upward_count is None or not self.cost_is_quadratic:
            self._upward_count = int(np.count_nonzero(self.cost_hessian(x).data[self.cost_pattern.diagonal] > 0.0))
        return self._upward_count

    def lagrangian_hessian(
        self, x: Vector, multipliers: Vector, cost_weight: float = 1.0, max_degree: int = ROUGH
    ) -> Matrix:
        """cost_weight · F'' + λᵀc'', with the constraints' terms up to a polynomial degree."""
        pattern = self.lagrangian_pattern
        data = cost_weight * self.cost_hessian(x).data if cost_weight else np.zeros(self.cost_pattern.size)
        if pattern is not self.cost_pattern:
            data = pattern.assemble(np.concatenate([data, self.constraints.curvatures(x, multipliers, max_degree)]))
        return pattern.matrix(data)
