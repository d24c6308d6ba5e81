"""A local feedback law u = v + Γ y, under which the reduced Hessian is close to the controls' own.

With the gain √(H_y / H_u), the cost H_y y² + H_u u² is about H_u v². That is the matching idea of J. W. Pearson,
J. Gondzio: Fast interior point solution of quadratic programming problems arising from PDE-constrained optimization,
Numer. Math. 137 (2017), used as a change of variables. So it needs neither a diagonal nor an invertible H.
"""

import numpy as np
from scipy import sparse

from ...vectors import Indices, Mask, Pattern, Vector, accumulate, join, reciprocal, spans, with_data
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
        responses = (coupling.data / pivots[coupling.indices]) ** 2
        ties, is_first = self._ties(coupling.indices, owners, responses)
        if not len(ties):
            return None

        # A control that drives several states alike, one in each scenario, answers for the cost of them all.
        is_parallel = ~is_first
        is_parallel[ties] = True
        stakes = np.maximum(program.diagonal[program.states], 0.0)[coupling.indices]
        pooled = accumulate(owners, is_parallel * stakes * responses, coupling.shape[1])
        stakes[ties] = pooled[owners[ties]] * reciprocal(responses[ties])

        reaches = coupling.data / program.control_weights[owners]
        powers = coupling.data * reaches
        tied = accumulate(coupling.indices[ties], powers[ties], len(pivots))[coupling.indices]
        # Under a mass matrix, a stiff state whose own control is at a bound is held by its neighbours' controls.
        is_used = is_first & (powers > tied) & (stakes * powers > pivots[coupling.indices] ** 2)
        is_used[ties] = True
        states = coupling.indices[is_used]
        shares = accumulate(states, powers[is_used], len(pivots))[states]
        gains = np.sign(pivots[states]) * reaches[is_used] * np.sqrt(stakes[is_used] * reciprocal(shares))
        controls = owners[is_used]

        fed, entries = spans(coupling.indptr, controls)
        rows, columns = coupling.indices[entries], states[fed]
        added = coupling.data[entries] * gains[fed] / (program.row_factors[rows] * program.state_units[columns])
        self._analyse(split.positions, rows, columns)
        self._blocks.factor(self._pattern.assemble(join([system.jacobian.data[split.positions.data], added])), meter)
        return NullSpace(program, self._blocks, sparse.csr_array((gains, (controls, states)), coupling.shape[::-1]))

    def _ties(self, rows: Indices, owners: Indices, responses: Vector) -> tuple[Indices, Mask]:
        """For each local control, its entry of B with the largest response in its first block; and all those there."""
        if not len(rows):
            return rows, np.zeros(0, bool)
        starts = np.flatnonzero(np.diff(owners, prepend=-1))
        counts = np.diff(starts, append=len(owners))
        labels = self._labels[rows]
        is_first = labels == np.repeat(np.minimum.reduceat(labels, starts), counts)
        scores = np.where(is_first, np.nan_to_num(responses), -1.0)
        best = np.flatnonzero(scores == np.repeat(np.maximum.reduceat(scores, starts), counts))
        best = best[np.diff(owners[best], prepend=-1) > 0]
        is_local = np.add.reduceat(is_first.astype(int), starts) <= LONG_ROW
        return best[is_local], is_first & np.repeat(is_local, counts)

    def _analyse(self, positions: sparse.csr_array, rows: Indices, columns: Indices) -> None:
        if self._entries is not None and all(map(np.array_equal, self._entries, (rows, columns))):
            return
        own_rows = np.repeat(np.arange(positions.shape[0]), np.diff(positions.indptr))
        self._pattern = Pattern(positions.shape, join([own_rows, rows], int), join([positions.indices, columns], int))
        places = with_data(self._pattern.matrix(np.zeros(0)), np.arange(self._pattern.size))
        self._entries = (rows, columns)
        self._blocks = BlockTriangular(places)
