"""CG in the controls, with a state solve and an adjoint solve for each step (Ito and Kunisch (2.25)).

Three preconditioners are tried in turn: the controls' own Hessian, that under a feedback law, and the whole reduced
Hessian. Each is left for good once its steps have cost as much work as the next one would.
"""

from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from ...nlp.subproblem.subproblem import Fault, SubproblemError
from ...vectors import Vector, largest
from ..controls.border import Border
from ..controls.null_space import ControlProgram, NullSpace, Operator
from ..preconditioners.feedback import Feedback
from ..preconditioners.limited_memory import Directions, LimitedMemory
from ..preconditioners.reduced_hessian import OwnHessian, dense_inverse, dense_work
from ..structure.structure import Structure
from ..system import Accuracy, SaddleSystem
from ..work import ENTRY
from .conjugate_gradients import TooSlow, conjugate_gradients

Rival = Callable[[SaddleSystem, float], bool]  # whether another solver would take less than this work

FEEDBACK_STEPS = 30  # about as many as a solve takes under feedback, and as setting that up costs
VECTOR_PASSES = 12  # over a vector of the variables, in one step
DIRECTION_PASSES = 1.5  # over the controls, for each kept direction: four dense products, at a third of ENTRY
LEAST_DIRECTIONS = 100  # those of a few runs: fewer save less than they cost
EXACT_SWEEPS = 1e-8  # the relative defect that sweeps leave in a well-conditioned state equation
STIFF = 30.0  # a scaled curvature from which a slope is more cheaply removed by moving its own variable


class Level(Enum):
    OWN = auto()
    FEEDBACK = auto()
    DENSE = auto()


class ReducedCg:
    """Solves ZᵀHZ v = Zᵀ(top − H x₀), where x₀ meets the state equations and Z spans their kernel."""

    is_direct, takes_soft_constraints = False, True

    def __init__(self, structure: Structure, rival: Rival = lambda *_: False) -> None:
        self._structure = structure
        self._rival = rival
        self._level = Level.OWN
        self._own = OwnHessian()
        self._feedback = Feedback()
        self._memory = LimitedMemory()

    def solve(self, system: SaddleSystem, top: Vector, bottom: Vector, accuracy: Accuracy) -> tuple[Vector, Vector]:
        program = ControlProgram(system, self._structure.split_of(system), top, bottom)
        if self._level is Level.OWN and system.has_barrier:
            self._level = Level.FEEDBACK
        while True:
            space = self._null_space(program, system, accuracy)
            try:
                return self._solve_in(space, system, accuracy)
            except TooSlow:
                self._level = Level.FEEDBACK if self._level is Level.OWN and not self._own.is_factored else Level.DENSE

    def _null_space(self, program: ControlProgram, system: SaddleSystem, accuracy: Accuracy) -> NullSpace:
        if self._level is Level.FEEDBACK and (space := self._feedback.null_space(program, system, accuracy.meter)):
            return space
        tolerance = accuracy.relative if self._level is Level.OWN else 0.0
        return NullSpace(
            program, self._structure.state_solver(program.split, system.jacobian, tolerance, accuracy.meter)
        )

    def _solve_in(self, space: NullSpace, system: SaddleSystem, accuracy: Accuracy) -> tuple[Vector, Vector]:
        program = space.program
        rest = np.zeros(len(program.controls))
        step = space.expand(rest, program.source)
        rows = Border.reduced_rows(space, accuracy.meter)
        inverse = (
            dense_inverse(space, rows, accuracy.meter) if self._level is Level.DENSE else self._own.inverse(program)
        )
        border = Border(rows, inverse)
        if len(rows):
            rest = border.meeting(program.border_sides - program.border @ step)
            step = space.expand(rest, program.source)
        residual = space.reduce(program.top - program.hessian @ step)[0]
        last = [np.zeros(0), step]

        def step_at(change: Vector) -> Vector:
            if change is not last[0]:
                last[:] = change, space.expand(rest + change, program.source)
            return last[1]

        precondition: Operator = border.projected
        kept = None
        if self._level is Level.OWN and not len(rows) and (most := _affordable_directions(space)):
            units = system.scaling.units[program.controls] * system.scaling.cost**0.5
            precondition, kept = self._memory.inverse(inverse, units, program.is_free), Directions(most, len(rest))
        change, _ = conjugate_gradients(
            space.curvature,
            precondition,
            residual,
            accuracy,
            self._patience(space, system),
            (lambda change: float(np.abs(program.diagonal) @ step_at(change) ** 2)) if system.has_barrier else None,
            kept,
        )
        if kept is not None:
            self._memory.learn(kept, most)
        step = step_at(change)
        force = program.top - program.hessian @ step
        residual, adjoint = space.reduce(force)
        prices = border.multipliers(residual)
        if len(rows):
            adjoint = space.reduce(force - program.border.T @ prices)[1]
        return _finished(program, system, step, adjoint / program.constraint_factors, prices, accuracy)

    def _patience(self, space: NullSpace, system: SaddleSystem) -> Callable[[int], None]:
        """What to do after so many steps."""
        factors, step_work = space.factors, _step_work(space)
        dense = dense_work(space.program, step_work)
        # The feedback law matches diagonals, and so cannot improve on a prior that couples the controls.
        feedback = np.inf if self._own.is_factored else factors.work + FEEDBACK_STEPS * step_work

        def check(steps: int) -> None:
            spent = steps * step_work
            if self._level is Level.OWN and spent > min(feedback, dense):
                raise TooSlow
            if self._level is not Level.OWN and self._rival(system, spent):
                raise SubproblemError(Fault.UNSOLVED, "a factorization is cheaper")
            if self._level is Level.FEEDBACK and spent > dense:
                raise TooSlow

        return check


def _step_work(space: NullSpace) -> float:
    program = space.program
    entries = program.hessian.nnz + 2 * program.coupling.nnz + VECTOR_PASSES * len(program.top)
    return 2 * space.factors.sweep_work + ENTRY * entries


def _affordable_directions(space: NullSpace) -> int:
    """Applying them takes at most as long as the sweeps of a step."""
    count = max(len(space.program.controls), 1)
    most = int(_step_work(space) / (DIRECTION_PASSES * ENTRY * count))
    return min(most, count) if most >= LEAST_DIRECTIONS else 0


def _finished(
    program: ControlProgram, system: SaddleSystem, step: Vector, adjoint: Vector, prices: Vector, accuracy: Accuracy
) -> tuple[Vector, Vector]:
    """The system's solution, checked, and without the residual that CG leaves on stiff variables."""
    # An unstable state equation amplifies rounding until the sweeps solve nothing.
    states, controls = step[program.states], step[program.controls]
    defect = program.split.state_matrix(system.matrix) @ states + program.coupling @ controls - program.source
    size = max(largest(program.source), largest(program.border_sides), largest(controls))
    allowed = max(accuracy.relative, EXACT_SWEEPS) * size + accuracy.absolute
    if not largest(defect) <= allowed:
        raise SubproblemError(Fault.UNSOLVED, "the state Jacobian is ill-conditioned")
    if not largest(program.border @ step - program.border_sides) <= allowed:
        raise SubproblemError(Fault.INFEASIBLE, "the controls cannot meet its further constraints")
    n = len(system.free)
    is_stiff = system.free & (program.diagonal[:n] > STIFF)
    if system.has_barrier and is_stiff.any():
        multipliers = program.hard_multipliers(adjoint, prices)
        residual = (program.top - program.hessian @ step)[:n] - system.transpose @ multipliers
        step[:n][is_stiff] += (residual / program.diagonal[:n])[is_stiff]
    return program.solution(step, adjoint, prices)
