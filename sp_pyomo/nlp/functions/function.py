"""What the solver asks of a sparse vector function with exact first and second derivatives."""

from abc import ABC, abstractmethod

import numpy as np

from ...lazy import lazy
from ...vectors import Indices, Mask, Matrix, Pattern, Vector, some

NONPOLYNOMIAL = 3  # degrees above two are not told apart
ROUGH = 4  # not even twice differentiable everywhere


def sides(x: Vector) -> Vector:
    """The slope that linearizes |x|. At the kink it is +1, as in AMPL's library."""
    return np.where(x < 0, -1.0, 1.0)


class Function(ABC):
    """f(x) = b + A x + W |x| + nonlinear terms, in variables x = (model's values) / units.

    Where `signs` is given, |x| is replaced by signs · x, which makes f smooth at the kinks.
    """

    shape: tuple[int, int]
    pattern: Pattern  # of the Jacobian, which A and W share
    constant_part: Vector  # b
    linear_part: Matrix  # A
    kinks: Matrix  # W, or None
    kinked_columns: Indices
    degrees: Indices  # of each row without its kinks
    nonlinear: Mask

    @property
    def has_kinks(self) -> bool:
        return len(self.kinked_columns) > 0

    @lazy
    def is_nonlinear(self) -> bool:
        return some(self.nonlinear)

    @lazy
    def bent_columns(self) -> Indices:
        """The variables that are nonlinear even while all others stay, in a row that is more than quadratic."""
        rows, columns = self.curvature_entries
        is_wild = self.varying_entries & (self.degrees[self.pattern.rows] >= NONPOLYNOMIAL)
        count = self.pattern.shape[1]
        is_curved = np.bincount(rows[rows == columns], minlength=count) > 0
        return np.flatnonzero(is_curved & (np.bincount(self.pattern.columns[is_wild], minlength=count) > 0))

    @abstractmethod
    def values(self, x: Vector, signs: Vector | None = None) -> Vector: ...

    @abstractmethod
    def jacobian(self, x: Vector, signs: Vector | None = None) -> Matrix: ...

    @abstractmethod
    def curvatures(self, x: Vector, multipliers: Vector, max_degree: int = ROUGH) -> Vector:
        """The entries of Σ multipliers[i] · fᵢ''(x), from the terms up to a polynomial degree."""

    @lazy
    @abstractmethod
    def curvature_entries(self) -> tuple[Indices, Indices]:
        """The row and column of each value of `curvatures`, both triangles included."""

    @lazy
    @abstractmethod
    def curved_columns(self) -> Indices:
        """The variables of the nonlinear terms."""

    @lazy
    @abstractmethod
    def rough_columns(self) -> Indices:
        """The variables of the terms that are not twice differentiable."""

    @lazy
    @abstractmethod
    def varying_entries(self) -> Mask:
        """Which entries of the Jacobian depend on x."""

    @abstractmethod
    def positive_columns(self) -> Indices:
        """The variables that a term cannot take below 0."""

    @abstractmethod
    def columns_of_failing_terms(self, x: Vector) -> Indices: ...


class ModelFunction(Function):
    """A function as the model has it, which follows the model's mutable data."""

    @abstractmethod
    def set_data(self, data: Vector, units: Vector | None) -> None:
        """Take new values of the data. The structure stays."""

    @abstractmethod
    def rows_with_bad_data(self) -> Indices:
        """The rows that a NaN or an infinite number leaves without a value."""

    @abstractmethod
    def data_derivatives(self, x: Vector, multipliers: Vector, change: Vector) -> tuple[Vector, Vector]:
        """The derivatives of f(x) and of multipliersᵀ f'(x) along a change of the data."""
