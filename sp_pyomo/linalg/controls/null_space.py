"""The steps that keep the state equations, written in the controls."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from ...vectors import Indices, Matrix, Vector, join, with_data
from ..factors.block_triangular import BlockTriangular
from ..structure.split import Split, long_rows
from ..system import SaddleSystem

Operator = Callable[[Vector], Vector]


class ControlProgram:
    """A saddle-point system as: minimise ½ xᵀHx − topᵀx subject to S y + B u = source and E x = border_sides.

    A soft row, aᵀx − σ λ = b, is the penalty (aᵀx − b)²/2σ. That of a short inequality joins H. Any other gets a
    control s of its own, with the cost ½ s² and the term −√σ s in its row. E holds the rows beyond the state equations.
    """

    def __init__(self, system: SaddleSystem, split: Split, top: Vector, bottom: Vector) -> None:
        self._system = system
        self.split = split
        self._bottom = bottom
        n = len(top)
        matrix = system.masked_matrix
        self._softness = softness = system.softness * system.active
        is_other = system.active.copy()
        is_other[split.equations] = False
        is_folded = is_other & (softness > 0) & ~long_rows(matrix)
        self._folded = np.flatnonzero(is_folded)
        self.border_rows = np.flatnonzero(is_other & ~is_folded)
        hessian = system.masked_hessian
        self.has_folded_constraints = len(self._folded) > 0
        if self.has_folded_constraints:
            rows = matrix[self._folded]
            stiffness = 1 / softness[self._folded]
            hessian = (hessian + rows.T @ sparse.diags_array(stiffness) @ rows).tocsr()
            top = top + rows.T @ (stiffness * bottom[self._folded])
        self.coupling = split.control_matrix(matrix)
        self.source = bottom[split.equations]
        self.border: Matrix = matrix[self.border_rows] if len(self.border_rows) else np.zeros((0, n))
        self.border_sides = bottom[self.border_rows]
        self.hessian = hessian
        self.top = top
        self.states = split.states
        self.controls = split.controls
        self.is_free = system.free[split.controls]  # a held control has zeros in H, B and E
        if len(soft := np.flatnonzero((softness > 0) & ~is_folded)):
            self._add_controls(soft)
        # The factors are those of S as it was written.
        self.constraint_factors = system.scaling.constraints[split.equations]
        self.state_units = system.scaling.units[split.states]

    def _add_controls(self, soft: Indices) -> None:
        count = len(soft)
        rows = len(self._bottom)
        columns = sparse.csr_array((-np.sqrt(self._softness[soft]), (soft, np.arange(count))), (rows, count))
        self.coupling = sparse.hstack([self.coupling, columns[self.split.equations]], format="csr")
        self.border = sparse.hstack([sparse.csr_array(self.border), columns[self.border_rows]], format="csr")
        self.hessian = sparse.block_diag([self.hessian, sparse.eye_array(count)], format="csr")
        self.controls = join([self.controls, len(self.top) + np.arange(count)], int)
        self.top = join([self.top, np.zeros(count)])
        self.is_free = join([self.is_free, np.ones(count, bool)], bool)

    @cached_property
    def diagonal(self) -> Vector:
        return self._system.diagonal if self.hessian is self._system.hessian else self.hessian.diagonal()

    @cached_property
    def control_weights(self) -> Vector:
        """A positive stand-in for the diagonal of H in the controls."""
        diagonal = np.abs(self.diagonal)
        weights = diagonal[self.controls]
        return np.where(weights > 0, weights, diagonal[diagonal > 0].min(initial=1.0))

    def hard_multipliers(self, adjoint: Vector, border_multipliers: Vector) -> Vector:
        """Of all rows, with 0 for those that have joined H."""
        multipliers = np.zeros(len(self._bottom))
        multipliers[self.split.equations] = adjoint
        multipliers[self.border_rows] = border_multipliers
        return multipliers

    def solution(self, step: Vector, adjoint: Vector, border_multipliers: Vector) -> tuple[Vector, Vector]:
        """The system's own dx and dλ."""
        step = step[: len(self._system.free)]
        multipliers = self.hard_multipliers(adjoint, border_multipliers)
        if len(rows := self._folded):
            multipliers[rows] = (self._system.masked_matrix @ step - self._bottom)[rows] / self._softness[rows]
        return step, multipliers


class NullSpace:
    """Z maps v to the step with u = v + Γ y and (S + B Γ) y = −B v. Any `gains` Γ give the same set of steps.

    Both directions take a vector, or a matrix of columns.
    """

    def __init__(self, program: ControlProgram, factors: BlockTriangular, gains: Matrix = None) -> None:
        """`factors` are those of S + B Γ."""
        self.program = program
        self.factors = factors
        self._coupling = _rows_scaled(program.coupling, 1 / program.constraint_factors)
        self._coupling_transpose = self._coupling.T
        self._gains = gains
        self._gains_transpose = None if gains is None else gains.T
        self._states, self._controls = _as_slice(program.states), _as_slice(program.controls)

    def expand(self, change: Vector, source: Vector | None = None) -> Vector:
        """Z v, plus a step that meets the source."""
        program = self.program
        drive = -(self._coupling @ change)
        if source is not None:
            drive += source / program.constraint_factors
        states = (self.factors.solve(drive).T / program.state_units).T
        step = np.empty((len(program.top), *change.shape[1:]))
        step[self._states] = states
        step[self._controls] = change if self._gains is None else change + self._gains @ states
        return step

    def reduce(self, force: Vector) -> tuple[Vector, Vector]:
        """Zᵀ force, and the adjoint state on the way to it, in the unscaled rows."""
        on_states, on_controls = force[self._states], force[self._controls]
        if self._gains is not None:
            on_states = on_states + self._gains_transpose @ on_controls
        adjoint = self.factors.solve_transposed((on_states.T / self.program.state_units).T)
        return on_controls - self._coupling_transpose @ adjoint, adjoint

    def curvature(self, change: Vector) -> Vector:
        """ZᵀHZ v."""
        return self.reduce(self.program.hessian @ self.expand(change))[0]


def _rows_scaled(matrix: Matrix, factors: Vector) -> Matrix:
    return with_data(matrix, matrix.data * np.repeat(factors, np.diff(matrix.indptr)))


def _as_slice(indices: Indices) -> Indices | slice:
    """One Var's members are mostly consecutive, and a slice copies nothing."""
    is_consecutive = len(indices) and (np.diff(indices) == 1).all()
    return slice(indices[0], indices[-1] + 1) if is_consecutive else indices
