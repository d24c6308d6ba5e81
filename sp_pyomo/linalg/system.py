"""The saddle-point system, and what every solver of it offers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..lazy import lazy
from ..nlp.optimality.sizes import ROUNDING, TINY
from ..nlp.optimality.status import Meter
from ..nlp.subproblem.scaling import Scaling
from ..vectors import Mask, Matrix, Pattern, Vector, every, largest, least, some, with_data

LEAST_SIZE = 1e-8  # of a row or column, so that equilibration does not blow up what is only rounding


@dataclass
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

    def __post_init__(self) -> None:
        self.jacobian_pattern = self.scaling.problem.constraints.pattern
        self.is_open = np.concatenate([self.free, self.active])  # the free variables, and then the active rows
        self.is_whole = every(self.is_open)
        self._is_soft = some(self.softness)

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
    def is_dominant(self) -> bool:
        """Whether Gershgorin's discs show H to be positive semidefinite, once it is scaled to a unit diagonal."""
        if least(self.diagonal) < 0:
            return False
        roots = np.sqrt(np.maximum(self.diagonal, TINY))
        return every(self.hessian_pattern.product(np.abs(self.hessian.data), 1 / roots) <= (2 + ROUNDING) * roots)

    @lazy
    def masked_hessian(self) -> Matrix:
        pattern, free = self.hessian_pattern, self.free
        if self.is_whole or every(free):
            return self.hessian
        return pattern.matrix(self.hessian.data * (free[pattern.rows] & free[pattern.columns]))

    @lazy
    def masked_matrix(self) -> Matrix:
        if self.is_whole:
            return self.matrix
        is_kept = self.free[self.jacobian_pattern.columns]
        if not every(self.active):
            is_kept &= self.active[self.jacobian_pattern.rows]
        return with_data(self.matrix, self.matrix.data * is_kept)

    @lazy
    def transpose(self) -> Matrix:
        return self.jacobian_pattern.transpose(self.masked_matrix.data)

    def apply(self, vector: Vector) -> Vector:
        n, pattern, slopes = len(self.free), self.jacobian_pattern, self.masked_matrix.data
        x, multipliers = vector[:n], vector[n:]
        image = np.zeros(len(vector))
        top, bottom = image[:n], image[n:]
        pattern.transposed_product(slopes, multipliers, self.hessian_pattern.product(self.masked_hessian.data, x, top))
        pattern.product(slopes, x, bottom)
        if self._is_soft:
            bottom -= self.softness * multipliers
        return image

    @lazy
    def equilibration(self) -> Vector:
        """A symmetric scaling that gives each row and column a largest entry near 1."""
        pattern = self.jacobian_pattern
        slopes = np.abs(self.masked_matrix.data)
        columns = np.sqrt(self.hessian_pattern.row_maxima(np.abs(self.masked_hessian.data)))
        np.maximum.at(columns, pattern.columns, slopes)
        columns = _inverse_sizes(columns)
        rows = pattern.row_maxima(slopes * columns[pattern.columns])
        return np.concatenate([columns, _inverse_sizes(np.maximum(rows, np.sqrt(self.softness)))])

    @lazy
    def positive_diagonal(self) -> Vector:
        """A positive stand-in for H in preconditioners."""
        diagonal = np.abs(self.diagonal)
        return np.where(diagonal > 0, diagonal, diagonal[diagonal > 0].min(initial=1.0))


def _inverse_sizes(sizes: Vector) -> Vector:
    if least(sizes) >= LEAST_SIZE:
        return 1.0 / sizes
    inverses = 1.0 / np.maximum(sizes, LEAST_SIZE)
    inverses[sizes == 0] = 1.0
    return inverses


class SaddleSolver(Protocol):
    is_direct: bool
    takes_soft_constraints: bool

    def solve(self, system: SaddleSystem, top: Vector, bottom: Vector, accuracy: Accuracy) -> tuple[Vector, Vector]:
        """Return dx and dλ, or raise SubproblemError."""
