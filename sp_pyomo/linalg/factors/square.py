"""Factors of a square sparse matrix whose pattern stays while its values change."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ...nlp.optimality.status import Meter
from ...nlp.subproblem.subproblem import Fault, SubproblemError
from ...vectors import Matrix, Vector, largest, row_maxima, with_data
from ..work import CALL, ENTRY, SCALAR_FLOP
from .banded import BandFactor
from .supernodal import Supernodal, has_room
from .symmetric import FEW_ENTRIES, SymmetricFactor

# For a diagonal that can supply the pivots; narrow panels suit the small supernodes of a mesh.
NEARLY_SYMMETRIC = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.01,
    "relax": 1,
    "panel_size": 4,
    "options": {"SymmetricMode": True},
}
STRONG_DIAGONAL = 0.1  # of its row's largest entry, so that it can
ASYMMETRY = 1e-13  # that rounding explains
STABLE = 1e-11  # the backward error that shows factors without pivoting to be sound
HEAVY = 3.0  # times less work, from which supernodes make up for their slower solves in the sweeps
NARROW = 66  # the widest band whose solves are as fast as SuperLU's
PLANE_WIDTH = 2.0  # times the root of its order: a wider band is mostly empty, as that of merged steps on a line is
BAND_ENTRIES = 1.3  # times its order and width: the entries of SuperLU's factors that take as long in a solve
LU_UNKNOWN = 1.5e-6  # SuperLU's work for each unknown, beside its arithmetic


def is_symmetric(matrix: Matrix) -> bool:
    return largest((matrix - matrix.T).data) <= ASYMMETRY * largest(matrix.data)


class SquareFactor:
    """LDLᵀ with a kept analysis for a symmetric matrix that needs no pivoting; else LU with pivoting."""

    def __init__(self, pattern: Matrix, is_plane: bool = False) -> None:
        """The pattern has sorted indices and a stored diagonal, and may be known to be a plane mesh's."""
        self._pattern = pattern
        self._is_plane = is_plane
        self._size = pattern.shape[0]
        self._rows = rows = np.repeat(np.arange(self._size), np.diff(pattern.indptr))
        self._diagonal = np.flatnonzero(rows == pattern.indices)
        self._lower = np.flatnonzero(rows >= pattern.indices)
        self._mirror = np.lexsort((rows, pattern.indices))
        self._is_symmetric = np.array_equal(rows[self._mirror], pattern.indices)
        self._lu: Any = None

    @property
    def entries(self) -> float:
        """Of both factors. Those of LDLᵀ are taken to be a plane mesh's."""
        if self._lu is None:
            return self._pattern.nnz * np.log2(self._size + 1) / 2
        if isinstance(self._lu, BandFactor):
            return BAND_ENTRIES * self._size * (self._lu.width + 1)
        return self._lu.entries if isinstance(self._lu, Supernodal) else self._lu.nnz

    @property
    def work(self) -> float:
        """Of a factorization like the last."""
        if isinstance(self._lu, Supernodal):
            return self._lu.work
        return SCALAR_FLOP * self.entries**2 / self._size + LU_UNKNOWN * self._size * isinstance(self._lu, SuperLU)

    @property
    def solve_work(self) -> float:
        return CALL + ENTRY * self.entries

    def factor(self, matrix: Matrix, meter: Meter | None = None) -> None:
        self._lu = None
        if self._has_stable_ldl(matrix, meter):
            return
        try:
            if self._band is not None:
                self._band.factor(matrix.data)
                self._lu = self._band
            elif self._supernodal is not None:
                self._supernodal.factor(matrix.data[self._mirror], meter)
                self._lu = self._supernodal
            else:
                is_strong = (np.abs(matrix.data[self._diagonal]) >= STRONG_DIAGONAL * row_maxima(matrix)).all()
                self._lu = splu(sparse.csc_array(matrix), **(NEARLY_SYMMETRIC if is_strong else {}))
        except RuntimeError:
            raise SubproblemError(Fault.UNSOLVED, "the state Jacobian is singular") from None

    def solve(self, rhs: Vector) -> Vector:
        return (self._lu or self._ldl).solve(rhs)

    def solve_transposed(self, rhs: Vector) -> Vector:
        if self._lu is None:
            return self._ldl.solve(rhs)
        return self._lu.solve(rhs, "T") if isinstance(self._lu, SuperLU) else self._lu.solve_transposed(rhs)

    def _has_stable_ldl(self, matrix: Matrix, meter: Meter | None) -> bool:
        data = matrix.data
        if not (self._is_symmetric and largest(data - data[self._mirror]) <= ASYMMETRY * largest(data)):
            return False
        if not self._ldl.factor(data[self._lower], meter, may_vanish=False):
            return False
        if (np.bincount(self._rows, np.abs(data)) < 2 * np.abs(data[self._diagonal])).all():  # diagonally dominant
            return True
        solution = self._ldl.solve(np.ones(self._size))
        return bool(largest(matrix @ solution - 1) <= STABLE * largest(data) * largest(solution) < np.inf)

    @cached_property
    def _ldl(self) -> SymmetricFactor:
        starts = np.searchsorted(self._rows[self._lower], np.arange(self._size + 1))
        entries = np.zeros(len(self._lower)), self._pattern.indices[self._lower], starts
        return SymmetricFactor(sparse.csc_matrix(entries, self._pattern.shape), self._is_plane)

    @cached_property
    def _band(self) -> BandFactor | None:
        band = BandFactor(self._rows, self._pattern.indices, self._size)
        return band if band.width <= min(NARROW, PLANE_WIDTH * self._size**0.5) else None

    @cached_property
    def _supernodal(self) -> Supernodal | None:
        if self._pattern.nnz <= FEW_ENTRIES or not has_room(self._size):
            return None
        pattern = with_data(self._pattern, np.ones(self._pattern.nnz))
        analysis = Supernodal(sparse.csc_matrix(pattern), is_symmetric=False)
        return analysis if HEAVY * analysis.work < analysis.scalar_work else None
