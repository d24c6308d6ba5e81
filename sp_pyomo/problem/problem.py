"""Minimise F(x) subject to row_lower ≤ c(x) ≤ row_upper and lower ≤ x ≤ upper."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..functions.function import ROUGH, Function
from ..vectors import Indices, Mask, Matrix, Pattern, Vector, accumulate, join, magnitudes
from .copies import surplus_copies


@dataclass
class Bounds:
    lower: Vector
    upper: Vector
    row_lower: Vector
    row_upper: Vector

    def clip(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def clip_rows(self, rows: Vector) -> Vector:
        return np.minimum(np.maximum(rows, self.row_lower), self.row_upper)

    @cached_property
    def has_variable_bounds(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    @cached_property
    def has_inequality_rows(self) -> bool:
        return bool((self.row_lower < self.row_upper).any())

    @property
    def has_inequalities(self) -> bool:
        return self.has_variable_bounds or self.has_inequality_rows

    @cached_property
    def limit_count(self) -> int:
        """The number of finite bounds and of inequality rows."""
        return int(np.isfinite([self.lower, self.upper]).sum() + np.count_nonzero(self.row_lower < self.row_upper))

    @cached_property
    def freedom(self) -> int:
        """The number of free variables less that of the equations."""
        return int(np.count_nonzero(self.lower < self.upper) - np.count_nonzero(self.row_lower == self.row_upper))


class Problem:
    """The Lagrangian is F + λᵀc, so a row held at its upper bound has λ ≥ 0."""

    given_cost_factor: float  # the user's scaling factors, NaN where there is none
    given_row_factors: Vector
    definitions: Indices
    own_units: Vector  # what 1 of each of the model's variables is here, where its scaling factor applies

    def __init__(self, cost: Function, rows: Function) -> None:
        self.cost = cost
        self.rows = rows
        self.m, self.n = rows.shape
        self.has_kinks = cost.has_kinks or rows.has_kinks
        self.cost_is_quadratic = bool(cost.degrees[0] <= 2)
        self.rows_are_quadratic = bool((rows.degrees <= 2).all())
        self._last_cost_hessian: tuple[Vector, Vector] | None = None

    def set_bounds(self, bounds: Bounds) -> None:
        """Copies of a variable would reach their bounds together, and make every active set degenerate.

        `independent_bounds` leave each such bound on one copy, which describes the same feasible set.
        Call this whenever the functions' data have changed.
        """
        self.bounds = self.independent_bounds = bounds
        self._last_cost_hessian = None
        # Rows such as x·y ≤ 0 have no constant or linear term, so their slopes can vanish along with their value.
        linear_terms = magnitudes(self.rows.linear_part) @ np.ones(self.n)
        self.may_vanish = (linear_terms == 0) & (self.anchors(np.zeros(self.m)) == 0)
        self.definitions = self._definitions()
        if bounds.has_inequalities:
            vanishes = (bounds.row_lower == 0) & (bounds.row_upper == 0)
            in_cost = np.zeros(self.n, bool)
            in_cost[self.cost.pattern.columns] = True
            surplus = surplus_copies(self.rows, vanishes, np.column_stack([bounds.lower, bounds.upper]), in_cost)
            lower, upper = np.where(surplus, -np.inf, bounds.lower), np.where(surplus, np.inf, bounds.upper)
            self.independent_bounds = Bounds(lower, upper, bounds.row_lower, bounds.row_upper)

    def _definitions(self) -> Indices:
        """The Jacobian's entries of variables that only name a value, at most one in each equation.

        They have no bounds and enter that equation linearly. Other rows use them as |x| at most, and not convexly.
        """
        rows, bounds = self.rows, self.bounds
        pattern = rows.pattern
        is_name = ~self.is_curved & np.isinf(bounds.lower) & np.isinf(bounds.upper)
        is_plain = np.ones(pattern.size, bool) if rows.kinks is None else rows.kinks.data == 0
        is_worth = rows.nonlinear[pattern.rows]
        if self.has_kinks:
            is_name[self.convex_kinks()] = False
            is_name[pattern.columns[~is_plain & (rows.linear_part.data != 0)]] = False
            is_worth |= np.isin(pattern.columns, self.kinked_columns)
        is_name &= np.bincount(pattern.columns[is_plain], minlength=self.n) == 1
        entries = np.flatnonzero(is_name[pattern.columns] & is_worth & (rows.linear_part.data != 0))
        entries = entries[(bounds.row_lower == bounds.row_upper)[pattern.rows[entries]]]
        return entries[np.unique(pattern.rows[entries], return_index=True)[1]]

    @property
    def domain_bounds(self) -> Bounds:
        """The bounds, with x ≥ 0 for each variable that a root, a logarithm or a fractional power takes as it is."""
        bounds = self.bounds
        lower = self.bounds.lower.copy()
        columns = join([self.cost.positive_columns(), self.rows.positive_columns()], int)
        columns = columns[bounds.upper[columns] > 0]
        lower[columns] = np.maximum(lower[columns], 0.0)
        return Bounds(lower, bounds.upper, bounds.row_lower, bounds.row_upper)

    def anchors(self, rows: Vector) -> Vector:
        """The size of the constants in each row, these values and the limits nearest to them included."""
        return np.maximum(
            np.maximum(np.abs(self.rows.constant_part), np.abs(rows)), np.abs(self.bounds.clip_rows(rows))
        )

    @cached_property
    def is_curved(self) -> Mask:
        """Which variables appear in a nonlinear term."""
        is_curved = np.zeros(self.n, bool)
        is_curved[self.cost.curved_columns] = is_curved[self.rows.curved_columns] = True
        return is_curved

    def value(self, x: Vector, signs: Vector | None = None) -> float:
        return float(self.cost.values(x, signs)[0])

    def gradient(self, x: Vector, signs: Vector | None = None) -> Vector:
        return accumulate(self.cost.pattern.columns, self.cost.jacobian(x, signs).data, self.n)

    @cached_property
    def kinked_columns(self) -> Indices:
        return np.union1d(self.cost.kinked_columns, self.rows.kinked_columns)

    def convex_kinks(self) -> Indices:
        """The variables whose |x| only ever works against the cost or a one-sided row, so that p + q can replace it."""
        is_convex = self.kink_weights(np.zeros(self.m)) >= 0
        if self.rows.kinks is not None:
            pattern = self.rows.pattern
            weights = self.rows.kinks.data
            opposed = np.where(weights > 0, self.bounds.row_lower[pattern.rows], self.bounds.row_upper[pattern.rows])
            is_convex[pattern.columns[(weights != 0) & np.isfinite(opposed)]] = False
        return self.kinked_columns[is_convex[self.kinked_columns]]

    def kink_weights(self, multipliers: Vector, cost_weight: float = 1.0) -> Vector:
        """The weight of each |xⱼ| in the Lagrangian."""
        weights = np.zeros(self.n)
        if self.cost.kinks is not None:
            weights[self.cost.pattern.columns] += cost_weight * self.cost.kinks.data
        if self.rows.kinks is not None:
            weights += self.rows.kinks.T @ multipliers
        return weights

    @cached_property
    def cost_pattern(self) -> Pattern:
        """The pattern of F'', with the whole diagonal."""
        return self._hessian_pattern(self.cost)

    @cached_property
    def lagrangian_pattern(self) -> Pattern:
        """The pattern of F'' + λᵀc'', with the whole diagonal."""
        return self._hessian_pattern(self.cost, self.rows)

    def cost_hessian(self, x: Vector) -> Matrix:
        last = self._last_cost_hessian
        if last is None or not (self.cost_is_quadratic or last[0] is x):
            entries = join([np.zeros(self.n), self.cost.curvatures(x, np.ones(1))])
            last = self._last_cost_hessian = (x, self.cost_pattern.assemble(entries))
        return self.cost_pattern.matrix(last[1])

    def lagrangian_hessian(
        self, x: Vector, multipliers: Vector, cost_weight: float = 1.0, max_degree: int = ROUGH
    ) -> Matrix:
        """cost_weight · F'' + λᵀc'', with the rows' terms up to a polynomial degree."""
        cost = self.cost.curvatures(x, np.array([cost_weight]))
        entries = join([np.zeros(self.n), cost, self.rows.curvatures(x, multipliers, max_degree)])
        return self.lagrangian_pattern.matrix(self.lagrangian_pattern.assemble(entries))

    def _hessian_pattern(self, *functions: Function) -> Pattern:
        rows, columns = zip((np.arange(self.n),) * 2, *(function.curvature_entries for function in functions))
        return Pattern((self.n, self.n), join(rows, int), join(columns, int))
