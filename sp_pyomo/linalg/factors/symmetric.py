"""LDLᵀ factors of a symmetric matrix whose pattern stays, by the library that is predicted to be faster."""

from functools import cached_property
from typing import Any

import numpy as np
import qdldl

from ...nlp.optimality.status import Meter
from ...vectors import Matrix, Vector, every, with_data
from ..band import is_thin
from ..work import ENTRY, SCALAR_FLOP
from .supernodal import Supernodal, has_room

FEW_ENTRIES = 40_000  # QDLDL mostly factors a matrix with fewer in about the time that predicting its work takes,
FEW_ON_A_PLANE = 300_000  # and on a plane mesh, which fills in little, one with fewer than this
HEAVY_FILL = 0.01  # the work from which even such a matrix is worth that prediction
SLOWER_SOLVES = 1.3  # supernodes must win the factorization by this much, since their solves are slower
SOLVE_PASSES = 2  # over the factor's entries


class SymmetricFactor:
    """QDLDL has little overhead, but neither dense kernels nor pivoting. `upper` is a triangle in CSC form."""

    def __init__(self, upper: Matrix, is_plane: bool = False) -> None:
        self._upper = upper
        self._scalar: Any = None
        self._pivots: Any = None
        self._supernodal: Supernodal | None = None
        is_large = upper.nnz > (FEW_ON_A_PLANE if is_plane else FEW_ENTRIES)
        self._may_fill_in = not (is_large or is_plane)
        order = upper.shape[0]
        if is_large and (is_plane or not is_thin(upper.indices, np.arange(order).repeat(np.diff(upper.indptr)), order)):
            self._choose()

    def _choose(self) -> None:
        if self._analysis is not None and SLOWER_SOLVES * self._analysis.work < self._analysis.scalar_work:
            self._supernodal, self._scalar = self._analysis, None

    @cached_property
    def _mirror(self) -> Matrix:
        """The lower triangle, whose data say where its entries are in the upper one."""
        return with_data(self._upper, np.arange(self._upper.nnz)).T.tocsc()

    @cached_property
    def _analysis(self) -> Supernodal | None:
        if not has_room(self._upper.shape[0]):
            return None
        return Supernodal(with_data(self._mirror, np.ones(self._upper.nnz)), is_symmetric=True)

    @property
    def is_supernodal(self) -> bool:
        return self._supernodal is not None

    @property
    def ordering(self) -> str:
        return "amd" if self._supernodal is None else self._supernodal.ordering

    @property
    def work(self) -> float:
        if self._analysis is None:
            return np.inf
        return self._analysis.work if self.is_supernodal else self._analysis.scalar_work

    @property
    def solve_work(self) -> float:
        return np.inf if self._analysis is None else SOLVE_PASSES * ENTRY * self._analysis.entries

    def is_affordable(self, meter: Meter | None, times: float = 1.0) -> bool:
        return self._supernodal is None or self._supernodal.refusal(meter, times) is None

    def factor(self, data: Vector, meter: Meter | None = None, may_vanish: bool = True) -> bool:
        """False at a zero pivot. QDLDL's update does not report one, and shows its pivots only in a whole copy.

        A caller saves that copy with `may_vanish=False`, if its matrix is quasi-definite or it tests a solve.
        """
        self._pivots = None
        if self._may_fill_in and self._scalar is not None:  # the first factors show whether it does
            self._may_fill_in = False
            counts = np.diff(self._scalar.factors()[0].indptr).astype(float)
            if SCALAR_FLOP * counts.dot(counts) > HEAVY_FILL:
                self._choose()
        try:
            if self._supernodal is not None:
                self._supernodal.factor(data[self._mirror.data], meter)
            elif self._scalar is None:
                self._scalar = qdldl.Solver(with_data(self._upper, data), upper=True)
            else:
                self._scalar.update(with_data(self._upper, data), upper=True)
                return not may_vanish or every(self._diagonal() != 0)
        except (RuntimeError, ValueError):
            return False
        return True

    @property
    def signature(self) -> int:
        """The number of positive eigenvalues less that of the negative ones."""
        if self._supernodal is not None:
            return self._supernodal.signature
        pivots = self._diagonal()
        return int(np.count_nonzero(pivots > 0.0) - np.count_nonzero(pivots < 0.0))

    def _diagonal(self) -> Vector:
        if self._pivots is None:
            self._pivots = self._scalar.factors()[1]
        return self._pivots

    def solve(self, rhs: Vector) -> Vector:
        """Of a vector, or of each column of a matrix."""
        if self._supernodal is not None:
            return self._supernodal.solve(rhs)
        if rhs.ndim == 1:
            return self._scalar.solve(rhs)
        columns = np.ascontiguousarray(rhs.T)
        for at in np.flatnonzero(columns.any(axis=1)):  # a control has no effect before its time
            columns[at] = self._scalar.solve(columns[at])
        return columns.T
