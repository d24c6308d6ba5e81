"""Split array expressions as `Splitter` does scalar ones, and write each nonlinear term as one shape over indices."""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from typing import Any, NamedTuple

import casadi
import numpy as np

from ...machine import check_room
from ...modelling.arrays.graph import (
    Constant,
    Elementwise,
    Joined,
    Lifted,
    Mapped,
    Picked,
    Scalars,
    Term,
    Unknowns,
    broadcast_from,
)
from ...nlp.functions.terms import ONE, Entries, TermGroup
from ...vectors import Indices, Mask, Vector, accumulate, join, spans
from .kinds import Kind, take
from .leaves import Leaves
from .operators import Symbol, apply

USE_BYTES = 150  # at the peak of compiling, for each entry of the Jacobian
TALL = 8  # levels below a node, from which its uses are added up, since they could double at each level
KINDS = {"add": Kind.SUM, "multiply": Kind.PRODUCT, "divide": Kind.DIVISION, "power": Kind.POWER}
KINDS |= {"negative": Kind.NEGATION, "absolute": Kind.ABS}


@dataclass
class Uses:
    """Use k adds coefficients[k] · data[factors[k]] · term.flat[at[k]] to row rows[k]."""

    term: Term
    at: Indices
    rows: Indices
    coefficients: Vector
    factors: Indices

    @classmethod
    def of(cls, term: Term, at: Indices, first_row: int, weight: float = 1.0) -> "Uses":
        same = (np.broadcast_to(each, at.shape) for each in (weight, ONE))
        return cls(term, at, first_row + np.arange(len(at)), *same)

    def select(self, where: Indices | Mask) -> "Uses":
        return Uses(self.term, self.at[where], self.rows[where], self.coefficients[where], self.factors[where])

    def where(self, mask: Mask) -> "Uses":
        return self if mask.all() else self.select(mask)

    def below(self, place: int) -> "Uses":
        """Of an operand of an elementwise operation, or of a selection."""
        return Uses(*_below(self.term, place, self.at), self.rows, self.coefficients, self.factors)

    def times(self, numbers: Vector | float) -> "Uses":
        return replace(self, coefficients=self.coefficients * numbers)

    def entries(self, columns: Indices) -> Entries:
        return Entries(self.rows, columns, self.coefficients, self.factors)


def _below(term: Term, place: int, at: Indices) -> tuple[Term, Indices]:
    operand = term.operands[place]
    return operand, term.index.reshape(-1)[at] if isinstance(term, Picked) else broadcast_from(
        operand.shape, term.shape, at
    )


@dataclass
class ArraySplit:
    leaves: Leaves
    constants: list[Entries] = field(default_factory=list)
    linear: list[Entries] = field(default_factory=list)
    absolute: list[Uses] = field(default_factory=list)
    nonlinear: list[Uses] = field(default_factory=list)
    lifted: list[Uses] = field(default_factory=list)
    scalars: list[Uses] = field(default_factory=list)  # of Pyomo's own expressions

    def split(self, roots: list[Uses]) -> "ArraySplit":
        """From the top down, so that a shared node is split once for all its uses."""
        waiting: dict[int, list[Uses]] = {}
        order: list[tuple[int, int, int]] = []
        count = 0
        while roots or order:
            for uses in (uses for uses in roots if len(uses.at)):
                if id(uses.term) not in waiting:
                    heapq.heappush(order, (-uses.term.height, count := count + 1, id(uses.term)))
                waiting.setdefault(id(uses.term), []).append(uses)
            self.leaves.check_limits()
            roots = list(self._descend(_together(waiting.pop(heapq.heappop(order)[-1])))) if order else []
        return self

    def _descend(self, uses: Uses) -> Iterator[Uses]:
        term = uses.term
        if self.leaves.holds_data(term):
            self._add_constants(uses)
        elif isinstance(term, Picked):
            yield uses.below(0)
        elif isinstance(term, Joined):
            for operand, start in zip(term.operands, term.starts):
                own = uses.where((uses.at >= start) & (uses.at < start + operand.size))
                yield replace(own, term=operand, at=own.at - start)
        elif isinstance(term, Lifted):
            self.lifted.append(uses)
        elif isinstance(term, Mapped):
            yield _through_matrix(term, uses)
        elif isinstance(term, Elementwise):
            yield from self._through_operation(term, uses)
        elif (found := self.leaves.variables_at(term, uses.at)) is None:
            self.scalars.append(uses)
        else:
            columns, is_fixed = found
            self._add_constants(uses.select(is_fixed))
            self.linear.append(uses.entries(columns).where(~is_fixed) if is_fixed.any() else uses.entries(columns))

    def _through_operation(self, term: Elementwise, uses: Uses) -> Iterator[Uses]:
        is_data = [self.leaves.holds_data(operand) for operand in term.operands]
        if term.ufunc == "add":
            yield from map(uses.below, range(len(is_data)))
        elif term.ufunc in ("subtract", "negative"):
            yield from map(uses.below, range(len(is_data) - 1))
            yield uses.below(-1).times(-1.0)
        elif (term.ufunc == "multiply" and any(is_data)) or (term.ufunc == "divide" and is_data[1]):
            place = is_data.index(True)
            yield self._scaled(uses.below(1 - place), *_below(term, place, uses.at), getattr(np, term.ufunc))
        else:
            (self.absolute if term.ufunc == "absolute" else self.nonlinear).append(uses)

    def _scaled(self, uses: Uses, term: Term, at: Indices, operation: np.ufunc) -> Uses:
        if isinstance(term, Constant):
            scaled = replace(uses, coefficients=operation(uses.coefficients, term.numbers.reshape(-1)[at]))
            return scaled.where(scaled.coefficients != 0)
        return replace(
            uses, factors=self.leaves.data.combine(uses.factors, self.leaves.data.array(term, at), operation)
        )

    def _add_constants(self, uses: Uses) -> None:
        if len(uses.at):
            self.constants.append(self._scaled(uses, uses.term, uses.at, np.multiply).entries(np.zeros(0, int)))


def _together(parts: list[Uses]) -> Uses:
    if len(parts) == 1:
        return parts[0]
    at, rows, factors = (join((getattr(part, name) for part in parts), int) for name in ("at", "rows", "factors"))
    uses = Uses(parts[0].term, at, rows, join(part.coefficients for part in parts), factors)
    if uses.term.height <= TALL:
        return uses
    _, firsts, labels = np.unique([at, rows, factors], axis=1, return_index=True, return_inverse=True)
    return replace(uses.select(firsts), coefficients=accumulate(labels.ravel(), uses.coefficients, len(firsts)))


def _through_matrix(term: Mapped, uses: Uses) -> Uses:
    matrix, (operand,) = term.matrix, term.operands
    stride = int(np.prod(term.shape[term.axis + 1 :]))
    rest, inner = np.divmod(uses.at, stride)
    outer, rows = np.divmod(rest, matrix.shape[0])
    check_room(USE_BYTES * int(np.diff(matrix.indptr)[rows].sum()), "Compiling the model's arrays")
    owners, entries = spans(matrix.indptr, rows)
    at = ((outer * matrix.shape[1])[owners] + matrix.indices[entries]) * stride + inner[owners]
    return Uses(operand, at, uses.rows[owners], uses.coefficients[owners] * matrix.data[entries], uses.factors[owners])


def plain_variables(uses: Uses, leaves: Leaves) -> tuple[Indices, Mask] | None:
    """The leaves that these are, and which are fixed; None if they are expressions."""
    uses = uses.below(0) if isinstance(uses.term, Picked) else uses
    return leaves.variables_at(uses.term, uses.at)


class _Input(NamedTuple):
    term: Term
    at: Indices
    columns: Indices | None  # None for data
    is_fixed: Mask | None = None


class ArrayShape:
    """The elementwise top of a term. A matrix product or a sum below it is an inner function."""

    def __init__(self, leaves: Leaves, inner_columns: Callable[[Term, Indices], Indices]) -> None:
        self._leaves = leaves
        self._inner_columns = inner_columns
        self._steps: list[float | _Input | tuple[Elementwise, list[int]]] = []
        self._seen: dict[int, list[tuple[Indices, int]]] = {}

    def groups(self, uses: Uses) -> Iterator[TermGroup]:
        """One for each way in which its inputs are fixed."""
        root = self._walk(uses.term, uses.at)
        masks = [step.is_fixed for step in self._steps if isinstance(step, _Input) and step.is_fixed is not None]
        labels = np.zeros(len(uses.at), int)
        for mask in (mask for mask in masks if mask.any()):
            labels = np.unique(2 * labels + mask, return_inverse=True)[1]
        for label in range(labels.max() + 1):
            yield self._group(uses, root, np.flatnonzero(labels == label) if labels.any() else slice(None))

    def _walk(self, term: Term, at: Indices) -> int:
        for known, place in self._seen.get(id(term), ()):
            if known is at or np.array_equal(known, at):
                return place
        is_data = self._leaves.holds_data(term)
        if isinstance(term, Picked) and not is_data:
            return self._walk(*_below(term, 0, at))
        if isinstance(term, Constant) and term.numbers.min() == term.numbers.max() and np.isfinite(term.numbers.min()):
            self._steps.append(float(term.numbers.min()))
        elif is_data:
            self._steps.append(_Input(term, at, None))
        elif isinstance(term, Elementwise):
            self._steps.append((term, [self._walk(*_below(term, place, at)) for place in range(len(term.operands))]))
        else:
            found = self._leaves.variables_at(term, at) or (self._inner_columns(term, at), None)
            self._steps.append(_Input(term, at, *found))
        self._seen.setdefault(id(term), []).append((at, len(self._steps) - 1))
        return len(self._steps) - 1

    def _group(self, uses: Uses, root: int, where: Any) -> TermGroup:
        rows = uses.rows[where]
        symbols: list[Symbol] = []
        variables, constants = ([(casadi.SX(0, 1), np.zeros((len(rows), 0), int))] for _ in range(2))
        for step in self._steps:
            if isinstance(step, float):
                symbols.append(Symbol(casadi.SX(step), 0))
            elif not isinstance(step, _Input):
                symbols.append(_applied(step[0], [symbols[place] for place in step[1]]))
            elif step.columns is None or (step.is_fixed is not None and step.is_fixed[where][0]):
                symbols.append(Symbol(casadi.SX.sym("input"), 0))
                constants.append((symbols[-1].expression, self._leaves.data.array(step.term, step.at[where])))
            else:
                symbols.append(Symbol(casadi.SX.sym("input"), 1))
                variables.append((symbols[-1].expression, step.columns[where]))
        (unknowns, columns), (data, slots) = (
            (casadi.vcat([symbol for symbol, _ in inputs]), np.column_stack([indices for _, indices in inputs]))
            for inputs in (variables, constants)
        )
        entries = Entries(rows[:, None], columns, uses.coefficients[where, None], uses.factors[where, None])
        return TermGroup(unknowns, data, symbols[root].expression, np.array([symbols[root].degree]), slots, entries)


def _applied(term: Elementwise, operands: list[Symbol]) -> Symbol:
    if term.ufunc == "subtract":
        return apply(Kind.SUM, term, [operands[0], apply(Kind.NEGATION, term, operands[1:])])
    return apply(KINDS.get(term.ufunc, Kind.FUNCTION), term, operands)


def scalar_nodes(term: Term, at: Indices) -> Any:
    assert isinstance(term, Scalars)
    return take(term.nodes, np.asarray(at))


def hidden_unknowns(name: str, count: int) -> Unknowns:
    """For lifted arguments. They belong to no component."""
    return Unknowns(SimpleNamespace(name=name), np.full(count, np.nan))
