"""Split rows into weighted summands: constants, variables, |·| and nonlinear terms."""

from dataclasses import dataclass, field
from functools import reduce
from operator import attrgetter, iadd

import numpy as np

from ...nlp.functions.terms import ONE, Entries
from ...vectors import Indices, Mask, Vector, every, join, some
from .array_terms import ArraySplit, Uses, scalar_nodes
from .internals import operand_store
from .kinds import Column, Kind, operands, summands_of, take
from .leaves import Leaves

SHALLOW = 5  # levels down to which sums are written out unchecked; below them a shared one could double at each level
FAMILY = 8  # sums that extend one another, from which they count as a recursion
DEEP = 60  # below this a recursion has few nodes on each level, and one symbolic function is cheaper


@dataclass
class Summands:
    """Node k adds coefficients[k] · data[factors[k]] · nodes[k] to row rows[k]."""

    nodes: Column
    rows: Indices
    coefficients: Vector
    factors: Indices

    @classmethod
    def of(cls, nodes: Column, first_row: int = 0, weight: float = 1.0) -> "Summands":
        count = len(nodes)
        return cls(nodes, first_row + np.arange(count), np.full(count, weight, float), np.full(count, ONE, int))

    @classmethod
    def merge(cls, parts: list["Summands"]) -> "Summands":
        parts = [part for part in parts if len(part.nodes)]
        if len(parts) <= 1:
            return parts[0] if parts else NO_SUMMANDS
        nodes, *arrays = zip(*map(_fields, parts))
        return cls(reduce(iadd, nodes, []), *map(np.concatenate, arrays))

    def select(self, where: Indices | slice, nodes: Column | None = None) -> "Summands":
        nodes = take(self.nodes, where) if nodes is None else nodes
        return Summands(nodes, self.rows[where], self.coefficients[where], self.factors[where])

    def where(self, mask: Mask) -> "Summands":
        return self if every(mask) else self.select(np.flatnonzero(mask))

    def holding(self, nodes: Column) -> "Summands":
        return Summands(nodes, self.rows, self.coefficients, self.factors)

    def entries(self, columns: Indices) -> Entries:
        return Entries(self.rows, columns, self.coefficients, self.factors)


NO_SUMMANDS = Summands.of(())
_fields = attrgetter("nodes", "rows", "coefficients", "factors")


@dataclass
class Splitter:
    """Descends through sums and constant factors, one level of all rows at a time."""

    leaves: Leaves
    constants: list[Entries] = field(default_factory=list)
    linear: list[Entries] = field(default_factory=list)
    absolute: list[Summands] = field(default_factory=list)
    nonlinear: list[Summands] = field(default_factory=list)
    tangled: list[Summands] = field(default_factory=list)  # that share subexpressions, and are to be walked together
    calls: list[Summands] = field(default_factory=list)  # of external functions
    absolute_arrays: list[Uses] = field(default_factory=list)
    nonlinear_arrays: list[Uses] = field(default_factory=list)
    lifted_arrays: list[Uses] = field(default_factory=list)

    @property
    def has_terms(self) -> bool:
        parts = (self.absolute, self.nonlinear, self.tangled, self.calls, self.absolute_arrays, self.nonlinear_arrays)
        return any(parts) or bool(self.lifted_arrays)

    def split_arrays(self, roots: list[Uses]) -> None:
        if not roots:
            return
        found = ArraySplit(self.leaves).split(roots)
        self.constants += found.constants
        self.linear += found.linear
        self.absolute_arrays += found.absolute
        self.nonlinear_arrays += found.nonlinear
        self.lifted_arrays += found.lifted
        for uses in found.scalars:
            self.split(Summands(scalar_nodes(uses.term, uses.at), uses.rows, uses.coefficients, uses.factors))

    def split(self, summands: Summands) -> None:
        depth = 0
        while summands.nodes:
            if depth > DEEP:
                self.tangled.append(summands)
                break
            self.leaves.check_limits()
            below: list[Summands] = []
            for kind, where, nodes in self.leaves.kinds.split(summands.nodes):
                part = summands if nodes is summands.nodes else summands.select(where, nodes)
                if kind in (Kind.SUM, Kind.NAMED) and (is_tangled := self._tangled(kind, part, depth)) is not None:
                    self.tangled.append(part.where(is_tangled))
                    part = part.where(~is_tangled)
                below += self._descend(kind, part)
            summands = Summands.merge(below)
            depth = depth + 1

    def _tangled(self, kind: Kind, part: Summands, depth: int) -> Mask | None:
        """Which nodes are shared so widely that writing them out would take more than linear time."""
        if kind is Kind.SUM and depth > 1 and len(part.nodes) > FAMILY:
            probe = np.linspace(0, len(part.nodes) - 1, FAMILY).astype(int)
            if len({(id(operand_store(part.nodes[at])), part.rows[at]) for at in probe}) <= FAMILY // 2 and (
                len({part.nodes[at].nargs() for at in probe}) > FAMILY // 2
            ):
                return np.ones(len(part.nodes), bool)  # the partial sums of one recursion
        return (
            self.leaves.overused(part.nodes) if kind is Kind.NAMED or (kind is Kind.SUM and depth >= SHALLOW) else None
        )

    def lengths(self, count: int) -> Indices:
        """The number of summands with variables in each row."""
        parts: list[Entries | Summands | Uses] = [*self.linear, *self.absolute, *self.nonlinear, *self.tangled]
        parts += [*self.calls, *self.absolute_arrays, *self.nonlinear_arrays, *self.lifted_arrays]
        return np.bincount(join((part.rows for part in parts), int), minlength=count)

    def adopt(self, other: "Splitter", rows: Mask) -> None:
        """Take over the summands of these rows."""
        self.constants += [part.where(rows[part.rows]) for part in other.constants]
        self.linear += [part.where(rows[part.rows]) for part in other.linear]
        self.absolute += [part.where(rows[part.rows]) for part in other.absolute]
        self.nonlinear += [part.where(rows[part.rows]) for part in other.nonlinear]
        self.tangled += [part.where(rows[part.rows]) for part in other.tangled]
        self.calls += [part.where(rows[part.rows]) for part in other.calls]
        self.absolute_arrays += [part.where(rows[part.rows]) for part in other.absolute_arrays]
        self.nonlinear_arrays += [part.where(rows[part.rows]) for part in other.nonlinear_arrays]
        self.lifted_arrays += [part.where(rows[part.rows]) for part in other.lifted_arrays]

    def _descend(self, kind: Kind, part: Summands) -> list[Summands]:
        leaves = self.leaves
        if kind in (Kind.NUMBER, Kind.DATA):
            self._add_constants(part)
        elif kind is Kind.VARIABLE:
            indices = leaves.indices(part.nodes)
            fixed = leaves.fixed[indices]
            if some(fixed):
                self._add_constants(part.where(fixed))
            self.linear.append(part.entries(indices).where(~fixed) if some(fixed) else part.entries(indices))
        elif kind is Kind.SUM:
            terms, counts = summands_of(part.nodes)
            return [part.select(np.arange(len(counts)).repeat(counts), terms)]
        elif kind is Kind.NEGATION:
            return [Summands(operands(part.nodes)[0], part.rows, -part.coefficients, part.factors)]
        elif kind in (Kind.PRODUCT, Kind.DIVISION):
            return self._factor_out(kind, part)
        elif kind is Kind.ARRAY:
            weights = zip(part.nodes, part.rows[:, None], part.coefficients[:, None], part.factors[:, None])
            self.split_arrays([Uses(node.term, np.zeros(1, int), *own) for node, *own in weights])
        elif kind is Kind.NAMED:
            return [part.holding(leaves.unwrap(part.nodes))]
        else:
            {Kind.ABS: self.absolute, Kind.EXTERNAL: self.calls}.get(kind, self.nonlinear).append(part)
        return []

    def _factor_out(self, kind: Kind, part: Summands) -> list[Summands]:
        left, right = operands(part.nodes)
        below = []
        if kind is Kind.PRODUCT:
            parts = self.leaves.kinds.split(left)
            if len(parts) == 1 and parts[0][0] is Kind.NUMBER:  # as in every row of a matrix
                return [Summands(right, part.rows, part.coefficients * np.fromiter(left, float), part.factors)]
            done = self.leaves.is_data(left, parts)
            if every(done):
                return [self._scaled(part.holding(right), left, np.multiply)]
            if some(done):
                below.append(
                    self._scaled(part.holding(right).where(done), take(left, np.flatnonzero(done)), np.multiply)
                )
                rest = np.flatnonzero(~done)
                part, left, right = part.select(rest), take(left, rest), take(right, rest)
        if some(done := self.leaves.is_data(right)):
            operation = np.multiply if kind is Kind.PRODUCT else np.divide
            below.append(self._scaled(part.holding(left).where(done), take(right, np.flatnonzero(done)), operation))
        self.nonlinear.append(part.where(~done))
        return below

    def _scaled(self, part: Summands, data: Column, operation: np.ufunc) -> Summands:
        coefficients = part.coefficients.copy()
        factors = part.factors.copy()
        table = self.leaves.data
        for kind, where, nodes in self.leaves.kinds.split(data):
            if kind is Kind.NUMBER:
                coefficients[where] = operation(coefficients[where], np.array(nodes, dtype=float))
            else:
                factors[where] = table.combine(part.factors[where], table.mutable(nodes), operation)
        return Summands(part.nodes, part.rows, coefficients, factors)

    def _add_constants(self, part: Summands) -> None:
        self.constants.append(self._scaled(part, part.nodes, np.multiply).entries(np.zeros(0, int)))
