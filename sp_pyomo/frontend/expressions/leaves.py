"""The variables, mutable data and named Expressions that a walk meets."""

from collections import Counter
from collections.abc import Callable, Sequence
from operator import attrgetter

import numpy as np
from pyomo.core import Var

from ...modelling.arrays.components import ArrayVar
from ...modelling.arrays.editing import check_not_expanded
from ...modelling.arrays.graph import Constant, Scalars, Stored, Term, Unknowns, evaluated, terms_below
from ...nlp.functions.terms import ONE
from ...vectors import Indices, Mask, Vector, every, join
from .internals import fixed_flags, is_kernel, numbers, stored_members
from .kinds import Classifier, Column, Kind, Node, take

FIRST_ENTRY = 2**34  # the number of the first entry of an array, beyond those of all scalar variables
STEP = 1e-100  # imaginary, so that a derivative needs no difference
MAX_EXPANSIONS = 16  # a shared expression is written out this often,
SMALL_EXPRESSION = 48  # or without limit if it has no more nodes than this


class DataTable:
    """A vector of everything that is not a free variable, which can be evaluated again."""

    def __init__(self) -> None:
        self._size = 1
        self._constants: list[tuple[Indices, Vector]] = []
        self._mutable: dict[int, int] = {}
        self.nodes: list[Node] = []
        self._arrays: list[tuple[slice, Term, Indices | slice]] = []
        self._products: list[tuple[Indices, Indices, Indices, np.ufunc]] = []

    @property
    def has_arrays(self) -> bool:
        return bool(self._arrays)

    def constants(self, values: Vector) -> Indices:
        slots = self._reserve(len(values))
        self._constants.append((slots, values))
        return slots

    def mutable(self, column: Column) -> Indices:
        nodes = dict(zip(map(id, column), column))
        new = [key for key in nodes if key not in self._mutable]
        self._mutable.update(zip(new, self._reserve(len(new)).tolist()))
        self.nodes.extend(map(nodes.__getitem__, new))
        return np.fromiter(map(self._mutable.__getitem__, map(id, column)), int, len(column))

    def array(self, term: Term, at: Indices) -> Indices:
        """For these entries of an array expression without free variables."""
        if isinstance(term, Constant):
            return self.constants(term.numbers.reshape(-1))[at]
        for below in terms_below(term):
            if isinstance(below, Scalars):
                self.mutable(below.nodes)
        is_whole = term.size <= len(at)
        first = self._size
        slots = self._reserve(min(term.size, len(at)))
        self._arrays.append((slice(first, self._size), term, slice(None) if is_whole else at))
        return slots[at] if is_whole else slots

    def combine(self, left: Indices, right: Indices, operation: np.ufunc) -> Indices:
        if operation is np.multiply and every(left == ONE):
            return right
        slots = self._reserve(len(left))
        self._products.append((slots, left, right, operation))
        return slots

    def evaluate(self) -> Vector:
        data = np.full(self._size, 1.0)
        for slots, values in self._constants:
            data[slots] = values
        if self.nodes:
            data[list(self._mutable.values())] = numbers(self.nodes)
        for places, term, at in self._arrays:
            data[places] = self._array_values(term, data, {}).reshape(-1)[at]
        for slots, left, right, operation in self._products:
            data[slots] = np.where(data[left] == 0, 0.0, operation(data[left], data[right]))  # 0 switches the rest off
        return data

    def tangent(self, slopes: Vector, entry: tuple[Stored, int] | None = None) -> Vector:
        """The derivative of the vector, from that of each of `nodes`, and for an entry of an array that moves by 1."""
        data = self.evaluate()
        change = np.zeros(self._size)
        change[list(self._mutable.values())] = slopes
        moved = {}
        if entry is not None:
            stored, place = entry
            moved[id(stored)] = stored.numbers + STEP * 1j * (np.arange(stored.size) == place).reshape(stored.shape)
        for places, term, at in self._arrays:
            change[places] = self._array_values(term, data + STEP * 1j * change, moved).imag.reshape(-1)[at] / STEP
        for slots, left, right, operation in self._products:
            through_right = data[left] if operation is np.multiply else -data[slots] / data[right]
            change[slots] = operation(change[left], data[right]) + through_right * change[right]
        return change

    def _array_values(self, root: Term, data: Vector, moved: dict[int, Vector]) -> Vector:
        def compute(term: Term, *operands: Vector) -> Vector:
            if isinstance(term, Scalars):
                values = data[self.mutable(term.nodes)].reshape(term.shape)
                return values if values.imag.any() else values.real
            return moved[id(term)] if id(term) in moved else term.computed(*operands)

        return evaluated(root, compute)

    def _reserve(self, count: int) -> Indices:
        self._size += count
        return np.arange(self._size - count, self._size)


def aliases_of(block: Node) -> list[tuple[Node, Node]]:
    """Pairs of a free variable and the one that it stands for. Joined scenarios have them for what they share."""
    return getattr(block, "_sp_aliases", [])


class Leaves:
    """Numbers the variables in the order of their declaration. `unknowns` are data to treat as variables."""

    def __init__(
        self, block: Node, unknowns: Sequence[Node] = (), check_limits: Callable[[], None] = lambda: None
    ) -> None:
        self.check_limits = check_limits  # raises to end a walk that takes too long
        self.kinds = Classifier(expand_data=bool(unknowns))
        self.data = DataTable()
        self.variables: list[Node] = []
        self.named: dict[int, tuple[Node, Node]] = {}  # each named Expression, with what it stood for
        self.arrays: dict[int, tuple[Unknowns, int, Mask]] = {}  # each with its first entry, and which were fixed
        self.entry_count = 0
        self._holds_data: dict[int, tuple[Term, bool]] = {}
        self._index: dict[int, int] = {}
        self._fixed = np.zeros(0, bool)
        self._expansions: Counter[int] = Counter()
        self._is_large: dict[int, bool] = {}
        if is_kernel(block):
            self._register(list(block.component_data_objects(Var)))
        for component in () if is_kernel(block) else block.component_objects((Var, ArrayVar)):
            if isinstance(component, ArrayVar):
                self._first_entry(component.term)
            else:
                self._register(list(stored_members(component)))
        for copy, original in aliases_of(block):
            self._index[id(copy)] = self._index[id(original)]
        if unknowns:
            places = self.indices(unknowns)
            self._fixed[places] = False

    @property
    def fixed(self) -> Mask:
        return self._fixed[: len(self.variables)]

    def indices(self, column: Column) -> Indices:
        try:
            return np.fromiter(map(self._index.__getitem__, map(id, column)), int, len(column))
        except KeyError:  # declared outside the block, or a Param that counts as a fixed variable
            self._register(column, np.array([getattr(node, "fixed", True) for node in column]))
            return self.indices(column)

    def is_data(self, column: Column, parts: list[tuple[Kind, Indices | slice, Column]] | None = None) -> Mask:
        """`parts` are the column's split by kinds, if that is known."""
        mask = np.zeros(len(column), bool)
        for kind, where, nodes in parts or self.kinds.split(column):
            mask[where] = self.fixed_among(nodes) if kind is Kind.VARIABLE else kind in (Kind.NUMBER, Kind.DATA)
        return mask

    def fixed_among(self, variables: Column) -> Mask:
        indices = self.indices(variables)
        return self._fixed[indices]

    def holds_data(self, root: Term) -> bool:
        """Whether an array expression has no free variable."""
        for term in () if id(root) in self._holds_data else terms_below(root):
            if isinstance(term, Stored):
                check_not_expanded(term)
            if isinstance(term, Unknowns):
                self._first_entry(term)
                is_data = bool(term.is_fixed.all())
            elif isinstance(term, Scalars):
                is_data = bool(self.is_data(term.nodes).all())
            else:
                is_data = all(self._holds_data[id(operand)][1] for operand in term.operands)
            self._holds_data[id(term)] = term, is_data
        return self._holds_data[id(root)][1]

    def variables_at(self, term: Term, at: Indices) -> tuple[Indices, Mask] | None:
        """The numbers of these entries, and which are fixed. None unless the term holds variables alone."""
        if isinstance(term, Unknowns):
            return FIRST_ENTRY + self._first_entry(term) + at, term.is_fixed.reshape(-1)[at]
        if isinstance(term, Scalars) and [kind for kind, _, _ in self.kinds.split(term.nodes)] == [Kind.VARIABLE]:
            indices = self.indices(term.nodes)[at]
            return indices, self._fixed[indices]
        return None

    def places(self, numbers: Indices) -> Indices:
        """Of these leaves, once all are known: the entries of arrays follow the scalar variables."""
        if not self.arrays:
            return numbers
        return np.where(numbers >= FIRST_ENTRY, numbers + (len(self.variables) - FIRST_ENTRY), numbers)

    def _first_entry(self, unknowns: Unknowns) -> int:
        if id(unknowns) not in self.arrays:
            self.arrays[id(unknowns)] = unknowns, self.entry_count, unknowns.is_fixed.copy()
            self.entry_count += unknowns.size
        return self.arrays[id(unknowns)][1]

    def unwrap(self, column: Column) -> Column:
        """What named Expressions stand for."""
        bodies = list(map(attrgetter("expr"), column))
        self.named.update(zip(map(id, column), zip(column, bodies)))
        return bodies

    def overused(self, column: Column) -> Mask:
        """Count one more expansion of these expressions, and mark those to be shared instead."""
        keys = list(map(id, column))
        self._expansions.update(keys)
        mask = np.fromiter(map(self._expansions.__getitem__, keys), int, len(keys)) > MAX_EXPANSIONS
        frequent = np.flatnonzero(mask)
        mask[frequent] = [self._large(node) for node in take(column, frequent)]
        return mask

    def uncount(self, column: Column) -> None:
        """Take back an expansion that was given up."""
        self._expansions.subtract(map(id, column))

    def _large(self, named: Node) -> bool:
        if id(named) not in self._is_large:
            nodes = [named]
            for node in nodes:  # grows while it is read
                if len(nodes) > SMALL_EXPRESSION:
                    break
                if self.kinds.of(node) >= Kind.NAMED:
                    nodes.extend(getattr(node, "args", ())[: SMALL_EXPRESSION + 1])
            self._is_large[id(named)] = len(nodes) > SMALL_EXPRESSION
        return self._is_large[id(named)]

    def _register(self, nodes: Column, fixed: Mask | None = None) -> None:
        if fixed is None:
            fixed = fixed_flags(nodes)
        places = dict(zip(map(id, nodes), range(len(nodes))))
        if len(places) < len(nodes) or not self._index.keys().isdisjoint(places):
            new = np.array([place for key, place in places.items() if key not in self._index], dtype=int)
            nodes = take(nodes, new)
            fixed = fixed[new]
        start, end = len(self.variables), len(self.variables) + len(nodes)
        if end > len(self._fixed):  # doubling keeps many small components linear in time
            self._fixed = join([self._fixed, np.zeros(end, bool)], bool)
        self._fixed[start:end] = fixed
        self._index.update(zip(map(id, nodes), range(start, end)))
        self.variables.extend(nodes)
