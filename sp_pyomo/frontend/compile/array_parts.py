"""Where the entries of a model's arrays lie among the problem's columns and rows. They follow the scalar ones."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...errors import ModelError
from ...modelling.arrays.components import ArrayConstraint, ArrayVar
from ...modelling.arrays.graph import (
    Relation,
    Scalars,
    Stored,
    Term,
    broadcast_from,
    entry_name,
    evaluated,
    terms_below,
)
from ...modelling.arrays.nodes import current, described
from ...vectors import Indices, Vector, join
from ..expressions.array_terms import Uses
from ..expressions.internals import is_kernel, number
from ..expressions.kinds import Node
from ..expressions.leaves import Leaves
from .suffixes import suffix_entries


class Entry(NamedTuple):
    """One of a component, made when a message needs its name."""

    component: Any
    at: int

    @property
    def name(self) -> str:
        return entry_name(self.component.name, getattr(self.component, "shape", ()), self.at)

    def parent_component(self) -> Any:
        return self.component.is_on.flat


class Span(NamedTuple):
    """The entries `at` of a component are the columns, or the rows, from `first` on."""

    component: Any
    term: Any
    at: Indices
    first: int

    @property
    def places(self) -> slice:
        return slice(self.first, self.first + len(self.at))

    def of(self, array: Any) -> Vector:
        return np.broadcast_to(array, self.term.shape).reshape(-1)[self.at]

    def spread(self, values: Vector, others: Any) -> Vector:
        """An array of the component's shape, from a vector over all columns or rows."""
        array = np.array(np.broadcast_to(others, self.term.shape), float, order="C")
        array.reshape(-1)[self.at] = values[self.places]
        return array


class Members(Sequence[Node]):
    """Scalar components, and then the entries of arrays."""

    def __init__(self, scalars: Sequence[Node], spans: list[Span]) -> None:
        self._scalars = scalars
        self._spans = spans

    def __len__(self) -> int:
        return self._spans[-1].places.stop if self._spans else len(self._scalars)

    def __getitem__(self, place: Any) -> Node:
        if place < len(self._scalars):
            return self._scalars[place]
        for span in (span for span in self._spans if place < span.places.stop):
            return Entry(span.component, int(span.at[place - span.first]))
        raise IndexError(place)


def array_variables(model: Node) -> list[ArrayVar]:
    return [] if is_kernel(model) else list(model.component_objects(ArrayVar))


class ArrayRows:
    def __init__(self, constraints: list[ArrayConstraint], first: int, leaves: Leaves) -> None:
        self.spans: list[Span] = []
        self._sides: list[list[Indices | None]] = []  # the data slots of the lower and the upper limits
        for constraint in constraints:
            relation, at = constraint.relation, np.flatnonzero(constraint.is_on)
            self.spans.append(Span(constraint, relation, at, first))
            first += len(at)
            lower, upper = (
                None if side is None else leaves.data.array(side, broadcast_from(side.shape, relation.shape, at))
                for side in (relation.lower, relation.upper)
            )
            self._sides.append([lower, upper])
        self.stop = first

    @property
    def bodies(self) -> list[Uses]:
        terms = ((span.term.body, span) for span in self.spans)
        return [Uses.of(body, broadcast_from(body.shape, span.term.shape, span.at), span.first) for body, span in terms]

    @property
    def is_equation(self) -> Vector:
        return join((np.full(len(span.at), span.term.lower is span.term.upper) for span in self.spans), bool)

    def is_current(self, now: list[ArrayConstraint]) -> bool:
        return len(now) == len(self.spans) and all(
            own.relation is span.term and np.array_equal(np.flatnonzero(own.is_on), span.at)
            for own, span in zip(now, self.spans)
        )

    def limits(self, data: Vector, side: int, missing: float) -> Vector:
        pairs = zip(self.spans, self._sides)
        return join(np.full(len(span.at), missing) if own[side] is None else data[own[side]] for span, own in pairs)


def variable_spans(leaves: Leaves, used: Indices, first: int) -> list[Span]:
    """`used` are the positions among all entries of arrays that have a column."""
    spans = []
    for unknowns, start, _ in leaves.arrays.values():
        begin, end = np.searchsorted(used, [start, start + unknowns.size])
        spans.append(Span(unknowns.component, unknowns, used[begin:end] - start, first + int(begin)))
    return spans


def scaling_factors(model: Node, spans: list[Span]) -> Vector:
    entries = suffix_entries(model, "scaling_factor") if spans else {}
    given = ((span, entries.get(id(span.component), np.nan)) for span in spans)
    return join(span.of(factor if np.ndim(factor) else number(factor)) for span, factor in given)


def check_array_data(name: str, terms: Iterator[Term]) -> None:
    """Raise if these expressions hold data without a value."""
    for term in (below for root in terms for below in terms_below(root)):
        if isinstance(term, Stored):
            is_bad = ~np.isfinite(term.numbers) & getattr(term, "is_fixed", True)
            for at in np.flatnonzero(is_bad)[:1]:
                entry = Entry(term.component, at).name
                raise ModelError(f"'{name}' contains '{entry}', which is fixed or data, and has no finite value.")
        for node in term.nodes if isinstance(term, Scalars) else ():
            if getattr(node, "is_fixed", bool)() and not np.isfinite(number(node)):
                raise ModelError(f"'{name}' contains '{node}', which has no finite value.")


def terms_of(relation: Relation) -> Iterator[Term]:
    return (term for term in (relation.body, relation.lower, relation.upper) if term is not None)


def failing_entry(root: Term) -> str | None:
    """The first operation that has no value where its operands have one, at the components' values."""
    faults = []

    def compute(term: Term, *operands: Vector) -> Vector:
        values = term.computed(*operands) if term.operands else current(term)
        if hasattr(term, "ufunc"):
            given = np.broadcast_arrays(*operands)
            is_edge = (given[0] == 0) & (term.ufunc == "sqrt") & term.has_variables
            for at in np.flatnonzero((~np.isfinite(values) | is_edge) & np.isfinite(given).all(axis=0))[:1]:
                numbers = ", ".join(f"{each.flat[at]:g}" for each in given)
                fault = "has no derivative" if is_edge.flat[at] else "is undefined"
                faults.append(f"{term.ufunc}({numbers}) {fault} at {entry_name(described(term), term.shape, at)}")
        return values

    evaluated(root, compute)
    return faults[0] if faults else None
