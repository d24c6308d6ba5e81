"""The equilibrated and regularised KKT matrix on a pattern that stays, and its factors.

[H + δ, Aᵀ; A, −δ] is quasi-definite, so every ordering has an LDLᵀ without pivoting (Vanderbei, 1995), which is several
times faster than one with it. But rounding ruins that under a small δ, and a large δ makes it another matrix, with
another inertia. So the same matrix can be factored again with pivoting and hardly any δ.
"""

import numpy as np
from scipy import sparse

from ...lazy import lazy
from ...nlp.optimality.status import Meter
from ...nlp.subproblem.subproblem import Fault, SubproblemError
from ...vectors import Vector, is_finite, is_same, largest, some
from ..factors.dense import DenseFactor
from ..factors.pivoted import PivotedFactor
from ..factors.symmetric import SymmetricFactor
from ..system import SaddleSystem
from ..work import ENTRY

LARGEST_DENSE = 80  # unknowns, up to which dense factors take less time than the calls that sparse ones need
REGULARISATION = 1e-8  # δ: about the root of the rounding, which balances the two errors
PIVOTED_REGULARISATION = 1e-13  # above the rounding of a pivot that dependent constraints make 0
PIVOTING = 5.0  # times the time and the memory of supernodal factors, that pivoted ones take
NEAR = 0.03  # the relative change of a matrix that a few refinements make up for, in less time than new factors take
SOLVES, ASSEMBLY_PASSES = 4, 40  # with the factors and over the matrix, for one system


class KktFactor:
    def __init__(self, system: SaddleSystem) -> None:
        hessian = system.hessian_pattern
        rows = system.jacobian_pattern
        m, n = rows.shape
        lower = np.flatnonzero(hessian.rows >= hessian.columns)
        # The rows of the lower triangle are the columns of the upper one, which the factors read.
        columns = np.concatenate([hessian.rows[lower], n + rows.rows, n + np.arange(m)])
        indices = np.concatenate([hessian.columns[lower], rows.columns, n + np.arange(m)])
        order = columns.argsort(kind="stable")
        self._sources = np.concatenate([lower, hessian.size + np.arange(rows.size + m)])[order]
        self._rows, self._columns = indices[order], columns[order]
        self._starts = self._columns.searchsorted(np.arange(n + m + 1))
        self._diagonal, self._counts = self._starts[1:] - 1, np.diff(self._starts)
        self._signs = np.array([1.0, -1.0]).repeat([n, m])
        self._signature = n - m
        self._is_dense = n + m <= LARGEST_DENSE
        self.system: SaddleSystem | None = None  # whose factors these are, if they are of use

    def work(self, meter: Meter) -> float:
        solver = self._unpivoted
        own = SOLVES * solver.solve_work + ASSEMBLY_PASSES * ENTRY * len(self._rows)
        return solver.work + own if solver.is_affordable(meter) else np.inf

    def has_active_set_of(self, system: SaddleSystem) -> bool:
        return self.system is not None and is_same(self.system.is_open, system.is_open)

    def is_near(self, system: SaddleSystem) -> bool:
        old = self.system
        if old is None or system.has_barrier or old.has_barrier or old.must_minimise < system.must_minimise:
            return False
        return _is_near(old.matrix.data, system.matrix.data) and _is_near(old.hessian.data, system.hessian.data)

    def is_of(self, system: SaddleSystem) -> bool:
        old = self.system
        return (
            old is not None
            and old.must_minimise >= system.must_minimise
            and is_same(old.matrix.data, system.matrix.data)
            and is_same(old.hessian.data, system.hessian.data)
            and not some(old.softness - system.softness)
            and self.has_active_set_of(system)
        )

    def update(self, system: SaddleSystem, meter: Meter | None, pivots: bool) -> bool:
        """Factor the regularised matrix; False at a zero pivot."""
        self.system = None
        self._is_pivoted = pivots or self._is_dense
        self.scale = system.equilibration
        shifts = (PIVOTED_REGULARISATION if self._is_pivoted else REGULARISATION) * self._signs
        corner = np.zeros(len(system.active)) - system.softness
        data = np.concatenate([system.masked_hessian.data, system.masked_matrix.data, corner])[self._sources]
        data *= self.scale.take(self._rows)
        data *= self.scale.repeat(self._counts)
        data[self._diagonal] += shifts if system.is_whole else np.where(system.is_open, shifts, self._signs)
        if not is_finite(data):
            raise SubproblemError(Fault.UNSOLVED, "a second derivative is not finite")
        self._solver = self._pivoted if self._is_pivoted else self._unpivoted
        if self._is_pivoted:
            return self._pivoted.factor(data)
        return self._unpivoted.factor(data, meter, may_vanish=not system.is_dominant)

    def can_pivot(self, meter: Meter | None) -> bool:
        """Whether the last factors were without, and time and memory allow it."""
        return not self._is_pivoted and self._unpivoted.is_affordable(meter, PIVOTING)

    def is_of_a_minimum(self, system: SaddleSystem) -> bool:
        """Of the system last factored. QDLDL copies all of its factors to show their pivots, so it is asked last."""
        if self._is_pivoted:
            return self._solver.signature == self._signature or system.is_dominant
        return system.is_dominant or self._solver.signature == self._signature

    def solve(self, rhs: Vector) -> Vector:
        return self.scale * self._solver.solve(self.scale * rhs)

    @lazy
    def _unpivoted(self) -> SymmetricFactor:
        order = len(self._signs)
        return SymmetricFactor(sparse.csc_matrix((np.zeros(len(self._rows)), self._rows, self._starts), (order, order)))

    @lazy
    def _pivoted(self) -> DenseFactor | PivotedFactor:
        if self._is_dense:
            return DenseFactor(self._rows, self._columns, len(self._signs))
        return PivotedFactor(self._rows, self._columns, len(self._signs), self._unpivoted.ordering)


def _is_near(old: Vector, new: Vector) -> bool:
    return largest(new - old) <= NEAR * largest(old)
