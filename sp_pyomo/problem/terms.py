"""Nonlinear terms that share a shape: differentiated once, evaluated over arrays."""

from dataclasses import dataclass
from functools import cached_property

import casadi
import numpy as np

from .arrays import Indices, Vector

NONPOLYNOMIAL = 3  # degrees above two are not told apart


@dataclass
class Entries:
    """Sparse entries whose value is coefficient · data[factor], so that they follow mutable data."""

    rows: Indices
    columns: Indices
    coefficients: Vector
    factors: Indices

    def weights(self, data: Vector) -> Vector:
        return self.coefficients * data[self.factors]


class MappedKernel:
    """A CasADi function applied to each row of its arguments, in NumPy's own memory."""

    def __init__(self, inputs: list[casadi.SX], output: casadi.SX, count: int) -> None:
        kernel = casadi.Function("kernel", inputs, [output])
        self._shape = (count, output.nnz())
        self._function = kernel.map(count) if count > 1 else kernel
        self._buffer, self._evaluate = self._function.buffer()

    def __call__(self, *arguments: Vector) -> Vector:
        output = np.empty(self._shape)
        if output.size:
            flat = [np.ascontiguousarray(argument).reshape(-1) for argument in arguments]
            for position, argument in enumerate(flat):
                if argument.size:
                    self._buffer.set_arg(position, argument.data)
            self._buffer.set_res(0, output.reshape(-1).data)
            self._evaluate()
        return output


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
        return self._curvatures[0](x[self.entries.columns], self.constant_values, weights)

    def slope_entries(self) -> tuple[Indices, Indices]:
        _, outputs, variables = self._slopes
        return self.entries.rows[:, outputs], self.entries.columns[:, variables]

    def curvature_entries(self) -> tuple[Indices, Indices]:
        _, first, second = self._curvatures
        return self.entries.columns[:, first], self.entries.columns[:, second]

    @cached_property
    def _values(self) -> MappedKernel:
        return MappedKernel([self.variables, self.constants], casadi.densify(self.outputs), len(self.slots))

    @cached_property
    def _slopes(self) -> tuple[MappedKernel, Indices, Indices]:
        return self._sparse_kernel([], casadi.jacobian(self.outputs, self.variables))

    @cached_property
    def _curvatures(self) -> tuple[MappedKernel, Indices, Indices]:
        weights = casadi.SX.sym("weights", self.outputs.numel())
        return self._sparse_kernel([weights], casadi.hessian(casadi.dot(weights, self.outputs), self.variables)[0])

    def _sparse_kernel(self, more_inputs: list[casadi.SX], matrix: casadi.SX) -> tuple[MappedKernel, Indices, Indices]:
        rows, columns = matrix.sparsity().get_triplet()
        kernel = MappedKernel([self.variables, self.constants, *more_inputs], matrix, len(self.slots))
        return kernel, np.array(rows, dtype=int), np.array(columns, dtype=int)
