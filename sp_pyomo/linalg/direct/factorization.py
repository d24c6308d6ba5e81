"""The saddle-point system by a sparse LDLᵀ factorization that is analysed once and kept while it contracts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from ...nlp.optimality.status import Meter
from ...nlp.subproblem.subproblem import Fault, SubproblemError
from ...vectors import Pattern, Vector, every, largest
from ..system import Accuracy, SaddleSystem
from .kkt_factor import KktFactor

# [H + δ, Aᵀ; A, −δ] is quasi-definite, so every ordering has an LDLᵀ without pivoting (Vanderbei, 1995).
# δ grows only when that ordering's rounding errors ask for it.
REGULARISATIONS = (1e-11, 1e-9, 1e-7, 1e-5, 1e-3)
WORTH_KEEPING = 5000  # unknowns from which refining with an old factor beats factoring again
EXACT, SOLVED = 1e-8, 1e-6  # relative residuals: what refinement aims at, and what shows a system not to be singular
BEST, PIVOTED = 1e-9, 1e-10  # what it aims at for multipliers and sensitivities, and with pivoting
OLD_MARGIN, NEW_MARGIN = 0.1, 1e-3  # of the accuracy asked for, with old factors and with new, whose digits are cheap
ROUGH = 1e-4  # a relative residual that is good enough for a step that a line search checks
ILL_CONDITIONED = 1e-2  # a residual that still gives a Newton direction; inconsistent rows leave one near 1
CHEAP = 500  # unknowns below which an LU with pivoting costs no more than a step
CONTRACTION = 0.3  # of the residual, that each refinement step must achieve
KRYLOV_STEPS = 30  # which cost about as much as a supernodal factorization


class _Refined(NamedTuple):
    solution: Vector
    error: float  # the relative residual


class KktFactorization:
    is_direct = takes_soft_rows = True

    def __init__(self) -> None:
        self._factors: dict[int, KktFactor] = {}  # one for each pattern of the Hessian
        self.factorizations = self._level = 0
        self._pivotings = 0  # long bands in a row that needed it

    def solve(self, system: SaddleSystem, top: Vector, bottom: Vector, accuracy: Accuracy) -> tuple[Vector, Vector]:
        accuracy.meter.count()
        factor = self._factor_for(system)
        rhs = np.concatenate([top, bottom])
        n = len(top)
        pivotings = self._pivotings
        if not factor.is_of(system):
            # An old factor says nothing about the inertia, unless that is known or the matrix is nearly the same.
            if factor.has_active_set_of(system) and (factor.is_near(system) or _is_large_and_convex(system)):
                solution, error = _refine(system, factor, rhs, OLD_MARGIN * accuracy.relative)
                if error <= OLD_MARGIN * accuracy.relative:
                    return solution[:n], solution[n:]
            # Only after 1, 2, 4, … pivotings in a row is a smaller δ tried in their place.
            will_pivot = pivotings.bit_count() > 1
            self._pivotings = 0  # also after a wrong inertia, which a large δ may have caused
            if not self.factor(system, accuracy.meter, is_checked_later=not will_pivot):
                raise SubproblemError(Fault.UNBOUNDED)
            if will_pivot and factor.pivot():
                self._pivotings = pivotings + 1
        target = min(NEW_MARGIN * accuracy.relative, SOLVED if system.is_rough else EXACT)
        solution, error = _refine_fully(system, factor, rhs, target)
        if error > max(target, EXACT):
            # Either δ is so small that rounding ruins the factors, or so large that it is another matrix.
            level = min(self._level, 1) if factor.is_accurate() else min(self._level + 1, len(REGULARISATIONS) - 1)
            if level > self._level or (level < self._level and error > ROUGH and not factor.is_long_band):
                self._level = level
                if not self.factor(system, accuracy.meter):
                    raise SubproblemError(Fault.UNBOUNDED)
                solution, error = _refine_fully(system, factor, rhs, target)
            if error > max(target, EXACT):
                # A long band needs the same δ again, and is pivoted in any case.
                self._level = min(self._level, max(self._level - 1, 1) if factor.is_long_band else 1)
                solution = _rescued(system, factor, rhs, solution, error, accuracy)
                self._pivotings = (pivotings + 1) * factor.is_long_band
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
            is_minimum = not system.must_minimise or factor.is_of_a_minimum(system)
            if (is_minimum and is_checked_later) or factor.is_accurate():
                self._level = level
                is_minimum = is_minimum or (level > 0 and factor.is_minimum_with_pivoting(REGULARISATIONS[0], meter))
                factor.system = system if is_minimum else None
                return is_minimum
        self._level = 0
        raise SubproblemError(Fault.UNSOLVED, "its KKT matrix cannot be factored")

    def refined(
        self, system: SaddleSystem, top: Vector, bottom: Vector, enough: float = ROUGH
    ) -> tuple[Vector, Vector]:
        """The best solution with the system last factored, singular or not. Short of `enough` it tries pivoting."""
        factor = self._factor_for(system)
        rhs = np.concatenate([top, bottom])
        solution, error = _refine(system, factor, rhs, BEST)
        if error > enough and factor.pivot():
            solution = _better(_Refined(solution, error), _refine(system, factor, rhs, BEST)).solution
        return solution[: len(top)], solution[len(top) :]

    def inverse(self, pattern: Pattern, meter: Meter) -> Callable[[Vector], Vector]:
        """Of the regularised matrix that was last factored with a Hessian of this pattern."""

        def solve(rhs: Vector) -> Vector:
            meter.count()
            return self._factors[id(pattern)].solve(rhs)

        return solve

    def _factor_for(self, system: SaddleSystem) -> KktFactor:
        key = id(system.hessian_pattern)
        if key not in self._factors:
            self._factors[key] = KktFactor(system)
        return self._factors[key]


def _rescued(
    system: SaddleSystem, factor: KktFactor, rhs: Vector, solution: Vector, error: float, accuracy: Accuracy
) -> Vector:
    """A solution that refinement left short: good enough as it is, mended by pivoting, or of a singular system.

    Along a fine mesh in time, a small residual in each row adds up to a wrong step. There pivoting is cheap, too.
    """
    residual = rhs - system.apply(solution)
    is_cheap = len(rhs) < CHEAP or factor.is_long_band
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


def _is_large_and_convex(system: SaddleSystem) -> bool:
    """The barrier's curvature changes by orders of magnitude from step to step."""
    is_large = len(system.is_open) >= WORTH_KEEPING
    return is_large and not system.has_barrier and system.is_diagonal and every(system.diagonal >= 0)


def _refine(system: SaddleSystem, factor: KktFactor, rhs: Vector, target: float) -> _Refined:
    """Iterative refinement for as long as it contracts."""
    size = largest(factor.scale * rhs)
    if not size > 0:
        return _Refined(np.zeros(len(rhs)), 0.0)
    solution = factor.solve(rhs)
    residual = rhs - system.apply(solution)
    previous, error = 1.0, largest(factor.scale * residual) / size
    while target < error < CONTRACTION * previous:
        trial = solution + factor.solve(residual)
        residual = rhs - system.apply(trial)
        if not (reached := largest(factor.scale * residual) / size) < error:
            break
        solution, previous, error = trial, error, reached
    return _Refined(solution, error)


def _refine_fully(system: SaddleSystem, factor: KktFactor, rhs: Vector, target: float) -> _Refined:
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
