"""Find the operation of an expression that has no value or no derivative at a point."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

from pyomo.core import value

from ..compile.checks import listing
from ..expressions.external import heeding_libraries, libraries_in
from ..expressions.internals import LibraryRefusal, apply_operation, number
from ..expressions.kinds import Classifier, Kind, Node, nodes_below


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
        if kind is Kind.UNSUPPORTED and not hasattr(node, "args"):  # a text, for an external function
            results[id(node)] = value(node)
        elif kind is Kind.ARRAY:
            results[id(node)] = number(node)
        elif kind <= Kind.VARIABLE:
            results[id(node)] = values[id(node)] if id(node) in values else _datum(node)
        else:
            results[id(node)] = _evaluate(kind, node, [results[id(operand)] for operand in node.args])
    failure = results[id(expression)]
    if not isinstance(failure, Failure):
        return "a derivative is not finite"
    free = list({id(node): node for node in nodes_below(failure.node) if id(node) in values}.values())
    where = listing((f"'{variable.name}' = {values[id(variable)]:g}" for variable in free), len(free))
    operation = {"div": "the division", "pow": "the power"}.get(failure.node.getname(), failure.node.getname())
    operands = ", ".join(f"{x:g}" if isinstance(x, Real) else repr(x) for x in failure.operands)
    return f"{operation}({operands}) {failure.fault} at {where}"


def _datum(node: Node) -> Any:
    """Whole numbers stay whole, since an external function may need that."""
    held = value(node, exception=False) if not hasattr(node, "args") else None
    return held if isinstance(held, (int, str)) else number(node)


def _evaluate(kind: Kind, node: Node, results: list[float | Failure]) -> float | Failure:
    if kind is Kind.IF and not isinstance(results[0], Failure):
        return results[1] if results[0] else results[2]
    operands = [result for result in results if not isinstance(result, Failure)]
    if len(operands) < len(results):
        return next(result for result in results if isinstance(result, Failure))
    try:
        with heeding_libraries(libraries_in([node]) if kind is Kind.EXTERNAL else []):
            result = operands[0] if kind is Kind.NAMED else apply_operation(node, operands)
        if isinstance(result, complex) or not math.isfinite(result):
            raise ValueError
    except OverflowError:
        return Failure(node, operands, "overflows")
    except LibraryRefusal as message:
        return Failure(node, operands, f'reports "{message}"')
    except (ArithmeticError, ValueError, RuntimeError, TypeError):
        return Failure(node, operands, "is undefined")
    name = node.getname() if kind in (Kind.FUNCTION, Kind.POWER) else ""
    at_origin = (name == "sqrt" or (name == "pow" and 0 < operands[1] < 1)) and operands[0] == 0
    if (at_origin or (name in ("asin", "acos", "acosh") and abs(operands[0]) == 1)) and not node.is_fixed():
        return Failure(node, operands, "has no derivative")
    return result
