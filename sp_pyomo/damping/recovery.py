"""What follows when no step is of use at an infeasible point: the dynamics first, then the restoration phase."""

from collections.abc import Iterator

import numpy as np

from ..linalg.multipliers import best_multipliers
from ..linalg.rank import has_dependent_equations
from ..linalg.structure import Structure
from ..problem.point import Point
from ..problem.scaling import Scaling
from ..problem.status import Halt, Meter, Status
from ..problem.subproblem import SubproblemError, Subsolver
from .iterates import Iterate
from .restoration import CLEARLY_POSITIVE, SOME_GAIN, Restoration
from .rule import Move
from .simulation import WIDEST, simulate

GAIN = 0.1  # a restoration aims at this fraction of the violation and of the last one's aim, so that it digs deeper,
DEEPEST = 1e-4  # down to this fraction of the violation
ENOUGH = 0.8  # where its progress is slow, this fraction of the violation and of the last such mark will do
MENDED = 0.5  # of the relative violations, for a simulation to be kept
SHAKE = 1e-2  # of each variable's size
SCATTERED, SMALL = 3, 5000  # random starts before a verdict, in a model of up to so many variables
EXACTLY = 1e-7  # the scaled violation below which dependent rows can be told from ill-conditioned ones
LARGEST_BLOCK = 500  # a large square model with larger time steps is left to Newton's method on all steps at once


class Recovery:
    def __init__(self, start: Point, structure: Structure, subsolver: Subsolver, meter: Meter) -> None:
        self._start = start
        self._structure = structure
        self._meter = meter
        self._restoration = Restoration(subsolver, meter)
        self._is_linear = not start.problem.rows.nonlinear.any()
        self._may_simulate = not self._is_linear
        self._goal = self._enough = np.inf
        self._left_over = np.inf  # the least infeasibility that a simulation has left
        self._verdict: Halt | None = None
        self.has_dependent_rows = False

    @property
    def has_verdict(self) -> bool:
        return self._verdict is not None

    def check_verdict(self) -> None:
        """The point of least violation has gone into the history by now."""
        if self._verdict is not None:
            raise self._verdict

    def solve_square(self, start: Point) -> Point | None:
        """A model without freedom is a simulation."""
        if start.problem.bounds.freedom or not self._may_simulate or start.infeasibility == 0:
            return None
        causality = self._structure.causality(start)
        if causality is None or (start.problem.m > WIDEST and causality.largest_block > LARGEST_BLOCK):
            return None
        if (point := self._simulated(start)) is None or not point.gradient.any():
            return point
        try:
            return point.moved(point.x, best_multipliers(point))
        except SubproblemError:
            return point

    def recover(self, point: Point, scaling: Scaling) -> Move:
        """What simulations leave violated is for the controls to mend, so the restoration follows unless it shrinks."""
        simulated = self._simulated(point)
        if simulated is None:
            move = self._restored(point, scaling)
        elif simulated.infeasibility <= max(MENDED * self._left_over, CLEARLY_POSITIVE):
            self._left_over = simulated.infeasibility
            move = Move(simulated, 0.0, "simulated")
        else:
            move = self._restored(simulated, scaling)
        if not (self.has_dependent_rows or self._is_linear) and Iterate(move.point, scaling).distance < EXACTLY:
            self.has_dependent_rows = has_dependent_equations(move.point, scaling)
        return move

    def _simulated(self, point: Point) -> Point | None:
        """The point whose states follow from these controls, if it is much more feasible. One failure is the last."""
        if not self._may_simulate or (causality := self._structure.causality(self._start)) is None:
            return None
        self._may_simulate = False
        # A state limit is for the controls to meet. Without controls, a bound chooses among the roots.
        x = simulate(point, causality, point.problem.bounds.freedom == 0, self._meter)
        if x is None:
            return None
        following = point.moved(x, np.zeros(point.problem.m))
        is_better = following.has_derivatives and following.row_errors.sum() <= MENDED * point.row_errors.sum()
        self._may_simulate = is_better
        return following if is_better else None

    def _restored(self, point: Point, scaling: Scaling) -> Move:
        def violation_at(point: Point) -> float:
            return Iterate(point, scaling).violation

        violation = violation_at(point)
        self._goal = max(GAIN * min(violation, self._goal), DEEPEST * violation)
        self._enough = ENOUGH * min(violation, self._enough)
        limits = (0.0, 0.0) if self._is_linear else (self._goal, self._enough)
        restored = self._restoration.run(point, scaling, *limits)
        for other in self._other_starts(restored.point) if restored.is_stuck and not self._is_linear else ():
            least = violation_at(restored.point)
            known = np.inf if restored.verdict is None else least
            again = self._restoration.run(other, scaling, min(self._goal, GAIN * least), known=known)
            is_lower = violation_at(again.point) < SOME_GAIN * least
            if is_lower or (again.verdict and not restored.verdict):
                restored = again
            if not restored.is_stuck:
                break
        self._verdict = restored.verdict
        if restored.verdict is not None:
            return Move(restored.point, 0.0, "restored")
        if violation_at(restored.point) > SOME_GAIN * violation:
            raise Halt(Status.STALLED, "No step makes progress, nor does one reduce the violation.")
        return Move(point.moved(restored.point.x, np.zeros(point.problem.m)), 0.0, "restored")

    def _other_starts(self, stuck: Point) -> Iterator[Point]:
        """The violation is stationary at its saddles too, and a minimum may be a local one."""
        rng = np.random.default_rng(0)

        def shaken(point: Point, size: float) -> list[Point]:
            lengths = np.maximum(np.abs(point.x), point.reference.units)
            aside = point.moved(point.x + rng.uniform(-size, size, len(point.x)) * lengths, point.multipliers)
            return [aside] if aside.has_derivatives else []

        yield from shaken(stuck, SHAKE)
        self._may_simulate = True
        if (simulated := self._simulated(self._start)) is not None:
            yield simulated
        for _ in range(SCATTERED if stuck.problem.n <= SMALL else 0):
            yield from shaken(self._start, 1.0)
