"""SuperLU's factors, with partial pivoting, of a symmetric matrix whose pattern stays."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...vectors import Indices, Mask, Vector, with_data
from ..band import is_long

SHUNNED = 2.0**-30  # multiplies a long row, which as an early pivot would fill all others
NARROW_PANELS = {"relax": 1, "panel_size": 1}  # suit the small supernodes of a band


class PivotedFactor:
    """`rows` and `columns` list the upper triangle's entries."""

    def __init__(self, rows: Indices, columns: Indices, order: int) -> None:
        mirrored = np.flatnonzero(rows != columns)
        sources = np.concatenate([np.arange(len(rows)), mirrored])
        rows, columns = np.concatenate([rows, columns[mirrored]]), np.concatenate([columns, rows[mirrored]])
        is_border = is_long(np.bincount(rows))
        self._weights = np.where(is_border, SHUNNED, 1.0)
        self._places = _column_places(rows, columns, is_border)
        entries = sources, (rows.astype(np.int32), self._places[columns])
        self._sources = sparse.csc_array(entries, shape=(order, order))

    def factor(self, data: Vector) -> bool:
        """False if the matrix is singular."""
        matrix = with_data(self._sources, data[self._sources.data] * self._weights[self._sources.indices])
        try:
            self._factors = splu(matrix, "NATURAL", **NARROW_PANELS)
        except RuntimeError:
            return False
        return True

    def solve(self, rhs: Vector) -> Vector:
        return self._factors.solve((self._weights * rhs.T).T)[self._places]


def _column_places(rows: Indices, columns: Indices, is_border: Mask) -> Indices:
    """COLAMD's order with the border last. It would take the columns of each long row for a dense block.

    SciPy shows that order only in a factorization, so it gets the identity on this pattern.
    """
    order = len(is_border)
    is_inner = (rows != columns) & ~(is_border[rows] | is_border[columns])
    rows, columns = (np.concatenate([each[is_inner], np.arange(order)], dtype=np.int32) for each in (rows, columns))
    inner = sparse.csc_array((1.0 * (rows == columns), (rows, columns)), shape=(order, order))
    ranks = splu(inner, "COLAMD", **NARROW_PANELS).perm_c + order * is_border
    return ranks.argsort().argsort().astype(np.int32)
