"""Variables that rows xᵢ = xⱼ tie together, as the pieces of a piecewise constant control are."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...vectors import Indices, Mask, Vector
from ..functions.function import Function


def ties(rows: Function, lower: Vector, upper: Vector, row_lower: Vector, row_upper: Vector) -> Indices:
    """The Jacobian's first entry of each equation a·xᵢ − a·xⱼ + b = 0 whose variables have the same bounds."""
    matrix, starts = rows.linear_part, rows.pattern.starts
    at = starts[:-1][(starts[1:] - starts[:-1] == 2) & ~rows.nonlinear & (row_lower == 0) & (row_upper == 0)]
    if len(at):
        at = at[(matrix.data[at] == -matrix.data[at + 1]) & (matrix.data[at] != 0)]
    if not len(at):
        return at
    first, second = matrix.indices[at], matrix.indices[at + 1]
    tied = ~(rows.varying_entries[at] | rows.varying_entries[at + 1])
    tied &= (lower[first] == lower[second]) & (upper[first] == upper[second])
    return at[tied & (np.isfinite(lower[first]) | np.isfinite(upper[first]))]


def surplus_copies(rows: Function, at: Indices, preferred: Indices) -> Mask:
    """All but one of each set of copies, which those `ties` make whose b is 0. A preferred variable is the one kept."""
    count, columns = rows.shape[1], rows.pattern.columns
    at = at[rows.values(np.zeros(count))[rows.pattern.rows[at]] == 0]
    if not len(at):
        return np.zeros(count, bool)
    is_preferred = np.zeros(count, bool)
    is_preferred[preferred] = True
    return _surplus(columns[at].tobytes(), columns[at + 1].tobytes(), columns.dtype, is_preferred.tobytes())


@lru_cache(2)  # a re-solve asks again, for the whole problem and the presolved one
def _surplus(firsts: bytes, seconds: bytes, index_type: np.dtype, preferences: bytes) -> Mask:
    first, second = np.frombuffer(firsts, index_type), np.frombuffer(seconds, index_type)
    preferred = np.frombuffer(preferences, bool)
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(len(preferred),) * 2)
    order = np.argsort(~preferred, kind="stable")
    labels = csgraph.connected_components(graph, directed=False)[1]
    surplus = np.ones(len(preferred), bool)
    surplus[order[np.unique(labels[order], return_index=True)[1]]] = False
    return surplus
