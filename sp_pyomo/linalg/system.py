"""The saddle-point system, and what every solver of it offers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..lazy import lazy
from ..subproblem.scaling import Scaling
from ..vectors import Mask, Matrix, Pattern, Vector, join, largest, with_data
from ..verdict.status import Meter

LEAST_SIZE = 1e-8  # of a row or column, so that equilibration does not blow up what is only rounding


@dataclass(frozen=True)
class Accuracy:
    """Stop once the residual has fallen by the factor `relative`, or no entry exceeds `absolute`."""

    relative: float
    absolute: float
    meter: Meter

    def is_met(self, residual: Vector, first: Vector, scale: Vector) -> bool:
        return largest(residual) <= self.absolute or largest(scale * residual) <= self.relative * largest(scale * first)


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

    @lazy
    def jacobian(self) -> Matrix:
        """A as it was written: so a self-adjoint equation is symmetric, and equal time steps are equal."""
        return with_data(self.matrix, self.matrix.data / self.scaling.jacobian_factors)

    @lazy
    def diagonal(self) -> Vector:
        return self.hessian.data[self.hessian_pattern.diagonal]

    @lazy
    def is_diagonal(self) -> bool:
        return bool(np.count_nonzero(self.hessian.data) == np.count_nonzero(self.diagonal))

    @lazy
    def masked_hessian(self) -> Matrix:
        pattern = self.hessian_pattern
        free = self.free
        return (
            self.hessian
            if free.all()
            else pattern.matrix(self.hessian.data * (free[pattern.rows] & free[pattern.columns]))
        )

    @lazy
    def masked_matrix(self) -> Matrix:
        if self.free.all() and self.active.all():
            return self.matrix
        pattern = self.row_pattern
        return with_data(self.matrix, self.matrix.data * (self.active[pattern.rows] & self.free[pattern.columns]))

    @lazy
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

    @lazy
    def equilibration(self) -> Vector:
        """A symmetric scaling that gives each row and column a largest entry near 1."""
        pattern = self.row_pattern
        slopes = np.abs(self.masked_matrix.data)
        curvatures = self.hessian_pattern.row_maxima(np.abs(self.masked_hessian.data))
        columns = _inverse_sizes(np.maximum(np.sqrt(curvatures), pattern.column_maxima(slopes)))
        rows = pattern.row_maxima(slopes * columns[pattern.columns])
        return join([columns, _inverse_sizes(np.maximum(rows, np.sqrt(self.softness)))])

    @lazy
    def positive_diagonal(self) -> Vector:
        """A positive stand-in for H in preconditioners."""
        diagonal = np.abs(self.diagonal)
        return np.where(diagonal > 0, diagonal, diagonal[diagonal > 0].min(initial=1.0))


def _inverse_sizes(sizes: Vector) -> Vector:
    return 1 / np.where(sizes > 0, np.maximum(sizes, LEAST_SIZE), 1.0)


class SaddleSolver(Protocol):
    is_direct: bool
    takes_soft_rows: bool

    def solve(self, system: SaddleSystem, top: Vector, bottom: Vector, accuracy: Accuracy) -> tuple[Vector, Vector]:
        """Return dx and dλ, or raise SubproblemError."""
