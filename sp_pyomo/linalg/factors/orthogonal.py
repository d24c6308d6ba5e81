"""Orthogonal factors of small dense matrices. LAPACK is called directly: SciPy's checks take longer than it does."""

import numpy as np
from scipy.linalg.lapack import dgeqp3, dorgqr, dsyev, dtrtrs

from ...vectors import Vector, every

DEPENDENT = 1e-9  # what is left of a row of length 1 that others span


class RowSpace:
    """Splits all moves into those `across` these rows, none longer than 1, and those `along` them.

    Both are orthonormal columns. Rows that follow from the others are left out.
    """

    def __init__(self, rows: Vector) -> None:
        count, n = rows.shape
        self._count = count
        self.rank = 0
        if count and n:
            factors, order, reflectors, *_ = dgeqp3(rows.T)
            self.rank = rank = int(np.count_nonzero(np.abs(factors.diagonal()) > DEPENDENT))
        if self.rank:
            self._triangle, self._kept = factors[:rank, :rank], order[:rank] - 1
            square = np.empty((n, n), order="F")
            square[:, :rank] = factors[:, :rank]
            basis = dorgqr(square, reflectors[:rank], overwrite_a=True)[0]
        else:
            basis = np.eye(n)
        self.across, self.along = basis[:, : self.rank], basis[:, self.rank :]

    def move(self, changes: Vector) -> Vector:
        """The shortest one that changes the rows by so much."""
        if not self.rank:
            return np.zeros(len(self.along))
        return self.across.dot(dtrtrs(self._triangle, changes[self._kept], trans=1)[0])

    def weights(self, vector: Vector) -> Vector:
        """With which the rows add up most nearly to this vector."""
        weights = np.zeros(self._count)
        if self.rank:
            weights[self._kept] = dtrtrs(self._triangle, vector.dot(self.across))[0]
        return weights


def eigenpairs(matrix: Vector) -> tuple[Vector, Vector]:
    """Of a symmetric matrix: its eigenvalues from the least, and their vectors as columns."""
    return dsyev(matrix)[:2] if len(matrix) else (np.zeros(0), matrix)


def lengths(rows: Vector) -> Vector:
    """The Euclidean ones, with 1 for a row of zeros."""
    squares = np.add.reduce(rows * rows, 1)
    return np.sqrt(squares if every(squares) else squares + (squares == 0))
