"""A local feedback law u = v + Γ y, under which the reduced Hessian is close to the controls' own.

With the gain √(H_y / H_u), the cost H_y y² + H_u u² is about H_u v². That is the matching idea of J. W. Pearson,
J. Gondzio: Fast interior point solution of quadratic programming problems arising from PDE-constrained optimization,
Numer. Math. 137 (2017), used as a change of variables. So it needs neither a diagonal nor an invertible H.
"""

import numpy as np
from scipy import sparse

from ...nlp.optimality.status import Meter
from ...vectors import Indices, Matrix, Pattern, Vector, accumulate, join, reciprocal, some, spans, with_data
from ..band import LONG_ROW
from ..controls.null_space import ControlProgram, NullSpace
from ..factors.block_triangular import BlockTriangular, ordered_components
from ..structure.split import Split
from ..system import SaddleSystem


class _Drives:
    """The entries of B, control by control. Only their values change from one step to the next."""

    def __init__(self, coupling: Matrix, split: Split) -> None:
        self.shape, self._pattern = coupling.shape, (coupling.indptr, coupling.indices)
        by_control = with_data(coupling, np.arange(coupling.nnz)).tocsc()
        self.sources, self.rows, self.starts = by_control.data, by_control.indices.astype(np.intp), by_control.indptr
        self.owners = np.repeat(np.arange(self.shape[1]), np.diff(self.starts))
        self._firsts = np.flatnonzero(np.diff(self.owners, prepend=-1))
        self._counts = np.diff(self._firsts, append=len(self.owners))
        self.pivots_at = split.positions.diagonal()
        blocks = ordered_components(split.positions)[self.rows]
        is_first = blocks == self._of_control(np.minimum, blocks)
        # Those of a local control in the first block that it enters.
        self.is_first = is_first & (self._of_control(np.add, is_first.astype(int)) <= LONG_ROW)
        # Those in other scenarios. A later time step is none: a gain for its stiff state would hold a free one too.
        parts = split.parts[self.rows]
        self.is_parallel = parts != self._of_control(np.maximum, np.where(is_first, parts, -1))

    def are_of(self, coupling: Matrix) -> bool:
        """Soft rows bring controls of their own."""
        pattern = coupling.indptr, coupling.indices
        return coupling.shape == self.shape and all(map(np.array_equal, pattern, self._pattern))

    def ties(self, responses: Vector) -> Indices:
        """For each local control, its entry with the largest response in its first block."""
        scores = np.fmax(responses, 0.0) * self.is_first
        best = np.flatnonzero(self.is_first & (scores == self._of_control(np.fmax, scores)))
        return best[np.diff(self.owners[best], prepend=-1) > 0]

    def _of_control(self, reduction: np.ufunc, values: Vector) -> Vector:
        return reduction.reduceat(values, self._firsts).repeat(self._counts) if len(values) else values


class Feedback:
    """Ties each local control to a state of the first block that it enters, so that the blocks stay as they are."""

    def __init__(self) -> None:
        self._drives: _Drives | None = None
        self._used: Indices | None = None  # the entries of B that had a gain in the last closed loop

    def null_space(self, program: ControlProgram, system: SaddleSystem, meter: Meter) -> NullSpace | None:
        """None if no control is local."""
        split = program.split
        if self._drives is None or not self._drives.are_of(program.coupling):
            self._drives, self._used = _Drives(program.coupling, split), None
        drives = self._drives
        rows, owners, slopes = drives.rows, drives.owners, program.coupling.data[drives.sources]
        pivots = system.matrix.data[drives.pivots_at]
        responses = (slopes / pivots[rows]) ** 2
        if not len(ties := drives.ties(responses)):
            return None

        # A control that drives several states alike, one in each scenario, answers for the cost of them all.
        stakes = np.maximum(program.diagonal[program.states], 0.0)[rows]
        if some(is_parallel := drives.is_parallel):
            pooled = accumulate(owners, is_parallel * stakes * responses, drives.shape[1])
            stakes[ties] += pooled[owners[ties]] * reciprocal(responses[ties])

        reaches = slopes / program.control_weights[owners]
        powers = slopes * reaches
        tied = accumulate(rows[ties], powers[ties], len(pivots))[rows]
        # Under a mass matrix, a stiff state whose own control is at a bound is held by its neighbours' controls.
        is_used = drives.is_first & (powers > tied) & (stakes * powers > (pivots**2)[rows])
        is_used[ties] = True
        used = np.flatnonzero(is_used)
        states, controls = rows[used], owners[used]
        shares = accumulate(states, powers[used], len(pivots))[states]
        gains = np.sign(pivots[states]) * reaches[used] * np.sqrt(stakes[used] * reciprocal(shares))

        self._analyse(split.positions, drives, used)
        added = (slopes / program.constraint_factors[rows])[self._entries] * (gains / program.state_units[states])[
            self._fed
        ]
        self._blocks.factor(self._pattern.assemble(join([system.jacobian.data[split.positions.data], added])), meter)
        return NullSpace(program, self._blocks, sparse.csr_array((gains, (controls, states)), drives.shape[::-1]))

    def _analyse(self, positions: sparse.csr_array, drives: _Drives, used: Indices) -> None:
        """Each gain adds its control's column of B to its state's column of S."""
        if self._used is not None and np.array_equal(self._used, used):
            return
        self._used = used
        self._fed, self._entries = spans(drives.starts, drives.owners[used])
        rows, columns = drives.rows[self._entries], drives.rows[used][self._fed]
        own_rows = np.repeat(np.arange(positions.shape[0]), np.diff(positions.indptr))
        self._pattern = Pattern(positions.shape, join([own_rows, rows], int), join([positions.indices, columns], int))
        self._blocks = BlockTriangular(with_data(self._pattern.matrix(np.zeros(0)), np.arange(self._pattern.size)))
