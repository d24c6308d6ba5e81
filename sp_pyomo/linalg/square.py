"""Factors of a square sparse matrix whose pattern stays while its values change."""

from typing import Any

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.linalg import splu

from ..problem.arrays import Matrix, Vector, largest, row_maxima
from ..problem.subproblem import Fault, SubproblemError

# For a diagonal that can supply the pivots; narrow panels suit the small supernodes of a mesh.
NEARLY_SYMMETRIC = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.01,
    "relax": 1,
    "panel_size": 4,
    "options": {"SymmetricMode": True},
}
LARGEST_LDL = 20_000  # beyond this SuperLU's supernodes win


def is_symmetric(matrix: Matrix) -> bool:
    return largest((matrix - matrix.T).data) <= 1e-13 * largest(matrix.data)


class SquareFactor:
    """LDLᵀ with a kept analysis for a symmetric, diagonally dominant matrix; else LU with pivoting."""

    def __init__(self, pattern: Matrix) -> None:
        self._ldl: Any = None
        self._lu: Any = None
        size = pattern.shape[0]
        self._rows = rows = np.repeat(np.arange(size), np.diff(pattern.indptr))
        self._diagonal, self._lower = np.flatnonzero(rows == pattern.indices), np.flatnonzero(rows >= pattern.indices)
        self._mirror = np.lexsort((rows, pattern.indices))
        self._is_symmetric = size <= LARGEST_LDL and np.array_equal(rows[self._mirror], pattern.indices)
        starts = np.searchsorted(rows[self._lower], np.arange(size + 1))
        self._upper = sparse.csc_matrix(
            (np.zeros(len(self._lower)), pattern.indices[self._lower], starts), (size, size)
        )

    def factor(self, matrix: Matrix) -> None:
        """The matrix has sorted indices and a stored diagonal."""
        data, diagonal = matrix.data, np.abs(matrix.data[self._diagonal])
        is_dominant = (np.bincount(self._rows, np.abs(data)) < 2 * diagonal).all()
        if self._is_symmetric and is_dominant and largest(data - data[self._mirror]) <= 1e-13 * largest(data):
            self._upper.data, self._lu = data[self._lower], None
            if self._ldl is None:
                self._ldl = qdldl.Solver(self._upper, upper=True)
            else:
                self._ldl.update(self._upper, upper=True)
            return
        try:
            settings = NEARLY_SYMMETRIC if (diagonal >= 0.1 * row_maxima(matrix)).all() else {}
            self._lu = splu(sparse.csc_array(matrix), **settings)
        except RuntimeError:
            raise SubproblemError(Fault.UNSOLVED, "the state Jacobian is singular") from None

    def solve(self, rhs: Vector) -> Vector:
        return (self._lu or self._ldl).solve(rhs)

    def solve_transposed(self, rhs: Vector) -> Vector:
        return self._lu.solve(rhs, "T") if self._lu else self._ldl.solve(rhs)
