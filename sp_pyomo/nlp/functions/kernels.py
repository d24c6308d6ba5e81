"""Apply one CasADi function to many rows of arguments."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import casadi
import numpy as np

from ...vectors import Vector

Kernel = Callable[..., Vector]

MANY = 200  # instances, from which array operations beat CasADi's loop by enough to repay their setup in a dozen calls
BATCH = 4096  # instances at a time, so that intermediate arrays stay in the cache

_SAME_NAME = ("exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "fabs", "sign")
ARRAY_OPERATIONS: dict[int, Callable[..., Any]] = {
    **{getattr(casadi, f"OP_{name.upper()}"): getattr(np, name) for name in _SAME_NAME},
    casadi.OP_ADD: np.add,
    casadi.OP_SUB: np.subtract,
    casadi.OP_MUL: np.multiply,
    casadi.OP_DIV: np.divide,
    casadi.OP_NEG: np.negative,
    casadi.OP_SQ: np.square,
    casadi.OP_INV: np.reciprocal,
    casadi.OP_POW: np.power,
    casadi.OP_CONSTPOW: np.power,
    casadi.OP_TWICE: lambda a, out: np.add(a, a, out),
}
KNOWN = {*ARRAY_OPERATIONS, casadi.OP_INPUT, casadi.OP_OUTPUT, casadi.OP_CONST}


def function_of(inputs: list[casadi.SX], outputs: list[casadi.SX], count: int) -> casadi.Function:
    """Looking for common subexpressions pays only if there are several instances."""
    return casadi.Function("kernel", inputs, outputs, {"cse": count > 1})


def bound(function: casadi.Function, count: int, arguments: list[Vector], results: list[Vector]) -> Callable[[], None]:
    """A call of the function for `count` instances, on these contiguous arrays."""
    if not any(result.size for result in results):
        return lambda: None
    arguments = arguments[: function.n_in()]
    if (tape := _Tape.of(function, count)) is not None:
        in_constraints = ([array.reshape(count, -1) for array in arrays] for arrays in (arguments, results))
        return partial(tape, *in_constraints)
    function = function.map(count) if count > 1 else function
    buffer, evaluate = function.buffer()
    for bind, arrays in ((buffer.set_arg, arguments), (buffer.set_res, results)):
        for position, array in enumerate(arrays):
            if array.size:
                bind(position, array.reshape(-1).data)
    evaluate.memory = function, buffer, arguments, results  # CasADi only points to them
    return evaluate


def make_kernel(inputs: list[casadi.SX], output: casadi.SX, count: int) -> Kernel:
    """Each argument and the result have a row for each of `count` instances; the result holds the nonzeros."""
    function = function_of(inputs, [output], count)
    if (tape := _Tape.of(function, count)) is None:
        return _OverInstances(function, count)
    shape = (count, function.nnz_out(0))

    def kernel(*arguments: Vector) -> Vector:
        tape(arguments, [result := np.empty(shape)])
        return result

    return kernel


class _OverInstances:
    """CasADi evaluates, in arrays that are bound to it once."""

    def __init__(self, function: casadi.Function, count: int) -> None:
        self._arguments = [np.empty((count, function.nnz_in(k))) for k in range(function.n_in())]
        self._output = np.empty((count, function.nnz_out(0)))
        self._evaluate = bound(function, count, self._arguments, [self._output])

    def __call__(self, *arguments: Vector) -> Vector:
        for own, argument in zip(self._arguments, arguments):
            own[...] = argument
        self._evaluate()
        return self._output.copy()


class _Tape:
    """NumPy runs the function's instructions on a batch of instances. Each register is a row that is bound once."""

    @classmethod
    def of(cls, function: casadi.Function, count: int) -> "_Tape | None":
        """None for few instances, or for an instruction that NumPy lacks."""
        if count < MANY:
            return None
        codes = list(map(function.instruction_id, range(function.n_instructions())))
        return cls(function, codes, count) if KNOWN.issuperset(codes) else None

    def __init__(self, function: casadi.Function, codes: list[int], count: int) -> None:
        size = math.ceil(count / math.ceil(count / BATCH))
        self._batches = [slice(start, start + size) for start in (*range(0, count - size, size), count - size)]
        self._arguments = [np.empty((function.nnz_in(k), size)) for k in range(function.n_in())]
        self._results = [np.empty((function.nnz_out(k), size)) for k in range(function.n_out())]
        self._calls: list[tuple[Callable[..., Any], tuple[Vector, ...]]] = []
        rows = defaultdict[int, Vector](lambda: np.empty(size))
        held: dict[int, Vector] = {}  # a register that holds an input or a constant needs no copy of it
        for k, code in enumerate(codes):
            sources, targets = function.instruction_input(k), function.instruction_output(k)
            if code == casadi.OP_INPUT:
                held[targets[0]] = self._arguments[sources[0]][sources[1]]
            elif code == casadi.OP_CONST:
                held[targets[0]] = np.array(function.instruction_constant(k))
            elif code == casadi.OP_OUTPUT:
                self._calls.append((np.positive, (held[sources[0]], self._results[targets[0]][targets[1]])))
            else:
                self._calls.append((ARRAY_OPERATIONS[code], (*map(held.__getitem__, sources), rows[targets[0]])))
                held[targets[0]] = rows[targets[0]]

    def __call__(self, arguments: Sequence[Vector], results: Sequence[Vector]) -> None:
        for batch in self._batches:
            for own, argument in zip(self._arguments, arguments):
                own[...] = argument[batch].T
            for operation, operands in self._calls:
                operation(*operands)
            for own, result in zip(self._results, results):
                result[batch] = own.T
