"""Supernodal LDLᵀ and LU factors from rslab, for matrices that fill in. No other module knows that library."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import rslab
from scipy import sparse

from ...machine import free_addresses
from ...nlp.optimality.status import Halt, Meter
from ...vectors import Matrix, Vector
from ..work import DENSE_FLOP, SCALAR_FLOP, refusal, worker_count

UNKNOWN = 2e-6  # the work of a supernodal factorization for each unknown, beside its arithmetic
ORDERINGS = {"amf": 3e-6, "metis": 1.4e-5}  # and that of finding an order by minimum fill, or a nested dissection,
REPAID = 3.0  # each of which saves about as much work as this many factorizations of a solve take
THREADED = 0.1  # the work from which a second thread gains more than it costs
ENTRY_BYTES, UNKNOWN_BYTES = 12, 250  # at the peak; the library's own plan takes as long as a factorization
STACK_BYTES, LARGEST_STACK = 2**15, 2**33  # that rslab 1.14 reserves for each unknown, up to the next power of two
PIVOT_FLOOR = 1e-14  # of the equilibrated matrix; refinement makes up for a pivot that is lifted to it


class _Caller:
    """rslab keeps its worker threads for each thread that calls it, and a fork leaves those workers behind.

    So in a forked process, the one thread that has survived calls it through a new one.
    """

    def __init__(self) -> None:
        self._was_used = False
        self._survivor: tuple[int, ThreadPoolExecutor] | None = None
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._note_fork)

    def __call__(self, function: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
        self._was_used = True
        if self._survivor is None or self._survivor[0] != threading.get_ident():
            return function(*arguments, **named)
        return self._survivor[1].submit(function, *arguments, **named).result()

    def _note_fork(self) -> None:
        self._survivor = (threading.get_ident(), ThreadPoolExecutor(1)) if self._was_used else None


_call = _Caller()


def has_room(order: int) -> bool:
    """Whether the stack that an analysis reserves leaves most of the address space for the solve."""
    return min(2 * STACK_BYTES * order, LARGEST_STACK) < free_addresses() / 2


def factor_entries(symmetric: Matrix) -> float:
    """Of L, without factoring."""
    if not has_room(symmetric.shape[0]):
        return np.inf
    return int(_call(rslab.analyze, sparse.csc_matrix(symmetric), path="ldlt", ordering="amd", threads=1).factor_nnz)


class Supernodal:
    """The analysis of one pattern: a symmetric matrix's lower triangle, or a whole matrix, in CSC form."""

    def __init__(self, matrix: Matrix, is_symmetric: bool) -> None:
        self._path = "ldlt" if is_symmetric else "lu"
        self._size = matrix.shape[0]
        self._analysis, self._flops = self._analysed(matrix, "amd")
        self.ordering = "amd"
        self.scalar_work = SCALAR_FLOP * self._flops  # without supernodes, in the only order that QDLDL has
        for ordering, work in ORDERINGS.items():
            if REPAID * DENSE_FLOP * self._flops > work * self._size:
                analysis, flops = self._analysed(matrix, ordering)
                if flops < self._flops:
                    self._analysis, self._flops, self.ordering = analysis, flops, ordering
        self.entries = int(self._analysis.factor_nnz)
        self._factor: Any = None

    @property
    def work(self) -> float:
        return DENSE_FLOP * self._flops + UNKNOWN * self._size

    def refusal(self, meter: Meter | None, times: float = 1.0) -> Halt | None:
        return refusal(times * self.work, times * (ENTRY_BYTES * self.entries + UNKNOWN_BYTES * self._size), meter)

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
            self._factor = _call(self._analysis.factor, data, threads=self._threads, interrupt=interrupt, **floor)
            self._data, self._process = data, os.getpid()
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
        if rhs.ndim == 1:
            return _call(self._own_factor().solve, rhs)
        return _call(self._own_factor().solve_many, np.ascontiguousarray(rhs)) if rhs.size else np.zeros(rhs.shape)

    def solve_transposed(self, rhs: Vector) -> Vector:
        if self._path == "ldlt" or not rhs.size:
            return self.solve(rhs)
        solve = self._own_factor().solve_transpose
        return np.apply_along_axis(lambda column: _call(solve, np.ascontiguousarray(column)), 0, rhs)

    def _own_factor(self) -> Any:
        """One from before a fork would wait for its workers."""
        if self._process != os.getpid():
            self.factor(self._data, None)
        return self._factor

    @property
    def _threads(self) -> int:
        return worker_count() if self.work > THREADED else 1

    def _analysed(self, matrix: Matrix, ordering: str) -> tuple[Any, float]:
        analysis = _call(rslab.analyze, matrix, path=self._path, ordering=ordering, threads=1)
        pivots, rows = np.sort(np.array(analysis.front_dims, float).reshape(-1, 2), axis=1).T
        flops = float((pivots * rows * (rows - pivots) + pivots**3 / 3).sum())
        return analysis, flops if self._path == "ldlt" else 2 * flops
