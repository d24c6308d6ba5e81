"""The preconditioned Uzawa iteration (Ito and Kunisch (2.23)), for a strictly convex cost."""

import numpy as np

from ...linalg.system import Accuracy, SaddleSystem
from ...nlp.subproblem.subproblem import Fault, SubproblemError
from ...vectors import Vector, join, largest
from .assembled import schur_inverse

ITERATIONS = 20_000
DIVERGED = 1e12  # times the first residual


class Uzawa:
    """x ← x − α P (∇F + Aᵀλ), then λ ← λ + β Q (A x − b), with the Riesz maps P = diag(H)⁻¹ and Q = (A P Aᵀ)⁻¹."""

    is_direct = takes_soft_constraints = False

    def solve(self, system: SaddleSystem, top: Vector, bottom: Vector, accuracy: Accuracy) -> tuple[Vector, Vector]:
        if not (system.diagonal[system.free] > 0).all():
            raise SubproblemError(Fault.UNSUITED, "the cost is not strictly convex in every variable")
        inverse = system.free / system.positive_diagonal
        schur = schur_inverse(system)
        scale = system.equilibration
        roots = np.sqrt(inverse)
        length = 1 / max(largest(roots * (abs(system.masked_hessian) @ roots)), 1.0)  # Gershgorin's bound on P H
        x = np.zeros(len(top))
        multipliers = np.zeros(len(bottom))
        rhs = join([top, bottom])
        for _ in range(ITERATIONS):
            residual = rhs - system.apply(join([x, multipliers]))
            if accuracy.is_met(residual, rhs, scale):
                return x, multipliers
            if not largest(scale * residual) < DIVERGED * largest(scale * rhs):
                raise SubproblemError(Fault.UNBOUNDED)
            x = x + length * inverse * residual[: len(top)]
            multipliers = multipliers + schur(system.masked_matrix @ x - bottom) / length
            accuracy.meter.count()
        raise SubproblemError(Fault.UNSOLVED, "Uzawa's iteration did not converge")
