"""Find the operation of an expression that has no value or no derivative at a point."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from .checks import listing
from .kinds import Classifier, Kind, Node, nodes_below
from .leaves import number


class Failure(NamedTuple):
    node: Node
    operands: list[float]
    fault: str


def failing_operation(expression: Node, values: Mapping[int, float]) -> str:
    """`values` maps the id of each free variable to its value."""
    kinds = Classifier()
    results: dict[int, float | Failure] = {}
    for node in nodes_below(expression):
        kind = kinds.of(node)
        if kind <= Kind.VARIABLE:
            results[id(node)] = values[id(node)] if id(node) in values else number(node)
        else:
            results[id(node)] = _evaluate(kind, node, [results[id(operand)] for operand in node.args])
    failure = results[id(expression)]
    if not isinstance(failure, Failure):
        return "a derivative is not finite"
    free = list({id(node): node for node in nodes_below(failure.node) if id(node) in values}.values())
    where = listing((f"'{variable.name}' = {values[id(variable)]:g}" for variable in free), len(free))
    operation = {"div": "the division", "pow": "the power"}.get(failure.node.getname(), failure.node.getname())
    return f"{operation}({', '.join(f'{x:g}' for x in failure.operands)}) {failure.fault} at {where}"


def _evaluate(kind: Kind, node: Node, results: list[float | Failure]) -> float | Failure:
    if kind is Kind.IF and not isinstance(results[0], Failure):
        return results[1] if results[0] else results[2]
    operands = [result for result in results if not isinstance(result, Failure)]
    if len(operands) < len(results):
        return next(result for result in results if isinstance(result, Failure))
    try:
        value = operands[0] if kind is Kind.NAMED else node._apply_operation(operands)
        if isinstance(value, complex) or not math.isfinite(value):
            raise ValueError
    except OverflowError:
        return Failure(node, operands, "overflows")
    except (ArithmeticError, ValueError):
        return Failure(node, operands, "is undefined")
    name = node.getname() if kind in (Kind.FUNCTION, Kind.POWER) else ""
    at_origin = (name == "sqrt" or (name == "pow" and 0 < operands[1] < 1)) and operands[0] == 0
    if (at_origin or (name in ("asin", "acos", "acosh") and abs(operands[0]) == 1)) and not node.is_fixed():
        return Failure(node, operands, "has no derivative")
    return value
