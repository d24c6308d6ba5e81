"""Divide the variables into states, which the equations determine, and controls."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse import csgraph

from ..problem.arrays import Indices, Mask, Matrix, Vector, reciprocal, row_maxima, with_data
from ..problem.problem import Bounds
from ..problem.subproblem import Fault, SubproblemError

LARGEST_ASSIGNMENT = 12_000
NO_PIVOT = 1e-12  # of its row's largest entry


@dataclass
class Split:
    """Equation `equations[k]` is matched to the state `states[k]`."""

    equations: Indices
    states: Indices
    controls: Indices
    positions: Matrix  # the state Jacobian's pattern; its data say where its entries are in the whole Jacobian

    @cached_property
    def _graph(self) -> Matrix:
        graph = with_data(self.positions, np.ones(self.positions.nnz, np.int8))
        return (graph + graph.T).tocsr()

    @cached_property
    def width(self) -> int:
        """The state Jacobian's bandwidth after reordering: the size of a cross-section of its mesh."""
        graph = self._graph
        place = np.argsort(csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True))
        return int(np.abs(np.repeat(place, np.diff(graph.indptr)) - place[graph.indices]).max(initial=0))

    @property
    def fill(self) -> float:
        """The entries for each state in the factor of a matrix on the same graph. Finding it costs that factor."""
        dominant = self._graph + sparse.diags_array(2.0 * np.diff(self._graph.indptr))
        return qdldl.Solver(sparse.csc_matrix(dominant)).factors()[0].nnz / len(self.states)

    @property
    def is_three_dimensional(self) -> bool:
        """A cross-section has √m points on a plane mesh and m^⅔ in space."""
        return self.width**2 > 8 * len(self.states)

    def state_matrix(self, jacobian: Matrix) -> Matrix:
        return with_data(self.positions, jacobian.data[self.positions.data])


def find_split(jacobian: Matrix, curvature: Vector, bounds: Bounds, declared: Mask | None, likely: Mask) -> Split:
    """Match equations to states that have large coefficients, no bounds, and no curvature to precondition with."""
    equations = np.flatnonzero(bounds.row_lower == bounds.row_upper)
    if not len(equations):
        raise SubproblemError(Fault.UNSUITED, "the model has no equations")
    positions = with_data(jacobian, np.arange(jacobian.nnz))[equations]
    graph = with_data(positions, np.abs(jacobian.data[positions.data]))
    prices = pivot_prices(graph)
    eligible = (bounds.lower < bounds.upper) & (True if declared is None else ~declared)
    usable = (prices < 1 - np.log2(NO_PIVOT)) & eligible[graph.indices]
    # A control mostly enters a single equation, which breaks ties.
    is_bounded = np.isfinite(bounds.lower) | np.isfinite(bounds.upper)
    is_single = np.bincount(graph.indices, minlength=len(eligible)) == 1
    column_prices = 3.0 * is_bounded + 3.0 * (curvature > 0) + 1.0 * is_single
    prices = prices + column_prices[graph.indices]
    if likely.any():
        # Large pivots alone would shoot some states backward in time. So the set is chosen first, then the pivots.
        states = match(graph, np.where(likely[graph.indices], 1.0, prices + 10) * usable)
        usable &= np.isin(graph.indices, [] if states is None else states)
    states = match(graph, prices * usable)
    if states is None:
        reason = "with these controls " if declared is not None else ""
        raise SubproblemError(Fault.UNSUITED, f"{reason}the equations do not determine a set of states")
    is_control = np.ones(len(eligible), bool)
    is_control[states] = False
    return Split(equations, states, np.flatnonzero(is_control), positions[:, states].tocsr())


def pivot_prices(graph: Matrix) -> Vector:
    """For each magnitude, 1 plus the bits by which it falls short of its row's largest."""
    relative = graph.data * np.repeat(reciprocal(row_maxima(graph)), np.diff(graph.indptr))
    return 1 - np.log2(np.fmax(relative, NO_PIVOT))


def match(graph: Matrix, entry_prices: Vector) -> Indices | None:
    """A cheap column for every row, all different. A price of 0 forbids an entry."""
    prices = sparse.csr_array((entry_prices, graph.indices.copy(), graph.indptr.copy()), shape=graph.shape)
    prices.eliminate_zeros()
    rows, columns = prices.shape
    if rows > columns or not np.diff(prices.indptr).all():
        return None
    # On most meshes each equation's own cheapest variable is the answer already.
    cheapest = np.minimum.reduceat(prices.data, prices.indptr[:-1])
    owners = np.repeat(np.arange(rows), np.diff(prices.indptr))
    best = np.flatnonzero(prices.data <= cheapest[owners])
    choice = np.empty(rows, int)
    choice[owners[best]] = prices.indices[best]
    if np.bincount(choice).max() == 1:
        return choice
    if rows > LARGEST_ASSIGNMENT:
        return _match_by_thresholds(prices, owners, prices.data - cheapest[owners])
    if csgraph.maximum_bipartite_matching(prices, perm_type="column").min() < 0:
        return None
    # Whole numbers keep the assignment algorithm from crawling through near ties.
    return csgraph.min_weight_full_bipartite_matching(with_data(prices, np.round(2 * prices.data)))[1]


def _match_by_thresholds(prices: Matrix, owners: Indices, surcharges: Vector) -> Indices | None:
    """The assignment algorithm takes quadratic time. At scale, the least surcharge that any row must pay has to do."""
    for limit in (0.5, 1, 2, 3, 4, 6, 8, 12, 16, 32, np.inf):
        allowed = surcharges <= limit
        edges = sparse.csr_array((np.ones(allowed.sum()), (owners[allowed], prices.indices[allowed])), prices.shape)
        if (choice := csgraph.maximum_bipartite_matching(edges, perm_type="column")).min() >= 0:
            return choice
    return None
