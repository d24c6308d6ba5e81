"""Turn the objective and the rows of a model into two vector functions over the variables they use."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from pyomo.core import Var

from ...nlp.functions.black_box import BoxTerms
from ...nlp.functions.function import ModelFunction
from ...nlp.functions.nested import Nested
from ...nlp.functions.term_sum import TermSum
from ...nlp.functions.terms import ONE, Entries, TermGroup
from ...vectors import Indices, Mask, join
from ..expressions.array_terms import ArrayShape, Uses, hidden_unknowns, plain_variables
from ..expressions.density import dense_inner_nodes
from ..expressions.external import ExternalCall
from ..expressions.kinds import Column, Kind, Node, operands, take
from ..expressions.leaves import FIRST_ENTRY, Leaves
from ..expressions.shapes import InnerNodes, group_terms
from ..expressions.summands import Splitter, Summands
from .element_ends import Incidence
from .grey_box import GreyObjective, GreyPart

DEEPEST = 3  # levels of sums inside terms inside sums; further ones are differentiated in place
COST = -1  # in place of a row


@dataclass
class Sources:
    objective: Node
    sense: float
    bodies: Summands
    count: int  # of rows
    boxes: Sequence[tuple[GreyPart | GreyObjective, Indices]] = ()  # each with the rows of its outputs, or with COST
    ties: Callable[[Incidence, int], tuple[Summands, int]] | None = None  # further rows, chosen from the others
    is_equation: Mask | None = None  # which that choice needs
    arrays: Sequence[Uses] = ()  # the bodies of further rows


@dataclass
class Functions:
    cost: ModelFunction
    rows: ModelFunction  # the model's rows, then one for each lifted argument, then the ties
    used: Indices  # of the leaves' variables, one for each column
    # A variable s and a row argument − s = 0 turn |argument| into |s|, or keep a long sum out of a term.
    lifted: Indices  # the column of each s,
    lifted_owners: Indices  # and the row that holds it, or COST
    has_abs: bool  # as a summand, lifted or not
    has_boxes: bool
    largest_hessian: float  # the most operations in a term's second derivatives,
    densest_row: int  # and the row of that term


class _Draft:
    """A function while its terms are collected. `owners` gives the model's row for rows of its own."""

    def __init__(self, leaves: Leaves, owners: Callable[[Indices], Indices], depth: int = 0) -> None:
        self.splitter = Splitter(leaves)
        self.owners = owners
        self.depth = depth
        self.kinks: list[Entries] = []
        self.groups: list[TermGroup | BoxTerms] = []
        self.boxes: list[tuple[ExternalCall | GreyPart | GreyObjective, Entries]] = []  # not yet among the groups
        self.inner_nodes = InnerNodes(takes_sums=depth < DEEPEST)
        self.inner: _Draft | None = None
        self.users = np.zeros(0, int)  # for each inner node, a row that holds it
        self.lifted_as = np.zeros(0, int)  # and the leaf that stands for it, or −1

    def take_boxes(self) -> Iterator[BoxTerms]:
        while self.boxes:
            box, weights = self.boxes.pop()
            columns = self.inner_nodes.columns(box.inputs)
            yield BoxTerms(
                box, Entries(weights.rows[None], columns[None], weights.coefficients[None], weights.factors[None])
            )

    def leaves_in_use(self) -> Indices:
        parts = (*self.splitter.linear, *self.kinks, *(group.entries for group in self.groups))
        columns = join((entries.columns for entries in parts), int)
        return self.splitter.leaves.places(columns[columns >= 0])

    def levels(self) -> Iterator["_Draft"]:
        yield self
        yield from () if self.inner is None else self.inner.levels()

    def function(self, count: int, column_of: Indices, n: int) -> ModelFunction:
        inner = None if self.inner is None else self.inner.function(len(self.users), column_of, n)
        places = self.splitter.leaves.places
        table = column_of
        if len(self.users):
            columns = np.where(self.lifted_as < 0, n + np.arange(len(self.users)), column_of[places(self.lifted_as)])
            table = join([column_of, columns[::-1]], int)  # provisional columns count from its end
        linear = Entries.merge(self.splitter.linear)
        kinks = Entries.merge(self.kinks)
        for entries in (linear, kinks, *(group.entries for group in self.groups)):
            entries.columns = table[places(entries.columns)]
        constants = Entries.merge(self.splitter.constants)
        self.splitter.linear = []
        if inner is None:
            return TermSum((count, n), constants, linear, kinks, self.groups)
        for group in self.groups:
            group.take_degrees(join([np.ones(n, int), inner.degrees], int))
        return Nested(TermSum((count, n + inner.shape[0]), constants, linear, kinks, self.groups), inner)


class _Builder:
    def __init__(self, leaves: Leaves, count: int, lift_abs: bool, lift_sums: bool) -> None:
        self._leaves = leaves
        self._count = count
        self._lift_abs = lift_abs
        self._lift_sums = lift_sums
        self.cost = _Draft(leaves, lambda rows: np.full(len(rows), COST, int))
        self.rows = _Draft(leaves, lambda rows: rows)
        self.lifted: list[Indices] = []  # their leaves
        self.lifted_owners: list[Indices] = []
        self.lifted_count = 0
        self._lifted_entries: dict[int, Indices] = {}  # the leaf of each entry of a `Lifted` node, or −1

    def settle(self, draft: _Draft) -> None:
        """Lifting adds rows, so those are settled last, and until none is left."""
        splitter = draft.splitter
        while splitter.has_terms or draft.boxes:
            self._take_lifted_arrays(draft)
            self._take_kinks(draft)
            self._take_array_kinks(draft)
            calls = Summands.merge(splitter.calls)
            splitter.calls = []
            for at, node in enumerate(calls.nodes):
                draft.boxes.append((ExternalCall(node), calls.select(slice(at, at + 1)).entries(np.zeros(0, int))))
            terms = Summands.merge(splitter.nonlinear)
            splitter.nonlinear = []
            tangled = splitter.tangled
            splitter.tangled = []
            groups: list[TermGroup | BoxTerms] = [
                *group_terms(terms, tangled, self._leaves, draft.inner_nodes),
                *draft.take_boxes(),
            ]
            while splitter.nonlinear_arrays:
                if len((uses := splitter.nonlinear_arrays.pop()).at):
                    groups += ArrayShape(self._leaves, draft.inner_nodes.entry_columns).groups(uses)
            draft.groups += groups
            if draft.inner_nodes.count > len(draft.users):
                self._take_inner_nodes(draft, groups)

    def _take_lifted_arrays(self, draft: _Draft) -> None:
        splitter = draft.splitter
        while splitter.lifted_arrays:
            uses = splitter.lifted_arrays.pop()
            if not self._lift_sums:
                splitter.split_arrays([uses.below(0)])
                continue
            known = self._lifted_entries.setdefault(id(uses.term), np.full(uses.term.size, -1, int))
            if len((new := uses.where(known[uses.at] < 0)).at):
                new = new.select(np.unique(new.at, return_index=True)[1])
                known[new.at] = self._lift_entries(new.below(0), draft.owners(new.rows), "a cumulative sum")
            splitter.linear.append(uses.entries(known[uses.at]))

    def _take_kinks(self, draft: _Draft) -> None:
        splitter = draft.splitter
        leaves = self._leaves
        while splitter.absolute:  # a lifted argument may hold an abs of its own
            terms = splitter.absolute.pop()
            if draft.depth:
                splitter.nonlinear.append(terms)
                continue
            arguments = list(operands(terms.nodes)[0])
            general = _not_free_variables(leaves, arguments)
            if self._lift_abs:
                places = np.flatnonzero(general)
                owners = draft.owners(terms.rows[places])
                for place, variable in zip(places, self._lift(take(arguments, places), owners, "the argument of abs")):
                    arguments[place] = variable
                terms = terms.holding(arguments)
            else:
                splitter.nonlinear.append(terms.where(general))
                terms = terms.holding(arguments).where(~general)
            draft.kinks.append(terms.entries(leaves.indices(terms.nodes)))

    def _take_array_kinks(self, draft: _Draft) -> None:
        splitter = draft.splitter
        while splitter.absolute_arrays:
            uses = splitter.absolute_arrays.pop()
            arguments = uses.below(0)
            if not draft.depth and (found := plain_variables(arguments, self._leaves)) is not None:
                draft.kinks.append(uses.entries(found[0]).where(~found[1]))
                splitter.nonlinear_arrays.append(uses.where(found[1]))
            elif not draft.depth and self._lift_abs:
                _, firsts, labels = np.unique(arguments.at, return_index=True, return_inverse=True)
                owners = draft.owners(uses.rows[firsts])
                lifted = self._lift_entries(arguments.select(firsts), owners, "the argument of abs")
                draft.kinks.append(uses.entries(lifted[labels]))
            else:
                splitter.nonlinear_arrays.append(uses)

    def _take_inner_nodes(self, draft: _Draft, groups: list[TermGroup | BoxTerms]) -> None:
        leaves = self._leaves
        count = draft.inner_nodes.count - len(draft.users)
        scalars, arrays = draft.inner_nodes.take_new()
        draft.users = join([draft.users, np.zeros(count, int)], int)
        draft.lifted_as = join([draft.lifted_as, np.full(count, -1)], int)
        for rows, columns in (group.slope_entries() for group in groups):
            draft.users[-1 - columns[columns < 0]] = rows[columns < 0]
        split = Splitter(leaves)
        split.split(scalars)
        split.split_arrays(arrays)
        if self._lift_sums and len(dense := dense_inner_nodes(groups, split.lengths(len(draft.users)))):
            sums = scalars.where(np.isin(scalars.rows, dense))
            owners = draft.owners(draft.users[sums.rows])
            draft.lifted_as[sums.rows] = leaves.indices(self._lift(sums.nodes, owners, "a long sum"))
            for uses in (uses.where(np.isin(uses.rows, dense)) for uses in arrays):
                draft.lifted_as[uses.rows] = self._lift_entries(
                    uses, draft.owners(draft.users[uses.rows]), "a long sum"
                )
        if (draft.lifted_as < 0).any():
            draft.inner = draft.inner or _Draft(leaves, lambda rows: draft.owners(draft.users[rows]), draft.depth + 1)
            draft.inner.splitter.adopt(split, draft.lifted_as < 0)
            self.settle(draft.inner)

    def incidence(self, is_equation: Mask) -> Incidence:
        rows = self.rows
        is_needed = np.zeros(len(self._leaves.variables), bool)
        for draft in (*self.cost.levels(), *(() if rows.inner is None else rows.inner.levels())):
            in_use = draft.leaves_in_use()
            is_needed[in_use[in_use < len(is_needed)]] = True
        linear = Entries.merge(rows.splitter.linear)
        kinks = Entries.merge(rows.kinks)
        is_plain = (linear.factors == ONE) & (linear.coefficients != 0)  # a mutable factor may become 0
        parts = [
            (linear.rows, linear.columns, np.where(is_plain, 1, 2)),
            (kinks.rows, kinks.columns, 2 + 0 * kinks.rows),
        ]
        for group in rows.groups:
            at, columns = group.slope_entries()
            parts.append(
                (at[columns >= 0], columns[columns >= 0], np.full((columns >= 0).sum(), max(2, *group.degrees)))
            )
        at, columns, degrees = (join(side, int) for side in zip(*parts))
        is_equation = join([is_equation, np.ones(self.lifted_count, bool)], bool)
        is_scalar = columns < FIRST_ENTRY
        return Incidence(at[is_scalar], columns[is_scalar], degrees[is_scalar], is_equation, is_needed)

    def _lift(self, arguments: Column, owners: Indices, name: str) -> list[Node]:
        variables = [Var(name=name) for _ in arguments]
        for variable in variables:
            variable.construct()
        first_row = self._new_rows(self._leaves.indices(variables), owners)
        self.rows.splitter.split(Summands.of(variables, first_row, weight=-1.0))
        self.rows.splitter.split(Summands.of(arguments, first_row))
        return variables

    def _lift_entries(self, arguments: Uses, owners: Indices, name: str) -> Indices:
        unknowns, at = hidden_unknowns(name, len(owners)), np.arange(len(owners))
        found = self._leaves.variables_at(unknowns, at)
        assert found is not None
        first = self._new_rows(found[0], owners)
        self.rows.splitter.split_arrays(
            [Uses.of(unknowns, at, first, -1.0), Uses.of(arguments.term, arguments.at, first)]
        )
        return found[0]

    def _new_rows(self, leaves: Indices, owners: Indices) -> int:
        self.lifted.append(leaves)
        self.lifted_owners.append(owners)
        self.lifted_count += len(leaves)
        return self._count + self.lifted_count - len(leaves)


def build_functions(leaves: Leaves, sources: Sources, lift_abs: bool, lift_sums: bool) -> Functions:
    builder = _Builder(leaves, sources.count, lift_abs, lift_sums)
    cost = builder.cost
    rows = builder.rows
    cost.splitter.split(Summands.of([sources.objective], weight=sources.sense))
    rows.splitter.split(sources.bodies)
    rows.splitter.split_arrays(list(sources.arrays))
    for box, at in sources.boxes:
        draft, weight = (cost, sources.sense) if at[0] == COST else (rows, 1.0)
        draft.boxes.append((box, Entries(np.maximum(at, 0), at[:0], np.full(len(at), weight), np.full(len(at), ONE))))
    builder.settle(cost)
    builder.settle(rows)
    count = sources.count + builder.lifted_count
    if sources.ties is not None and sources.is_equation is not None:
        ties, more = sources.ties(builder.incidence(sources.is_equation), count)
        rows.splitter.split(ties)
        count += more

    is_used = np.zeros(len(leaves.variables) + leaves.entry_count + 1, bool)  # the last stands for the leaf −1
    widest = (0.0, COST)
    for draft in (*cost.levels(), *rows.levels()):
        is_used[draft.leaves_in_use()] = True
        for size, row in (group.second_derivative_size() for group in draft.groups):
            widest = max(widest, (size, int(draft.owners(np.array([row]))[0]))) if size else widest
    column_of = is_used.cumsum() - 1
    used = np.flatnonzero(is_used)
    functions = cost.function(1, column_of, len(used)), rows.function(count, column_of, len(used))
    has_boxes = any(isinstance(group, BoxTerms) for draft in (*cost.levels(), *rows.levels()) for group in draft.groups)
    lifted = column_of[leaves.places(join(builder.lifted, int))], join(builder.lifted_owners, int)
    return Functions(*functions, used, *lifted, bool(cost.kinks or rows.kinks), has_boxes, *widest)


def _not_free_variables(leaves: Leaves, column: Column) -> Mask:
    mask = np.ones(len(column), bool)
    for kind, where, nodes in leaves.kinds.split(column):
        if kind is Kind.VARIABLE:
            mask[where] = leaves.fixed_among(nodes)
    return mask
