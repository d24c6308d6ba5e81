"""The width of a sparse matrix's graph, which bounds the work of factoring it and takes far less to find."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..vectors import Indices, Mask, Matrix

LONG_ROW = 40  # entries, which is more than a stencil has,
LONG_RATIO = 10  # and times the usual number, from which a row or a column spans the mesh
THIN = 100  # a bandwidth up to which neither supernodes nor sweeps gain anything: that of an ODE's collocation
BORDER = 20  # long rows and columns, that add little to such a band


def is_long(counts: Indices) -> Mask:
    """Of rows or columns with so many entries."""
    if counts.max(initial=0) <= LONG_ROW:
        return np.zeros(len(counts), bool)
    return counts > max(LONG_ROW, LONG_RATIO * np.median(counts[counts > 0]))


def bandwidth(graph: Matrix) -> int:
    """Of a symmetric pattern, in Cuthill and McKee's order."""
    order = csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    return int((np.repeat(place, np.diff(graph.indptr)) - place[graph.indices]).max(initial=0))


def is_thin(tails: Indices, heads: Indices, order: int) -> bool:
    """Whether the graph with these edges is a narrow band with a small border."""
    is_border = is_long(np.bincount(tails, minlength=order) + np.bincount(heads, minlength=order))
    if np.count_nonzero(is_border) > BORDER:
        return False
    is_inner = ~(is_border[tails] | is_border[heads])
    tails, heads = tails[is_inner].astype(np.int32), heads[is_inner].astype(np.int32)
    graph = sparse.csr_array((np.ones(len(tails), bool), (tails, heads)), shape=(order, order))
    return bandwidth(graph + graph.T) <= THIN
