"""The whole saddle-point system by SciPy's MINRES and GMRES."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, minres, spilu

from ..problem.arrays import Vector, join, largest
from ..problem.subproblem import Fault, SubproblemError
from .assembled import assembled, schur_inverse
from .system import Accuracy, SaddleSystem

ROUNDS = 12


def _to_accuracy(system: SaddleSystem, rhs: Vector, accuracy: Accuracy, improve: Callable[[Vector], Vector]) -> Vector:
    """Restart on the true residual, because SciPy's methods stop on preconditioned or estimated ones."""
    scale, solution, residual = system.equilibration, np.zeros(len(rhs)), rhs
    for _ in range(ROUNDS):
        if largest(residual) <= accuracy.absolute or largest(scale * residual) <= accuracy.relative * largest(
            scale * rhs
        ):
            return solution
        solution = solution + improve(residual)
        residual = rhs - system.apply(solution)
    raise SubproblemError(Fault.UNSOLVED, "the Krylov method did not converge")


class Minres:
    """Preconditioned by diag(D, A D⁻¹ Aᵀ), D the diagonal of H: three eigenvalues if H = D (Murphy, Golub, Wathen)."""

    is_direct = takes_soft_rows = False

    def solve(self, system: SaddleSystem, top: Vector, bottom: Vector, accuracy: Accuracy) -> tuple[Vector, Vector]:
        n, size = len(top), len(top) + len(bottom)
        inverse, schur = system.free / system.positive_diagonal, schur_inverse(system)
        operator = LinearOperator((size, size), system.apply, dtype=float)
        blocks = LinearOperator((size, size), lambda v: join([inverse * v[:n], schur(v[n:])]), dtype=float)

        def improve(residual: Vector) -> Vector:
            tolerance = 1e-2 * accuracy.relative
            return minres(
                operator, residual, M=blocks, rtol=tolerance, maxiter=2000, callback=lambda _: accuracy.meter.count()
            )[0]

        solution = _to_accuracy(system, join([top, bottom]), accuracy, improve)
        return solution[:n], solution[n:]


class Gmres:
    """Preconditioned by an incomplete LU, which is kept while it works and made more complete when it does not."""

    is_direct = takes_soft_rows = False

    def __init__(self) -> None:
        self._precondition: Callable[[Vector], Vector] | None = None
        self._sets: bytes = b""
        self._drop_tolerance = 1e-4

    def solve(self, system: SaddleSystem, top: Vector, bottom: Vector, accuracy: Accuracy) -> tuple[Vector, Vector]:
        size, sets = len(top) + len(bottom), system.free.tobytes() + system.active.tobytes()
        operator = LinearOperator((size, size), system.apply, dtype=float)
        if sets != self._sets:
            self._precondition, self._sets = None, sets

        def improve(residual: Vector) -> Vector:
            is_fresh = self._precondition is None
            self._precondition = self._precondition or self._incomplete_lu(system)
            step, failed = gmres(
                operator,
                residual,
                M=LinearOperator((size, size), self._precondition, dtype=float),
                rtol=accuracy.relative,
                restart=60,
                maxiter=2,
                callback=lambda _: accuracy.meter.count(),
                callback_type="pr_norm",
            )
            if failed:
                self._precondition, self._drop_tolerance = None, self._drop_tolerance / (30 if is_fresh else 1)
            return step if np.linalg.norm(residual - system.apply(step)) < np.linalg.norm(residual) else 0 * residual

        solution = _to_accuracy(system, join([top, bottom]), accuracy, improve)
        return solution[: len(top)], solution[len(top) :]

    def _incomplete_lu(self, system: SaddleSystem) -> Callable[[Vector], Vector]:
        scale, matrix = system.equilibration, sparse.csc_array(assembled(system))
        while self._drop_tolerance > 1e-16:
            try:
                factor = spilu(matrix, drop_tol=self._drop_tolerance, fill_factor=100)
                return lambda v: scale * factor.solve(scale * v)
            except RuntimeError:  # dropping made it singular
                self._drop_tolerance /= 30
        raise SubproblemError(Fault.UNSOLVED, "its incomplete LU is singular")
