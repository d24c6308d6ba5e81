"""All terms of a small function in one pass, through buffers that are bound once.

On a few hundred numbers a call of NumPy costs more than its arithmetic. So the groups share one array of inputs and one
of results, and values come along with the slopes, which hold nearly all of their operations.
"""

from itertools import accumulate, pairwise

import casadi
import numpy as np

from ...lazy import lazy
from ...vectors import Indices, Vector, is_finite, join
from .derivatives import Order
from .kernels import MANY, bound
from .terms import TermGroup

LIGHT = 3000  # operations, which take no longer than a further pass does


def is_small(group: TermGroup) -> bool:
    """Otherwise it gains more from operations on arrays than from a joint pass."""
    return len(group.slots) < MANY or len(group.slots) * casadi.n_nodes(group.outputs) <= LIGHT


class JointTerms:
    """A result is None where a term is not finite. The groups then have to look at it one by one."""

    def __init__(self, groups: list[TermGroup], rows: Indices, slopes_at: Indices, count: int, size: int) -> None:
        """The terms add to `count` rows, and their slopes to a Jacobian with `size` entries."""
        self._groups = groups
        self._rows = rows
        self._places = join([rows, count + slopes_at], int)
        self._count, self._size = count, size
        self._columns = join((group.entries.columns for group in groups), int)
        self._constants = [np.empty(group.slots.shape) for group in groups]
        self._first = _Pass(groups, self._constants, Order.VALUES, Order.SLOPES)
        self._is_light = self._first.operations <= LIGHT
        self._were_slopes_used = True  # at the last point. If not, a search is on that needs only values.
        self._sloped_at: bytes | None = None
        self._sums: Vector | None = None
        self._outdated: set[int] = set()  # the groups whose data have changed since then

    def set_data(self, changed: list[int]) -> None:
        """These groups have taken new data."""
        for at in changed:
            self._constants[at][...] = self._groups[at].constant_values
        self._outdated.update(changed)
        self._all_weights = join([*(g.weights for g in self._groups), *(g.slope_weights for g in self._groups)])
        self._weights = self._all_weights[: len(self._rows)]

    def values(self, x: Vector) -> Vector | None:
        inputs = x[self._columns]
        if self._is_light or self._were_slopes_used or inputs.tobytes() == self._sloped_at:
            self._were_slopes_used = False
            sums = self._first_order(inputs)
            return None if sums is None else sums[: self._count]
        terms = self._zeroth.run(inputs)
        return np.bincount(self._rows, self._weights * terms, self._count) if is_finite(terms) else None

    def slopes(self, x: Vector) -> Vector | None:
        """On the Jacobian's pattern."""
        self._were_slopes_used = True
        sums = self._first_order(x[self._columns])
        return None if sums is None else sums[self._count :]

    def curvatures(self, x: Vector, multipliers: Vector) -> Vector | None:
        np.multiply(multipliers[self._rows], self._weights, out=self._second.prices)
        entries = self._second.run(x[self._columns])
        return entries.copy() if is_finite(entries) else None

    def _first_order(self, inputs: Vector) -> Vector | None:
        """The last are kept. A re-solve starts where they were taken, and its new data reach few groups."""
        is_here = (key := inputs.tobytes()) == self._sloped_at
        if not is_here or self._outdated:
            self._sloped_at = self._sums = None
            if is_finite(results := self._first.run(inputs, self._outdated if is_here else None)):
                self._sums = np.bincount(self._places, self._all_weights * results, self._count + self._size)
            self._sloped_at, self._outdated = key, set()
        return self._sums

    @lazy
    def _zeroth(self) -> "_Pass":
        return _Pass(self._groups, self._constants, Order.VALUES)

    @lazy
    def _second(self) -> "_Pass":
        return _Pass(self._groups, self._constants, Order.CURVATURES)


class _Pass:
    """`results` has those of the first order for all groups, and then those of the next."""

    def __init__(self, groups: list[TermGroup], constants: list[Vector], *orders: Order) -> None:
        functions = [group.derivatives.function(*orders) for group in groups]
        counts = [len(group.slots) for group in groups]
        self.operations = sum(count * function.n_instructions() for count, function in zip(counts, functions))
        self._inputs, inputs = _sliced([group.entries.columns.size for group in groups])
        self.prices, prices = _sliced([group.entries.rows.size for group in groups])
        self.results, results = _sliced(
            [count * function.nnz_out(k) for k in range(len(orders)) for count, function in zip(counts, functions)]
        )
        self._calls = [
            bound(function, count, [inputs[at], constants[at], prices[at]], results[at :: len(groups)])
            for at, (count, function) in enumerate(zip(counts, functions))
        ]

    def run(self, inputs: Vector, groups: set[int] | None = None) -> Vector:
        self._inputs[...] = inputs
        for call in self._calls if groups is None else map(self._calls.__getitem__, groups):
            call()
        return self.results


def _sliced(sizes: list[int]) -> tuple[Vector, list[Vector]]:
    whole = np.zeros(sum(sizes))
    return whole, [whole[start:stop] for start, stop in pairwise(accumulate(sizes, initial=0))]
