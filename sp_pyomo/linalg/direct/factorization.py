"""The saddle-point system by a sparse LDLᵀ factorization that is analysed once and kept while it contracts."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from ...subproblem.subproblem import Fault, SubproblemError
from ...vectors import Vector, is_finite, is_same, join, largest, with_data
from ...verdict.status import Meter
from ..factors.symmetric import SymmetricFactor
from ..system import Accuracy, SaddleSystem
from ..work import ENTRY

# [H + δ, Aᵀ; A, −δ] is quasi-definite, so every ordering has an LDLᵀ without pivoting (Vanderbei, 1995).
# δ grows only when that ordering's rounding errors ask for it.
REGULARISATIONS = (1e-11, 1e-9, 1e-7, 1e-5, 1e-3)
TINY = 1e-15  # what is left of δ with pivoting
NEAR = 1e-3  # the relative change of a matrix, as by the last steps of a solve, that one or two refinements make up for
WORTH_KEEPING = 5000  # unknowns from which refining with an old factor beats factoring again
EXACT, SOLVED = 1e-8, 1e-6  # relative residuals: what refinement aims at, and what shows a system not to be singular
BEST, PIVOTED = 1e-9, 1e-10  # what it aims at for multipliers and sensitivities, and with pivoting
OLD_MARGIN, NEW_MARGIN = 0.1, 1e-3  # of the accuracy asked for, with old factors and with new, whose digits are cheap
ROUGH = 1e-4  # a relative residual that is good enough for a step that a line search checks
RUINED = 0.01  # the error of one solve, beyond which refinement is unsafe
ILL_CONDITIONED = 1e-2  # a residual that still gives a Newton direction; inconsistent rows leave one near 1
CHEAP = 500  # unknowns below which an LU with pivoting costs no more than a step
CONTRACTION = 0.3  # of the residual, that each refinement step must achieve
KRYLOV_STEPS = 30  # which cost about as much as a supernodal factorization
SOLVES, ASSEMBLY_PASSES = 4, 40  # with the factors and over the matrix, for one system
DENSE_ROW = 10.0  # times the root of the order: the entries from which a row must not become a pivot early,
SHUNNED = 2.0**-30  # and so is multiplied by this


class _Refined(NamedTuple):
    solution: Vector
    error: float  # the relative residual


class KktFactorization:
    is_direct = takes_soft_rows = True

    def __init__(self) -> None:
        self._factors: dict[int, _Factor] = {}  # one for each pattern of the Hessian
        self.factorizations = self._level = 0

    def solve(self, system: SaddleSystem, top: Vector, bottom: Vector, accuracy: Accuracy) -> tuple[Vector, Vector]:
        accuracy.meter.count()
        factor = self._factor_for(system)
        rhs = join([top, bottom])
        n = len(top)
        if not factor.is_of(system):
            # An old factor says nothing about the inertia, unless that is known or the matrix is nearly the same.
            is_promising = (len(rhs) >= WORTH_KEEPING and _is_convex(system)) or factor.is_near(system)
            if is_promising and factor.has_active_set_of(system):
                solution, error = _refine(system, factor, rhs, OLD_MARGIN * accuracy.relative)
                if error <= OLD_MARGIN * accuracy.relative:
                    return solution[:n], solution[n:]
            if not self.factor(system, accuracy.meter, is_checked_later=True):
                raise SubproblemError(Fault.UNBOUNDED)
        target = min(NEW_MARGIN * accuracy.relative, SOLVED if system.is_rough else EXACT)
        solution, error = _refine_fully(system, factor, rhs, target)
        if error > max(target, EXACT):
            # Either δ is so small that rounding ruins the factors, or so large that it is another matrix.
            level = min(self._level, 1) if factor.is_accurate() else min(self._level + 1, len(REGULARISATIONS) - 1)
            if level > self._level or (level < self._level and error > ROUGH):
                self._level = level
                if not self.factor(system, accuracy.meter):
                    raise SubproblemError(Fault.UNBOUNDED)
                solution, error = _refine_fully(system, factor, rhs, target)
            if error > max(target, EXACT):
                self._level = min(self._level, 1)
                solution = _rescued(system, factor, rhs, solution, error, accuracy)
        return solution[:n], solution[n:]

    def work(self, system: SaddleSystem, meter: Meter) -> float:
        """Of solving such a system; infinite if time or memory do not allow it."""
        return self._factor_for(system).work(meter)

    def factor(self, system: SaddleSystem, meter: Meter | None = None, is_checked_later: bool = False) -> bool:
        """Factor the system; False if it has to be that of a minimum and is not."""
        factor = self._factor_for(system)
        self.factorizations += 1
        for level in range(self._level, len(REGULARISATIONS)):
            if not factor.update(system, REGULARISATIONS[level], meter):
                continue
            is_minimum = _is_convex(system) or not system.must_minimise or factor.has_inertia_of_a_minimum()
            if (is_minimum and is_checked_later) or factor.is_accurate():
                self._level = level
                factor.system = system if is_minimum else None
                return is_minimum
        self._level = 0
        raise SubproblemError(Fault.UNSOLVED, "its KKT matrix cannot be factored")

    def refined(
        self, system: SaddleSystem, top: Vector, bottom: Vector, enough: float = ROUGH
    ) -> tuple[Vector, Vector]:
        """The best solution with the system last factored, singular or not. Short of `enough` it tries pivoting."""
        factor = self._factor_for(system)
        rhs = join([top, bottom])
        solution, error = _refine(system, factor, rhs, BEST)
        if error > enough and factor.pivot():
            solution = _better(_Refined(solution, error), _refine(system, factor, rhs, BEST)).solution
        return solution[: len(top)], solution[len(top) :]

    def _factor_for(self, system: SaddleSystem) -> "_Factor":
        key = id(system.hessian_pattern)
        if key not in self._factors:
            self._factors[key] = _Factor(system)
        return self._factors[key]


def _rescued(
    system: SaddleSystem, factor: "_Factor", rhs: Vector, solution: Vector, error: float, accuracy: Accuracy
) -> Vector:
    """A solution that refinement left short: good enough as it is, mended by pivoting, or of a singular system."""
    residual = rhs - system.apply(solution)
    is_cheap = len(rhs) < CHEAP
    allowed = ROUGH if system.is_rough else SOLVED
    if largest(residual) <= accuracy.absolute or (error <= allowed and not is_cheap):
        return solution
    if factor.pivot():
        solution, error = _better(_Refined(solution, error), _refine(system, factor, rhs, PIVOTED))
    allowed = ILL_CONDITIONED if system.is_rough else SOLVED
    if error <= allowed or largest(rhs - system.apply(solution)) <= accuracy.absolute:
        return solution
    stuck = factor.scale * residual
    n = len(system.free)
    fault = Fault.UNBOUNDED if largest(stuck[:n]) > largest(stuck[n:]) else Fault.INFEASIBLE
    raise SubproblemError(fault, "its KKT matrix is singular")


def _is_convex(system: SaddleSystem) -> bool:
    return system.is_diagonal and bool((system.diagonal >= 0).all())


class _Factor:
    def __init__(self, system: SaddleSystem) -> None:
        hessian = system.hessian_pattern
        rows = system.row_pattern
        m, n = rows.shape
        self._lower = np.flatnonzero(hessian.rows >= hessian.columns)
        # The rows of the lower triangle are the columns of the upper one, which QDLDL reads.
        columns = join([hessian.rows[self._lower], n + rows.rows, n + np.arange(m)], int)
        indices = join([hessian.columns[self._lower], rows.columns, n + np.arange(m)], int)
        self._order = np.argsort(columns, kind="stable")
        self._rows, self._columns = indices[self._order], columns[self._order]
        starts = np.searchsorted(self._columns, np.arange(n + m + 1))
        self._diagonal = starts[1:] - 1
        self._upper = sparse.csc_matrix((np.zeros(len(indices)), self._rows, starts), shape=(n + m, n + m))
        self._transpose = self._upper.T
        self._signs = join([np.ones(n), -np.ones(m)])
        self._probe = np.random.default_rng(0).uniform(-1, 1, n + m)
        self._solver = SymmetricFactor(self._upper)
        self._pivoted: Any = None
        self.system: SaddleSystem | None = None

    @property
    def is_supernodal(self) -> bool:
        return self._solver.is_supernodal

    def work(self, meter: Meter) -> float:
        solver = self._solver
        own = SOLVES * solver.solve_work + ASSEMBLY_PASSES * ENTRY * self._upper.nnz
        return solver.work + own if solver.is_affordable(meter) else np.inf

    def has_active_set_of(self, system: SaddleSystem) -> bool:
        old = self.system
        return old is not None and is_same(old.free, system.free) and is_same(old.active, system.active)

    def is_near(self, system: SaddleSystem) -> bool:
        old = self.system
        if old is None or system.has_barrier or old.has_barrier or old.must_minimise < system.must_minimise:
            return False
        pairs = ((old.matrix.data, system.matrix.data), (old.hessian.data, system.hessian.data))
        return all(largest(new - kept) <= NEAR * largest(kept) for kept, new in pairs)

    def is_of(self, system: SaddleSystem) -> bool:
        old = self.system
        return (
            old is not None
            and old.must_minimise >= system.must_minimise
            and is_same(old.hessian.data, system.hessian.data)
            and is_same(old.matrix.data, system.matrix.data)
            and np.array_equal(old.softness, system.softness)
            and self.has_active_set_of(system)
        )

    def update(self, system: SaddleSystem, regularisation: float, meter: Meter | None) -> bool:
        """Factor the regularised matrix; False at a zero pivot."""
        self.system = None
        self._pivoted = None
        self.scale = system.equilibration
        self._regularisation = regularisation
        corner = np.zeros(len(system.active)) - system.softness
        values = join([system.masked_hessian.data[self._lower], system.masked_matrix.data, corner])
        data = values[self._order] * self.scale[self._rows] * self.scale[self._columns]
        data[self._diagonal] += self._signs * np.where(join([system.free, system.active], bool), regularisation, 1.0)
        if not is_finite(data):
            raise SubproblemError(Fault.UNSOLVED, "a second derivative is not finite")
        self._upper.data = data
        return self._solver.factor(data, meter)

    def is_accurate(self) -> bool:
        """False if rounding has ruined the factors."""
        solution = self._solver.solve(self._probe)
        data = self._upper.data
        image = self._upper @ solution + with_data(self._transpose, data) @ solution - data[self._diagonal] * solution
        return largest(image - self._probe) < RUINED

    def pivot(self) -> bool:
        """Change to an LU with pivoting, for a matrix with eigenvalues below δ. False if that is no change."""
        if self._pivoted is not None or self.is_supernodal:  # an LU of that size would not fit
            return False
        matrix = sparse.csr_array(self._upper + sparse.triu(self._upper, 1).T)
        matrix = matrix - sparse.diags_array(self._signs * (self._regularisation - TINY))
        self._pivot_weights = np.where(np.diff(matrix.indptr) > DENSE_ROW * np.sqrt(len(self.scale)), SHUNNED, 1.0)
        try:
            self._pivoted = splu(sparse.csc_array(sparse.diags_array(self._pivot_weights) @ matrix))
        except RuntimeError:
            return False
        return True

    def has_inertia_of_a_minimum(self) -> bool:
        return bool(self._solver.signature == self._signs.sum())

    def solve(self, rhs: Vector) -> Vector:
        if self._pivoted is not None:
            return self.scale * self._pivoted.solve(self._pivot_weights * self.scale * rhs)
        return self.scale * self._solver.solve(self.scale * rhs)


def _refine(system: SaddleSystem, factor: _Factor, rhs: Vector, target: float) -> _Refined:
    """Iterative refinement for as long as it contracts."""
    size = largest(factor.scale * rhs)
    solution = np.zeros(len(rhs))
    residual = rhs
    error = float(size > 0)
    while error > target:
        trial = solution + factor.solve(residual)
        residual = rhs - system.apply(trial)
        previous = error
        reached = largest(factor.scale * residual) / size
        if reached < previous or not solution.any():
            solution, error = trial, reached
        if not reached < CONTRACTION * previous:
            break
    return _Refined(solution, error)


def _refine_fully(system: SaddleSystem, factor: _Factor, rhs: Vector, target: float) -> _Refined:
    """Refinement stalls on eigenvalues below δ. GMRES removes about one in each step, for less than new supernodes."""
    plain = _refine(system, factor, rhs, target)
    if plain.error <= max(target, EXACT) or not (factor.is_supernodal and factor.is_accurate()):
        return plain
    scale = factor.scale
    size = largest(scale * rhs)
    shape = (len(rhs), len(rhs))
    operator = LinearOperator(shape, lambda vector: scale * system.apply(factor.solve(vector / scale)), dtype=float)
    residual = scale * (rhs - system.apply(plain.solution))
    correction, _ = gmres(operator, residual, rtol=0.0, atol=target * size, restart=KRYLOV_STEPS, maxiter=1)
    solution = plain.solution + factor.solve(correction / scale)
    return _better(plain, _Refined(solution, largest(scale * (rhs - system.apply(solution))) / size))


def _better(first: _Refined, second: _Refined) -> _Refined:
    return second if second.error < first.error else first
