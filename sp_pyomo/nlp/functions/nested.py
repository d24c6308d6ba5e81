"""A function of x and of inner functions z(x), differentiated by the chain rule in sparse matrices.

Long sums inside nonlinear terms are such z. So terms whose sums differ in length share one shape, and the Hessian of a
least-squares fit is one sparse product.
"""

import numpy as np
from scipy import sparse

from ...lazy import lazy
from ...vectors import Indices, Mask, Matrix, Pattern, Vector, accumulate, is_same, join, spans, times
from .function import NONPOLYNOMIAL, ROUGH, ModelFunction, sides

FEW_PRODUCTS = 30_000  # which take less time, one by one, than the calls of a product of sparse matrices do


class Nested(ModelFunction):
    """f(x) = outer(x, inner(x)), where `outer` takes z in nonlinear terms only."""

    def __init__(self, outer: ModelFunction, inner: ModelFunction) -> None:
        self._outer = outer
        self._inner = inner
        self._n = n = inner.shape[1]
        self.limits: tuple[Vector, Vector] | None = None  # of x, if the z reach a black box, which must not see more
        self.shape = (outer.shape[0], n)
        self.degrees = outer.degrees
        self.nonlinear = outer.nonlinear
        self.kinked_columns = outer.kinked_columns
        rows, columns = outer.pattern.rows, outer.pattern.columns
        self._direct = np.flatnonzero(columns < n)
        through = np.flatnonzero(columns >= n)
        owners, self._inner_at = spans(inner.pattern.starts, columns[through] - n)
        self._outer_at = through[owners]
        self.pattern = Pattern(
            self.shape,
            join([rows[self._direct], rows[self._outer_at]], int),
            join([columns[self._direct], inner.pattern.columns[self._inner_at]], int),
        )

    def set_data(self, data: Vector, units: Vector | None) -> None:
        outer = self._outer
        inner = self._inner
        inner.set_data(data, units)
        outer.set_data(data, None if units is None else join([units, np.ones(inner.shape[0])]))
        self._chain: Matrix = None
        self.constant_part = outer.constant_part
        self.linear_part = self._assembled(outer.linear_part, 0.0)
        self.kinks = None if outer.kinks is None else self._assembled(outer.kinks, 0.0)
        self._last: Vector | None = None  # (x, z)

    def values(self, x: Vector, signs: Vector | None = None) -> Vector:
        return self._outer.values(*self._extended(x, signs))

    def jacobian(self, x: Vector, signs: Vector | None = None) -> Matrix:
        outer = self._outer.jacobian(*self._extended(x, signs))
        if not (self._inner.is_nonlinear or self._inner.has_kinks):
            if self._chain is None:
                self._chain = self._linear_chain(self._inner.jacobian(x))
            return self._assembled(outer, self._chain @ outer.data)
        inner = self._inner.jacobian(self._confined(x))
        return self._assembled(outer, self._summed(times(outer.data[self._outer_at], inner.data[self._inner_at])))

    def curvatures(self, x: Vector, multipliers: Vector, max_degree: int = ROUGH) -> Vector:
        extended = self._extended(x)[0]
        is_direct, own, _ = self._curvature_parts
        outer = self._outer.curvatures(extended, multipliers, max_degree)
        through = self._chained(own.assemble(outer[~is_direct]), self._inner.jacobian(self._confined(x)))
        inner = np.zeros(len(self._inner.curvature_entries[0]))
        if len(inner) and max_degree >= NONPOLYNOMIAL:
            inner = self._inner.curvatures(self._confined(x), self._prices(extended, multipliers))
        return join([outer[is_direct], through, inner])

    def _chained(self, curvatures: Vector, slopes: Matrix) -> Vector:
        """Lᵀ H L, where L is the derivative of (x, z). A term that is switched off must not meet an infinite slope."""
        _, own, chained = self._curvature_parts
        if self._products is not None:
            middle, left, right, places = self._products
            lift = join([np.ones(self._n), slopes.data])
            return accumulate(places, times(curvatures[middle], lift[left] * lift[right]), chained.size)
        hessian = own.matrix(curvatures).copy()
        hessian.eliminate_zeros()
        product = ((matrix := self._lift(slopes)).T.tocsr() @ hessian @ matrix).tocoo()
        return chained.scatter(product.row, product.col, product.data)

    @lazy
    def _products(self) -> tuple[Indices, Indices, Indices, Indices] | None:
        """The entries of H, L and L in each product of that sum, and the one that it adds to. None if they are many."""
        _, own, chained = self._curvature_parts
        inner, n = self._inner.pattern, self._n
        starts, columns = join([np.arange(n), n + inner.starts], int), join([np.arange(n), inner.columns], int)
        lengths = np.diff(starts)
        if lengths[own.rows] @ lengths[own.columns] > max(FEW_PRODUCTS, own.size + chained.size):
            return None
        middle, left = spans(starts, own.rows)
        pairs, right = spans(starts, own.columns[middle])
        return middle[pairs], left[pairs], right, chained.places(columns[left[pairs]], columns[right])

    @lazy
    def curvature_entries(self) -> tuple[Indices, Indices]:
        is_direct, _, chained = self._curvature_parts
        sources = zip(self._outer.curvature_entries, (chained.rows, chained.columns), self._inner.curvature_entries)
        rows, columns = (join([outer[is_direct], through, inner], int) for outer, through, inner in sources)
        return rows, columns

    @lazy
    def curved_columns(self) -> Indices:
        return self._behind(self._outer.curved_columns)

    @lazy
    def rough_columns(self) -> Indices:
        return self._behind(self._outer.rough_columns)

    @lazy
    def varying_entries(self) -> Mask:
        return (
            self.pattern.assemble(join([self._outer.varying_entries[self._direct], np.ones(len(self._outer_at))])) > 0
        )

    def positive_columns(self) -> Indices:
        columns = self._outer.positive_columns()
        return columns[columns < self._n]

    def columns_of_failing_terms(self, x: Vector) -> Indices:
        return self._behind(self._outer.columns_of_failing_terms(self._extended(x)[0]))

    def rows_with_bad_data(self) -> Indices:
        """A branch may guard an inner function's data, so only those rows count that a probe shows to fail."""
        bad = self._inner.rows_with_bad_data()
        pattern = self._outer.pattern
        users = pattern.rows[np.isin(pattern.columns, self._n + bad)] if len(bad) else bad
        if len(users):
            users = users[~np.isfinite(self.values(np.ones(self._n))[users])]
        return np.union1d(self._outer.rows_with_bad_data(), users)

    def data_derivatives(self, x: Vector, multipliers: Vector, change: Vector) -> tuple[Vector, Vector]:
        outer = self._outer
        extended = self._extended(x)[0]
        drift, inner_slope = self._inner.data_derivatives(
            self._confined(x), self._prices(extended, multipliers), change
        )
        values, slope = outer.data_derivatives(extended, multipliers, change)
        drift = join([np.zeros(self._n), drift])
        rows, columns = outer.curvature_entries
        slope = slope + np.bincount(rows, outer.curvatures(extended, multipliers) * drift[columns], len(drift))
        return values + outer.jacobian(extended) @ drift, slope @ self._lift(
            self._inner.jacobian(self._confined(x))
        ) + inner_slope

    @lazy
    def _curvature_parts(self) -> tuple[Mask, Pattern, Pattern]:
        """Which outer entries are in x alone, the pattern of the others, and that of their chained product."""
        rows, columns = self._outer.curvature_entries
        inner = self._inner.pattern
        size = self._outer.shape[1]
        is_direct = (rows < self._n) & (columns < self._n)
        own = Pattern((size, size), rows[~is_direct], columns[~is_direct])
        lift = self._lift(inner.matrix(np.ones(inner.size)))
        product = (lift.T.tocsr() @ own.matrix(np.ones(own.size)) @ lift).tocoo()
        return is_direct, own, Pattern((self._n, self._n), product.row, product.col)

    def _extended(self, x: Vector, signs: Vector | None = None) -> tuple[Vector, Vector | None]:
        if self._last is None or not is_same(self._last[: self._n], x):
            self._last = join([x, self._inner.values(self._confined(x))])
        extended = self._last
        return extended, None if signs is None else join([signs, sides(extended[self._n :])])

    def _confined(self, x: Vector) -> Vector:
        return x if self.limits is None else np.clip(x, *self.limits)

    def _lift(self, inner_jacobian: Matrix) -> Matrix:
        """The derivative of (x, z)."""
        return sparse.vstack([sparse.eye_array(self._n, format="csr"), inner_jacobian], format="csr")

    def _prices(self, extended: Vector, multipliers: Vector) -> Vector:
        """The slope of multipliersᵀ outer in z."""
        pattern = self._outer.pattern
        priced = times(multipliers[pattern.rows], self._outer.jacobian(extended).data)
        return accumulate(pattern.columns, priced, pattern.shape[1])[self._n :]

    def _linear_chain(self, inner: Matrix) -> Matrix:
        """Where z is linear, as values at quadrature points are, so is the map from the outer Jacobian to ours."""
        starts = np.searchsorted(self._outer_at, np.arange(self._outer.pattern.size + 1))
        entries = inner.data[self._inner_at], self.pattern.positions[len(self._direct) :], starts
        return sparse.csc_array(entries, (self.pattern.size, self._outer.pattern.size))

    def _summed(self, products: Vector) -> Vector:
        return accumulate(self.pattern.positions[len(self._direct) :], products, self.pattern.size)

    def _assembled(self, outer: Matrix, through: Vector | float) -> Matrix:
        direct = accumulate(self.pattern.positions[: len(self._direct)], outer.data[self._direct], self.pattern.size)
        return self.pattern.matrix(direct + through)

    def _behind(self, columns: Indices) -> Indices:
        """The variables on which these arguments of the outer function depend."""
        inner = self._inner.pattern
        through = inner.columns[spans(inner.starts, columns[columns >= self._n] - self._n)[1]]
        return np.union1d(columns[columns < self._n], through)
