"""The saddle-point system by a sparse LDLᵀ factorization that is analysed once and kept while it contracts.

Every solution is refined against the matrix without its regularisation. Where that fails, pivoted factors decide.
"""

from collections.abc import Callable

import numpy as np

from ...nlp.optimality.status import Meter
from ...nlp.subproblem.subproblem import Fault, SubproblemError
from ...vectors import Pattern, Vector, largest, scattered
from ..system import Accuracy, SaddleSystem
from .kkt_factor import KktFactor

EXACT, SOLVED = 1e-8, 1e-6  # relative residuals: what refinement aims at, and what shows a system not to be singular
BEST = 1e-9  # what it aims at for multipliers and sensitivities
OLD_MARGIN, NEW_MARGIN = 0.1, 1e-3  # of the accuracy asked for, with old factors and with new, whose digits are cheap
ROUGH = 1e-4  # a relative residual that shows refinement to contract
ILL_CONDITIONED = 1e-2  # a residual that still gives a Newton direction; inconsistent rows leave one near 1
CONTRACTION = 0.3  # of the residual, that each refinement step must achieve


class KktFactorization:
    is_direct = takes_soft_constraints = True

    def __init__(self) -> None:
        self._factors: dict[int, KktFactor] = {}  # one for each pattern of the Hessian

    def solve(self, system: SaddleSystem, top: Vector, bottom: Vector, accuracy: Accuracy) -> tuple[Vector, Vector]:
        accuracy.meter.count()
        factor = self._factor_for(system)
        rhs = np.concatenate([top, bottom])
        n = len(top)
        if not factor.is_of(system):
            # An old factor says nothing about the inertia, unless the matrix is nearly the same.
            if factor.has_active_set_of(system) and factor.is_near(system):
                solution, error = _refine(system, factor, rhs, OLD_MARGIN * accuracy.relative)
                if error <= OLD_MARGIN * accuracy.relative:
                    return solution[:n], solution[n:]
            if not self.factor(system, accuracy.meter):
                raise SubproblemError(Fault.UNBOUNDED)
        # Along a fine mesh in time, the small residual that δ leaves in each equation adds up to a wrong step.
        is_rough = system.is_rough and not factor.can_pivot(accuracy.meter)
        target = min(NEW_MARGIN * accuracy.relative, SOLVED if is_rough else EXACT)
        while True:
            solution, error = _refine(system, factor, rhs, target)
            if error <= max(target, EXACT):
                break
            if largest(residual := rhs - system.apply(solution)) <= accuracy.absolute:
                break
            if not factor.can_pivot(accuracy.meter):
                if error <= (ILL_CONDITIONED if system.is_rough else SOLVED):
                    break
                # What no solve removes lies in the variables if the cost has no minimum, and else in the constraints.
                in_variables, in_constraints = map(largest, np.split(factor.scale * residual, [n]))
                fault = Fault.UNBOUNDED if in_variables > in_constraints else Fault.INFEASIBLE
                raise SubproblemError(fault, "its KKT matrix is singular")
            if not self.factor(system, accuracy.meter, pivots=True):
                raise SubproblemError(Fault.UNBOUNDED)
            target = min(target, EXACT * ROUGH)  # such a matrix makes a large error of a small residual
        return solution[:n], solution[n:]

    def work(self, system: SaddleSystem, meter: Meter) -> float:
        """Of solving such a system; infinite if time or memory do not allow it."""
        return self._factor_for(system).work(meter)

    def factor(self, system: SaddleSystem, meter: Meter | None = None, pivots: bool = False) -> bool:
        """Factor the system; False if it has to be that of a minimum and is not."""
        factor = self._factor_for(system)
        is_factored = factor.update(system, meter, pivots)
        if is_factored and (not system.must_minimise or factor.is_of_a_minimum(system)):
            factor.system = system
            return True
        if factor.can_pivot(meter) and not (is_factored and _has_true_inertia(system, factor)):
            return self.factor(system, meter, pivots=True)
        if not is_factored:
            raise SubproblemError(Fault.UNSOLVED, "its KKT matrix cannot be factored")
        return False

    def refined(
        self, system: SaddleSystem, top: Vector, bottom: Vector, enough: float = ROUGH
    ) -> tuple[Vector, Vector]:
        """The best solution with the system last factored, singular or not. Short of `enough` it tries pivoting."""
        factor = self._factor_for(system)
        rhs = np.concatenate([top, bottom])
        solution, error = _refine(system, factor, rhs, BEST)
        if error > enough and factor.can_pivot(None):
            self.factor(system, pivots=True)
            solution, _ = _refine(system, factor, rhs, BEST)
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


def _has_true_inertia(system: SaddleSystem, factor: KktFactor) -> bool:
    """Where refinement contracts, no eigenvalue changes its sign between the factors' matrix and the system's."""
    probe = scattered(len(factor.scale), -1.0, 1.0) * system.is_open / factor.scale
    return _refine(system, factor, probe, ROUGH)[1] <= ROUGH


def _refine(system: SaddleSystem, factor: KktFactor, rhs: Vector, target: float) -> tuple[Vector, float]:
    """Iterative refinement for as long as it contracts. Also returns the relative residual."""
    size = largest(factor.scale * rhs)
    if not size > 0:
        return np.zeros(len(rhs)), 0.0
    solution = factor.solve(rhs)
    residual = rhs - system.apply(solution)
    previous, error = 1.0, largest(factor.scale * residual) / size
    while target < error < CONTRACTION * previous:
        trial = solution + factor.solve(residual)
        residual = rhs - system.apply(trial)
        if not (reached := largest(factor.scale * residual) / size) < error:
            break
        solution, previous, error = trial, error, reached
    return solution, error if np.isfinite(error) else np.inf
