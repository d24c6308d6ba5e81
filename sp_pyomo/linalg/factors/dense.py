"""Bunch and Kaufman's LDLᵀ of a symmetric matrix that is too small to gain from its zeros."""

import numpy as np
from scipy.linalg.lapack import dsytrf, dsytrs

from ...vectors import Indices, Vector

PANEL = 32  # columns of workspace, without which LAPACK does not work in blocks


class DenseFactor:
    """It pivots, so rounding never ruins it. `rows` and `columns` list the entries of the upper triangle."""

    def __init__(self, rows: Indices, columns: Indices, order: int) -> None:
        self._places = rows + order * columns
        self._entries = np.zeros(order * order)
        self._matrix = self._entries.reshape((order, order), order="F")

    def factor(self, data: Vector) -> bool:
        """False at a zero pivot."""
        self._entries[self._places] = data
        self._factors, self._pivots, zero_at = dsytrf(self._matrix, lwork=PANEL * len(self._matrix))
        return bool(zero_at == 0)

    @property
    def signature(self) -> int:
        """A pivot of order 2, which LAPACK marks by negative numbers, has an eigenvalue of each sign."""
        single = self._factors.diagonal()[self._pivots > 0]
        return int(2 * np.count_nonzero(single > 0.0) - len(single))

    def solve(self, rhs: Vector) -> Vector:
        return dsytrs(self._factors, self._pivots, rhs)[0]
