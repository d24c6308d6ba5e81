"""CG on the Schur complement A H⁻¹ Aᵀ, for a diagonal H, with Pearson and Wathen's matching preconditioner."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..problem.arrays import Matrix, Vector, with_data
from ..problem.subproblem import Fault, SubproblemError
from .conjugate_gradients import conjugate_gradients
from .split import Split
from .square import SquareFactor, is_symmetric
from .structure import Structure
from .system import Accuracy, SaddleSystem

Operator = Callable[[Vector], Vector]


class SchurCg:
    """The complement S H_y⁻¹ Sᵀ + D², with D² the diagonal of B H_u⁻¹ Bᵀ, is close to K H_y⁻¹ Kᵀ for K = S + D √H_y."""

    is_direct = False

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._precondition: Operator | None = None
        self._best_pace, self._wasted = np.inf, 0.0

    def solve(self, system: SaddleSystem, top: Vector, bottom: Vector, accuracy: Accuracy) -> tuple[Vector, Vector]:
        if not (system.is_diagonal and (system.diagonal[system.free] > 0).all()):
            raise SubproblemError(Fault.UNSUITED, "the cost's Hessian is not diagonal and positive")
        split = self._structure.split(system.jacobian, system.diagonal)
        inverse = np.where(system.free, 1 / system.diagonal, 0.0)
        matrix, transpose = system.masked_matrix, system.transpose
        if self._precondition is None or self._wasted > 15:
            self._precondition = _preconditioner(system, split, inverse)
            self._best_pace, self._wasted = np.inf, 0.0
        rhs = matrix @ (inverse * top) - bottom
        # What CG leaves is a violation of the rows, which must end far below the tolerance to be harmless.
        accuracy = replace(accuracy, absolute=1e-3 * accuracy.absolute)
        multipliers, steps = conjugate_gradients(
            lambda v: matrix @ (inverse * (transpose @ v)), self._precondition, rhs, accuracy
        )
        # A new preconditioner is worth its price once the old one has cost about as many extra steps.
        digits = -np.log10(accuracy.relative)
        self._best_pace = min(self._best_pace, max(steps / digits, 3.0))
        self._wasted += max(steps - 1.5 * min(self._best_pace, 6.0) * digits, 0.0)
        return inverse * (top - transpose @ multipliers), multipliers * system.active


def _preconditioner(system: SaddleSystem, split: Split, inverse: Vector) -> Operator:
    squares = with_data(system.matrix, system.matrix.data**2)
    curvature, reach = system.positive_diagonal[split.states], inverse.copy()
    reach[split.states] = 0.0
    state, units = split.state_matrix(system.jacobian), system.scaling.units[split.states]
    unscale, curvature = 1 / system.scaling.rows[split.equations], curvature / units**2
    signs = np.where(state.diagonal() < 0, -1.0, 1.0)
    shift = unscale * np.sqrt((squares @ reach)[split.equations] * curvature)
    forward, backward = _inverses((sparse.diags_array(signs) @ state + sparse.diags_array(shift)).tocsr(), split)
    unscale = signs * unscale
    others = 1 / np.maximum(squares @ inverse, 1e-12)  # Jacobi, for inequality rows

    def precondition(residual: Vector) -> Vector:
        result = others * residual
        result[split.equations] = unscale * backward(curvature * forward(unscale * residual[split.equations]))
        return result

    return precondition


def _inverses(matrix: Matrix, split: Split) -> tuple[Operator, Operator]:
    """Approximations of K⁻¹ and K⁻ᵀ: a multigrid cycle where LU would fill in badly, else LU."""
    if split.is_three_dimensional and is_symmetric(matrix):
        import pyamg

        graph = sparse.csr_array((matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)))
        cycle = pyamg.ruge_stuben_solver(graph, max_coarse=300, coarse_solver="splu").aspreconditioner().matvec
        return cycle, cycle
    matrix.sort_indices()
    factor = SquareFactor(matrix)
    factor.factor(matrix)
    # SuperLU's transposed solve is the faster one, and a symmetric matrix may use it both ways.
    return factor.solve_transposed if is_symmetric(matrix) else factor.solve, factor.solve_transposed
