"""A smaller problem with the same solutions: defined variables are eliminated, and rows on one variable become bounds.

A variable is *defined* if it has no bound, is not in the cost, and enters a few rows only linearly, as a DerivativeVar
does. One equation then gives its value, and subtracting multiples of that equation takes it out of the other rows.
"""

import numpy as np

from ...vectors import Indices, Mask, Pattern, Vector, join, row_maxima
from ..optimality.point import Point
from ..problem.problem import Bounds, Problem
from .combined import Combined

MOST_USES = (2, 3)  # of a defined variable, in each round: with two the rows merge, with three one is written twice
WORTHWHILE = 0.05  # of the rows, that a round must remove
LEAST_PIVOT = 1e-8  # of its row's largest coefficient


class Reduction:
    """One round. Its structure is chosen once, and `refresh` follows the data."""

    def __init__(self, whole: Problem, pivots: Indices, singles: Indices) -> None:
        """Both are positions in the Jacobian: of each defined variable in its equation, and of each lone entry."""
        self._whole = whole
        self._pivots = pivots
        self._singles = singles
        pattern = whole.constraints.pattern
        self._kept_rows = np.delete(np.arange(whole.m), pattern.rows[join([pivots, singles], int)])
        self.kept = np.delete(np.arange(whole.n), pattern.columns[pivots])
        row_places = np.full(whole.m, -1)
        pivot_of = np.full(whole.n, -1)
        row_places[self._kept_rows] = np.arange(len(self._kept_rows))
        pivot_of[pattern.columns[pivots]] = pivots
        self._uses = np.flatnonzero((pivot_of[pattern.columns] >= 0) & (row_places[pattern.rows] >= 0))
        self._use_pivots = pivot_of[pattern.columns[self._uses]]
        self._mix = Pattern(
            (len(self._kept_rows), whole.m),
            join([row_places[self._kept_rows], row_places[pattern.rows[self._uses]]], int),
            join([self._kept_rows, pattern.rows[self._use_pivots]], int),
        )
        self._rows = Combined(whole.constraints, self._mix, self.kept)
        self._cost = Combined(whole.cost, Pattern((1, 1), np.zeros(1, int), np.zeros(1, int)), self.kept)
        self.problem = Problem(self._cost, self._rows)

    def refresh(self) -> bool:
        """False if a variable is no longer defined, or the rows that became bounds contradict each other."""
        whole = self._whole
        problem = self.problem
        bounds = self._whole.bounds
        pattern = whole.constraints.pattern
        coefficients = whole.constraints.linear_part.data
        if not (_strengths(whole)[join([self._pivots, self._singles], int)] >= LEAST_PIVOT).all():
            return False
        rows, columns = pattern.rows[self._pivots], pattern.columns[self._pivots]
        is_bounded = np.isfinite(bounds.lower[columns]) | np.isfinite(bounds.upper[columns])
        if (is_bounded | (bounds.constraint_lower[rows] < bounds.constraint_upper[rows])).any():
            return False
        rows, columns = pattern.rows[self._singles], pattern.columns[self._singles]
        constants = whole.constraints.values(np.zeros(whole.n))[rows] if len(rows) else 0.0  # with terms in data alone
        limits = [side[rows] - constants for side in (bounds.constraint_lower, bounds.constraint_upper)]
        self._single_limits = np.sort(np.array(limits) / coefficients[self._singles], axis=0)
        lower, upper = bounds.lower.copy(), bounds.upper.copy()
        np.maximum.at(lower, columns, self._single_limits[0])
        np.minimum.at(upper, columns, self._single_limits[1])
        if (lower > upper).any():
            return False
        self._limits = (lower, upper)
        self._sides = np.zeros(whole.m)
        self._sides[pattern.rows[self._pivots]] = bounds.constraint_upper[pattern.rows[self._pivots]]
        weights = join([np.ones(problem.m), -coefficients[self._uses] / coefficients[self._use_pivots]])
        self._rows.set_weights(self._mix.assemble(weights), self._sides)
        self._cost.set_weights(np.ones(1), np.zeros(1))
        problem.own_units = whole.own_units[self.kept]
        problem.set_bounds(
            Bounds(
                lower[self.kept],
                upper[self.kept],
                bounds.constraint_lower[self._kept_rows],
                bounds.constraint_upper[self._kept_rows],
            )
        )
        return True

    def reduced(self, x: Vector, multipliers: Vector) -> tuple[Vector, Vector]:
        return self.problem.bounds.clip(x[self.kept]), multipliers[self._kept_rows]

    def restored(self, x: Vector, multipliers: Vector, cost_weight: float) -> tuple[Vector, Vector]:
        """The whole problem's x, and the multipliers that make cost_weight · F + λᵀc as stationary as it was."""
        whole = self._whole
        pattern = self._whole.constraints.pattern
        coefficients = self._whole.constraints.linear_part.data
        x, multipliers = self._rows.spread(x), self._rows.spread_multipliers(multipliers)
        if len(self._pivots):
            defects = (self._sides - whole.constraints.values(x))[pattern.rows[self._pivots]]
            x[pattern.columns[self._pivots]] = defects / coefficients[self._pivots]
        if len(self._singles):
            # The row that set the bound on which a slope presses takes that slope. Of equal rows, the first does.
            columns = pattern.columns[self._singles]
            slopes = (cost_weight * whole.gradient(x) + multipliers @ whole.constraints.jacobian(x))[columns]
            own, bound = (
                np.where(slopes > 0, *sides) for sides in (self._single_limits, [s[columns] for s in self._limits])
            )
            takers = np.flatnonzero((own == bound) & np.isfinite(own))
            takers = takers[np.unique(columns[takers], return_index=True)[1]]
            multipliers[pattern.rows[self._singles[takers]]] = -slopes[takers] / coefficients[self._singles[takers]]
        return x, multipliers


class Presolve:
    def __init__(self, whole: Problem, protected: Mask | None) -> None:
        """The `protected` variables stay."""
        self._whole = whole
        self.problem = whole
        self.kept = np.arange(whole.n)
        self._rounds: list[Reduction] = []
        is_protected = np.zeros(whole.n, bool) if protected is None else protected
        for most_uses in MOST_USES:
            problem = self.problem
            singles = _lone_entries(problem)
            pivots = _defining_entries(problem, is_protected[self.kept], singles, most_uses)
            if len(singles) + len(pivots) > WORTHWHILE * problem.m and len(pivots) < problem.n:
                reduction = Reduction(problem, pivots, singles)
                if reduction.refresh():
                    self._rounds.append(reduction)
                    self.problem = reduction.problem
                    self.kept = self.kept[reduction.kept]

    @property
    def is_idle(self) -> bool:
        return not self._rounds

    def refresh(self) -> bool:
        return all(reduction.refresh() for reduction in self._rounds)

    def reduced(self, point: Point) -> Point:
        x, multipliers = point.x, point.multipliers
        for reduction in self._rounds:
            x, multipliers = reduction.reduced(x, multipliers)
        return Point(self.problem, x, multipliers)

    def restored(self, point: Point, start: Point, cost_weight: float = 1.0) -> Point:
        """`start` is a point of the whole problem, whose reference sizes the result shares."""
        x, multipliers = point.x, point.multipliers
        for reduction in reversed(self._rounds):
            x, multipliers = reduction.restored(x, multipliers, cost_weight)
        return start.moved(x, multipliers)


def _strengths(problem: Problem) -> Vector:
    """Each linear coefficient, relative to the largest of its row."""
    linear = problem.constraints.linear_part
    return np.nan_to_num(np.abs(linear.data) / row_maxima(linear)[problem.constraints.pattern.rows])


def _lone_entries(problem: Problem) -> Indices:
    starts = problem.constraints.pattern.starts
    entries = starts[:-1][(np.diff(starts) == 1) & ~problem.constraints.nonlinear]
    return entries[(problem.constraints.linear_part.data[entries] != 0) & ~problem.constraints.varying_entries[entries]]


def _defining_entries(problem: Problem, is_protected: Mask, singles: Indices, most_uses: int) -> Indices:
    """For each defined variable, its strongest entry among the equations that hold no other such variable."""
    pattern = problem.constraints.pattern
    bounds = problem.bounds
    is_defined = ~(is_protected | problem.is_curved | np.isfinite(bounds.lower) | np.isfinite(bounds.upper))
    is_defined &= np.bincount(pattern.columns, minlength=problem.n) <= most_uses
    is_defined[join([problem.cost.pattern.columns, problem.kinked_columns, pattern.columns[singles]], int)] = False
    if not is_defined.any():
        return np.zeros(0, int)
    entries = np.flatnonzero(is_defined[pattern.columns])
    strengths = _strengths(problem)
    can_define = (np.bincount(pattern.rows[entries], minlength=problem.m) == 1) & (bounds.is_equation)
    entries = entries[can_define[pattern.rows[entries]] & (strengths[entries] >= LEAST_PIVOT)]
    entries = entries[np.argsort(-strengths[entries], kind="stable")]
    return entries[np.unique(pattern.columns[entries], return_index=True)[1]]
