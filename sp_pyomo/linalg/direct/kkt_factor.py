"""The equilibrated and regularised KKT matrix on a pattern that stays, and its factors."""

import numpy as np
from scipy import sparse

from ...lazy import lazy
from ...nlp.optimality.status import Meter
from ...nlp.subproblem.subproblem import Fault, SubproblemError
from ...vectors import Matrix, Vector, is_finite, is_same, largest, scattered, some, with_data
from ..factors.dense import DenseFactor
from ..factors.pivoted import PivotedFactor
from ..factors.supernodal import Supernodal
from ..factors.symmetric import SymmetricFactor
from ..system import SaddleSystem
from ..work import DENSE_FLOP, ENTRY

LARGEST_DENSE = 80  # unknowns, up to which dense factors take less time than the calls that sparse ones need
PERSISTENT = range(50, 53)  # the wrong inertias that pivoted factors check, which by then costs little more
TINY = 1e-15  # what is left of δ with pivoting
NEAR = 0.03  # the relative change of a matrix that a few refinements make up for, in less time than new factors take
RUINED = 0.01  # the error of one solve, beyond which refinement is unsafe
SOLVES, ASSEMBLY_PASSES = 4, 40  # with the factors and over the matrix, for one system


class KktFactor:
    def __init__(self, system: SaddleSystem) -> None:
        hessian = system.hessian_pattern
        rows = system.row_pattern
        m, n = rows.shape
        lower = np.flatnonzero(hessian.rows >= hessian.columns)
        # The rows of the lower triangle are the columns of the upper one, which the factors read.
        columns = np.concatenate([hessian.rows[lower], n + rows.rows, n + np.arange(m)])
        indices = np.concatenate([hessian.columns[lower], rows.columns, n + np.arange(m)])
        order = columns.argsort(kind="stable")
        self._sources = np.concatenate([lower, hessian.size + np.arange(rows.size + m)])[order]
        self._rows, self._columns = indices[order], columns[order]
        starts = self._columns.searchsorted(np.arange(n + m + 1))
        self._diagonal, self._counts = starts[1:] - 1, np.diff(starts)
        self._upper = sparse.csc_matrix((np.zeros(len(indices)), self._rows, starts), (n + m, n + m))
        self._signs = np.array([1.0, -1.0]).repeat([n, m])
        self._signature = n - m
        self._solver: DenseFactor | SymmetricFactor = (
            DenseFactor(self._rows, self._columns, n + m) if n + m <= LARGEST_DENSE else SymmetricFactor(self._upper)
        )
        self.is_long_band = self._solver.is_long_band
        self._is_dense = isinstance(self._solver, DenseFactor)
        self._pivoted: PivotedFactor | DenseFactor | Supernodal | None = None
        self._refusals: tuple[Meter | None, int] = None, 0  # wrong inertias, in the solve that has this meter
        self._has_erred = False  # then pivoted factors check each
        self.system: SaddleSystem | None = None

    @property
    def is_supernodal(self) -> bool:
        return self._solver.is_supernodal

    def work(self, meter: Meter) -> float:
        solver = self._solver
        if isinstance(solver, DenseFactor):
            return DENSE_FLOP * len(self._signs) ** 3
        own = SOLVES * solver.solve_work + ASSEMBLY_PASSES * ENTRY * self._upper.nnz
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

    def update(self, system: SaddleSystem, regularisation: float, meter: Meter | None) -> bool:
        """Factor the regularised matrix; False at a zero pivot."""
        self.system = None
        self._pivoted = None
        self.scale = system.equilibration
        self._shifts = regularisation * self._signs
        corner = np.zeros(len(system.active)) - system.softness
        data = np.concatenate([system.masked_hessian.data, system.masked_matrix.data, corner])[self._sources]
        data *= self.scale.take(self._upper.indices)
        data *= self.scale.repeat(self._counts)
        self._upper.data = data
        data[self._diagonal] += self._shifts if system.is_whole else np.where(system.is_open, self._shifts, self._signs)
        if not is_finite(data):
            raise SubproblemError(Fault.UNSOLVED, "a second derivative is not finite")
        if isinstance(self._solver, DenseFactor):
            return self._solver.factor(data, meter)
        return self._solver.factor(data, meter, may_vanish=not system.is_dominant)

    def is_accurate(self) -> bool:
        """False if rounding has ruined the factors."""
        if self._is_dense or isinstance(self._pivoted, Supernodal):
            return True
        solution = self._solver.solve(self._probe)
        data = self._upper.data
        image = self._upper @ solution + with_data(self._transpose, data) @ solution - data[self._diagonal] * solution
        return largest(image - self._probe) < RUINED

    def pivot(self) -> bool:
        """Change to pivoted factors without δ, for a matrix with eigenvalues below it. False if that is no change."""
        if self._pivoted is not None or self.is_supernodal:  # an LU of that size would not fit
            return False
        self._pivoted = self._spare if self._spare.factor(self._shifted(TINY)) else None
        return self._pivoted is not None

    def is_of_a_minimum(self, system: SaddleSystem) -> bool:
        """Of the system last factored. QDLDL copies all of its factors to show their pivots, so it is asked last."""
        if self._is_dense:
            return self._solver.signature == self._signature or system.is_dominant
        return system.is_dominant or self._solver.signature == self._signature

    def is_minimum_with_pivoting(self, regularisation: float, meter: Meter | None) -> bool:
        """Whether pivoted factors with this smaller δ show a minimum after all. They then solve this system.

        Under δ the constraints only add AᵀA/δ to H, which can be too little to outweigh its negative curvature.
        """
        count = self._refusals[1] + 1 if self._refusals[0] is meter else 1
        self._refusals = meter, count
        is_due = count in PERSISTENT or self._has_erred
        if is_due and isinstance(self._solver, SymmetricFactor):
            pivoted = self._solver.pivoted(self._shifted(regularisation), meter)
            if pivoted is not None and pivoted.signature == self._signature:
                self._pivoted, self._has_erred = pivoted, True
        return self._pivoted is not None

    def solve(self, rhs: Vector) -> Vector:
        return self.scale * (self._pivoted or self._solver).solve(self.scale * rhs)

    def _shifted(self, regularisation: float) -> Vector:
        """The data of the matrix last factored, with another δ."""
        data = self._upper.data.copy()
        data[self._diagonal] -= self._shifts - regularisation * self._signs
        return data

    @lazy
    def _probe(self) -> Vector:
        return scattered(len(self._signs), -1.0, 1.0)

    @lazy
    def _transpose(self) -> Matrix:
        return self._upper.T

    @lazy
    def _spare(self) -> PivotedFactor | DenseFactor:
        return (DenseFactor if self._is_dense else PivotedFactor)(self._rows, self._columns, len(self._signs))


def _is_near(old: Vector, new: Vector) -> bool:
    return largest(new - old) <= NEAR * largest(old)
