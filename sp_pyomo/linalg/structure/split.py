"""Divide the variables into states, which the equations determine, and controls."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph

from ...nlp.problem.problem import Bounds
from ...nlp.subproblem.subproblem import Fault, SubproblemError
from ...vectors import Indices, Mask, Matrix, Vector, with_data
from ..band import bandwidth, is_long
from ..factors.supernodal import factor_entries
from .matching import NO_PIVOT, UNMATCHED, match, pivot_prices

SPARE_EQUATIONS = 100  # that may be left without a state, such as terminal conditions: each costs a sweep
SPARE_SHARE = 0.01  # and at most this share of all
SPATIAL = 8  # width² / states: at most 2 on a plane mesh, and growing with the mesh in space
KKT_FILL = 7.5  # times the entries in a column of S's factor, that one of the KKT matrix's has
# In bits of pivot size, what a variable must offer more to be a state if it
BOUNDED = CURVED = 3.0  # has a bound, or curvature to precondition with,
SINGLE = 1.0  # enters one equation only, as a control mostly does,
UNLIKELY = 10.0  # spans the mesh as a duration does, or is not among those that pyomo.dae differentiates


@dataclass
class Split:
    """Equation `equations[k]` is matched to the state `states[k]`. A few equations may have none."""

    equations: Indices
    states: Indices
    controls: Indices
    positions: Matrix  # the state Jacobian's pattern; its data say where its entries are in the whole Jacobian
    control_positions: Matrix  # the same for the controls

    @cached_property
    def _graph(self) -> Matrix:
        graph = with_data(self.positions, np.ones(self.positions.nnz, np.int8))
        return (graph + graph.T).tocsr()

    @cached_property
    def _parts(self) -> tuple[int, Indices]:
        return csgraph.connected_components(self._graph, connection="strong")  # which needs no transpose

    @property
    def parts(self) -> Indices:
        """For each state, which of the independent sets it belongs to."""
        return self._parts[1]

    @property
    def is_connected(self) -> bool:
        return self._parts[0] == 1

    @property
    def sharing(self) -> float:
        """How many independent sets of states, such as scenarios, a control drives on average."""
        if self.is_connected:
            return 1.0
        count, parts = self._parts
        coupling = self.control_positions.tocoo()
        pairs = np.unique(coupling.col.astype(np.int64) * count + parts[coupling.row])
        return max(len(pairs) / max(len(np.unique(coupling.col)), 1), 1.0)

    @cached_property
    def width(self) -> int:
        """The state Jacobian's bandwidth after reordering: the size of a cross-section of its mesh."""
        return bandwidth(self._graph)

    @property
    def kkt_flops(self) -> float:
        """Of factoring the KKT matrix, for each state, from the fill of a matrix on the same graph."""
        entries = factor_entries(with_data(self._graph, np.ones(self._graph.nnz)))
        return (KKT_FILL * (entries / len(self.states) - 1)) ** 2

    @property
    def is_three_dimensional(self) -> bool:
        """A cross-section has √m points on a plane mesh and m^⅔ in space."""
        return self.width**2 > SPATIAL * len(self.states)

    def state_matrix(self, jacobian: Matrix) -> Matrix:
        return with_data(self.positions, jacobian.data[self.positions.data])

    def control_matrix(self, jacobian: Matrix) -> Matrix:
        return with_data(self.control_positions, jacobian.data[self.control_positions.data])


def long_rows(matrix: Matrix) -> Mask:
    return is_long(np.diff(matrix.indptr))


def find_split(
    jacobian: Matrix, curvature: Vector, bounds: Bounds, declared: Mask | None, likely: Mask, is_whole: bool
) -> Split:
    """Match equations to states that have large coefficients, no bounds, and no curvature to precondition with.

    Unless the split `is_whole`, an equation over the whole mesh gets no state, since it would join all time steps.
    """
    is_equation = bounds.is_equation
    spans_mesh = is_equation & long_rows(jacobian)
    equations = np.flatnonzero(
        is_equation if is_whole or spans_mesh.sum() > SPARE_EQUATIONS else is_equation & ~spans_mesh
    )
    if not len(equations):
        raise SubproblemError(Fault.UNSUITED, "the model has no equations")
    positions = with_data(jacobian, np.arange(jacobian.nnz))[equations]
    graph = with_data(positions, np.abs(jacobian.data[positions.data]))
    prices = pivot_prices(graph)
    spare = 0 if is_whole else min(SPARE_EQUATIONS, int(SPARE_SHARE * len(equations)))
    eligible = (bounds.lower < bounds.upper) & (True if declared is None else ~declared)
    usable = (prices < 1 - np.log2(NO_PIVOT)) & eligible[graph.indices]
    is_bounded = np.isfinite(bounds.lower) | np.isfinite(bounds.upper)
    uses = np.bincount(graph.indices, minlength=len(eligible))
    column_prices = BOUNDED * is_bounded + CURVED * (curvature > 0) + SINGLE * (uses == 1) + UNLIKELY * is_long(uses)
    prices = prices + column_prices[graph.indices]
    if likely.any():
        # Large pivots alone would shoot some states backward in time. So the set is chosen first, then the pivots.
        states = match(graph, np.where(likely[graph.indices], 1.0, prices + UNLIKELY) * usable, spare)
        usable &= np.isin(graph.indices, [] if states is None else states)
    states = match(graph, prices * usable, spare)
    if states is None:
        reason = "with these controls " if declared is not None else ""
        raise SubproblemError(Fault.UNSUITED, f"{reason}the equations do not determine a set of states")
    if len(kept := np.flatnonzero(states != UNMATCHED)) < len(states):
        equations = equations[kept]
        states = states[kept]
        positions = positions[kept]
    controls = np.delete(np.arange(len(eligible)), states)
    return Split(equations, states, controls, positions[:, states].tocsr(), positions[:, controls].tocsr())
