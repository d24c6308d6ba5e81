"""Solves with a KKT matrix, and the whole diagonal of its inverse, by dense fronts on a nested dissection.

A. George: Nested dissection of a regular finite element mesh, SIAM J. Numer. Anal. 10 (1973). The diagonal follows from
Takahashi's recurrence, front by front, for about the work of the factorization. No library of ours offers that.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...machine import check_room
from ...vectors import Indices, Matrix, Vector, join
from ..band import is_long
from ..structure.matching import UNMATCHED, match, pivot_prices

LEAF = 64  # vertices, below which a front's arithmetic takes less time than its calls
FRONT_BYTES = 32  # for each entry of the largest front, of which the inverse holds a few at a time


@dataclass
class _Front:
    own: slice  # its pivots, in the order of elimination
    border: Indices  # the later unknowns that they touch
    parent: int
    places: Indices | None = None  # of the border among the parent's unknowns
    inverse: Vector = None  # type: ignore[assignment]  # of the pivot block,
    coupling: Vector = None  # type: ignore[assignment]  # and that times the border's columns


class Dissection:
    def __init__(self, matrix: Matrix, n: int) -> None:
        """The first n unknowns are variables. Raises LinAlgError at a singular front."""
        groups = _pairs(sparse.csr_array(matrix[n:, :n]))
        member = sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))
        front_of, parents = _tree(sparse.csr_array(member @ abs(matrix) @ member.T))
        self._order = np.argsort(-front_of[groups], kind="stable")
        matrix = sparse.csr_array(matrix[self._order][:, self._order])
        self._fronts = _fronts(matrix, np.bincount(front_of[groups], minlength=len(parents)), parents)
        own, border = np.array([(f.own.stop - f.own.start, len(f.border)) for f in self._fronts], float).T
        check_room(8 * own @ (own + border) + FRONT_BYTES * (own + border).max() ** 2, "The covariance")
        self._factor(matrix)

    def solve(self, rhs: Vector) -> Vector:
        """Of a vector, or of each column of a matrix."""
        work = rhs[self._order]
        for front in reversed(self._fronts):
            work[front.border] -= front.coupling.T @ work[front.own]
        for front in self._fronts:
            work[front.own] = front.inverse @ work[front.own] - front.coupling @ work[front.border]
        return work[np.argsort(self._order)]

    def inverse_diagonal(self) -> Vector:
        diagonal = np.empty(len(self._order))
        children: list[list[int]] = [[] for _ in self._fronts]
        for number, front in enumerate(self._fronts[1:], 1):
            children[front.parent].append(number)
        waiting = [(0, np.zeros((0, 0)))]
        while waiting:  # depth first, so that only the blocks above one front are held
            number, above = waiting.pop()
            front = self._fronts[number]
            outer = above if front.places is None else above[front.places][:, front.places]
            mixed = -front.coupling @ outer
            diagonal[self._order[front.own]] = front.inverse.diagonal() - np.einsum("ij,ij->i", mixed, front.coupling)
            if children[number]:
                block = np.block([[front.inverse - mixed @ front.coupling.T, mixed], [mixed.T, outer]])
                waiting += [(child, block) for child in children[number]]
        return diagonal

    def _factor(self, matrix: Matrix) -> None:
        updates: dict[int, list[tuple[_Front, Vector]]] = {}
        for number in reversed(range(len(self._fronts))):
            front = self._fronts[number]
            start, stop = front.own.start, front.own.stop
            count, unknowns = stop - start, join([np.arange(start, stop), front.border], int)
            block = np.zeros((len(unknowns), len(unknowns)))
            entries = slice(matrix.indptr[start], matrix.indptr[stop])
            rows, columns = (
                np.repeat(np.arange(count), np.diff(matrix.indptr[start : stop + 1])),
                matrix.indices[entries],
            )
            is_new = columns >= start
            block[rows[is_new], unknowns.searchsorted(columns[is_new])] = matrix.data[entries][is_new]
            for child, update in updates.pop(number, ()):
                child.places = places = unknowns.searchsorted(child.border)
                block.reshape(-1)[(len(unknowns) * places[:, None] + places).reshape(-1)] += update.reshape(-1)
            pivots, border = block[:count, :count], block[:count, count:]
            front.inverse, front.coupling = np.hsplit(
                np.linalg.solve(pivots, np.hstack([np.eye(count), border])), [count]
            )
            update = block[count:, count:] - border.T @ front.coupling
            updates.setdefault(front.parent, []).append((front, update))


def _pairs(jacobian: Matrix) -> Indices:
    """A vertex for each unknown. A constraint shares that of a variable, so that each front has its pivots."""
    m, n = jacobian.shape
    sizes = abs(jacobian)
    matchings = (match(sizes, pivot_prices(sizes), spare) for spare in ((0, m) if sizes.nnz else ()))
    columns = next((each for each in matchings if each is not None), np.full(m, UNMATCHED))
    lone = np.flatnonzero(columns == UNMATCHED)
    columns[lone] = n + np.arange(len(lone))
    return join([np.arange(n), columns], int)


def _tree(graph: Matrix) -> tuple[Indices, list[int]]:
    """The front of each vertex, and the parent of each front, which comes before it.

    All parts of one depth are cut together, each at the middle level of a search from one of its far ends.
    """
    front_of, parents = np.zeros(graph.shape[0], int), [-1]
    left = np.flatnonzero(~is_long(np.diff(graph.indptr)))
    while len(left):
        part = graph[left][:, left]
        _, labels = csgraph.connected_components(part, connection="strong")
        sizes = np.bincount(labels)
        ends, above = np.cumsum(sizes), front_of[left[np.unique(labels, return_index=True)[1]]]
        levels = np.zeros(len(left))
        for _ in range(2):
            farthest = np.lexsort((levels, labels))[ends - 1]
            levels = csgraph.dijkstra(part, indices=farthest, unweighted=True, min_only=True)
        middle = levels[np.lexsort((levels, labels))[ends - (sizes + 1) // 2]]
        is_leaf = sizes <= LEAF
        order = np.argsort(above, kind="stable")
        bins = -1 - np.arange(len(sizes))  # small parts below one front share a leaf
        bins[order] = np.where(is_leaf[order], np.cumsum((sizes * is_leaf)[order]) // LEAF, bins[order])
        keys, numbers = np.unique([above, bins], axis=1, return_inverse=True)
        front_of[left] = len(parents) + numbers.reshape(-1)[labels]
        parents += keys[0].tolist()
        left = left[~is_leaf[labels] & (levels != middle[labels])]
    return front_of, parents


def _fronts(matrix: Matrix, sizes: Indices, parents: list[int]) -> list[_Front]:
    fronts, start = [], 0
    touched: list[list[Indices]] = [[] for _ in parents]
    for number in reversed(range(len(parents))):
        stop = start + int(sizes[number])
        later = np.unique(join([matrix.indices[matrix.indptr[start] : matrix.indptr[stop]], *touched[number]], int))
        fronts.append(_Front(slice(start, stop), later[later >= stop], parents[number]))
        touched[parents[number]].append(fronts[-1].border)
        start = stop
    return fronts[::-1]
