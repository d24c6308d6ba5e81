"""The saddle-point system, and what every solver of it offers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ..problem.arrays import Mask, Matrix, Pattern, Vector, join, row_maxima, with_data
from ..problem.scaling import Scaling
from ..problem.status import Meter


@dataclass(frozen=True)
class Accuracy:
    """Stop once the residual has fallen by the factor `relative`, or no entry exceeds `absolute`."""

    relative: float
    absolute: float
    meter: Meter


@dataclass
class SaddleSystem:
    """[H Aᵀ; A 0] [dx; dλ] = [top; bottom], on the free variables and the active rows.

    Vectors keep their full length, with zeros elsewhere, so that no pattern depends on the active set.
    """

    hessian: Matrix
    matrix: Matrix
    hessian_pattern: Pattern
    scaling: Scaling  # that H and A have had
    free: Mask
    active: Mask
    must_minimise: bool = True  # then H has to be positive on the kernel of A
    softness: Vector | float = 0.0  # a diagonal to subtract from the zero block
    is_rough: bool = False  # whether a line search checks the step, so that that of a regularised matrix will do
    has_barrier: bool = False  # whose duals follow from dx, so that a slope left on a stiff variable misleads them
    remainder: Callable[[Vector], Vector] = np.zeros_like  # what H dx misses of the change in the cost's gradient

    @property
    def row_pattern(self) -> Pattern:
        return self.scaling.problem.rows.pattern

    @cached_property
    def jacobian(self) -> Matrix:
        """A as it was written: so a self-adjoint equation is symmetric, and equal time steps are equal."""
        return with_data(self.matrix, self.matrix.data / self.scaling.jacobian_factors)

    @cached_property
    def diagonal(self) -> Vector:
        return self.hessian.data[self.hessian_pattern.diagonal]

    @cached_property
    def is_diagonal(self) -> bool:
        return bool(np.count_nonzero(self.hessian.data) == np.count_nonzero(self.diagonal))

    @cached_property
    def masked_hessian(self) -> Matrix:
        pattern, free = self.hessian_pattern, self.free
        return (
            self.hessian
            if free.all()
            else pattern.matrix(self.hessian.data * (free[pattern.rows] & free[pattern.columns]))
        )

    @cached_property
    def masked_matrix(self) -> Matrix:
        if self.free.all() and self.active.all():
            return self.matrix
        pattern = self.row_pattern
        return with_data(self.matrix, self.matrix.data * (self.active[pattern.rows] & self.free[pattern.columns]))

    @cached_property
    def transpose(self) -> Matrix:
        return self.row_pattern.transpose(self.masked_matrix.data)

    def apply(self, vector: Vector) -> Vector:
        x, multipliers = vector[: len(self.free)], vector[len(self.free) :]
        return join(
            [
                self.masked_hessian @ x + self.transpose @ multipliers,
                self.masked_matrix @ x - self.softness * multipliers,
            ]
        )

    @cached_property
    def equilibration(self) -> Vector:
        """A symmetric scaling that gives each row and column a largest entry near 1."""
        matrix = self.masked_matrix
        hessian = self.masked_hessian
        columns = np.sqrt(np.maximum.reduceat(np.abs(hessian.data), hessian.indptr[:-1]))  # it has its whole diagonal
        np.maximum.at(columns, matrix.indices, np.abs(matrix.data))
        columns = 1 / np.where(columns > 0, np.maximum(columns, 1e-8), 1.0)
        rows = row_maxima(with_data(matrix, matrix.data * columns.take(matrix.indices)))
        rows = np.maximum(rows, np.sqrt(self.softness))
        return join([columns, 1 / np.where(rows > 0, np.maximum(rows, 1e-8), 1.0)])

    @cached_property
    def positive_diagonal(self) -> Vector:
        """A positive stand-in for H in preconditioners."""
        diagonal = np.abs(self.diagonal)
        return np.where(diagonal > 0, diagonal, diagonal[diagonal > 0].min(initial=1.0))


class SaddleSolver(Protocol):
    is_direct: bool
    takes_soft_rows: bool

    def solve(self, system: SaddleSystem, top: Vector, bottom: Vector, accuracy: Accuracy) -> tuple[Vector, Vector]:
        """Return dx and dλ, or raise SubproblemError."""
