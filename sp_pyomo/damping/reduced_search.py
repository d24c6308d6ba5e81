"""A line search in the controls alone: each trial point gets its own state and its own adjoint."""

from collections import deque

import numpy as np

from ..linalg.split import Split
from ..linalg.structure import Structure
from ..problem.arrays import largest
from ..problem.point import Point
from ..problem.scaling import Scaling
from ..problem.sizes import ROUNDING
from ..problem.status import Halt, Meter, Status
from ..problem.subproblem import EXACT, Safeguard, SubproblemError
from .fixed import halt_for
from .rule import Move, Propose

NEWTON_STEPS = 100


class ReducedSearch:
    def __init__(
        self, structure: Structure, split: Split | None, damping: float | None, tol: float, meter: Meter
    ) -> None:
        self._structure, self._split, self._damping, self._tol, self._meter = structure, split, damping, tol, meter
        self._costs: deque[float] = deque(maxlen=10)  # a trial must beat the worst of these

    def advance(self, point: Point, scaling: Scaling, propose: Propose) -> Move:
        if not self._costs:
            if (start := self._restored(point)) is None:
                raise Halt(Status.STALLED, "Newton's method found no state for the starting controls.")
            self._costs.append(start.cost)
            return Move(start, 0.0, "state and adjoint of the starting controls")
        try:
            step = propose(Safeguard(EXACT, 1e-3 * self._tol))
        except SubproblemError as error:
            raise halt_for(point, error) from None
        for damping in [self._damping] if self._damping else 0.5 ** np.arange(40):
            trial = self._restored(point.toward(step.x, point.multipliers, damping))
            bar = max(self._costs) - 1e-4 * damping * step.decrease + ROUNDING * abs(point.cost)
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
                if point.infeasibility <= 1e-4 * self._tol:
                    return point.moved(point.x, -factors.solve_transposed(point.gradient[split.states]))
                self._meter.count()
                step = np.zeros(len(point.x))
                step[split.states] = -factors.solve(point.residual)
                trials = (point.moved(point.x + 0.5**k * step, point.multipliers) for k in range(12))
                # The natural monotonicity test: the next correction must be shorter than this one.
                point = next(
                    t for t in trials if t.has_derivatives and largest(factors.solve(t.residual)) < largest(step)
                )
        except (StopIteration, SubproblemError):
            pass
        return None
