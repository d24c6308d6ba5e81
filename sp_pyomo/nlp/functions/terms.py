"""Nonlinear terms that share a shape: differentiated once, evaluated over arrays."""

from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import casadi
import numpy as np

from ...lazy import lazy
from ...vectors import Indices, Mask, Vector, every, is_finite, join, times
from .derivatives import Derivatives, Order
from .domain import positive_inputs
from .function import NONPOLYNOMIAL, ROUGH
from .kernels import make_kernel

ONE = 0  # the data slot that holds 1
PROBE = 0.7  # a value of every variable at which most terms can be evaluated


@dataclass
class Entries:
    """Sparse entries whose value is coefficient · data[factor], so that they follow mutable data."""

    rows: Indices
    columns: Indices
    coefficients: Vector
    factors: Indices

    @classmethod
    def merge(cls, parts: list["Entries"]) -> "Entries":
        arrays = list(map(_fields, parts or [NO_ENTRIES]))
        return cls(*arrays[0]) if len(arrays) == 1 else cls(*map(np.concatenate, zip(*arrays)))

    def where(self, mask: Mask) -> "Entries":
        columns = self.columns[mask] if len(self.columns) else self.columns
        return Entries(self.rows[mask], columns, self.coefficients[mask], self.factors[mask])

    def weights(self, data: Vector) -> Vector:
        return self.coefficients * data[self.factors]


NO_ENTRIES = Entries(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0, int))
_fields = attrgetter("rows", "columns", "coefficients", "factors")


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
        self.constant_values = data[self.slots]
        self.weights = self.entries.weights(data)
        self.slope_weights = self.weights.take(self.derivatives.slope_places[0], axis=1)
        self._product = np.multiply if every(self.weights) else times  # a zero weight switches its term off
        self.has_finite_data = is_finite(self.weights) and is_finite(self.constant_values)

    @lazy
    def used_data(self) -> Indices:
        return np.flatnonzero(np.bincount(join([self.slots, self.entries.factors], int)))

    def values(self, x: Vector) -> Vector:
        return self._product(self.weights, self._evaluate(Order.VALUES, x))

    def slopes(self, x: Vector) -> Vector:
        return self._product(self.slope_weights, self._evaluate(Order.SLOPES, x))

    def curvatures(self, x: Vector, multipliers: Vector, max_degree: int) -> Vector:
        weights = multipliers[self.entries.rows] * self.weights
        if max_degree < ROUGH:
            weights *= self.degrees <= max_degree
        if not np.count_nonzero(weights):
            return np.zeros((len(weights), len(self.derivatives.curvature_places[0])))
        return self._evaluate(Order.CURVATURES, x, weights)

    def data_derivatives(self, x: Vector, multipliers: Vector, change: Vector) -> list[Vector]:
        """The derivatives of each term, and of its priced gradient, along a change of the data."""
        moves = change[self.slots]
        reweights = self.entries.weights(change)
        if not (moves.any() or reweights.any()):
            return [np.zeros(self.entries.rows.shape), np.zeros(self.entries.columns.shape)]
        # A constant that stays must not be differentiated by: that of x^c is NaN for x < 0.
        moving = tuple(np.flatnonzero(moves.any(axis=0)).tolist())
        if moving not in self._data_kernels:
            self._data_kernels[moving] = self._data_kernel(list(moving))
        given = x[self.entries.columns], self.constant_values, moves, self.weights, reweights
        result = self._data_kernels[moving](*given, multipliers[self.entries.rows])
        return np.split(result.copy(), [self.outputs.numel()], axis=1)

    @lazy
    def _data_kernels(self) -> dict[tuple[int, ...], Any]:
        return {}

    def _data_kernel(self, moving: list[int]) -> Any:
        weights, dweights, prices = (casadi.SX.sym("w", self.outputs.numel()) for _ in range(3))
        dconstants = casadi.SX.sym("d", self.constants.numel())
        terms = dweights * self.outputs
        if moving:
            terms += weights * casadi.jtimes(self.outputs, self.constants[moving], dconstants[moving])
        both = casadi.densify(casadi.vertcat(terms, casadi.gradient(casadi.dot(prices, terms), self.variables)))
        inputs = [self.variables, self.constants, dconstants, weights, dweights, prices]
        return make_kernel(inputs, both, len(self.slots))

    def take_degrees(self, of_columns: Indices) -> None:
        """An input may itself be a nonlinear function."""
        outputs, variables = self.derivatives.slope_places
        inputs = of_columns[self.entries.columns].max(axis=0, initial=1)[variables]
        np.maximum.at(self.degrees, outputs, np.where(inputs > 1, np.maximum(inputs, NONPOLYNOMIAL), 0))

    def rows_with_bad_data(self) -> Indices:
        """A branch or a zero factor may make a constant harmless."""
        is_bad = ~np.isfinite(self.weights)
        is_doubtful = ~np.isfinite(self.constant_values).all(axis=1, keepdims=True)
        if is_doubtful.any():
            probe = np.full(self.entries.columns.max(initial=0) + 1, PROBE)
            is_bad |= is_doubtful & ~np.isfinite(self.values(probe))
        return self.entries.rows[is_bad]

    def slope_entries(self) -> tuple[Indices, Indices]:
        outputs, variables = self.derivatives.slope_places
        return self.entries.rows[:, outputs], self.entries.columns[:, variables]

    def curvature_entries(self) -> tuple[Indices, Indices]:
        first, second = self.derivatives.curvature_places
        return self.entries.columns[:, first], self.entries.columns[:, second]

    def rough_columns(self) -> Indices:
        outputs, variables = self.derivatives.slope_places
        return self.entries.columns[:, variables[self.degrees[outputs] == ROUGH]]

    def positive_columns(self) -> Indices:
        """Only terms count that no datum switches off."""
        is_on = self.weights != 0
        found = []
        for instances, outputs in self.derivatives.by_switches(self.constant_values, is_on):
            found.append(self.entries.columns[instances][:, positive_inputs(self.variables, self.constants, outputs)])
        return join(found, int)

    def second_derivative_size(self) -> tuple[float, int]:
        """The operations that the second derivatives would take, and the row with the most variables."""
        size = self.derivatives.hessian_size()
        widest = np.bincount(self.derivatives.slope_places[0]).argmax() if size else 0
        return size, int(self.entries.rows[0, widest])

    @lazy
    def derivatives(self) -> Derivatives:
        return Derivatives(self.variables, self.constants, self.outputs, len(self.slots))

    def _evaluate(self, order: Order, x: Vector, *weights: Vector) -> Vector:
        return self.derivatives.evaluate(order, x[self.entries.columns], self.constant_values, *weights)
