"""The dense SQP phase: steps that keep a small problem's inequalities, in dense matrices.

They take half as many as the barrier's where they succeed. But they can make no progress, or run into a saddle
from which no way leads down. The phase then ends, and the iteration returns to where it began.
"""

from collections.abc import Callable

import numpy as np

from ...linalg.direct.saddles import downward_move
from ...nlp.optimality.point import Point
from ...nlp.subproblem.scaling import Scaling
from ...nlp.subproblem.subproblem import SubproblemError
from ...vectors import Vector, some
from .iterates import Iterate
from .progress import BRIEF, Progress
from .proposals import Proposals
from .rule import Move, Propose
from .search import Search

# Ours, from runs on public problems.
SECOND, AGAIN = 0.1, 0.01  # the fall of the KKT error before a second trial, and before each further one
ASIDE = 0.1  # scaled: a step off a saddle, which may miss curved constraints by its square


class DenseTrials:
    """Tries the phase at the start, and again as the KKT error falls. A failure changes no other phase."""

    def __init__(self, is_first_order: Callable[[], bool], tol: float, is_wanted: bool) -> None:
        self._is_first_order = is_first_order
        self._tol = tol
        self._phase: DenseSqp | None = None
        self._next_error = np.inf if is_wanted else 0.0  # the KKT error below which the next trial begins

    def advance(self, point: Point, scaling: Scaling, propose: Propose, is_later: bool) -> Move | None:
        if (phase := self._phase) is None:
            if point.error >= self._next_error or self._is_first_order():
                return None
            self._next_error = min(point.error, 1.0) * (AGAIN if is_later else SECOND)
            phase = self._phase = DenseSqp(point, scaling, self._is_first_order, self._tol)
        if (move := phase.advance(point, scaling, propose)) is not None:
            return move
        back = self._give_up(phase)
        return None if point is phase.origin else back

    def objection(self, solved: Point) -> Move | None:
        """The phase may not end at a saddle."""
        if (phase := self._phase) is None or (way := downward_move(solved, phase.scaling)) is None:
            return None
        return phase.aside(solved, way) or self._give_up(phase)

    def _give_up(self, phase: "DenseSqp") -> Move:
        self._phase = None
        return Move(phase.origin, 0.0, "back before the active set")


class DenseSqp:
    def __init__(self, origin: Point, scaling: Scaling, is_first_order: Callable[[], bool], tol: float) -> None:
        self.origin = origin
        self._tol = tol
        self._saddle_cost = np.inf  # which the next saddle must be below
        proposals = Proposals(is_first_order, True, tol, is_dense=True)
        self._search = Search(proposals, is_first_order, tol, Progress(patience=BRIEF))
        self._search.restart(Iterate(origin if some(origin.multipliers) else origin.priced(), scaling))

    def advance(self, point: Point, scaling: Scaling, propose: Propose) -> Move | None:
        """None once the phase has failed."""
        search = self._search
        if search.progress.steps and (iterate := search.iterate.following(point, scaling)) is not search.iterate:
            search.restart(iterate)
        if not search.progress.continues(point):
            return None
        try:
            return search.along(search.proposals.step(search.iterate, propose), propose)
        except SubproblemError:
            return None

    def aside(self, saddle: Point, way: Vector) -> Move | None:
        """A lower point on this line through a saddle. None if there is none, or if the last saddle was as low."""
        last = Iterate(saddle, self.scaling)
        is_lower, self._saddle_cost = saddle.cost < self._saddle_cost, saddle.cost - self._tol * saddle.sizes.cost
        for length in (ASIDE, -ASIDE) if is_lower else ():
            trial = Iterate(saddle.moved(saddle.x + length * way, saddle.multipliers).settled(), self.scaling)
            if trial.merit < last.merit and trial.distance <= ASIDE**2 and self._tol < trial.error < np.inf:
                self._search.progress = Progress(patience=BRIEF)
                return self._search.restart(trial, "off a saddle")._replace(is_step=True)
        return None

    @property
    def scaling(self) -> Scaling:
        return self._search.iterate.scaling
