"""CG in the controls, with a state solve and an adjoint solve for each step (Ito and Kunisch (2.25))."""

import numpy as np

from ..problem.arrays import Vector, largest
from ..problem.subproblem import Fault, SubproblemError
from .conjugate_gradients import conjugate_gradients
from .structure import Structure
from .system import Accuracy, SaddleSystem


class ReducedCg:
    """With A = [S B] and Z = [−S⁻¹B; I], solves ZᵀHZ du = Zᵀ(top − H dx₀), where S dx₀ = bottom."""

    is_direct = False

    def __init__(self, structure: Structure) -> None:
        self._structure = structure

    def solve(self, system: SaddleSystem, top: Vector, bottom: Vector, accuracy: Accuracy) -> tuple[Vector, Vector]:
        split = self._structure.split_of(system)
        unscale, units, jacobian = 1 / system.scaling.rows, system.scaling.units, system.jacobian
        factors = self._structure.state_solver(split, jacobian, accuracy.relative, accuracy.meter)
        states, controls = split.states, split.controls[system.free[split.controls]]
        coupling, state_units = jacobian[split.equations][:, controls], units[states]
        coupling.data *= units[controls][coupling.indices]
        transposed = coupling.T

        def respond(change: Vector, source: Vector, force: Vector | float) -> tuple[Vector, Vector, Vector]:
            """The step for a change of the controls, its adjoint, and the controls' residual."""
            step = np.zeros(len(top))
            step[controls], step[states] = change, factors.solve(source) / state_units
            residual = force - system.hessian @ step
            adjoint = factors.solve_transposed(residual[states] / state_units)
            return step, adjoint, residual[controls] - transposed @ adjoint

        step, adjoint, residual = respond(np.zeros(len(controls)), (unscale * bottom)[split.equations], top)
        last: list[Vector] = []

        def apply(change: Vector) -> Vector:
            *last[:], pull = respond(change, -(coupling @ change), 0.0)
            return -pull

        def follow(length: float) -> None:
            step[:] += length * last[0]
            adjoint[:] += length * last[1]

        weights = 1 / system.positive_diagonal[controls]
        conjugate_gradients(apply, lambda r: weights * r, residual, accuracy, follow)
        multipliers = np.zeros(len(bottom))
        multipliers[split.equations] = adjoint
        # An unstable state equation amplifies rounding until the sweeps solve nothing.
        defect = largest(system.masked_matrix @ step - bottom)
        if (
            not defect
            <= max(accuracy.relative, 1e-8) * max(largest(bottom), largest(step[controls])) + accuracy.absolute
        ):
            raise SubproblemError(Fault.UNSOLVED, "the state Jacobian is ill-conditioned")
        return step, unscale * multipliers
