"""Group nonlinear terms by the shape of their expression, and write each shape once in CasADi."""

import math
from bisect import bisect_left, insort
from operator import is_

import casadi
import numpy as np

from ...modelling.arrays.graph import Term
from ...nlp.functions.merging import merged
from ...nlp.functions.terms import Entries, TermGroup
from ...vectors import Indices, Vector, every, some
from .array_terms import Uses
from .branches import Operation, guarded
from .internals import operand_count, operand_store
from .kinds import Column, Kind, Node, group_by, operands
from .leaves import Leaves
from .operators import VARIANTS, Symbol, apply, is_supported, stacked, weighted_sum
from .summands import FAMILY, SHALLOW, Summands

MIN_INSTANCES = 8  # rarer shapes are evaluated together, by one function
MAX_EXPONENTS = 8  # up to this many different powers each get a shape of their own
LONG_SUM = 24  # operands from which a sum is an inner function, since differentiating it in place takes their square
MANY_SUMS = 2000  # from so many, sums of unequal lengths are too, which saves a walk for each length
SWITCHES = (Kind.PRODUCT, Kind.DIVISION, Kind.POWER)  # in which a datum of 0 or 1 can switch the other operand off


class UnsupportedNode(Exception):
    def __init__(self, node: Node) -> None:
        self.node = node


class _Differ(Exception):
    """The terms part ways here: into these sets, and those that use a large shared Expression."""

    def __init__(self, sets: list[Indices], shared: Indices | None = None) -> None:
        self.sets = sets
        self.shared = shared


class InnerNodes:
    """The subexpressions that terms take as inputs. Number k has the provisional column −1 − k."""

    def __init__(self, takes_sums: bool) -> None:
        self.takes_sums = takes_sums
        self.count = 0
        self._scalars: list[Summands] = []  # each node is the only summand of the row that has its number
        self._arrays: list[Uses] = []
        self._numbers: dict[int, int] = {}
        self._entry_numbers: dict[int, tuple[Term, Indices]] = {}

    def columns(self, column: Column) -> Indices:
        new = {key: node for key, node in zip(map(id, column), column) if key not in self._numbers}
        self._numbers.update(zip(new, range(self.count, self.count + len(new))))
        self._scalars.append(Summands.of(list(new.values()), self.count))
        self.count += len(new)
        return -1 - np.fromiter(map(self._numbers.__getitem__, map(id, column)), int, len(column))

    def entry_columns(self, term: Term, at: Indices) -> Indices:
        numbers = self._entry_numbers.setdefault(id(term), (term, np.full(term.size, -1)))[1]
        new = np.unique(at[numbers[at] < 0])
        numbers[new] = self.count + np.arange(len(new))
        self._arrays.append(Uses.of(term, new, self.count))
        self.count += len(new)
        return -1 - numbers[at]

    def take_new(self) -> tuple[Summands, list[Uses]]:
        new = Summands.merge(self._scalars), self._arrays
        self._scalars, self._arrays = [], []
        return new


def group_terms(terms: Summands, tangled: list[Summands], leaves: Leaves, inner: InnerNodes) -> list[TermGroup]:
    groups = []
    irregular = list(tangled)
    pending = [terms]
    while pending:
        terms = pending.pop()
        if len(terms.nodes) < MIN_INSTANCES:
            irregular.append(terms)
            continue
        shape = _Shape(leaves, inner, len(terms.nodes))
        try:
            groups.append(shape.repeated(terms))
        except _Differ as differ:
            for column in shape.expanded:
                leaves.uncount(column)
            pending += [terms.select(where) for where in differ.sets]
            if differ.shared is not None:
                irregular.append(terms.select(differ.shared))
    terms = Summands.merge(irregular)
    if terms.nodes:
        groups.append(_Shape(leaves, inner, 1).irregular(terms))
    return merged(groups)


class _Shape:
    """Walks `count` expressions in lockstep. Where they differ only in a leaf, that leaf is an input."""

    def __init__(self, leaves: Leaves, inner: InnerNodes, count: int) -> None:
        self._leaves = leaves
        self._inner = inner
        self._count = count
        self._variables: dict[bytes, tuple[int, Indices]] = {}
        self._constants: dict[bytes, tuple[int, Indices]] = {}
        self._numbers: dict[float, int] = {}
        self._inner_inputs: list[tuple[int, Column]] = []
        self._operations: list[Operation] = []
        self._seen: dict[int, tuple[Column, int]] = {}
        self.expanded: list[Column] = []  # that were counted as possibly shared
        self._families: dict[int, list[Node]] = {}  # the sums that share one list of operands

    def repeated(self, terms: Summands) -> TermGroup:
        outputs = guarded(self._operations, [self._walk(terms.nodes)])
        return self._group(outputs, terms.rows, terms.coefficients, terms.factors)

    def irregular(self, terms: Summands) -> TermGroup:
        """Terms of one row that differ only by a number are one output, so that they share their derivatives."""
        symbols = guarded(self._operations, [self._walk([node]) for node in terms.nodes])
        sums: dict[tuple[int, int, int], list[tuple[float, Symbol]]] = {}
        for symbol, row, coefficient, factor in zip(
            symbols, terms.rows.tolist(), terms.coefficients.tolist(), terms.factors.tolist()
        ):
            sums.setdefault((row, factor, symbol.degree), []).append((coefficient, symbol))
        outputs = [_weighted_sum(parts) if len(parts) > 1 else parts[0] for parts in sums.values()]
        rows, factors, _ = np.array(list(sums)).T
        return self._group([symbol for _, symbol in outputs], rows, np.array([c for c, _ in outputs]), factors)

    def _group(self, outputs: list[Symbol], rows: Indices, coefficients: Vector, factors: Indices) -> TermGroup:
        inner = [(at, self._inner.columns(column)) for at, column in self._inner_inputs]
        variables, columns = self._inputs([*self._variables.values(), *inner])
        constants, slots = self._inputs(list(self._constants.values()))
        rows, coefficients, factors = (array.reshape(self._count, -1) for array in (rows, coefficients, factors))
        return TermGroup(
            variables,
            constants,
            stacked([output.expression for output in outputs]),
            np.array([output.degree for output in outputs]),
            slots,
            Entries(rows, columns, coefficients, factors),
        )

    def _inputs(self, inputs: list[tuple[int, Indices]]) -> tuple[casadi.SX, Indices]:
        if not inputs:
            return casadi.SX(0, 1), np.zeros((self._count, 0), int)
        places, indices = zip(*inputs)
        return stacked([self._operations[at].symbol.expression for at in places]), np.array(indices).T.copy()

    def _walk(self, root: Column) -> int:
        """A post-order walk on a stack of its own, because expressions may be thousands of levels deep."""
        done: list[int] = []
        stack: list[tuple[Column, Kind, list[Column] | None, int]] = [(root, self._common_kind(root), None, 0)]
        while stack:
            column, kind, children, depth = stack.pop()
            if children is not None:
                first = len(done) - len(children)
                done[first:] = [self._applied(kind, column, children, done[first:])]
            elif (seen := self._seen.get(id(column[0]))) and all(map(is_, seen[0], column)):
                done.append(seen[1])
                continue
            elif kind <= Kind.VARIABLE:
                done.append(self._leaf(kind, column))
                if self._count > 1:
                    continue
            elif kind in (Kind.EXTERNAL, Kind.ARRAY) or (kind is Kind.SUM and self._is_inner(column)):
                done.append(self._new_input(1))
                self._inner_inputs.append((done[-1], column))
            else:
                children = self._children(kind, column, depth)
                stack.append((column, kind, children, depth))
                # The kinds of all operands are compared first, since a difference voids the walk so far.
                for child in reversed(children):
                    stack.append((child, self._common_kind(child), None, depth + 1))
                continue
            self._seen[id(column[0])] = (column, done[-1])
        return done[0]

    def _applied(self, kind: Kind, column: Column, children: list[Column], places: list[int]) -> int:
        self._leaves.check_limits()
        symbols = [self._operations[at].symbol for at in places]
        if kind in SWITCHES and (symbols[0].degree or symbols[1].degree):
            # Data that are combined, as in 1 − a, become one datum, so that it shows when that is 0.
            for side, at in enumerate(places):
                if self._operations[at].operands and not (
                    symbols[side].degree or symbols[side].expression.is_constant()
                ):
                    places[side] = self._input(self._constants, self._leaves.data.mutable(children[side]), 0)
                    symbols[side] = self._operations[places[side]].symbol
        return self._record(Operation(kind, column[0], places, apply(kind, column[0], symbols)))

    def _common_kind(self, column: Column) -> Kind:
        if self._count == 1:
            return self._leaves.kinds.of(column[0])
        parts = self._leaves.kinds.split(column)
        if len(parts) > 1:
            raise _Differ([np.asarray(where) for _, where, _ in parts])
        return parts[0][0]

    def _is_inner(self, sums: Column) -> bool:
        """Sums that stay in the shape must be equally long."""
        if self._count == 1:
            family = self._families.setdefault(id(operand_store(sums[0])), [])
            insort(family, sums[0], key=operand_count)
            if len(family) > FAMILY:
                return False
        lengths = set(map(operand_count, sums))
        if self._inner.takes_sums and (max(lengths) >= LONG_SUM or (len(lengths) > 1 and self._count >= MANY_SUMS)):
            return True
        if len(lengths) > 1:
            raise _Differ(group_by(sums, operand_count))
        return False

    def _children(self, kind: Kind, column: Column, depth: int) -> list[Column]:
        if self._count > 1:
            if kind in VARIANTS and len(sets := group_by(column, VARIANTS[kind])) > 1:
                raise _Differ(sets)
            if kind is Kind.NAMED or (kind is Kind.SUM and depth >= 2 * SHALLOW):  # it may recur
                if (shared := self._leaves.overused(column)).any():
                    raise _Differ([np.flatnonzero(~shared)], np.flatnonzero(shared))
                self.expanded.append(column)
        if not is_supported(kind, column[0]):
            raise UnsupportedNode(column[0])
        if kind is Kind.NAMED:
            return [self._leaves.unwrap(column)]
        if kind is Kind.SUM and self._count == 1:
            return self._new_operands(column[0])
        children = operands(column)
        if kind is Kind.POWER and self._count > 1 and set(map(type, children[1])) <= {int, float}:
            sets = group_by(children[1], float)
            if 1 < len(sets) <= MAX_EXPONENTS:
                raise _Differ(sets)
        return children

    def _new_operands(self, node: Node) -> list[Column]:
        """A sum that extends a known one is that one plus the rest."""
        store = operand_store(node)
        count = node.nargs()
        family = self._families[id(store)]
        place = bisect_left(family, count, key=operand_count)
        known = [family[place - 1]] if place and len(family) > FAMILY else []
        return [[operand] for operand in (*known, *store[known[0].nargs() if known else 0 : count])]

    def _leaf(self, kind: Kind, column: Column) -> int:
        leaves = self._leaves
        if kind is Kind.NUMBER:
            if math.isfinite(first := float(column[0])) and column.count(column[0]) == len(column):
                return self._number(first)
            return self._input(self._constants, leaves.data.constants(np.array(column, dtype=float)), 0)
        if kind is Kind.VARIABLE:
            indices = leaves.indices(column)
            fixed = leaves.fixed[indices]
            if not some(fixed):
                return self._input(self._variables, indices, 1)
            if not every(fixed):
                raise _Differ([np.flatnonzero(fixed), np.flatnonzero(~fixed)])
        return self._input(self._constants, leaves.data.mutable(column), 0)

    def _number(self, value: float) -> int:
        if value not in self._numbers:
            self._numbers[value] = self._record(Operation(Kind.NUMBER, None, [], Symbol(casadi.SX(value), 0)))
        return self._numbers[value]

    def _input(self, table: dict[bytes, tuple[int, Indices]], indices: Indices, degree: int) -> int:
        key = indices.tobytes()
        if key not in table:
            table[key] = (self._new_input(degree), indices)
        return table[key][0]

    def _new_input(self, degree: int) -> int:
        return self._record(Operation(Kind.VARIABLE, None, [], Symbol(casadi.SX.sym("input"), degree)))

    def _record(self, operation: Operation) -> int:
        self._operations.append(operation)
        return len(self._operations) - 1


def _weighted_sum(parts: list[tuple[float, Symbol]]) -> tuple[float, Symbol]:
    weights, symbols = zip(*parts)
    return 1.0, Symbol(weighted_sum(weights, (symbol.expression for symbol in symbols)), symbols[0].degree)
