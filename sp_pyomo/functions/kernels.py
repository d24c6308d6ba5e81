"""Apply one CasADi function to many rows of arguments."""

from collections.abc import Callable
from typing import Any

import casadi
import numpy as np

from ..vectors import Vector

Kernel = Callable[..., Vector]

MANY = 300  # instances from which an array operation for each instruction beats CasADi's loop over instances
BATCH = 16384  # instances at a time, so that intermediate arrays stay in the cache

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
    casadi.OP_TWICE: lambda a: a + a,
}


def function_of(inputs: list[casadi.SX], outputs: list[casadi.SX], count: int) -> casadi.Function:
    """Looking for common subexpressions pays only if there are several instances."""
    return casadi.Function("kernel", inputs, outputs, {"cse": count > 1})


def bound(function: casadi.Function, count: int, arguments: list[Vector], results: list[Vector]) -> Callable[[], None]:
    """A call of the function for `count` instances, on these contiguous arrays."""
    if not any(result.size for result in results):
        return lambda: None
    function = function.map(count) if count > 1 else function
    buffer, evaluate = function.buffer()
    for bind, arrays in ((buffer.set_arg, arguments[: function.n_in()]), (buffer.set_res, results)):
        for position, array in enumerate(arrays):
            if array.size:
                bind(position, array.reshape(-1).data)
    evaluate.memory = function, buffer, arguments, results  # CasADi only points to them
    return evaluate


def make_kernel(inputs: list[casadi.SX], output: casadi.SX, count: int) -> Kernel:
    """Each argument and the result have a row for each of `count` instances; the result holds the nonzeros."""
    function = function_of(inputs, [output], count)
    known = ARRAY_OPERATIONS.keys() | {casadi.OP_INPUT, casadi.OP_OUTPUT, casadi.OP_CONST}
    if count >= MANY and all(function.instruction_id(k) in known for k in range(function.n_instructions())):
        return _OverArrays(function, count)
    return _OverInstances(function, count)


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


class _OverArrays:
    """NumPy runs the function's instructions, with an array in each register."""

    def __init__(self, function: casadi.Function, count: int) -> None:
        self._shape = (count, function.nnz_out(0))
        self._instructions = [
            (code, function.instruction_input(k), function.instruction_output(k)[-1],
             function.instruction_constant(k) if code == casadi.OP_CONST else 0.0)
            for k, code in enumerate(map(function.instruction_id, range(function.n_instructions())))
        ]  # fmt: skip

    def __call__(self, *arguments: Vector) -> Vector:
        output = np.empty(self._shape)
        registers: dict[int, Any] = {}
        for start in range(0, len(output), BATCH):
            batch = slice(start, start + BATCH)
            for code, sources, target, constant in self._instructions:
                if code == casadi.OP_INPUT:
                    registers[target] = arguments[sources[0]][batch, sources[1]]
                elif code == casadi.OP_OUTPUT:
                    output[batch, target] = registers[sources[0]]
                elif code == casadi.OP_CONST:
                    registers[target] = constant
                else:
                    registers[target] = ARRAY_OPERATIONS[code](*map(registers.__getitem__, sources))
        return output
