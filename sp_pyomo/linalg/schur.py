"""CG on the Schur complement A H⁻¹ Aᵀ, for a diagonal H, with Pearson and Wathen's matching preconditioner."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..problem.arrays import Matrix, Vector, largest, with_data
from ..problem.subproblem import Fault, SubproblemError
from .conjugate_gradients import conjugate_gradients
from .null_space import Operator
from .reduced import Rival
from .split import Split
from .square import SquareFactor, is_symmetric
from .structure import Structure
from .system import Accuracy, SaddleSystem
from .work import ENTRY

RENEWAL = 15  # steps, which cost about as much as a new preconditioner
FRESH_PACE, SLOW_PACE = 3.0, 6.0  # steps for each digit with a fresh one: at best, and at worst
SLACK = 1.5  # times that pace, beyond which steps count as wasted
OUTDATED = 10.0  # the factor by which the barrier may change a curvature before the preconditioner is renewed
HARMLESS = 1e-3  # of the tolerance: what CG leaves is a violation of the rows, which must end far below it
STEP_PASSES = 30  # over the Jacobian's entries, that a step costs with its preconditioner
COARSEST = 300  # unknowns of a multigrid level that is factored
LEAST_DIAGONAL = 1e-12  # of the scaled complement, in an empty row


class SchurCg:
    """The complement S H_y⁻¹ Sᵀ + D², with D² the diagonal of B H_u⁻¹ Bᵀ, is close to K H_y⁻¹ Kᵀ for K = S + D √H_y."""

    is_direct, takes_soft_rows = False, True

    def __init__(self, structure: Structure, rival: Rival = lambda *_: False) -> None:
        self._structure = structure
        self._rival = rival
        self._precondition: Operator | None = None
        self._factor: SquareFactor | None = None
        self._best_pace = np.inf
        self._wasted = 0.0

    def solve(self, system: SaddleSystem, top: Vector, bottom: Vector, accuracy: Accuracy) -> tuple[Vector, Vector]:
        if not (system.is_diagonal and (system.diagonal[system.free] > 0).all()):
            raise SubproblemError(Fault.UNSUITED, "the cost's Hessian is not diagonal and positive")
        inverse = np.where(system.free, 1 / system.diagonal, 0.0)
        matrix = system.masked_matrix
        transpose = system.transpose
        if self._precondition is None or self._wasted > RENEWAL or self._is_outdated(system):
            self._precondition = self._preconditioner(system, inverse, accuracy)
            self._diagonal = system.diagonal
            self._best_pace = np.inf
            self._wasted = 0.0

        def check(steps: int) -> None:
            if self._rival(system, steps * STEP_PASSES * ENTRY * matrix.nnz):
                raise SubproblemError(Fault.UNSOLVED, "a factorization is cheaper")

        multipliers, steps = conjugate_gradients(
            lambda v: matrix @ (inverse * (transpose @ v)) + system.softness * v,
            self._precondition,
            matrix @ (inverse * top) - bottom,
            replace(accuracy, absolute=HARMLESS * accuracy.absolute),
            check,
            (lambda change: float(inverse @ (top - transpose @ change) ** 2)) if system.has_barrier else None,
        )
        # A new preconditioner is worth its price once the old one has cost about as many extra steps.
        digits = -np.log10(accuracy.relative)
        self._best_pace = min(self._best_pace, max(steps / digits, FRESH_PACE))
        self._wasted += max(steps - SLACK * min(self._best_pace, SLOW_PACE) * digits, 0.0)
        return inverse * (top - transpose @ multipliers), multipliers * system.active

    def _is_outdated(self, system: SaddleSystem) -> bool:
        return system.has_barrier and largest(np.log((system.diagonal / self._diagonal)[system.free])) > np.log(
            OUTDATED
        )

    def _preconditioner(self, system: SaddleSystem, inverse: Vector, accuracy: Accuracy) -> Operator:
        split = self._structure.split(system.jacobian, system.diagonal)
        squares = with_data(system.matrix, system.matrix.data**2)
        curvature = system.positive_diagonal[split.states]
        reach = inverse.copy()
        reach[split.states] = 0.0
        state = split.state_matrix(system.jacobian)
        units = system.scaling.units[split.states]
        unscale = 1 / system.scaling.rows[split.equations]
        curvature = curvature / units**2
        signs = np.where(state.diagonal() < 0, -1.0, 1.0)
        shift = unscale * np.sqrt((squares @ reach + system.softness)[split.equations] * curvature)
        rows = np.repeat(np.arange(len(signs)), np.diff(state.indptr))
        shifted = with_data(state, signs[rows] * state.data + shift[rows] * (rows == state.indices))
        forward, backward = self._inverses(shifted.sorted_indices(), split, accuracy)
        unscale = signs * unscale
        others = 1 / np.maximum(squares @ inverse + system.softness, LEAST_DIAGONAL)  # Jacobi, for further rows

        def precondition(residual: Vector) -> Vector:
            result = others * residual
            result[split.equations] = unscale * backward(curvature * forward(unscale * residual[split.equations]))
            return result

        return precondition

    def _inverses(self, matrix: Matrix, split: Split, accuracy: Accuracy) -> tuple[Operator, Operator]:
        """Approximations of K⁻¹ and K⁻ᵀ: a multigrid cycle where factors would fill in badly, else those."""
        if split.is_three_dimensional and is_symmetric(matrix):
            import pyamg

            graph = sparse.csr_array((matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)))
            cycle = pyamg.ruge_stuben_solver(graph, max_coarse=COARSEST, coarse_solver="splu").aspreconditioner().matvec
            return cycle, cycle
        factor = self._factor = self._factor or SquareFactor(matrix)
        factor.factor(matrix, accuracy.meter)
        return factor.solve, factor.solve_transposed
