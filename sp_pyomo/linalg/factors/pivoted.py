"""SuperLU's factors, with partial pivoting, of a symmetric matrix whose pattern stays."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...vectors import Indices, Vector, compressed

DENSE_ROW = 10.0  # times the root of the order: the entries from which a row must not become a pivot early,
SHUNNED = 2.0**-30  # and so is multiplied by this
NARROW_PANELS = {"relax": 1, "panel_size": 1}  # suit the small supernodes of a band


class PivotedFactor:
    """`rows` and `columns` list the upper triangle's entries. The first matrix decides the order of the columns."""

    def __init__(self, rows: Indices, columns: Indices, order: int) -> None:
        mirrored = np.flatnonzero(rows != columns)
        self._sources = np.concatenate([np.arange(len(rows)), mirrored])
        self._rows, self._columns = np.concatenate([rows, columns[mirrored]]), np.concatenate([columns, rows[mirrored]])
        self._weights = np.where(np.bincount(self._rows) > DENSE_ROW * np.sqrt(order), SHUNNED, 1.0)
        self._arrange(np.arange(order))
        self._is_ordered = False

    def factor(self, data: Vector) -> bool:
        """False if the matrix is singular."""
        entries, order = data[self._sources] * self._weights[self._rows], len(self._weights)
        matrix = compressed(sparse.csc_array, entries, self._rows, self._starts, (order, order))
        try:
            self._factors = splu(matrix, "NATURAL" if self._is_ordered else "COLAMD", **NARROW_PANELS)
        except RuntimeError:
            return False
        self._solved_places = self._places
        if not self._is_ordered:
            self._arrange(self._factors.perm_c)
            self._is_ordered = True
        return True

    def solve(self, rhs: Vector) -> Vector:
        return self._factors.solve(self._weights * rhs)[self._solved_places]

    def _arrange(self, places: Indices) -> None:
        """Column j goes to `places[j]`."""
        order = np.lexsort((self._rows, places[self._columns]))
        self._sources, self._rows, self._columns = self._sources[order], self._rows[order], self._columns[order]
        self._starts = places[self._columns].searchsorted(np.arange(len(places) + 1))
        self._places = places.copy()
