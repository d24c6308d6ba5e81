"""The whole saddle-point system by SciPy's MINRES and GMRES."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, minres, spilu

from ...linalg.system import Accuracy, SaddleSystem
from ...nlp.subproblem.subproblem import Fault, SubproblemError
from ...vectors import Vector, join
from .assembled import assembled, schur_inverse

ROUNDS = 12
MINRES_STEPS = 2000  # in each
MINRES_MARGIN = 1e-2  # of the accuracy asked for, since its own test is in the preconditioner's norm
RESTART = 60  # of GMRES, which keeps so many vectors
FIRST_DROP, LEAST_DROP, DROP_FACTOR = 1e-4, 1e-16, 30  # the incomplete LU drops less each time that it fails
FILL = 100  # times the matrix's entries: so much that the drop tolerance alone decides


def _to_accuracy(system: SaddleSystem, rhs: Vector, accuracy: Accuracy, improve: Callable[[Vector], Vector]) -> Vector:
    """Restart on the true residual, because SciPy's methods stop on preconditioned or estimated ones."""
    scale = system.equilibration
    solution = np.zeros(len(rhs))
    residual = rhs
    for _ in range(ROUNDS):
        if accuracy.is_met(residual, rhs, scale):
            return solution
        solution = solution + improve(residual)
        residual = rhs - system.apply(solution)
    raise SubproblemError(Fault.UNSOLVED, "the Krylov method did not converge")


class Minres:
    """Preconditioned by diag(D, A D⁻¹ Aᵀ), D the diagonal of H: three eigenvalues if H = D (Murphy, Golub, Wathen)."""

    is_direct = takes_soft_constraints = False

    def solve(self, system: SaddleSystem, top: Vector, bottom: Vector, accuracy: Accuracy) -> tuple[Vector, Vector]:
        n = len(top)
        size = len(top) + len(bottom)
        inverse = system.free / system.positive_diagonal
        schur = schur_inverse(system)
        operator = LinearOperator((size, size), system.apply, dtype=float)
        blocks = LinearOperator((size, size), lambda v: join([inverse * v[:n], schur(v[n:])]), dtype=float)

        def improve(residual: Vector) -> Vector:
            tolerance = MINRES_MARGIN * accuracy.relative
            return minres(
                operator,
                residual,
                M=blocks,
                rtol=tolerance,
                maxiter=MINRES_STEPS,
                callback=lambda _: accuracy.meter.count(),
            )[0]

        solution = _to_accuracy(system, join([top, bottom]), accuracy, improve)
        return solution[:n], solution[n:]


class Gmres:
    """Preconditioned by an incomplete LU, which is kept while it works and made more complete when it does not."""

    is_direct = takes_soft_constraints = False

    def __init__(self) -> None:
        self._precondition: Callable[[Vector], Vector] | None = None
        self._sets: bytes = b""
        self._drop_tolerance = FIRST_DROP

    def solve(self, system: SaddleSystem, top: Vector, bottom: Vector, accuracy: Accuracy) -> tuple[Vector, Vector]:
        size = len(top) + len(bottom)
        sets = system.free.tobytes() + system.active.tobytes()
        operator = LinearOperator((size, size), system.apply, dtype=float)
        if sets != self._sets:
            self._precondition = None
            self._sets = sets

        def improve(residual: Vector) -> Vector:
            is_fresh = self._precondition is None
            self._precondition = self._precondition or self._incomplete_lu(system)
            step, failed = gmres(
                operator,
                residual,
                M=LinearOperator((size, size), self._precondition, dtype=float),
                rtol=accuracy.relative,
                restart=RESTART,
                maxiter=2,
                callback=lambda _: accuracy.meter.count(),
                callback_type="pr_norm",
            )
            if failed:
                self._precondition = None
                self._drop_tolerance = self._drop_tolerance / (DROP_FACTOR if is_fresh else 1)
            return step if np.linalg.norm(residual - system.apply(step)) < np.linalg.norm(residual) else 0 * residual

        solution = _to_accuracy(system, join([top, bottom]), accuracy, improve)
        return solution[: len(top)], solution[len(top) :]

    def _incomplete_lu(self, system: SaddleSystem) -> Callable[[Vector], Vector]:
        scale = system.equilibration
        matrix = sparse.csc_array(assembled(system))
        while self._drop_tolerance > LEAST_DROP:
            try:
                factor = spilu(matrix, drop_tol=self._drop_tolerance, fill_factor=FILL)
                return lambda v: scale * factor.solve(scale * v)
            except RuntimeError:  # dropping made it singular
                self._drop_tolerance /= DROP_FACTOR
        raise SubproblemError(Fault.UNSOLVED, "its incomplete LU is singular")
