"""A local feedback law u = v + Γ y, under which the reduced Hessian is close to the controls' own.

With the gain √(H_y / H_u), the cost H_y y² + H_u u² is about H_u v². That is the matching idea of J. W. Pearson,
J. Gondzio: Fast interior point solution of quadratic programming problems arising from PDE-constrained optimization,
Numer. Math. 137 (2017), used as a change of variables. So it needs neither a diagonal nor an invertible H.
"""

import numpy as np
from scipy import sparse

from ...vectors import Indices, Pattern, Vector, accumulate, join, reciprocal, with_data
from ...verdict.status import Meter
from ..band import LONG_ROW
from ..controls.null_space import ControlProgram, NullSpace
from ..factors.block_triangular import BlockTriangular, ordered_components
from ..system import SaddleSystem


class Feedback:
    """Ties each local control to a state of the first block that it enters, so that the blocks stay as they are."""

    def __init__(self) -> None:
        self._entries: tuple[Indices, Indices] | None = None  # of the last closed loop, beyond those of S

    def null_space(self, program: ControlProgram, system: SaddleSystem, meter: Meter) -> NullSpace | None:
        """None if no control is local."""
        split = program.split
        coupling = program.coupling.tocsc()
        if self._entries is None:
            self._labels = ordered_components(split.positions)
        state = split.state_matrix(system.matrix)
        pivots = state.diagonal()
        owners = np.repeat(np.arange(coupling.shape[1]), np.diff(coupling.indptr))
        ties = self._ties(coupling.indices, owners, np.abs(coupling.data / pivots[coupling.indices]))
        if not len(ties):
            return None
        controls = owners[ties]
        states = coupling.indices[ties]
        slopes = coupling.data[ties]

        # A control that drives several states alike, one in each scenario, answers for the cost of them all.
        responses = (coupling.data / pivots[coupling.indices]) ** 2
        is_parallel = self._labels[coupling.indices] != self._labels[_spread(states, controls, owners)]
        is_parallel[ties] = True
        weights = np.maximum(program.diagonal[program.states], 0.0)[coupling.indices]
        stakes = accumulate(owners, is_parallel * weights * responses, coupling.shape[1])[controls]
        stakes *= reciprocal(responses[ties])
        reaches = slopes / program.control_weights[controls]
        shares = accumulate(states, slopes * reaches, len(pivots))[states]
        gains = np.sign(pivots[states]) * reaches * np.sqrt(stakes * reciprocal(shares))

        is_fed = np.isin(owners, controls)
        rows, columns = coupling.indices[is_fed], _spread(states, controls, owners)[is_fed]
        added = (coupling.data * _spread(gains, controls, owners))[is_fed]
        added /= program.row_factors[rows] * program.state_units[columns]
        self._analyse(split.positions, rows, columns)
        self._blocks.factor(self._pattern.assemble(join([system.jacobian.data[split.positions.data], added])), meter)
        return NullSpace(program, self._blocks, sparse.csr_array((gains, (controls, states)), coupling.shape[::-1]))

    def _ties(self, rows: Indices, owners: Indices, responses: Vector) -> Indices:
        """For each local control, its entry of B with the largest response among those in its first block."""
        if not len(rows):
            return rows
        starts = np.flatnonzero(np.diff(owners, prepend=-1))
        counts = np.diff(starts, append=len(owners))
        labels = self._labels[rows]
        is_first = labels == np.repeat(np.minimum.reduceat(labels, starts), counts)
        scores = np.where(is_first, np.nan_to_num(responses), -1.0)
        best = np.flatnonzero(scores == np.repeat(np.maximum.reduceat(scores, starts), counts))
        best = best[np.diff(owners[best], prepend=-1) > 0]
        return best[np.add.reduceat(is_first.astype(int), starts) <= LONG_ROW]

    def _analyse(self, positions: sparse.csr_array, rows: Indices, columns: Indices) -> None:
        if self._entries is not None and all(map(np.array_equal, self._entries, (rows, columns))):
            return
        own_rows = np.repeat(np.arange(positions.shape[0]), np.diff(positions.indptr))
        self._pattern = Pattern(positions.shape, join([own_rows, rows], int), join([positions.indices, columns], int))
        places = with_data(self._pattern.matrix(np.zeros(0)), np.arange(self._pattern.size))
        self._entries = (rows, columns)
        self._blocks = BlockTriangular(places)


def _spread(values: Vector, controls: Indices, owners: Indices) -> Vector:
    """The value of each entry's control, and 0 if it has none."""
    table = np.zeros(owners[-1] + 1, values.dtype)
    table[controls] = values
    return table[owners]
