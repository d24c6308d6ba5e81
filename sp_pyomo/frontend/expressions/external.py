"""A call of an ExternalFunction: a Python callback, or a function of an AMPL library."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from numbers import Real

import numpy as np
from pyomo.core import value
from pyomo.core.expr.numeric_expr import ExternalFunctionExpression
from pyomo.core.expr.numvalue import NumericConstant, is_potentially_variable

from ...modelling.arrays.hooks import holds_array
from ...nlp.functions.black_box import BlackBox
from ...vectors import Vector
from . import internals
from .kinds import Node, nodes_below

VALUE, GRADIENT, HESSIAN = range(3)  # Pyomo's `fgh`
PARTS = ("value", "gradient", "Hessian")
NOT_LOADED = (OSError, TypeError, AttributeError, RuntimeError)  # for its file, name, entry point or function
OUTSIDE_DOMAIN = (ArithmeticError, ValueError)
NOT_OFFERED = (RuntimeError, TypeError, NotImplementedError)  # how a callback that was not given shows


class UnusableFunction(Exception):
    def __init__(self, node: Node, reason: str) -> None:
        self.node = node
        self.reason = reason


class UsersBox(BlackBox):
    """A black box whose inputs are Pyomo's variables or expressions."""

    inputs: list[Node]

    def input_limits(self) -> tuple[Vector, Vector]:
        lower, upper = np.array([_limits_of(node) for node in self.inputs], float).reshape(-1, 2).T
        return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


class ExternalCall(UsersBox):
    """Its inputs are the arguments that hold variables or mutable numbers. Texts and constants stay as they are."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._function = internals.called_function(node)
        self._callbacks = internals.callbacks_of(self._function)
        self._arguments = node.args if self._callbacks is None else node.args[:-1]  # the last names the callback
        self._places = np.flatnonzero([_is_input(argument) for argument in self._arguments])
        self.inputs = [node.args[place] for place in self._places]
        self._is_fixed = [place not in self._places for place in range(len(self._arguments))]
        count = len(self.inputs)
        self.slope_places = np.zeros(count, int), np.arange(count)
        self.curvature_places = np.divmod(np.arange(count * count), max(count, 1))
        low, high = np.sort(self._places[np.array(self.curvature_places)], axis=0)
        self._packed = low + high * (high + 1) // 2  # the upper triangle, column after column
        self._has_hessian = True

    def values(self, inputs: Vector) -> Vector:
        return np.full(1, np.nan) if (result := self._evaluate(inputs, VALUE)) is None else result

    def slopes(self, inputs: Vector) -> Vector:
        result = self._evaluate(inputs, GRADIENT)
        return np.full(len(inputs), np.nan) if result is None else result[self._places]

    def own_curvatures(self, inputs: Vector, weights: Vector) -> Vector | None:
        if self._has_hessian:
            try:
                result = self._evaluate(inputs, HESSIAN)
                return None if result is None else weights[0] * result[self._packed]
            except UnusableFunction:
                self._has_hessian = False
        return None

    def _evaluate(self, inputs: Vector, order: int) -> Vector | None:
        """None outside the function's domain."""
        if not np.isfinite(inputs).all():
            return None
        numbers = iter(inputs.tolist())
        arguments = [
            value(given) if is_fixed else next(numbers) for given, is_fixed in zip(self._arguments, self._is_fixed)
        ]
        try:
            result = self._called(arguments, order)
        except OUTSIDE_DOMAIN:
            return None
        except (*NOT_OFFERED, OSError, AttributeError) as error:
            if order == VALUE and isinstance(error, RuntimeError) and not internals.is_library_function(self._function):
                return None  # as a callback's own iteration raises when it does not converge
            raise UnusableFunction(self._node, str(error)) from None
        try:
            found = as_numbers(result)
        except (TypeError, ValueError):
            raise UnusableFunction(self._node, f"it returned {result!r}, which is no number") from None
        wanted = (1, len(arguments), len(arguments) * (len(arguments) + 1) // 2)[order]
        if len(found) != wanted:
            raise UnusableFunction(self._node, f"its {PARTS[order]} has {len(found)} entries instead of {wanted}")
        return found

    def _called(self, arguments: list[Node], order: int) -> Node:
        is_fixed = list(self._is_fixed)
        if self._callbacks is not None:
            if (all_three := self._callbacks[-1]) is not None:
                return all_three(arguments, order, is_fixed)[order]
            if (callback := self._callbacks[order]) is None:
                raise NotImplementedError(f"it was not defined with a {PARTS[order]} callback")
            return callback(*arguments) if order == VALUE else callback(arguments, is_fixed)
        with ExitStack() as stack:
            if internals.is_library_function(self._function):
                try:
                    stack.enter_context(internals.heeding_error_messages(self._function))
                except NOT_LOADED as error:
                    raise UnusableFunction(self._node, f"its library cannot be loaded ({error})") from None
            return self._function.evaluate_fgh(arguments, is_fixed, order)[order]


def as_numbers(result: Node) -> Vector:
    """Of numbers, arrays or Pyomo expressions, alone or in a sequence. NaN for what is complex or None."""
    if type(result) is float:
        return np.array([result])
    is_sequence = isinstance(result, (list, tuple)) or (isinstance(result, np.ndarray) and result.ndim > 0)
    entries = [
        value(entry) if hasattr(entry, "is_expression_type") else entry
        for entry in (result if is_sequence else [result])
    ]
    numbers = np.concatenate([np.zeros(0), *(np.array(np.nan if e is None else e, complex).ravel() for e in entries)])
    return np.where(numbers.imag == 0, numbers.real, np.nan)


def libraries_in(data: Iterable[Node]) -> list[Node]:
    """The AMPL functions that these data expressions call."""
    nodes = (node for datum in data if hasattr(datum, "args") for node in nodes_below(datum))
    functions = (internals.called_function(node) for node in nodes if isinstance(node, ExternalFunctionExpression))
    return list({id(function): function for function in functions if internals.is_library_function(function)}.values())


@contextmanager
def heeding_libraries(functions: Sequence[Node]) -> Iterator[None]:
    """For Pyomo's own evaluation of data. A library that cannot be loaded matters only where it is called."""
    with ExitStack() as stack:
        for function in functions:
            with suppress(*NOT_LOADED):
                stack.enter_context(internals.heeding_error_messages(function))
        yield


def _limits_of(node: Node) -> tuple[float | None, float | None]:
    if node.is_variable_type() or getattr(node, "is_variable_entry", False):
        return node.bounds
    from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

    return (None, None) if node.is_fixed() or holds_array(node) else compute_bounds_on_expr(node)


def _is_input(argument: Node) -> bool:
    if is_potentially_variable(argument):
        return True
    is_mutable = hasattr(argument, "is_constant") and not isinstance(argument, NumericConstant)
    return is_mutable and not argument.is_constant() and isinstance(value(argument, exception=False), Real)
