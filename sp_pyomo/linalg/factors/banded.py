"""LAPACK's LU of a narrow band, as a small plane mesh gives. It takes a third to two thirds of SuperLU's time."""

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs, dtbtrs

from ...vectors import Indices, Vector, is_same, largest


class BandFactor:
    """`rows` and `columns` list the entries."""

    def __init__(self, rows: Indices, columns: Indices, order: int) -> None:
        self.width = width = int(largest(rows - columns))
        self._shape = (3 * width + 1, order)  # exchanges of rows widen the upper factor
        self._places = 2 * width + rows - columns + self._shape[0] * columns.astype(np.intp)

    def factor(self, data: Vector) -> None:
        """Raises RuntimeError if the matrix is singular, as SuperLU does."""
        width, (height, order) = self.width, self._shape
        band = np.zeros(height * order)
        band[self._places] = data
        band, pivots, zero_at = dgbtrf(band.reshape(self._shape, order="F"), width, width, overwrite_ab=True)
        if zero_at:
            raise RuntimeError("The matrix is singular.")
        self._exchanged = None if is_same(pivots, np.arange(order)) else (band, pivots)
        if self._exchanged is None:  # as under a dominant diagonal: a third of the band is then empty
            self._upper, self._lower = band[width : 2 * width + 1].copy("F"), band[2 * width :].copy("F")

    def solve(self, rhs: Vector) -> Vector:
        if self._exchanged is not None:
            return self._pivoted_solve(rhs, *self._exchanged, is_transposed=False)
        return dtbtrs(self._upper, dtbtrs(self._lower, rhs, "L", "N", "U")[0])[0]

    def solve_transposed(self, rhs: Vector) -> Vector:
        if self._exchanged is not None:
            return self._pivoted_solve(rhs, *self._exchanged, is_transposed=True)
        return dtbtrs(self._lower, dtbtrs(self._upper, rhs, "U", "T")[0], "L", "T", "U")[0]

    def _pivoted_solve(self, rhs: Vector, band: Vector, pivots: Indices, is_transposed: bool) -> Vector:
        return dgbtrs(band, self.width, self.width, rhs, pivots, trans=is_transposed)[0]
