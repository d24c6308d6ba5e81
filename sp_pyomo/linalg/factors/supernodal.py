"""Supernodal LDLᵀ and LU factors from rslab, for matrices that fill in. No other module knows that library."""

import threading
from typing import Any

import numpy as np
import rslab
from scipy import sparse

from ...vectors import Matrix, Vector
from ...verdict.status import Halt, Meter
from ..work import DENSE_FLOP, SCALAR_FLOP, refusal, worker_count

UNKNOWN = 2e-6  # the work of a supernodal factorization for each unknown, beside its arithmetic
DISSECTION = 1.4e-5  # and that of finding a nested dissection,
REPAID = 3.0  # which saves about as much work as this many factorizations of a solve take
THREADED = 0.1  # the work from which a second thread gains more than it costs
ENTRY_BYTES, UNKNOWN_BYTES = 12, 250  # at the peak; the library's own plan takes as long as a factorization
PIVOT_FLOOR = 1e-14  # of the equilibrated matrix; refinement makes up for a pivot that is lifted to it


def factor_entries(symmetric: Matrix) -> int:
    """Of L, without factoring."""
    return int(rslab.analyze(sparse.csc_matrix(symmetric), path="ldlt", ordering="amd", threads=1).factor_nnz)


class Supernodal:
    """The analysis of one pattern: a symmetric matrix's lower triangle, or a whole matrix, in CSC form."""

    def __init__(self, matrix: Matrix, is_symmetric: bool) -> None:
        self._path = "ldlt" if is_symmetric else "lu"
        self._size = matrix.shape[0]
        self._analysis, self._flops = self._analysed(matrix, "amd")
        if REPAID * DENSE_FLOP * self._flops > DISSECTION * self._size:
            dissected, flops = self._analysed(matrix, "metis")
            if flops < self._flops:
                self._analysis = dissected
                self._flops = flops
        self.entries = int(self._analysis.factor_nnz)
        self._factor: Any = None

    @property
    def work(self) -> float:
        return DENSE_FLOP * self._flops + UNKNOWN * self._size

    @property
    def scalar_work(self) -> float:
        """Of the same factorization without supernodes."""
        return SCALAR_FLOP * self._flops

    def refusal(self, meter: Meter | None) -> Halt | None:
        return refusal(self.work, ENTRY_BYTES * self.entries + UNKNOWN_BYTES * self._size, meter)

    def factor(self, data: Vector, meter: Meter | None) -> None:
        """Raises RuntimeError if the matrix is singular, and Halt if time or memory do not allow it."""
        self._factor = None  # its memory is free for the new one
        if (halt := self.refusal(meter)) is not None:
            raise halt
        interrupt = rslab.Interrupt()
        left = None if meter is None else meter.remaining
        alarm = threading.Timer(min(max(left or 0.0, 0.0), threading.TIMEOUT_MAX), interrupt.cancel)
        if left is not None:
            alarm.start()
        try:
            floor = {"preconditioner": PIVOT_FLOOR} if self._path == "ldlt" else {}
            self._factor = self._analysis.factor(data, threads=self._threads, interrupt=interrupt, **floor)
        except (RuntimeError, ValueError, ArithmeticError, InterruptedError, KeyboardInterrupt) as error:
            if meter is not None and interrupt.is_set:
                meter.check()
            if isinstance(error, KeyboardInterrupt):
                raise
            raise RuntimeError(str(error)) from None
        finally:
            alarm.cancel()

    @property
    def signature(self) -> int:
        """The number of positive eigenvalues less that of the negative ones."""
        positive, negative, _ = self._factor.inertia
        return int(positive - negative)

    def solve(self, rhs: Vector) -> Vector:
        return self._factor.solve(rhs) if rhs.ndim == 1 else self._factor.solve_many(np.ascontiguousarray(rhs))

    def solve_transposed(self, rhs: Vector) -> Vector:
        if self._path == "ldlt":
            return self.solve(rhs)
        return np.apply_along_axis(lambda column: self._factor.solve_transpose(np.ascontiguousarray(column)), 0, rhs)

    @property
    def _threads(self) -> int:
        return worker_count() if self.work > THREADED else 1

    def _analysed(self, matrix: Matrix, ordering: str) -> tuple[Any, float]:
        analysis = rslab.analyze(matrix, path=self._path, ordering=ordering, threads=1)
        pivots, rows = np.sort(np.array(analysis.front_dims, float).reshape(-1, 2), axis=1).T
        flops = float((pivots * rows * (rows - pivots) + pivots**3 / 3).sum())
        return analysis, flops if self._path == "ldlt" else 2 * flops
