"""Array types, and sparsity patterns that stay fixed while their values change.

On a small model NumPy's and SciPy's calls cost more than their arithmetic. Sharing patterns saves 13 to 30% of such a
solve, and the shortcuts for short vectors together about 10%.
"""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy import count_nonzero
from numpy.typing import NDArray
from scipy import sparse

from .lazy import lazy

Vector: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # a SciPy sparse array, CSR unless said otherwise


FEW_PRODUCTS = 1000  # entries, which NumPy multiplies and adds in the time of SciPy's dispatch
_EMPTY: dict[type, Vector] = {kind: np.empty(0, kind) for kind in (float, int, bool, np.int32)}
_SHARES = np.random.default_rng(0).random(4096)


def greatest(values: Vector) -> float:
    """The maximum of 0 and these values, or NaN. For short vectors, `argmax` takes a quarter of the time of `max`."""
    return max(values.item(values.argmax()), 0.0) if values.size else 0.0


def least(values: Vector) -> float:
    """The minimum, which is infinite for an empty vector."""
    return values.item(values.argmin()) if values.size else np.inf


def largest(values: Vector) -> float:
    """The maximum norm, which is 0 for an empty vector."""
    sizes = np.abs(values)
    return sizes.item(sizes.argmax()) if sizes.size else 0.0


def some(values: Vector | float) -> bool:
    """As `any`, in a tenth of its time for a short vector."""
    return bool(count_nonzero(values))


def every(mask: Mask) -> bool:
    return count_nonzero(mask) == mask.size


def is_finite(values: Vector) -> bool:
    return count_nonzero(np.isfinite(values)) == values.size


def finite_part(values: Vector) -> Vector:
    """With 0 for NaN and infinity."""
    is_known = np.isfinite(values)
    return values if count_nonzero(is_known) == values.size else np.where(is_known, values, 0.0)


def is_same(first: Vector, second: Vector) -> bool:
    """Of two arrays of one shape. For short ones this is far faster than `np.array_equal`."""
    return not count_nonzero(first != second)


def between(value: float, lowest: float, highest: float) -> float:
    return float(min(max(value, lowest), highest))


def join(parts: Iterable[Vector], dtype: type = float) -> Vector:
    """Flatten and concatenate any number of arrays, none included."""
    arrays = [_EMPTY[dtype], *parts]
    return np.concatenate(arrays, axis=None) if len(arrays) > 1 else arrays[0]


def scattered(count: int, lowest: float, highest: float) -> Vector:
    """Numbers without a pattern, always the same. Seeding a generator takes as long as a small model's step."""
    shares = _SHARES[:count] if count <= len(_SHARES) else np.random.default_rng(0).random(count)
    return lowest + (highest - lowest) * shares


def accumulate(positions: Indices, values: Vector, size: int) -> Vector:
    return np.bincount(positions, values, size).astype(float, copy=False)


def excess(values: Vector, lower: Vector, upper: Vector) -> Vector:
    """How far each value lies outside its interval."""
    return np.maximum(np.maximum(lower - values, values - upper), 0.0)


def shrink(values: Vector, threshold: Vector | float) -> Vector:
    """Soft thresholding, the proximal map of threshold·|x|."""
    return np.sign(values) * np.maximum(np.abs(values) - threshold, 0.0)


def with_data(matrix: Matrix, data: Vector) -> Matrix:
    """A shallow copy that shares the pattern. SciPy's constructor would validate that, and take ten times as long."""
    twin = object.__new__(type(matrix))
    vars(twin).update(vars(matrix), data=data)
    return twin


def magnitudes(matrix: Matrix) -> Matrix:
    return with_data(matrix, np.abs(matrix.data))


def reciprocal(values: Vector) -> Vector:
    """1 / values, and 0 where they are 0."""
    if count_nonzero(values) == values.size:
        return 1.0 / values
    return np.divide(1.0, values, out=np.zeros(len(values)), where=values != 0)


def times(weights: Vector, values: Vector) -> Vector:
    """A product in which a zero weight wins over NaN and infinity."""
    return np.where(weights == 0, 0.0, weights * values)


def spans(starts: Indices, rows: Indices) -> tuple[Indices, Indices]:
    """All entries of these rows of a CSR structure: which of the rows each belongs to, and its position."""
    counts = starts[rows + 1] - starts[rows]
    owners = np.repeat(np.arange(len(rows)), counts)
    return owners, np.arange(len(owners)) + (starts[rows] - np.cumsum(counts) + counts)[owners]


def row_maxima(matrix: Matrix) -> Vector:
    """The largest magnitude in each row."""
    has_entries = matrix.indptr[1:] > matrix.indptr[:-1]
    if len(has_entries) and every(has_entries):
        return np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
    maxima = np.zeros(matrix.shape[0])
    maxima[has_entries] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1][has_entries])
    return maxima


class Pattern:
    """The CSR structure of a list of entries, where repeated entries add up and zeros stay stored."""

    def __init__(self, shape: tuple[int, int], rows: Indices, columns: Indices) -> None:
        width = max(shape[1], 1)
        keys = rows.astype(np.int64) * width + columns
        order = keys.argsort(kind="stable")  # this merges the sorted runs in which entries come
        keys = keys[order]
        is_new = np.ones(len(keys), bool)
        is_new[1:] = keys[1:] > keys[:-1]
        keys = keys[is_new]
        self.positions = np.empty(len(order), np.intp)
        self.positions[order] = is_new.cumsum() - 1
        self.shape = shape
        self.size = len(keys)
        self.rows, self.columns = np.divmod(keys, width)
        self.starts = self.rows.searchsorted(np.arange(shape[0] + 1))

    @lazy
    def _template(self) -> Matrix:
        return sparse.csr_array(
            (np.zeros(self.size), self.columns.astype(np.int32), self.starts.astype(np.int32)), self.shape
        )

    @lazy
    def _transposed_template(self) -> Matrix:
        return self._template.T

    @lazy
    def diagonal(self) -> Indices:
        return np.flatnonzero(self.rows == self.columns)

    def take_positions(self) -> Indices:
        """For an owner that assembles by itself, and need not keep them all."""
        return vars(self).pop("positions")

    def assemble(self, entries: Vector) -> Vector:
        """The CSR data for one value per listed entry."""
        return accumulate(self.positions, entries, self.size)

    def row_maxima(self, magnitudes: Vector) -> Vector:
        """Of data that are not negative. On short rows this is faster than a reduction of each."""
        maxima = np.zeros(self.shape[0])
        np.maximum.at(maxima, self.rows, magnitudes)
        return maxima

    def scatter(self, rows: Indices, columns: Indices, values: Vector) -> Vector:
        """The CSR data for some of its entries, with zeros for the others."""
        return accumulate(self.places(rows, columns), values, self.size)

    def places(self, rows: Indices, columns: Indices) -> Indices:
        width = max(self.shape[1], 1)
        return np.searchsorted(self.rows * width + self.columns, rows.astype(np.int64) * width + columns)

    def matrix(self, data: Vector) -> Matrix:
        return with_data(self._template, data)

    def dense(self, data: Vector, below_identity: bool = False) -> Vector:
        rows, columns = self.shape
        first = columns * below_identity
        entries = np.zeros((first + rows) * columns)
        entries[: first * columns : columns + 1] = 1.0
        entries[first * columns :][self._dense_places] = data
        return entries.reshape(first + rows, columns)

    @lazy
    def _dense_places(self) -> Indices:
        return self.rows * self.shape[1] + self.columns

    def transpose(self, data: Vector) -> Matrix:
        """SciPy's own transposition validates its result, which takes longer than a small product."""
        return with_data(self._transposed_template, data)

    def product(self, data: Vector, vector: Vector, onto: Vector | None = None) -> Vector:
        """`matrix(data) @ vector`, added to `onto` in place."""
        if self.size < FEW_PRODUCTS:
            return _added(accumulate(self.rows, data * vector[self.columns], self.shape[0]), onto)
        return _added(_product(self._operands[0], data, vector), onto)

    def transposed_product(self, data: Vector, vector: Vector, onto: Vector | None = None) -> Vector:
        if self.size < FEW_PRODUCTS:
            return _added(accumulate(self.columns, data * vector[self.rows], self.shape[1]), onto)
        return _added(_product(self._operands[1], data, vector), onto)

    @lazy
    def _operands(self) -> tuple[Matrix, Matrix]:
        """The matrix and its transpose, in the classes whose `*` takes half of the time of `@` to dispatch."""
        return sparse.csr_matrix(self._template), sparse.csc_matrix(self._transposed_template)


def _product(operand: Matrix, data: Vector, vector: Vector) -> Vector:
    operand.data = data
    return operand * vector


def _added(vector: Vector, onto: Vector | None) -> Vector:
    return vector if onto is None else np.add(onto, vector, out=onto)
