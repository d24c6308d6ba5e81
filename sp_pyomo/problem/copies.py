"""Variables that rows xᵢ = xⱼ tie together, as the pieces of a piecewise constant control are."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..functions.function import Function
from ..vectors import Mask, Vector, some


def surplus_copies(rows: Function, vanishes: Mask, lower: Vector, upper: Vector, preferred: Mask) -> Mask:
    """All but one of each set of copies that have the same bounds.

    `vanishes` marks the rows that are equations with a zero right-hand side. A preferred variable is the one kept.
    """
    matrix, starts = rows.linear_part, rows.pattern.starts
    at = starts[:-1][vanishes & ~rows.nonlinear & (starts[1:] - starts[:-1] == 2)]
    first, second = matrix.indices[at], matrix.indices[at + 1]
    tied = (matrix.data[at] == -matrix.data[at + 1]) & (matrix.data[at] != 0)
    if some(tied):
        tied &= ~(rows.varying_entries[at] | rows.varying_entries[at + 1])
        tied &= (lower[first] == lower[second]) & (upper[first] == upper[second])
        tied &= np.isfinite(lower[first]) | np.isfinite(upper[first])
    if some(tied):
        tied &= rows.values(np.zeros(len(lower)))[rows.pattern.rows[at]] == 0
    if not some(tied):
        return np.zeros(len(lower), bool)
    return _surplus(first[tied].tobytes(), second[tied].tobytes(), first.dtype, preferred.tobytes())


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
