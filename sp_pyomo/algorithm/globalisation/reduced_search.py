"""A line search in the controls alone: each trial point gets its own state and its own adjoint."""

from collections import deque

import numpy as np

from ...backtracking import ARMIJO, backtracking
from ...linalg.structure.split import Split
from ...linalg.structure.structure import Structure
from ...nlp.optimality.point import Point
from ...nlp.optimality.sizes import ROUNDING
from ...nlp.optimality.status import Halt, Meter, Status
from ...nlp.subproblem.scaling import Scaling
from ...nlp.subproblem.subproblem import EXACT, Safeguard, SubproblemError
from ...vectors import largest
from .fixed import halt_for
from .rule import DampingRule, Move, Propose

MEMORY = 10  # a trial must beat the worst of so many costs, since Barzilai and Borwein's steps do not always descend
HALVINGS = 40  # after which a step is below rounding
INNER_TOLERANCE = 1e-3  # of the outer one
STATE_TOLERANCE = 1e-4  # of it too: an error in the state shows in the cost that the search compares
NEWTON_STEPS, STATE_HALVINGS = 100, 12  # on the state equation, before a control counts as having no state


class ReducedSearch(DampingRule):
    def __init__(
        self, structure: Structure, split: Split | None, damping: float | None, tol: float, meter: Meter
    ) -> None:
        self._structure = structure
        self._split = split
        self._damping = damping
        self._tol = tol
        self._meter = meter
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
        if (split := self._split) is None or not point.has_derivatives:
            return point if point.has_derivatives else None
        try:
            for _ in range(NEWTON_STEPS):
                factors = self._structure.state_solver(split, point.jacobian, 0.0, self._meter)
                if point.infeasibility <= STATE_TOLERANCE * self._tol:
                    return point.moved(point.x, -factors.solve_transposed(point.gradient[split.states]))
                self._meter.count()
                step = np.zeros(len(point.x))
                step[split.states] = -factors.solve(point.residual)
                trials = (point.moved(point.x + a * step, point.multipliers) for a in backtracking(STATE_HALVINGS))
                # The natural monotonicity test: the next correction must be shorter than this one.
                point = next(
                    t for t in trials if t.has_derivatives and largest(factors.solve(t.residual)) < largest(step)
                )
        except (StopIteration, SubproblemError):
            pass
        return None
