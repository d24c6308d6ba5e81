"""Group nonlinear terms by the shape of their expression, and write each shape once in CasADi."""

from operator import is_

import casadi
import numpy as np

from ..problem.arrays import Indices
from ..problem.terms import Entries, TermGroup
from .kinds import Column, Kind, Node, group_by, operands
from .leaves import Leaves
from .operators import VARIANTS, Symbol, apply, is_supported
from .summands import Summands

MIN_INSTANCES = 4  # rarer shapes are evaluated together, by one function
MAX_EXPONENTS = 8  # up to this many different powers each get a shape of their own


class UnsupportedNode(Exception):
    def __init__(self, node: Node) -> None:
        self.node = node


class _Differ(Exception):
    """The terms part ways here: into these sets, and those that use a large shared Expression."""

    def __init__(self, sets: list[Indices], shared: Indices | None = None) -> None:
        self.sets, self.shared = sets, shared


def group_terms(terms: Summands, leaves: Leaves) -> list[TermGroup]:
    groups, irregular, pending = [], [], [terms]
    while pending:
        terms = pending.pop()
        if len(terms.nodes) < MIN_INSTANCES:
            irregular.append(terms)
            continue
        try:
            groups.append(_Shape(leaves, len(terms.nodes)).group(terms, [terms.nodes]))
        except _Differ as differ:
            pending += [terms.select(where) for where in differ.sets]
            if differ.shared is not None:
                irregular.append(terms.select(differ.shared))
    terms = Summands.merge(irregular)
    if terms.nodes:
        groups.append(_Shape(leaves, 1).group(terms, [[node] for node in terms.nodes]))
    return groups


class _Shape:
    """Walks `count` expressions in lockstep. Where they differ only in a leaf, that leaf is an input."""

    def __init__(self, leaves: Leaves, count: int) -> None:
        self._leaves, self._count = leaves, count
        self._variables: dict[bytes, tuple[Symbol, Indices]] = {}
        self._constants: dict[bytes, tuple[Symbol, Indices]] = {}
        self._seen: dict[int, tuple[Column, Symbol]] = {}

    def group(self, terms: Summands, roots: list[Column]) -> TermGroup:
        outputs = [self._symbol(root) for root in roots]
        (variables, columns), (constants, slots) = self._inputs(self._variables), self._inputs(self._constants)
        rows, coefficients, factors = (
            array.reshape(self._count, -1) for array in (terms.rows, terms.coefficients, terms.factors)
        )
        return TermGroup(
            variables,
            constants,
            casadi.vertcat(*(output.expression for output in outputs)),
            np.array([output.degree for output in outputs]),
            slots,
            Entries(rows, columns, coefficients, factors),
        )

    def _inputs(self, table: dict[bytes, tuple[Symbol, Indices]]) -> tuple[casadi.SX, Indices]:
        if not table:
            return casadi.SX(0, 1), np.zeros((self._count, 0), int)
        symbols, indices = zip(*table.values())
        return casadi.vertcat(*(symbol.expression for symbol in symbols)), np.column_stack(indices)

    def _symbol(self, root: Column) -> Symbol:
        """A post-order walk on a stack of its own, because expressions may be thousands of levels deep."""
        done: list[Symbol] = []
        stack: list[tuple[Column, Kind | None, int]] = [(root, None, 0)]
        while stack:
            column, kind, arity = stack.pop()
            if kind is not None:
                first = len(done) - arity
                done[first:] = [apply(kind, column[0], done[first:])]
                self._seen[id(column[0])] = (column, done[-1])
            elif (seen := self._seen.get(id(column[0]))) and all(map(is_, seen[0], column)):
                done.append(seen[1])
            elif (kind := self._common_kind(column)) <= Kind.VARIABLE:
                done.append(self._leaf(kind, column))
                if self._count == 1:
                    self._seen[id(column[0])] = (column, done[-1])
            else:
                children = self._children(kind, column)
                stack.append((column, kind, len(children)))
                stack.extend((child, None, 0) for child in reversed(children))
        return done[0]

    def _common_kind(self, column: Column) -> Kind:
        if self._count == 1:
            return self._leaves.kinds.of(column[0])
        parts = self._leaves.kinds.split(column)
        if len(parts) > 1:
            raise _Differ([np.asarray(where) for _, where, _ in parts])
        return parts[0][0]

    def _children(self, kind: Kind, column: Column) -> list[Column]:
        if self._count > 1:
            if kind in VARIANTS and len(sets := group_by(column, VARIANTS[kind])) > 1:
                raise _Differ(sets)
            if kind is Kind.NAMED and (shared := self._leaves.overused(column)).any():
                raise _Differ([np.flatnonzero(~shared)], np.flatnonzero(shared))
        if not is_supported(kind, column[0]):
            raise UnsupportedNode(column[0])
        if kind is Kind.NAMED:
            return [self._leaves.unwrap(column)]
        children = operands(column)
        if kind is Kind.POWER and self._count > 1 and set(map(type, children[1])) <= {int, float}:
            sets = group_by(children[1], float)
            if 1 < len(sets) <= MAX_EXPONENTS:
                raise _Differ(sets)
        return children

    def _leaf(self, kind: Kind, column: Column) -> Symbol:
        leaves = self._leaves
        if kind is Kind.NUMBER:
            values = np.array(column, dtype=float)
            if np.isfinite(values[0]) and (values == values[0]).all():
                return Symbol(casadi.SX(values[0]), 0)
            return self._input(self._constants, leaves.data.constants(values), 0)
        if kind is Kind.VARIABLE:
            indices = leaves.indices(column)
            fixed = leaves.fixed[indices]
            if not fixed.any():
                return self._input(self._variables, indices, 1)
            if not fixed.all():
                raise _Differ([np.flatnonzero(fixed), np.flatnonzero(~fixed)])
        return self._input(self._constants, leaves.data.mutable(column), 0)

    @staticmethod
    def _input(table: dict[bytes, tuple[Symbol, Indices]], indices: Indices, degree: int) -> Symbol:
        key = indices.tobytes()
        if key not in table:
            table[key] = (Symbol(casadi.SX.sym("input"), degree), indices)
        return table[key][0]
