"""Steps that keep a small problem's inequalities, on probation.

They take half as many as the barrier's where they succeed. But they can jam, drift, or run into a saddle from which
no way leads down. A venture then ends, and the iteration returns to its origin.
"""

from collections.abc import Callable

import numpy as np

from ...nlp.optimality.point import Point
from ...nlp.optimality.sizes import ROUNDING
from ...nlp.subproblem.scaling import Scaling
from ...nlp.subproblem.subproblem import SubproblemError
from ...vectors import Vector, greatest, some
from .iterates import FAR, UNBOUNDED_MULTIPLIER, Iterate
from .progress import SUDDEN
from .proposals import Proposals
from .rule import Move, Propose
from .search import Search

WINDOW, GAIN = 12, 0.5  # within so many steps the KKT error, the infeasibility or the cost must fall by this share
ASIDE = 0.1  # scaled: a step off a saddle, which may miss curved rows by its square
FARTHEST = 1e9  # times a variable's size: whether iterates run away is for the barrier to show


class Venture:
    def __init__(self, origin: Point, scaling: Scaling, is_first_order: Callable[[], bool], tol: float) -> None:
        self.origin = origin
        self._tol = tol
        self._steps = self._last_gain = 0
        self._error = self._violation = np.inf  # the least so far
        self._next_cost = np.inf  # below which a nearly feasible point is a gain
        self._saddle_cost = np.inf  # which the next saddle must be below
        self._search = Search(Proposals(is_first_order, True, tol, is_venture=True), is_first_order, tol)
        self._first = Iterate(origin if some(origin.multipliers) else origin.priced(), scaling)
        self._search.restart(self._first)

    def advance(self, point: Point, scaling: Scaling, propose: Propose) -> Move | None:
        """None once the venture has failed."""
        search = self._search
        if self._steps and (iterate := search.iterate.following(point, scaling)) is not search.iterate:
            search.restart(iterate)
        if self._is_adrift(point) or search.progress.is_jammed(SUDDEN):
            return None
        try:
            move = search.along(search.proposals.step(search.iterate, propose), propose)
        except SubproblemError:
            return None
        if move is None or greatest(self._first.relative(move.point.x - self.origin.x)) > FARTHEST:
            return None
        # Huge multipliers let a row whose slopes vanish, as those of x·y = 0 do at 0, balance any force.
        is_doubtful = move.point.error <= self._tol and search.iterate.largest_multiplier > UNBOUNDED_MULTIPLIER
        return None if is_doubtful else move

    def aside(self, saddle: Point, way: Vector) -> Move | None:
        """A lower point on this line through a saddle. None if there is none, or if the last saddle was as low."""
        last = Iterate(saddle, self.scaling)
        is_lower, self._saddle_cost = saddle.cost < self._saddle_cost, saddle.cost - self._tol * saddle.sizes.cost
        for length in (ASIDE, -ASIDE) if is_lower else ():
            trial = Iterate(saddle.moved(saddle.x + length * way, saddle.multipliers).settled(), self.scaling)
            if trial.merit < last.merit and trial.distance <= ASIDE**2 and self._tol < trial.error < np.inf:
                self._error = self._violation = np.inf
                return self._search.restart(trial, "off a saddle")
        return None

    @property
    def scaling(self) -> Scaling:
        return self._search.iterate.scaling

    def _is_adrift(self, point: Point) -> bool:
        self._steps += 1
        if point.error < GAIN * self._error:
            self._error, self._last_gain = point.error, self._steps
        if ROUNDING < point.infeasibility < GAIN * self._violation:
            self._violation, self._last_gain = point.infeasibility, self._steps
        if point.infeasibility < FAR and point.cost < self._next_cost:
            self._next_cost, self._last_gain = point.cost - GAIN * abs(point.cost), self._steps
        return self._steps - self._last_gain >= WINDOW
