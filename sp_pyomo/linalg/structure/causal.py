"""The order in which equations determine states, once the controls are given."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...nlp.optimality.point import Point
from ...nlp.problem.problem import Bounds
from ...nlp.subproblem.scaling import Scaling
from ...vectors import Indices, Mask, Matrix, Vector, with_data
from ..factors.block_triangular import ordered_components
from .matching import match, pivot_prices

BOUNDED = 1.0  # bits of pivot size that a variable between two bounds must offer more, since a control mostly has them
UNLIKELY = 10.0  # and one that pyomo.dae does not differentiate, in a model where it does
NONLINEAR = 1.0  # and one without a linear term, since a scheme is linear in its new state however stiff the rest
BACKWARD = 1.0  # and one that would be solved for backward in time
GLOBAL = 10  # times the usual number of equations: a variable in more, as a duration is, would join all steps in one
SPARE = 3.0  # the price of leaving an equation out


@dataclass(frozen=True)
class Causality:
    """`equations[k]` determines `states[k]`. Each block needs only itself and earlier ones."""

    equations: Indices
    states: Indices
    positions: Matrix  # the state Jacobian's pattern; its data say where its entries are in the whole Jacobian
    ends: Indices  # of the blocks
    lines: Indices  # states share a number if they stand at the same place of one variable in different blocks

    @property
    def largest_block(self) -> int:
        return int(np.diff(self.ends, prepend=0).max())


def find_causality(point: Point, declared: Mask | None, likely: Mask, families: Indices) -> Causality | None:
    """Equations that only controls could meet, such as terminal conditions, are left out."""
    bounds = point.problem.bounds
    factors = Scaling.at(point).jacobian_factors
    equations = np.flatnonzero(bounds.is_equation)
    eligible = (bounds.lower < bounds.upper) & (True if declared is None else ~declared)
    if not len(equations):
        return None
    positions = with_data(point.jacobian, np.arange(point.jacobian.nnz))[equations]
    graph, linear = (
        with_data(positions, np.abs(matrix.data * factors)[positions.data])
        for matrix in (point.jacobian, point.problem.constraints.linear_part)
    )
    prices = np.minimum(pivot_prices(linear), pivot_prices(graph) + NONLINEAR) * eligible[graph.indices]
    is_square = eligible.sum() == len(equations)  # then every matching gives the same blocks
    states = match(graph, np.sign(prices)) if is_square else _choose_states(graph, prices, bounds, likely)
    if states is None or not (kept := states < len(eligible)).any():
        return None
    equations, states = equations[kept], states[kept]
    positions = positions[np.flatnonzero(kept)][:, states].tocsr()
    labels = ordered_components(positions)
    order = np.argsort(labels, kind="stable")
    ends = np.cumsum(np.bincount(labels))
    lines = _lines(labels[order], states[order], families[states[order]])
    return Causality(equations[order], states[order], positions[order][:, order].tocsr(), ends, lines)


def _lines(blocks: Indices, states: Indices, families: Indices) -> Indices:
    order = np.lexsort((states, families, blocks))
    groups = (blocks * (families.max() + 1) + families)[order]
    places = np.empty(len(order), int)
    places[order] = np.arange(len(order)) - np.searchsorted(groups, groups)
    return np.unique(families * (places.max() + 1) + places, return_inverse=True)[1]


def _choose_states(graph: Matrix, prices: Vector, bounds: Bounds, likely: Mask) -> Indices | None:
    """Each equation may also take a spare column of its own, which leaves it out."""
    count = graph.shape[0]
    columns = graph.indices
    is_allowed = prices > 0
    is_bounded = np.isfinite(bounds.lower) & np.isfinite(bounds.upper)
    uses = np.bincount(columns)
    is_allowed &= uses[columns] <= GLOBAL * np.median(uses[uses > 0])
    if likely.any():
        prices = np.where(likely[columns], 1.0, prices + UNLIKELY)
    prices = prices + BOUNDED * (is_bounded & ~likely)[columns]

    # A step's equation has pivots of one size at both of its ends. The later end is the one that later equations use.
    rows = np.repeat(np.arange(count), np.diff(graph.indptr))
    is_strong = is_allowed & (prices <= 1 + SPARE)
    last_uses = np.zeros(len(likely), int)
    latest = np.zeros(count, int)
    np.maximum.at(last_uses, columns[is_strong], rows[is_strong])
    np.maximum.at(latest, rows[is_strong], last_uses[columns[is_strong]])
    prices = (prices + BACKWARD * (last_uses[columns] < latest[rows])) * is_allowed
    spare = np.full(count, 1 + SPARE + BACKWARD + UNLIKELY * likely.any())
    wide = sparse.hstack([with_data(graph, prices), sparse.diags_array(spare)], format="csr")
    return match(wide, wide.data)
