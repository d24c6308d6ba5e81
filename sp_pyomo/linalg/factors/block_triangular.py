"""Solves with a square matrix by its block triangular form: for an evolution equation, one time step at a time."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from ...nlp.optimality.status import Meter
from ...vectors import Indices, Matrix, Vector, with_data
from ..work import CALL, ENTRY, worker_count
from .square import SquareFactor

LEAST_BLOCK = 400  # smaller blocks are merged, so that Python's overhead stays below the arithmetic
SHARED_BLOCK = 2000  # unknowns from which factoring a block on another thread gains more than it costs
BLOCK_CALLS, SWEEP_PASSES = 3, 4  # of libraries for each block, and over a vector of the states, in one sweep


@dataclass
class _Block:
    span: slice
    diagonal: Matrix  # patterns, whose data are positions in the whole matrix
    earlier: Matrix  # the coupling to earlier blocks,
    coupled: slice  # which lie in this span
    earlier_transpose: Matrix
    own: SquareFactor | None = None
    factor: Any = None  # its own, or that of an equal block
    coupling: Matrix = None
    coupling_transpose: Matrix = None


class BlockTriangular:
    """`positions` has no zero on its diagonal, and its data index the values that `factor` is given."""

    def __init__(self, positions: Matrix) -> None:
        labels = ordered_components(positions)
        self._order = np.argsort(labels, kind="stable")
        ends = np.cumsum(np.bincount(labels))
        self.largest_block = int(np.diff(ends, prepend=0).max())
        # Cut at the first end of a component at or after each multiple of the least size.
        cuts = ends[np.searchsorted(ends, np.arange(LEAST_BLOCK, ends[-1], LEAST_BLOCK))]
        ordered = positions[self._order][:, self._order].tocsr()
        ordered.sort_indices()
        self._blocks = []
        for start, stop in pairwise(np.unique([0, *cuts, ends[-1]]).tolist()):
            rows = ordered[start:stop]
            first = int(rows.indices.min())
            earlier = rows[:, first:start]
            self._blocks.append(
                _Block(slice(start, stop), rows[:, start:stop], earlier, slice(first, start), earlier.T)
            )
        self.is_factored = False
        self.factorizations = 0
        self.work = self.sweep_work = 0.0  # of the last factorization, and of a solve with it

    def labels(self) -> Indices:
        """The block of each row and column."""
        sizes = [block.span.stop - block.span.start for block in self._blocks]
        return self._unordered(np.repeat(np.arange(len(sizes)), sizes)).astype(int)

    def factor(self, values: Vector, meter: Meter) -> None:
        """Equal blocks, as the time steps of a linear equation are, share one factorization."""
        self.is_factored = False
        known: dict[tuple[bytes, bytes, bytes], tuple[SquareFactor, Matrix]] = {}
        for block in self._blocks:
            diagonal = with_data(block.diagonal, values[block.diagonal.data])
            key = (diagonal.data.tobytes(), diagonal.indices.tobytes(), diagonal.indptr.tobytes())
            if key not in known:
                block.own = block.own or SquareFactor(diagonal)
                known[key] = block.own, diagonal
            block.factor = known[key][0]
            block.coupling = with_data(block.earlier, values[block.earlier.data])
            block.coupling_transpose = with_data(block.earlier_transpose, block.coupling.data)

        def factor_one(job: tuple[SquareFactor, Matrix]) -> None:
            meter.check()
            job[0].factor(job[1], meter)

        if len(known) > 1 and self.largest_block >= SHARED_BLOCK and worker_count() > 1:
            with ThreadPoolExecutor(worker_count()) as pool:
                list(pool.map(factor_one, known.values()))
        else:
            list(map(factor_one, known.values()))
        self._is_repeated = len(known) == 1 < len(self._blocks) and not any(block.earlier.nnz for block in self._blocks)
        self.factorizations += len(known)
        self.work = sum(factor.work for factor, _ in known.values())
        self.sweep_work = ENTRY * SWEEP_PASSES * len(self._order) + sum(
            block.factor.solve_work + BLOCK_CALLS * CALL + ENTRY * block.coupling.nnz for block in self._blocks
        )
        self.is_factored = True

    def solve(self, rhs: Vector) -> Vector:
        """Of a vector, or of each column of a matrix."""
        work = rhs[self._order]
        if self._is_repeated:
            return self._at_once(self._blocks[0].factor.solve, work)
        for block in self._blocks:
            work[block.span] = block.factor.solve(work[block.span] - block.coupling @ work[block.coupled])
        return self._unordered(work)

    def solve_transposed(self, rhs: Vector) -> Vector:
        work = rhs[self._order]
        if self._is_repeated:
            return self._at_once(self._blocks[0].factor.solve_transposed, work)
        for block in reversed(self._blocks):
            work[block.span] = part = block.factor.solve_transposed(work[block.span])
            work[block.coupled] -= block.coupling_transpose @ part
        return self._unordered(work)

    def _at_once(self, solve: Callable[[Vector], Vector], work: Vector) -> Vector:
        """Independent copies of one block, as the sources of an experiment give, are columns of one solve."""
        columns = work.reshape(len(self._blocks), len(work) // len(self._blocks), -1).swapaxes(0, 1)
        solutions = solve(columns.reshape(len(columns), -1)).reshape(columns.shape)
        return self._unordered(solutions.swapaxes(0, 1).reshape(work.shape))

    def _unordered(self, work: Vector) -> Vector:
        result = np.empty(work.shape)
        result[self._order] = work
        return result


def ordered_components(pattern: Matrix) -> Indices:
    """Strong components, numbered so that each depends on earlier ones only."""
    graph = with_data(pattern, np.ones(pattern.nnz))
    _, labels = csgraph.connected_components(graph, connection="strong")
    # SciPy's algorithm finishes a component after all that it reaches, but does not promise to.
    is_ordered = (np.repeat(labels, np.diff(graph.indptr)) >= labels[graph.indices]).all()
    return labels if is_ordered else np.zeros_like(labels)
