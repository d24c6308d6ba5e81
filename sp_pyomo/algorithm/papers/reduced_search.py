"""A line search in the controls alone: each trial point gets its own state and its own adjoint."""

from collections import deque

from ...backtracking import ARMIJO, backtracking
from ...linalg.structure.split import Split
from ...linalg.structure.structure import Structure
from ...nlp.optimality.point import Point
from ...nlp.optimality.sizes import ROUNDING
from ...nlp.optimality.status import Halt, Meter, Status
from ...nlp.subproblem.scaling import Scaling
from ...nlp.subproblem.subproblem import EXACT, Safeguard, SubproblemError
from ..designs.reduced import States
from ..globalisation.fixed import halt_for
from ..globalisation.rule import DampingRule, Move, Propose

MEMORY = 10  # a trial must beat the worst of so many costs, since Barzilai and Borwein's steps do not always descend
HALVINGS = 40  # after which a step is below rounding
INNER_TOLERANCE = 1e-3  # of the outer one
STATE_TOLERANCE = 1e-4  # of it too: an error in the state shows in the cost that the search compares


class ReducedSearch(DampingRule):
    def __init__(
        self, structure: Structure, split: Split | None, damping: float | None, tol: float, meter: Meter
    ) -> None:
        self._states = None if split is None else States(structure, split, STATE_TOLERANCE * tol, meter)
        self._damping = damping
        self._tol = tol
        self._costs: deque[float] = deque(maxlen=MEMORY)

    def advance(self, point: Point, scaling: Scaling, propose: Propose) -> Move:
        if not self._costs:
            if (start := self._restored(point)) is None:
                raise Halt(Status.STALLED, "Newton's method found no state for the starting controls.")
            self._costs.append(start.cost)
            return Move(start, 0.0, "state and adjoint of the starting controls")
        try:
            step = propose(point, Safeguard(EXACT, INNER_TOLERANCE * self._tol))
        except SubproblemError as error:
            raise halt_for(point, error) from None
        for damping in [self._damping] if self._damping else backtracking(HALVINGS):
            trial = self._restored(point.toward(step.x, point.multipliers, damping))
            bar = max(self._costs) - ARMIJO * damping * step.decrease + ROUNDING * abs(point.cost)
            if trial is not None and (self._damping or trial.cost <= bar):
                self._costs.append(trial.cost)
                return Move(trial, damping)
        raise Halt(Status.STALLED, "No step along the projected gradient has a state and a lower cost.")

    def _restored(self, point: Point) -> Point | None:
        """The point with the same controls that solves the state and the adjoint equation."""
        if self._states is None:
            return point if point.has_derivatives else None
        solved = self._states.solved(point)
        return solved and self._states.with_adjoint(solved, 0 * point.multipliers)
