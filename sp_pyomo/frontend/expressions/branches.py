"""Keep the branch that an Expr_if does not take from spoiling the derivatives of the one that it does.

CasADi evaluates both branches, and a derivative multiplies the idle one by 0, which leaves a NaN as it is. So each
operation that can fail gets a harmless operand wherever no taken branch needs its value.
"""

from operator import attrgetter
from typing import NamedTuple

import casadi

from .kinds import Kind, Node
from .operators import Symbol, apply

HARMLESS = 0.5  # lies inside the domain of every function,
HARMLESS_FOR_ACOSH = 1.5  # but for one
DEEP = 8  # levels of Expr_if, whose square does not matter yet
FALLIBLE = (Kind.DIVISION, Kind.POWER, Kind.FUNCTION)


class Operation(NamedTuple):
    """One of a list in which operands come first. An input has none."""

    kind: Kind
    node: Node
    operands: list[int]
    symbol: Symbol


def guarded(operations: list[Operation], outputs: list[int]) -> list[Symbol]:
    """The outputs, rewritten in time proportional to the number of operations."""
    if Kind.IF not in map(attrgetter("kind"), operations):
        return [operations[at].symbol for at in outputs]
    symbols: list[Symbol] = []
    depths: list[int] = []  # of the branches nested in each
    for (kind, node, places, symbol), need in zip(operations, _needs(operations, outputs)):
        operands = [symbols[at] for at in places]
        are_deep = [depths[at] > DEEP for at in places]
        depths.append(max((depths[at] for at in places), default=0) + (kind is Kind.IF))
        if not places:
            symbols.append(_gated(symbol, need, HARMLESS))
        elif kind is Kind.IF and any(are_deep):
            symbols.append(_blended(node, operands, are_deep, need))
        elif kind in FALLIBLE:
            harmless = HARMLESS_FOR_ACOSH if node.getname() == "acosh" else HARMLESS
            symbols.append(apply(kind, node, [_gated(a, need, harmless, deep) for a, deep in zip(operands, are_deep)]))
        else:
            symbols.append(apply(kind, node, operands))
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


def _gated(symbol: Symbol, need: casadi.SX, idle: float, is_deep: bool = False) -> Symbol:
    """CasADi's adjoint of nested selections takes quadratic time. A deep operand is finite, so a product can select."""
    if need.is_one() or (idle and symbol.expression.is_constant() and symbol.expression.is_regular()):
        return symbol
    if is_deep:
        return Symbol(need * symbol.expression + (1 - need) * idle, symbol.degree)
    return Symbol(casadi.if_else(need, symbol.expression, idle), symbol.degree)


def _blended(node: Node, operands: list[Symbol], are_deep: list[bool], need: casadi.SX) -> Symbol:
    """An Expr_if as the sum of its branches, each 0 where it is not taken."""
    test = operands[0].expression
    needs = casadi.logic_and(need, test), casadi.logic_and(need, casadi.logic_not(test))
    first, second = (_gated(branch, own, 0.0, deep) for branch, own, deep in zip(operands[1:], needs, are_deep[1:]))
    return Symbol(first.expression + second.expression, apply(Kind.IF, node, operands).degree)
