"""A call of an ExternalFunction, through Pyomo's own evaluation of Python callbacks and AMPL libraries."""

from numbers import Real

import numpy as np
from pyomo.core import value
from pyomo.core.expr.numvalue import NumericConstant, is_potentially_variable

from ..functions.black_box import BlackBox
from ..vectors import Vector
from . import internals
from .kinds import Node

VALUE, GRADIENT, HESSIAN = range(3)  # Pyomo's `fgh`
OUTSIDE_DOMAIN = (ArithmeticError, ValueError)
NOT_OFFERED = (RuntimeError, TypeError, NotImplementedError)  # how a callback that was not given shows


class UnusableFunction(Exception):
    def __init__(self, node: Node, reason: str) -> None:
        self.node = node
        self.reason = reason


class ExternalCall(BlackBox):
    """Its inputs are the arguments that hold variables or mutable numbers. Texts and constants stay as they are."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._function = internals.called_function(node)
        self._places = np.flatnonzero([_is_input(argument) for argument in node.args])
        self.inputs = [node.args[place] for place in self._places]
        self._is_fixed = [place not in self._places for place in range(len(node.args))]
        count = len(self.inputs)
        self.slope_places = np.zeros(count, int), np.arange(count)
        self.curvature_places = np.divmod(np.arange(count * count), max(count, 1))
        low, high = np.sort(self._places[np.array(self.curvature_places)], axis=0)
        self._packed = low + high * (high + 1) // 2  # the upper triangle, column after column
        self._has_hessian = True

    def values(self, inputs: Vector) -> Vector:
        result = self._evaluate(inputs, VALUE)
        return np.array([result if isinstance(result, Real) else np.nan], float)

    def slopes(self, inputs: Vector) -> Vector:
        result = self._evaluate(inputs, GRADIENT)
        return np.full(len(inputs), np.nan) if result is None else np.array(result, float)[self._places]

    def own_curvatures(self, inputs: Vector, weights: Vector) -> Vector | None:
        if self._has_hessian:
            try:
                result = self._evaluate(inputs, HESSIAN)
                return None if result is None else weights[0] * np.array(result, float)[self._packed]
            except UnusableFunction:
                self._has_hessian = False
        return None

    def _evaluate(self, inputs: Vector, order: int) -> Node:
        """None outside the function's domain."""
        if not np.isfinite(inputs).all():
            return None
        arguments = list(self._node.args)
        for place, number in zip(self._places, inputs.tolist()):
            arguments[place] = number
        try:
            return self._function.evaluate_fgh(arguments, list(self._is_fixed), order)[order]
        except OUTSIDE_DOMAIN:
            return None
        except (*NOT_OFFERED, OSError) as error:
            if order == VALUE and isinstance(error, RuntimeError) and not internals.is_library_function(self._function):
                return None  # as a callback's own iteration raises when it does not converge
            raise UnusableFunction(self._node, str(error)) from None


def _is_input(argument: Node) -> bool:
    if is_potentially_variable(argument):
        return True
    is_mutable = hasattr(argument, "is_constant") and not isinstance(argument, NumericConstant)
    return is_mutable and not argument.is_constant() and isinstance(value(argument, exception=False), Real)
