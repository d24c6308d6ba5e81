"""Pyomo's operators in CasADi, with the polynomial degree of each result."""

import operator
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import casadi

from ...nlp.functions.function import NONPOLYNOMIAL, ROUGH
from .kinds import Kind, Node

FUNCTIONS = (
    *("exp", "log", "log10", "sqrt", "ceil", "floor"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)

# What two nodes of one kind must share to have the same shape.
VARIANTS: dict[Kind, Callable[[Node], Hashable]] = {
    Kind.MAX: operator.methodcaller("nargs"),
    Kind.MIN: operator.methodcaller("nargs"),
    Kind.FUNCTION: operator.methodcaller("getname"),
    Kind.INEQUALITY: operator.attrgetter("strict"),
    Kind.RANGE: operator.attrgetter("strict"),
}


class Symbol(NamedTuple):
    expression: Any
    degree: int


def is_supported(kind: Kind, node: Node) -> bool:
    return kind is not Kind.UNSUPPORTED and (kind is not Kind.FUNCTION or node.getname() in FUNCTIONS)


def apply(kind: Kind, node: Node, operands: list[Symbol]) -> Symbol:
    expressions, degrees = zip(*operands) if operands else ((), ())
    operation = _power_of_data if kind is Kind.POWER and degrees[1] and not degrees[0] else OPERATIONS[kind]
    expression = operation(node, *expressions)
    if kind in (Kind.SUM, Kind.NEGATION, Kind.NAMED) or not any(degrees):
        return Symbol(expression, max(degrees, default=0))
    exponent = float(operands[1].expression) if kind is Kind.POWER and operands[1].expression.is_constant() else None
    has_kink = kind in (Kind.ABS, Kind.MAX, Kind.MIN) or (kind is Kind.IF and degrees[0] > 0)
    if has_kink or ROUGH in degrees or (exponent is not None and 1 < exponent < 2):
        return Symbol(expression, ROUGH)
    if kind is Kind.PRODUCT or (kind is Kind.DIVISION and degrees[1] == 0):
        degree = sum(degrees)
    elif exponent == 2:
        degree = 2 * degrees[0]
    elif kind is Kind.IF:
        degree = max(degrees)
    else:
        degree = NONPOLYNOMIAL
    return Symbol(expression, min(degree, NONPOLYNOMIAL))


def _less(strict: bool, left: casadi.SX, right: casadi.SX) -> casadi.SX:
    return left < right if strict else left <= right


def _power_of_data(_: Node, base: casadi.SX, exponent: casadi.SX) -> casadi.SX:
    """0ˣ is 0, as in Pyomo's NL writer. The general derivative has log 0 in it."""
    return (base != 0) * (base + (base == 0)) ** exponent


# CasADi's operators try each of its matrix types in turn, which takes seven times as long as these do.
_unary, _binary = casadi.SX.unary, casadi.SX.binary
_add = partial(_binary, casadi.OP_ADD)
_CODES = {name: getattr(casadi, f"OP_{name.upper()}", None) for name in FUNCTIONS}


def _function(node: Node, argument: casadi.SX) -> casadi.SX:
    code = _CODES[name := node.getname()]
    return getattr(casadi, name)(argument) if code is None else _unary(code, argument)


def weighted_sum(weights: Iterable[float], terms: Iterable[casadi.SX]) -> casadi.SX:
    return reduce(_add, (t if w == 1 else _binary(casadi.OP_MUL, casadi.SX(w), t) for w, t in zip(weights, terms)))


def stacked(entries: Sequence[casadi.SX]) -> casadi.SX:
    """A column. A single entry needs none of the time that `vcat` takes to choose its type."""
    return entries[0] if len(entries) == 1 else casadi.vcat(entries)


OPERATIONS: dict[Kind, Callable[..., casadi.SX]] = {
    Kind.NAMED: lambda _, body: body,
    Kind.SUM: lambda _, *terms: reduce(_add, terms) if terms else casadi.SX(0),
    Kind.PRODUCT: lambda _, a, b: _binary(casadi.OP_MUL, a, b),
    Kind.DIVISION: lambda _, a, b: _binary(casadi.OP_DIV, a, b),
    Kind.NEGATION: lambda _, a: _unary(casadi.OP_NEG, a),
    Kind.POWER: lambda _, a, b: _binary(casadi.OP_POW, a, b),
    Kind.ABS: lambda _, a: casadi.fabs(a),
    Kind.FUNCTION: _function,
    Kind.IF: lambda _, test, a, b: casadi.if_else(test, a, b),
    Kind.MAX: lambda _, *values: reduce(casadi.fmax, values),
    Kind.MIN: lambda _, *values: reduce(casadi.fmin, values),
    Kind.INEQUALITY: lambda node, a, b: _less(node.strict, a, b),
    Kind.RANGE: lambda node, a, b, c: casadi.logic_and(_less(node.strict[0], a, b), _less(node.strict[1], b, c)),
    Kind.EQUALITY: lambda _, a, b: a == b,
    Kind.NOT_EQUAL: lambda _, a, b: a != b,
}
