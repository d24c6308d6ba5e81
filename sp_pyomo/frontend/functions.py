"""Turn the objective and the rows of a model into two vector functions over the variables they use."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from pyomo.core import Var

from ..functions.black_box import BoxTerms
from ..functions.function import ModelFunction
from ..functions.nested import Nested
from ..functions.term_sum import TermSum
from ..functions.terms import Entries, TermGroup
from ..vectors import Indices, Mask, join
from .density import dense_inner_nodes
from .element_ends import Incidence
from .external import ExternalCall
from .grey_box import GreyObjective, GreyPart
from .kinds import Column, Kind, Node, operands, take
from .leaves import ONE, Leaves
from .shapes import InnerNodes, group_terms
from .summands import Splitter, Summands

DEEPEST = 3  # levels of sums inside terms inside sums; further ones are differentiated in place
COST = -1  # in place of a row


@dataclass
class Lifted:
    """The variable s and the row argument − s = 0 that turn |argument| into |s|, or keep a long sum out of a term."""

    variable: Node
    argument: Node
    owner: int  # the row that holds it, or COST


@dataclass
class Sources:
    objective: Node
    sense: float
    bodies: Summands
    count: int  # of rows
    boxes: Sequence[tuple[GreyPart | GreyObjective, Indices]] = ()  # each with the rows of its outputs, or with COST
    ties: Callable[[Incidence, int], tuple[Summands, int]] | None = None  # further rows, chosen from the others
    is_equation: Mask | None = None  # which that choice needs


@dataclass
class Functions:
    cost: ModelFunction
    rows: ModelFunction  # the model's rows, then one for each lifted argument, then the ties
    used: Indices  # of the leaves' variables, one for each column
    lifted: list[Lifted]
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
        return columns[columns >= 0]

    def levels(self) -> Iterator["_Draft"]:
        yield self
        yield from () if self.inner is None else self.inner.levels()

    def function(self, count: int, column_of: Indices, n: int) -> ModelFunction:
        inner = None if self.inner is None else self.inner.function(len(self.users), column_of, n)
        inner_columns = np.where(self.lifted_as < 0, n + np.arange(len(self.users)), column_of[self.lifted_as])
        table = join([column_of, inner_columns[::-1]], int)  # provisional columns count from its end
        linear = Entries.merge(self.splitter.linear)
        kinks = Entries.merge(self.kinks)
        for entries in (linear, kinks, *(group.entries for group in self.groups)):
            entries.columns = table[entries.columns]
        constants = Entries.merge(self.splitter.constants)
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
        self.cost = _Draft(leaves, lambda rows: np.full(len(rows), COST))
        self.rows = _Draft(leaves, lambda rows: rows)
        self.lifted: list[Lifted] = []

    def settle(self, draft: _Draft) -> None:
        """Lifting adds rows, so those are settled last, and until none is left."""
        splitter = draft.splitter
        while splitter.absolute or splitter.nonlinear or splitter.tangled or splitter.calls or draft.boxes:
            self._take_kinks(draft)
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
            draft.groups += groups
            if len(draft.inner_nodes.nodes) > len(draft.users):
                self._take_inner_nodes(draft, groups)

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

    def _take_inner_nodes(self, draft: _Draft, groups: list[TermGroup | BoxTerms]) -> None:
        leaves = self._leaves
        first = len(draft.users)
        nodes = draft.inner_nodes.nodes[first:]
        draft.users = join([draft.users, np.zeros(len(nodes), int)], int)
        draft.lifted_as = join([draft.lifted_as, np.full(len(nodes), -1)], int)
        for rows, columns in (group.slope_entries() for group in groups):
            draft.users[-1 - columns[columns < 0]] = rows[columns < 0]
        split = Splitter(leaves)
        split.split(Summands.of(nodes, first))
        if self._lift_sums and len(dense := dense_inner_nodes(groups, split.lengths(len(draft.users)))):
            owners = draft.owners(draft.users[dense])
            draft.lifted_as[dense] = leaves.indices(self._lift(take(nodes, dense - first), owners, "a long sum"))
        if (draft.lifted_as < 0).any():
            draft.inner = draft.inner or _Draft(leaves, lambda rows: draft.owners(draft.users[rows]), draft.depth + 1)
            draft.inner.splitter.adopt(split, draft.lifted_as < 0)
            self.settle(draft.inner)

    def incidence(self, is_equation: Mask) -> Incidence:
        rows = self.rows
        is_needed = np.zeros(len(self._leaves.variables), bool)
        for draft in (*self.cost.levels(), *(() if rows.inner is None else rows.inner.levels())):
            is_needed[draft.leaves_in_use()] = True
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
        return Incidence(at, columns, degrees, join([is_equation, np.ones(len(self.lifted), bool)], bool), is_needed)

    def _lift(self, arguments: Column, owners: Indices, name: str) -> list[Node]:
        first_row = self._count + len(self.lifted)
        variables = [Var(name=name) for _ in arguments]
        for variable in variables:
            variable.construct()
        self.lifted += map(Lifted, variables, arguments, owners.tolist())
        self.rows.splitter.split(Summands.of(variables, first_row, weight=-1.0))
        self.rows.splitter.split(Summands.of(arguments, first_row))
        return variables


def build_functions(leaves: Leaves, sources: Sources, lift_abs: bool, lift_sums: bool) -> Functions:
    builder = _Builder(leaves, sources.count, lift_abs, lift_sums)
    cost = builder.cost
    rows = builder.rows
    cost.splitter.split(Summands.of([sources.objective], weight=sources.sense))
    rows.splitter.split(sources.bodies)
    for box, at in sources.boxes:
        draft, weight = (cost, sources.sense) if at[0] == COST else (rows, 1.0)
        draft.boxes.append((box, Entries(np.maximum(at, 0), at[:0], np.full(len(at), weight), np.full(len(at), ONE))))
    builder.settle(cost)
    builder.settle(rows)
    count = sources.count + len(builder.lifted)
    if sources.ties is not None and sources.is_equation is not None:
        ties, more = sources.ties(builder.incidence(sources.is_equation), count)
        rows.splitter.split(ties)
        count += more

    is_used = np.zeros(len(leaves.variables), bool)
    widest = (0.0, COST)
    for draft in (*cost.levels(), *rows.levels()):
        is_used[draft.leaves_in_use()] = True
        for size, row in (group.second_derivative_size() for group in draft.groups):
            widest = max(widest, (size, int(draft.owners(np.array([row]))[0])))
    column_of = np.cumsum(np.append(is_used, False)) - 1
    used = np.flatnonzero(is_used)
    functions = cost.function(1, column_of, len(used)), rows.function(count, column_of, len(used))
    has_boxes = any(isinstance(group, BoxTerms) for draft in (*cost.levels(), *rows.levels()) for group in draft.groups)
    return Functions(*functions, used, builder.lifted, bool(cost.kinks or rows.kinks), has_boxes, *widest)


def _not_free_variables(leaves: Leaves, column: Column) -> Mask:
    mask = np.ones(len(column), bool)
    for kind, where, nodes in leaves.kinds.split(column):
        if kind is Kind.VARIABLE:
            mask[where] = leaves.fixed_among(nodes)
    return mask
