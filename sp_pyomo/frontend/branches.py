"""Keep the branch that an Expr_if does not take from spoiling the derivatives of the one that it does.

CasADi evaluates both branches, and a derivative multiplies the idle one by 0, which leaves a NaN as it is. So each
operation that can fail gets a harmless operand wherever no taken branch needs its value.
"""

from typing import NamedTuple

import casadi

from .kinds import Kind, Node
from .operators import Symbol, apply

HARMLESS = 0.5  # lies inside the domain of every function,
HARMLESS_FOR_ACOSH = 1.5  # but for one
FALLIBLE = (Kind.DIVISION, Kind.POWER, Kind.FUNCTION)


class Operation(NamedTuple):
    """One of a list in which operands come first. An input has none."""

    kind: Kind
    node: Node
    operands: list[int]
    symbol: Symbol


def guarded(operations: list[Operation], outputs: list[int]) -> list[Symbol]:
    """The outputs, rewritten in time proportional to the number of operations."""
    if not any(operation.kind is Kind.IF for operation in operations):
        return [operations[at].symbol for at in outputs]
    symbols: list[Symbol] = []
    for (kind, node, places, symbol), need in zip(operations, _needs(operations, outputs)):
        operands = [symbols[at] for at in places]
        if kind in FALLIBLE and places:
            harmless = HARMLESS_FOR_ACOSH if node.getname() == "acosh" else HARMLESS
            operands = [_gated(operand, need, harmless) for operand in operands]
        symbols.append(apply(kind, node, operands) if places else _gated(symbol, need, HARMLESS))
    return [symbols[at] for at in outputs]


def _needs(operations: list[Operation], outputs: list[int]) -> list[casadi.SX]:
    """For each operation, the condition under which an output depends on it."""
    needs = [casadi.SX(0)] * len(operations)
    for at in outputs:
        needs[at] = casadi.SX(1)
    for at in reversed(range(len(operations))):
        kind, _, places, _ = operations[at]
        passed = [needs[at]] * len(places)
        if kind is Kind.IF:
            test = operations[places[0]].symbol.expression
            passed[1:] = casadi.logic_and(needs[at], test), casadi.logic_and(needs[at], casadi.logic_not(test))
        for place, need in zip(places, passed):
            needs[place] = _either(needs[place], need)
    return needs


def _either(first: casadi.SX, second: casadi.SX) -> casadi.SX:
    if first.is_zero() or second.is_one():
        return second
    return first if first.is_one() or second.is_zero() else casadi.logic_or(first, second)


def _gated(symbol: Symbol, need: casadi.SX, harmless: float) -> Symbol:
    if need.is_one() or (symbol.expression.is_constant() and symbol.expression.is_regular()):
        return symbol
    return Symbol(casadi.if_else(need, symbol.expression, harmless), symbol.degree)
