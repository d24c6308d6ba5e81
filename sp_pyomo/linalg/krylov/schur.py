"""CG on the Schur complement A H⁻¹ Aᵀ, for a diagonal H, with Pearson and Wathen's matching preconditioner."""

from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.util import find_spec

import numpy as np
from scipy import sparse

from ...nlp.subproblem.scaling import Scaling
from ...nlp.subproblem.subproblem import Fault, SubproblemError
from ...vectors import Matrix, Vector, largest, with_data
from ..controls.null_space import Operator
from ..factors.block_triangular import BlockTriangular
from ..factors.square import SquareFactor, is_symmetric
from ..preconditioners.periodic import opened
from ..structure.split import Split
from ..structure.structure import Structure
from ..system import Accuracy, SaddleSystem
from ..work import ENTRY
from .conjugate_gradients import TooSlow, conjugate_gradients
from .reduced import Rival

RENEWAL = 15  # steps, which cost about as much as a new preconditioner
FRESH_PACE, SLOW_PACE = 3.0, 6.0  # steps for each digit with a fresh one: at best, and at worst
SLACK = 1.5  # times that pace, beyond which steps count as wasted
OUTDATED = 10.0  # the factor by which the barrier may change a curvature before the preconditioner is renewed
HARMLESS = 1e-3  # of the tolerance: what CG leaves is a violation of the rows, which must end far below it
STEP_PASSES = 30  # over the Jacobian's entries, that a step costs with its preconditioner
COARSEST = 300  # unknowns of a multigrid level that is factored
LEAST_DIAGONAL = 1e-12  # of the scaled complement, in an empty row


@dataclass
class _Preconditioner:
    """A new one is worth its price once this has cost about as many extra steps."""

    apply: Operator
    scaling: Scaling  # of the system that it was made for,
    diagonal: Vector  # and its Hessian
    best_pace: float = np.inf
    wasted: float = 0.0

    def suits(self, system: SaddleSystem) -> bool:
        if self.wasted > RENEWAL:
            return False
        changes = (system.diagonal / self.diagonal)[system.free]
        return not system.has_barrier or largest(np.log(changes)) <= np.log(OUTDATED)

    def under(self, scaling: Scaling) -> Operator:
        if scaling is self.scaling:
            return self.apply
        ratios = self.scaling.constraints / scaling.constraints
        return lambda residual: ratios * self.apply(ratios * residual)

    def waste(self, steps: int, digits: float) -> float:
        """Of so many steps, beyond what it took when it was fresh."""
        return max(steps - SLACK * self.best_pace * digits, 0.0)

    def count(self, steps: int, digits: float) -> None:
        self.best_pace = min(self.best_pace, max(steps / digits, FRESH_PACE))
        self.wasted += max(steps - SLACK * min(self.best_pace, SLOW_PACE) * digits, 0.0)


class SchurCg:
    """The complement S H_y⁻¹ Sᵀ + D², with D² the diagonal of B H_u⁻¹ Bᵀ, is close to K H_y⁻¹ Kᵀ for K = S + D √H_y."""

    is_direct, takes_soft_constraints = False, True

    def __init__(self, structure: Structure, rival: Rival = lambda *_: False) -> None:
        self._structure = structure
        self._rival = rival
        self._kept: _Preconditioner | None = None
        self._factor: SquareFactor | BlockTriangular | None = None

    def solve(self, system: SaddleSystem, top: Vector, bottom: Vector, accuracy: Accuracy) -> tuple[Vector, Vector]:
        if not (system.is_diagonal and (system.diagonal[system.free] > 0).all()):
            raise SubproblemError(Fault.UNSUITED, "the cost's Hessian is not diagonal and positive")
        if self._kept is not None and self._kept.suits(system):
            with suppress(TooSlow):
                return self._solve_with(self._kept, system, top, bottom, accuracy)
        self._kept = _Preconditioner(self._preconditioner(system, accuracy), system.scaling, system.diagonal)
        return self._solve_with(self._kept, system, top, bottom, accuracy)

    def _solve_with(
        self, preconditioner: _Preconditioner, system: SaddleSystem, top: Vector, bottom: Vector, accuracy: Accuracy
    ) -> tuple[Vector, Vector]:
        inverse = np.where(system.free, 1 / system.diagonal, 0.0)
        matrix = system.masked_matrix
        transpose = system.transpose
        digits = -np.log10(accuracy.relative)

        def check(steps: int) -> None:
            if preconditioner.waste(steps, digits) > RENEWAL:
                raise TooSlow
            if self._rival(system, steps * STEP_PASSES * ENTRY * matrix.nnz):
                raise SubproblemError(Fault.UNSOLVED, "a factorization is cheaper")

        multipliers, steps = conjugate_gradients(
            lambda v: matrix @ (inverse * (transpose @ v)) + system.softness * v,
            preconditioner.under(system.scaling),
            matrix @ (inverse * top) - bottom,
            replace(accuracy, absolute=HARMLESS * accuracy.absolute),
            check,
            (lambda change: float(inverse @ (top - transpose @ change) ** 2)) if system.has_barrier else None,
        )
        preconditioner.count(steps, digits)
        return inverse * (top - transpose @ multipliers), multipliers * system.active

    def _preconditioner(self, system: SaddleSystem, accuracy: Accuracy) -> Operator:
        inverse = np.where(system.free, 1 / system.diagonal, 0.0)
        split = self._structure.split(system.jacobian, system.diagonal)
        squares = with_data(system.matrix, system.matrix.data**2)
        curvature = system.positive_diagonal[split.states]
        of_controls = inverse.copy()
        of_controls[split.states] = 0.0
        state = split.state_matrix(system.jacobian)
        units = system.scaling.units[split.states]
        unscale = 1 / system.scaling.constraints[split.equations]
        curvature = curvature / units**2
        signs = np.where(state.diagonal() < 0, -1.0, 1.0)
        shift = unscale * np.sqrt((squares @ of_controls + system.softness)[split.equations] * curvature)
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
        """Approximations of K⁻¹ and K⁻ᵀ: a multigrid cycle where factors would fill in badly, else those.

        pyamg has no wheels for ARM Linux, and is optional there.
        """
        if split.is_three_dimensional and is_symmetric(matrix) and find_spec("pyamg"):
            import pyamg

            graph = sparse.csr_array((matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)))
            cycle = pyamg.ruge_stuben_solver(graph, max_coarse=COARSEST, coarse_solver="splu").aspreconditioner().matvec
            return cycle, cycle
        self._factor = self._factor or opened(matrix) or SquareFactor(matrix, is_plane=not split.is_three_dimensional)
        factor = self._factor
        factor.factor(matrix if isinstance(factor, SquareFactor) else matrix.data, accuracy.meter)
        return factor.solve, factor.solve_transposed
