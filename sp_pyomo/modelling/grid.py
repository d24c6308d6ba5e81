"""Finite differences on the unit interval, square or cube."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..errors import OptionError
from ..options import choose

Index = tuple[int, ...]


class Grid:
    """`cells` cells of width h along each axis, with a zero value or a zero normal derivative on the boundary.

    "dirichlet" has its unknowns at the interior vertices i·h, 0 < i < cells. "neumann" has them at
    the cell centres (i + ½)·h, 0 ≤ i < cells. Nodes are tuples, so `Var(grid.nodes)` declares a field.
    """

    def __init__(self, cells: int, boundary: str = "dirichlet", dimension: int = 2) -> None:
        choose("boundary", boundary, ("dirichlet", "neumann"))
        if not (isinstance(cells, int | np.integer) and cells >= 2):
            raise OptionError(f"A grid needs a whole number of cells, 2 or more, not {cells!r}.")
        if dimension not in (1, 2, 3):
            raise OptionError(f"A grid's dimension must be 1, 2 or 3, not {dimension!r}.")
        self.h = 1 / cells
        self.volume = cells ** -float(dimension)
        self._dimension = dimension
        self._is_neumann = boundary == "neumann"
        self._axis = range(0 if self._is_neumann else 1, cells)

    @functools.cached_property
    def nodes(self) -> list[Index]:
        return list(itertools.product(self._axis, repeat=self._dimension))

    def position(self, node: Index) -> tuple[float, ...]:
        return tuple((i + 0.5 * self._is_neumann) * self.h for i in node)

    def sample(self, function: Callable[..., float]) -> dict[Index, float]:
        """A function of the coordinates at each node."""
        return {node: function(*self.position(node)) for node in self.nodes}

    def neighbours(self, node: Index) -> list[Index]:
        """The adjacent nodes that hold unknowns."""
        steps = ((axis, i + step) for axis, i in enumerate(node) for step in (-1, 1))
        return [(*node[:axis], i, *node[axis + 1 :]) for axis, i in steps if i in self._axis]

    def laplacian(self, field: Any, node: Index, *before: Any) -> Any:
        """Δ of `field[*before, *node]`, to second order. `before` holds leading indices such as the time."""
        neighbours = self.neighbours(node)
        around = sum(field[(*before, *neighbour)] for neighbour in neighbours)
        return (around - self._centre(neighbours) * field[(*before, *node)]) / self.h**2

    def laplacian_matrix(self) -> sparse.csr_array:
        """The same Δ, for vectors in the order of `nodes`. It is symmetric."""
        count = len(self._axis)
        centre = np.full(count, -2.0)
        centre[[0, -1]] += self._is_neumann
        line = sparse.diags_array([np.ones(count - 1), centre, np.ones(count - 1)], offsets=[-1, 0, 1]) / self.h**2
        return sparse.csr_array(functools.reduce(sparse.kronsum, [line] * self._dimension))

    def coordinates(self) -> np.ndarray:
        """A row for each axis, and a column for each node."""
        indices = np.indices([len(self._axis)] * self._dimension).reshape(self._dimension, -1) + self._axis.start
        return (indices + 0.5 * self._is_neumann) * self.h

    def integral(self, integrand: Callable[[Index], Any]) -> Any:
        return self.volume * sum(integrand(node) for node in self.nodes)

    def solve(self, source: dict[Index, float], reaction: dict[Index, float] | None = None) -> dict[Index, float]:
        """The y with −Δy + reaction·y = source, for making data."""
        reactions = [reaction[node] if reaction else 0.0 for node in self.nodes]
        matrix = sparse.diags_array(reactions, dtype=float) - self.laplacian_matrix()
        solution = spsolve(matrix.tocsc(), np.array([source[node] for node in self.nodes]))
        return dict(zip(self.nodes, solution.tolist()))

    def _centre(self, neighbours: list[Index]) -> int:
        """A Neumann ghost cell mirrors the centre, and so cancels one of its counts."""
        return len(neighbours) if self._is_neumann else 2 * self._dimension
