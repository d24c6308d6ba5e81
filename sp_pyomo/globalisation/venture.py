"""Steps that keep a small problem's inequalities, on probation.

They take half as many as the barrier's where they succeed. But they can jam, drift, or run into a corner that is
stationary and no minimum. A venture then ends, and the iteration returns to its origin.
"""

from collections.abc import Callable

import numpy as np

from ..linalg.direct.saddles import may_be_saddle
from ..subproblem.scaling import Scaling
from ..subproblem.subproblem import SubproblemError
from ..vectors import greatest, some
from ..verdict.point import Point
from ..verdict.sizes import ROUNDING
from .iterates import FAR, UNBOUNDED_MULTIPLIER, Iterate
from .proposals import Proposals
from .rule import Move, Propose
from .search import Search

WINDOW, GAIN = 12, 0.5  # within so many steps the KKT error, the infeasibility or the cost must fall by this share
FARTHEST = 1e9  # times a variable's size: whether iterates run away is for the barrier to show


class Venture:
    def __init__(self, origin: Point, scaling: Scaling, is_first_order: Callable[[], bool], tol: float) -> None:
        self.origin = origin
        self._tol = tol
        self._steps = self._last_gain = 0
        self._error = self._violation = np.inf  # the least so far
        self._next_cost = np.inf  # below which a nearly feasible point is a gain
        self._search = Search(Proposals(is_first_order, True, tol, is_venture=True), is_first_order, tol)
        self._first = Iterate(origin if some(origin.multipliers) else origin.priced(), scaling)
        self._search.restart(self._first)

    def advance(self, point: Point, scaling: Scaling, propose: Propose) -> Move | None:
        """None once the venture has failed."""
        search = self._search
        if self._steps and (iterate := search.iterate.following(point, scaling)) is not search.iterate:
            search.restart(iterate)
        if self._is_adrift(point) or search.progress.is_jammed(is_impatient=True):
            return None
        try:
            move = search.along(search.proposals.step(search.iterate, propose), propose)
        except SubproblemError:
            return None
        if move is None or greatest(self._first.relative(move.point.x - self.origin.x)) > FARTHEST:
            return None
        return None if move.point.error <= self._tol and _is_doubtful(search.iterate) else move

    def _is_adrift(self, point: Point) -> bool:
        self._steps += 1
        if point.error < GAIN * self._error:
            self._error, self._last_gain = point.error, self._steps
        if ROUNDING < point.infeasibility < GAIN * self._violation:
            self._violation, self._last_gain = point.infeasibility, self._steps
        if point.infeasibility < FAR and point.cost < self._next_cost:
            self._next_cost, self._last_gain = point.cost - GAIN * abs(point.cost), self._steps
        return self._steps - self._last_gain >= WINDOW


def _is_doubtful(last: Iterate) -> bool:
    """Huge multipliers let a row whose slopes vanish, as those of x·y = 0 do at 0, balance any force."""
    return last.largest_multiplier > UNBOUNDED_MULTIPLIER or may_be_saddle(last.point, last.scaling)
