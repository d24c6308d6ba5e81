"""The values, slopes and curvatures of one shape of terms, for many instances.

A datum of 0 or 1 can switch a part of a term off, as in √(a·x) or xᵖ, and the general formula then gives 0 · ∞.
Instances that fail are therefore evaluated again by formulas in which those data are numbers, which CasADi simplifies.
"""

from collections.abc import Callable, Iterator
from enum import IntEnum, auto
from functools import lru_cache

import casadi
import numpy as np

from ...lazy import lazy
from ...vectors import Indices, Mask, Vector, every, is_finite
from .kernels import Kernel, function_of, make_kernel

FEW_VARIABLES = 100  # in a shape whose Hessian is cheap however dense it is
DENSE = 30  # entries in the mean row, from which CasADi's search for a symmetric colouring takes longer than it saves
VARIANTS_KEPT = 64
ORDINARY = -1  # marks a datum that is neither 0 nor 1


class Order(IntEnum):
    VALUES = auto()
    SLOPES = auto()
    CURVATURES = auto()  # of the weighted sum of the outputs


class Derivatives:
    def __init__(self, variables: casadi.SX, constants: casadi.SX, outputs: casadi.SX, count: int) -> None:
        self._variables = variables
        self._constants = constants
        self._outputs = outputs
        self._count = count
        self._formulas: dict[Order, casadi.SX] = {}
        self._kernels: dict[Order, Kernel] = {}

    @lazy
    def _weights(self) -> casadi.SX:
        return casadi.SX.sym("weights", self._outputs.numel())

    @lazy
    def _variant(self) -> Callable[[Order, tuple[int, ...], int], Kernel]:
        return lru_cache(VARIANTS_KEPT)(self._new_variant)

    @lazy
    def slope_places(self) -> tuple[Indices, Indices]:
        """The output and the variable of each slope."""
        return self._places(Order.SLOPES)

    @lazy
    def curvature_places(self) -> tuple[Indices, Indices]:
        return self._places(Order.CURVATURES)

    def hessian_size(self) -> float:
        """About the number of operations of a dense Hessian, which takes a sweep for each column; else 0."""
        return float(self._dense_columns and self._dense_columns * casadi.n_nodes(self._gradient))

    def evaluate(self, order: Order, variables: Vector, constants: Vector, *weights: Vector) -> Vector:
        if (kernel := self._kernels.get(order)) is None:
            kernel = self._kernels[order] = make_kernel(self._inputs(order), self._formula(order), self._count)
        result = kernel(variables, constants, *weights)
        if not is_finite(result):
            self._mend(order, result, variables, constants, weights)
        return result

    def function(self, *orders: Order) -> casadi.Function:
        """For one instance, with an output for each order."""
        return function_of(self._inputs(max(orders)), [self._formula(order) for order in orders], self._count)

    def by_switches(self, constants: Vector, is_on: Mask) -> Iterator[tuple[Indices, casadi.SX]]:
        """Sets of instances, each with the outputs that remain when its data of 0 and 1 are put in."""
        for instances, switches in _switch_sets(constants, is_on):
            yield instances, self._switched(switches)

    def _mend(
        self, order: Order, result: Vector, variables: Vector, constants: Vector, weights: tuple[Vector, ...]
    ) -> None:
        failed = np.flatnonzero(~np.isfinite(result).all(axis=1))
        is_on = weights[0][failed] != 0 if weights else np.ones((len(failed), self._outputs.numel()), bool)
        for among, switches in _switch_sets(constants[failed], is_on):
            if any(switch != ORDINARY for switch in switches):
                at = failed[among]
                kernel = self._variant(order, switches, len(at))
                result[at] = kernel(variables[at], constants[at], *(each[at] for each in weights))

    def _new_variant(self, order: Order, switches: tuple[int, ...], count: int) -> Kernel:
        formula = casadi.project(self._differentiated(order, self._switched(switches)), self._formula(order).sparsity())
        return make_kernel(self._inputs(order), formula, count)

    def _switched(self, switches: tuple[int, ...]) -> casadi.SX:
        """`switches` has a 0 or 1 for some constants, and then a 0 for each output that is off."""
        of_constants, of_outputs = np.split(np.array(switches), [self._constants.numel()])
        outputs = self._outputs * casadi.SX((of_outputs != 0).astype(float).tolist())
        at = np.flatnonzero(of_constants != ORDINARY).tolist()
        return casadi.substitute(outputs, self._constants[at], casadi.SX(of_constants[at].tolist())) if at else outputs

    def _inputs(self, order: Order) -> list[casadi.SX]:
        return [self._variables, self._constants, *([self._weights] if order is Order.CURVATURES else [])]

    def _formula(self, order: Order) -> casadi.SX:
        if order not in self._formulas:
            self._formulas[order] = self._differentiated(order, self._outputs)
        return self._formulas[order]

    def _differentiated(self, order: Order, outputs: casadi.SX) -> casadi.SX:
        if order is Order.VALUES:
            return outputs if outputs.is_dense() else casadi.densify(outputs)
        if order is Order.SLOPES:
            return casadi.jacobian(outputs, self._variables)
        if not self._dense_columns:
            return casadi.hessian(self._weighted(outputs), self._variables)[0]
        gradient = self._gradient if outputs is self._outputs else self._weighted_gradient(outputs)
        return casadi.jacobian(gradient, self._variables, {"symmetric": False})

    @lazy
    def _gradient(self) -> casadi.SX:
        return self._weighted_gradient(self._outputs)

    def _weighted_gradient(self, outputs: casadi.SX) -> casadi.SX:
        return casadi.gradient(self._weighted(outputs), self._variables)

    def _weighted(self, outputs: casadi.SX) -> casadi.SX:
        is_single = outputs.numel() == 1 and outputs.is_dense()  # whose product needs no search among CasADi's types
        return (
            casadi.SX.binary(casadi.OP_MUL, self._weights, outputs) if is_single else casadi.dot(self._weights, outputs)
        )

    @lazy
    def _dense_columns(self) -> int:
        """The length of the Hessian's longest column if it is dense; else 0."""
        if self._variables.numel() <= FEW_VARIABLES or np.bincount(self.slope_places[0]).max(initial=0) <= DENSE:
            return 0
        lengths = np.diff(casadi.jacobian_sparsity(self._gradient, self._variables).colind())
        return int(lengths.max()) if np.count_nonzero(lengths > DENSE) > DENSE else 0

    def _places(self, order: Order) -> tuple[Indices, Indices]:
        rows, columns = self._formula(order).sparsity().get_triplet()
        return np.array(rows, dtype=int), np.array(columns, dtype=int)


def _switch_sets(constants: Vector, is_on: Mask) -> Iterator[tuple[Indices, tuple[int, ...]]]:
    of_constants = np.where((constants == 0) | (constants == 1), constants, ORDINARY)
    switches = np.hstack([of_constants, np.where(is_on, ORDINARY, 0)]).astype(np.int8)
    if len(switches) and every(switches == switches[0]):  # as is usual, and far quicker to see than to sort out
        yield np.arange(len(switches)), tuple(switches[0].tolist())
        return
    distinct, labels = np.unique(switches, axis=0, return_inverse=True)
    for label, row in enumerate(distinct.tolist()):
        yield np.flatnonzero(labels.ravel() == label), tuple(row)
