"""Join the shapes that act on the same variables, so that what they share is computed once.

The rows of one Runge-Kutta step all hold its stages. Terms that are linked by their variables form a *cell*, such as
one time step, and cells with the same terms become the instances of one shape with many outputs.
"""

import casadi
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...vectors import Indices, join
from .terms import Entries, TermGroup

FEW_GROUPS = 3  # fewer have too little to share
MOST_TERMS = 400  # in a cell; more are linked along a whole mesh
REPEATS = 4  # of the mean cell, at least: a short mesh that is one cell would be differentiated term by term
MOST_INSTANCES = 200_000  # beyond which shapes are those of a mesh, and too small to share anything
COMMON = 16  # an input that so many instances have in common, as a free final time, does not link them


def merged(groups: list[TermGroup]) -> list[TermGroup]:
    """The same terms in at most half as many groups, or else the groups as they are."""
    repeated = [group for group in groups if len(group.slots) > 1]
    counts = [len(group.slots) for group in repeated]
    if len(repeated) < FEW_GROUPS or sum(counts) > MOST_INSTANCES:
        return groups
    cells = _cells(repeated)
    sizes = np.bincount(cells)
    if sizes.max() > MOST_TERMS:
        return groups
    owners = np.repeat(np.arange(len(repeated)), counts)
    instances = join(map(np.arange, counts), int)
    order = np.lexsort((join((group.entries.rows for group in repeated), int), owners, cells))
    starts = np.cumsum(sizes) - sizes
    kinds = []  # for each kind of cell, the terms of each cell in a row
    for size in np.unique(sizes).tolist():
        terms = order[starts[sizes == size, None] + np.arange(size)]
        labels = np.unique(owners[terms], axis=0, return_inverse=True)[1].ravel()
        kinds += [terms[labels == label] for label in range(min(labels.max() + 1, len(repeated)))]
        if 2 * len(kinds) > len(repeated):
            return groups
    if REPEATS * sum(terms.shape[1] for terms in kinds) > sum(counts):
        return groups
    joined = [_joined([repeated[at] for at in owners[terms[0]]], instances[terms]) for terms in kinds]
    return joined + [group for group in groups if len(group.slots) == 1]


def _cells(groups: list[TermGroup]) -> Indices:
    """A label for each instance of each group."""
    terms, columns, first = [], [], 0
    for group in groups:
        own = group.entries.columns
        distinct = 1 + np.count_nonzero(np.diff(np.sort(own, axis=0), axis=0), axis=0)
        own = own[:, (COMMON * distinct > len(own)) & (distinct > 1)]
        terms.append(np.repeat(first + np.arange(len(own)), own.shape[1]))
        columns.append(own)
        first += len(own)
    variables = np.unique(join(columns, int), return_inverse=True)[1]
    size = first + variables.max(initial=0) + 1
    graph = sparse.coo_array((np.ones(len(variables)), (join(terms, int), first + variables)), (size, size))
    return np.unique(csgraph.connected_components(graph, directed=False)[1][:first], return_inverse=True)[1]


def _joined(shapes: list[TermGroup], instances: Indices) -> TermGroup:
    """Term k of each cell is the instance `instances[cell, k]` of `shapes[k]`."""
    count = len(instances)
    variables, constants = _Inputs(count), _Inputs(count)
    sums: dict[tuple[bytes, ...], tuple[casadi.SX, int, Entries]] = {}
    for shape, at in zip(shapes, instances.T):
        own = shape.entries
        inputs = casadi.vertcat(variables.symbols(own.columns[at]), constants.symbols(shape.slots[at]))
        term = casadi.substitute(shape.outputs, casadi.vertcat(shape.variables, shape.constants), inputs)
        rows, coefficients, factors = own.rows[at, 0], own.coefficients[at, 0], own.factors[at, 0]
        if coefficients[0] and (coefficients == coefficients[0]).all():  # then the terms of a row add up in the shape
            term, coefficients = coefficients[0] * term, np.ones(count)
        key = (rows.tobytes(), coefficients.tobytes(), factors.tobytes(), shape.degrees.tobytes())
        sums[key] = (
            term + sums[key][0] if key in sums else term,
            shape.degrees[0],
            Entries(rows, rows, coefficients, factors),
        )
    outputs, degrees, parts = zip(*sums.values())
    rows, coefficients, factors = (
        np.column_stack([getattr(part, name) for part in parts]) for name in ("rows", "coefficients", "factors")
    )
    entries = Entries(rows, variables.indices, coefficients, factors)
    return TermGroup(
        variables.all, constants.all, casadi.cse(casadi.vcat(outputs)), np.array(degrees), constants.indices, entries
    )


class _Inputs:
    """One symbol for inputs that are the same in every cell."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._known: dict[bytes, tuple[casadi.SX, Indices]] = {}

    def symbols(self, indices: Indices) -> casadi.SX:
        for column in indices.T:
            if column.tobytes() not in self._known:
                self._known[column.tobytes()] = casadi.SX.sym("input"), column
        return casadi.vcat([casadi.SX(0, 1), *(self._known[column.tobytes()][0] for column in indices.T)])

    @property
    def all(self) -> casadi.SX:
        return casadi.vcat([casadi.SX(0, 1), *(symbol for symbol, _ in self._known.values())])

    @property
    def indices(self) -> Indices:
        return np.column_stack([np.zeros((self._count, 0), int), *(column for _, column in self._known.values())])
