"""Nonlinear terms that share a shape: differentiated once, evaluated over arrays."""

from dataclasses import dataclass
from functools import cached_property

import casadi
import numpy as np

from .arrays import Indices, Vector
from .kernels import Kernel, make_kernel

NONPOLYNOMIAL = 3  # degrees above two are not told apart
ROUGH = 4  # not even twice differentiable everywhere


@dataclass
class Entries:
    """Sparse entries whose value is coefficient · data[factor], so that they follow mutable data."""

    rows: Indices
    columns: Indices
    coefficients: Vector
    factors: Indices

    def weights(self, data: Vector) -> Vector:
        return self.coefficients * data[self.factors]


@dataclass
class TermGroup:
    """Many instances of the symbolic terms `outputs(variables, constants)`.

    Every array has one row per instance. A repeated shape has one output and many instances; the
    terms that do not repeat form one instance with many outputs, which share their subexpressions.
    """

    variables: casadi.SX
    constants: casadi.SX
    outputs: casadi.SX
    degrees: Indices  # polynomial degree of each output
    slots: Indices  # where in the data vector each constant is
    entries: Entries  # the row and the weight of each output, and the column of each variable

    def set_data(self, data: Vector) -> None:
        self.constant_values, self.weights = data[self.slots], self.entries.weights(data)

    def values(self, x: Vector) -> Vector:
        return self._values(x[self.entries.columns], self.constant_values) * self.weights

    def slopes(self, x: Vector) -> Vector:
        kernel, outputs, _ = self._slopes
        return kernel(x[self.entries.columns], self.constant_values) * self.weights[:, outputs]

    def curvatures(self, x: Vector, multipliers: Vector, max_degree: int) -> Vector:
        weights = multipliers[self.entries.rows] * self.weights * (self.degrees <= max_degree)
        if not weights.any():  # nor may an infinite curvature turn a zero weight into NaN
            return np.zeros((len(weights), len(self._curvatures[1])))
        return self._curvatures[0](x[self.entries.columns], self.constant_values, weights)

    def data_derivatives(self, x: Vector, multipliers: Vector, change: Vector) -> list[Vector]:
        """The derivatives of each term, and of its priced gradient, along a change of the data."""
        moves, reweights = change[self.slots], self.entries.weights(change)
        if not (moves.any() or reweights.any()):
            return [np.zeros(self.entries.rows.shape), np.zeros(self.entries.columns.shape)]
        # A constant that stays must not be differentiated by: that of x^c is NaN for x < 0.
        moving = np.flatnonzero(moves.any(axis=0)).tolist()
        weights, dweights, prices = (casadi.SX.sym("w", self.outputs.numel()) for _ in range(3))
        dconstants, terms = casadi.SX.sym("d", self.constants.numel()), dweights * self.outputs
        if moving:
            terms += weights * casadi.jtimes(self.outputs, self.constants[moving], dconstants[moving])
        both = casadi.densify(casadi.vertcat(terms, casadi.gradient(casadi.dot(prices, terms), self.variables)))
        inputs = [self.variables, self.constants, dconstants, weights, dweights, prices]
        given = x[self.entries.columns], self.constant_values, moves, self.weights, reweights
        result = make_kernel(inputs, both, len(self.slots))(*given, multipliers[self.entries.rows])
        return np.split(result, [self.outputs.numel()], axis=1)

    def slope_entries(self) -> tuple[Indices, Indices]:
        _, outputs, variables = self._slopes
        return self.entries.rows[:, outputs], self.entries.columns[:, variables]

    def rough_columns(self) -> Indices:
        _, outputs, variables = self._slopes
        return self.entries.columns[:, variables[self.degrees[outputs] == ROUGH]]

    def curvature_entries(self) -> tuple[Indices, Indices]:
        _, first, second = self._curvatures
        return self.entries.columns[:, first], self.entries.columns[:, second]

    @cached_property
    def _values(self) -> Kernel:
        return make_kernel([self.variables, self.constants], casadi.densify(self.outputs), len(self.slots))

    @cached_property
    def _slopes(self) -> tuple[Kernel, Indices, Indices]:
        return self._sparse_kernel([], casadi.jacobian(self.outputs, self.variables))

    @cached_property
    def _curvatures(self) -> tuple[Kernel, Indices, Indices]:
        weights = casadi.SX.sym("weights", self.outputs.numel())
        return self._sparse_kernel([weights], casadi.hessian(casadi.dot(weights, self.outputs), self.variables)[0])

    def _sparse_kernel(self, more_inputs: list[casadi.SX], matrix: casadi.SX) -> tuple[Kernel, Indices, Indices]:
        rows, columns = matrix.sparsity().get_triplet()
        kernel = make_kernel([self.variables, self.constants, *more_inputs], matrix, len(self.slots))
        return kernel, np.array(rows, dtype=int), np.array(columns, dtype=int)
