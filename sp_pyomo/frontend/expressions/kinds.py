"""What kind of node a class of Pyomo expression is.

The front end walks all rows at once, a *column* of nodes at a time, so that the per-node work
happens inside `map` and NumPy and not in Python statements.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from enum import IntEnum, auto
from functools import reduce
from operator import attrgetter, iadd, is_, itemgetter
from typing import Any, TypeAlias

import numpy as np
from pyomo.common.numeric_types import check_if_numeric_type, native_logical_types, native_numeric_types
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr import relational_expr as relational
from pyomo.core.pyomoobject import PyomoObject

from ...modelling.arrays.expressions import Array, ArrayScalar
from ...modelling.arrays.nodes import ArrayNode
from ...vectors import Indices, every
from .internals import binary_operands, has_binary_operands, operand_count, operand_store

Node: TypeAlias = Any
Column: TypeAlias = Sequence[Node]


class Kind(IntEnum):
    NUMBER = auto()
    DATA = auto()  # a mutable Param, a unit, or an expression of those
    VARIABLE = auto()
    NAMED = auto()
    SUM = auto()
    PRODUCT = auto()
    DIVISION = auto()
    NEGATION = auto()
    POWER = auto()
    ABS = auto()
    FUNCTION = auto()
    IF = auto()
    MAX = auto()
    MIN = auto()
    INEQUALITY = auto()
    RANGE = auto()
    EQUALITY = auto()
    NOT_EQUAL = auto()
    EXTERNAL = auto()
    ARRAY = auto()  # one number of an array expression
    UNSUPPORTED = auto()


OPERATORS = {
    numeric.SumExpression: Kind.SUM,
    numeric.ProductExpression: Kind.PRODUCT,
    numeric.DivisionExpression: Kind.DIVISION,
    numeric.NegationExpression: Kind.NEGATION,
    numeric.PowExpression: Kind.POWER,
    numeric.AbsExpression: Kind.ABS,
    numeric.UnaryFunctionExpression: Kind.FUNCTION,
    numeric.Expr_ifExpression: Kind.IF,
    numeric.MaxExpression: Kind.MAX,
    numeric.MinExpression: Kind.MIN,
    numeric.ExternalFunctionExpression: Kind.EXTERNAL,
    relational.InequalityExpression: Kind.INEQUALITY,
    relational.RangedExpression: Kind.RANGE,
    relational.EqualityExpression: Kind.EQUALITY,
    relational.NotEqualExpression: Kind.NOT_EQUAL,
}

arguments = attrgetter("args")
_KNOWN: tuple[dict[type, Kind], ...] = ({}, {})  # the classes met so far, without `expand_data` and with it


class Classifier:
    """With `expand_data`, Params count as variables and expressions of them are walked like any other."""

    def __init__(self, expand_data: bool = False) -> None:
        self._expand_data = expand_data
        self._known = _KNOWN[expand_data]

    def of(self, node: Node) -> Kind:
        if (kind := self._known.get(type(node))) is None:
            kind = self._known[type(node)] = self._classify(node)
        return kind

    def split(self, column: Column) -> list[tuple[Kind, Indices | slice, Column]]:
        """The nodes of each kind, with their positions in the column."""
        classes = list(map(type, column))
        distinct = set(classes)
        for unknown in distinct.difference(self._known):
            self.of(column[classes.index(unknown)])
        kinds = sorted(set(map(self._known.__getitem__, distinct)))
        if len(kinds) == 1:
            return [(kinds[0], slice(None), column)]
        codes = np.frombuffer(bytes(map(self._known.__getitem__, classes)), np.uint8)
        return [(kind, where := np.flatnonzero(codes == int(kind)), take(column, where)) for kind in kinds]

    def _classify(self, node: Node) -> Kind:
        if type(node) in native_numeric_types or type(node) in native_logical_types:
            return Kind.NUMBER
        if isinstance(node, Array):  # as the argument of an Expr_if or an external function
            return Kind.UNSUPPORTED
        if not hasattr(node, "is_expression_type"):
            return Kind.NUMBER if check_if_numeric_type(node) else Kind.UNSUPPORTED
        if isinstance(node, ArrayScalar):
            return Kind.ARRAY if node.is_potentially_variable() else Kind.DATA
        if node.is_named_expression_type():
            return Kind.NAMED
        if node.is_variable_type() or (self._expand_data and node.is_parameter_type()):
            return Kind.VARIABLE
        kind = next((OPERATORS[cls] for cls in type(node).__mro__ if cls in OPERATORS), Kind.UNSUPPORTED)
        if isinstance(node, relational.RelationalExpression) or node.is_potentially_variable():
            return kind
        return kind if self._expand_data and node.is_expression_type() else Kind.DATA


def take(column: Column, where: Indices | slice) -> Column:
    if isinstance(where, slice):
        return column[where]
    if len(where) <= 1:
        return [column[where.item()]] if len(where) else []
    if len(where) == len(column) and every(where[1:] > where[:-1]):
        return column
    return itemgetter(*where.tolist())(column)


def same_nodes(first: Column, second: Column) -> bool:
    return len(first) == len(second) and all(map(is_, first, second))


def operands(column: Column) -> list[Column]:
    """One column for each argument of nodes that have equally many."""
    if has_binary_operands(column[0]):
        left, right = binary_operands
        return [list(map(left, column)), list(map(right, column))]
    rows = list(map(operand_store if isinstance(column[0], numeric.SumExpression) else arguments, column))
    return [list(map(itemgetter(position), rows)) for position in range(column[0].nargs())]


def summands_of(sums: Column) -> tuple[Column, Indices]:
    """All their operands in one column, and how many each sum has."""
    stores = list(map(operand_store, sums))
    counts = np.fromiter(map(operand_count, sums), int, len(sums))
    for at in np.flatnonzero(np.fromiter(map(len, stores), int, len(sums)) > counts).tolist():
        stores[at] = stores[at][: counts[at]]
    return reduce(iadd, stores, []), counts


def group_by(column: Column, key: Callable[[Node], Hashable]) -> list[Indices]:
    """The positions of the nodes with each value of the key."""
    keys = list(map(key, column))
    codes = {value: code for code, value in enumerate(dict.fromkeys(keys))}
    if len(codes) == 1:
        return [np.arange(len(keys))]
    labels = np.fromiter(map(codes.__getitem__, keys), int, len(keys))
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def nodes_below(root: Node) -> Iterator[Node]:
    """Every distinct node of an expression, operands first, without recursion. An array's number is a leaf."""
    seen = set()
    stack = [(root, False)]
    while stack:
        node, expanded = stack.pop()
        if expanded or not (isinstance(node, PyomoObject) and node.is_expression_type()) or isinstance(node, ArrayNode):
            yield node
        elif id(node) not in seen:
            seen.add(id(node))
            stack.append((node, True))
            stack.extend((operand, False) for operand in reversed(node.args))
