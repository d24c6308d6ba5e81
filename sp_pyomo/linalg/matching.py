"""A cheap column for each row of a sparse matrix, all different, in nearly linear time."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..problem.arrays import Indices, Matrix, Vector, join, reciprocal, row_maxima, with_data

LARGEST_ASSIGNMENT = 12_000  # rows up to which the best matching is affordable, although it takes quadratic time
NO_PIVOT = 1e-12  # of its row's largest entry
SURCHARGES = (0.5, 1, 2, 3, 4, 6, 8, 12, 16, 32, np.inf)  # in bits, that are allowed in turn
FAIR_SURCHARGE = 2  # a row is left out only if this does not get it a column
UNMATCHED = -1


def pivot_prices(graph: Matrix) -> Vector:
    """For each magnitude, 1 plus the bits by which it falls short of its row's largest."""
    relative = graph.data * np.repeat(reciprocal(row_maxima(graph)), np.diff(graph.indptr))
    return 1 - np.log2(np.fmax(relative, NO_PIVOT))


def match(graph: Matrix, entry_prices: Vector, spare: int = 0) -> Indices | None:
    """The column of each row. A price of 0 forbids an entry. A large matrix may leave `spare` rows UNMATCHED."""
    prices = sparse.csr_array((entry_prices, graph.indices.copy(), graph.indptr.copy()), shape=graph.shape)
    prices.eliminate_zeros()
    rows, columns = prices.shape
    if rows > columns or not np.diff(prices.indptr).all():
        return None
    # On most meshes each equation's own cheapest variable is the answer already.
    owners = np.repeat(np.arange(rows), np.diff(prices.indptr))
    surcharges = prices.data - np.minimum.reduceat(prices.data, prices.indptr[:-1])[owners]
    choice = np.empty(rows, int)
    choice[owners[surcharges == 0]] = prices.indices[surcharges == 0]
    is_contested = np.bincount(choice)[choice] > 1
    if not is_contested.any():
        return choice
    choice[is_contested] = UNMATCHED
    if rows <= LARGEST_ASSIGNMENT:
        if _augmented(choice, owners, prices.indices, columns).min() == UNMATCHED:
            return None
        # Whole numbers keep the assignment algorithm from crawling through near ties.
        return csgraph.min_weight_full_bipartite_matching(with_data(prices, np.round(2 * prices.data)))[1]
    for limit in SURCHARGES:
        allowed = surcharges <= limit
        choice = _augmented(choice, owners[allowed], prices.indices[allowed], columns)
        if np.count_nonzero(choice == UNMATCHED) <= (spare if limit >= FAIR_SURCHARGE else 0):
            return choice
    return None


def largest_matching(graph: Matrix) -> Indices:
    """A column for as many rows as possible, whatever the entries are."""
    rows = np.repeat(np.arange(graph.shape[0]), np.diff(graph.indptr))
    return _augmented(np.full(graph.shape[0], UNMATCHED), rows, graph.indices, graph.shape[1])


def _augmented(choice: Indices, rows: Indices, columns: Indices, width: int) -> Indices:
    """A largest matching over these edges, reached from `choice` by shortest augmenting paths.

    It is Dinic's maximum flow, since SciPy's bipartite matching starts afresh and takes minutes on some meshes.
    """
    height, is_new = len(choice), choice[rows] != columns
    source, sink = height + width, height + width + 1
    lonely, matched = np.flatnonzero(choice == UNMATCHED), np.flatnonzero(choice != UNMATCHED)
    vacant = np.delete(np.arange(width), choice[matched])
    tails = join([np.full(len(lonely), source), rows[is_new], height + choice[matched], height + vacant], int)
    heads = join([lonely, height + columns[is_new], matched, np.full(len(vacant), sink)], int)
    edges = np.ones(len(tails), np.int32), (tails.astype(np.int32), heads.astype(np.int32))
    flow = csgraph.maximum_flow(sparse.csr_array(edges, shape=(sink + 1, sink + 1)), source, sink).flow.tocoo()
    is_taken = (flow.data > 0) & (flow.row < height)
    choice = choice.copy()
    choice[flow.row[is_taken]] = flow.col[is_taken] - height
    return choice
