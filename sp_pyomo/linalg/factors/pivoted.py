"""Duff and Reid's multifrontal LDLᵀ with delayed pivots, from feral. No other module knows that library."""

import feral
import numpy as np
from scipy import sparse

from ...vectors import Indices, Vector

THRESHOLD = 1e-4  # u, the least ratio of a pivot to its column: Ipopt's ma57_pivtolmax
LIFT = 2.0**100  # feral takes a pivot below 2⁻⁵² for 0, whatever the sizes in its column


class PivotedFactor:
    """Stable for any symmetric matrix, whose pattern stays. `rows` and `columns` list the upper triangle's entries."""

    def __init__(self, rows: Indices, columns: Indices, order: int, ordering: str = "amd") -> None:
        lower = sparse.csc_array((np.arange(len(rows)), (columns, rows)), shape=(order, order))
        self._sources = lower.data
        identity = 1.0 * (rows == columns)[self._sources]
        self._matrix = feral.CscMatrix(order, lower.indptr.astype(np.int64), lower.indices.astype(np.int64), identity)
        self._solver = feral.Solver(parallel=False, scaling="identity", ordering=ordering, pivot_threshold=THRESHOLD)
        # The analysis matches the first values that it sees, which on a KKT matrix can take quadratic time.
        self._solver.factor(self._matrix)

    def factor(self, data: Vector) -> bool:
        """False if the matrix is singular."""
        self._matrix.set_values(LIFT * data[self._sources])
        try:
            status, self._inertia = self._solver.factor(self._matrix)
        except feral.FeralError:
            return False
        return bool(status == feral.FactorStatus.SUCCESS and not self._inertia.n_zero)

    @property
    def signature(self) -> int:
        """The number of positive eigenvalues less that of the negative ones."""
        return int(self._inertia.n_pos - self._inertia.n_neg)

    def solve(self, rhs: Vector) -> Vector:
        return self._solver.solve(np.ascontiguousarray(LIFT * rhs))
