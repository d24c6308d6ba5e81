"""What follows when no step is of use at an infeasible point: the dynamics first, then the restoration phase."""

from collections.abc import Callable, Iterator

import numpy as np

from ...lazy import lazy
from ...linalg.direct.multipliers import best_multipliers
from ...linalg.structure.structure import Structure
from ...nlp.optimality.point import Point
from ...nlp.optimality.status import Halt, Meter, Status
from ...nlp.problem.problem import Bounds
from ...nlp.subproblem.scaling import Scaling
from ...nlp.subproblem.subproblem import SubproblemError, Subsolver
from ...vectors import Vector
from .iterates import CLEARLY_POSITIVE, Iterate
from .restoration import SOME_GAIN, STEPS, Restoration, Restored
from .rule import Move
from .simulation import WIDEST, simulate

# Ours, from runs on public problems.
GAIN = 0.1  # a restoration aims at this fraction of the violation
ENOUGH = 0.8  # where its progress is slow, this fraction of the violation and of the last such mark will do
MENDED = 0.5  # of the relative violations, for a simulation to be kept
SHAKE = 1e-2  # of each variable's size
TINY, SMALL = 100, 5000  # variables, up to which a verdict waits for many random starts, or for a few
RADII, FEW_STARTS = (1, 1, 1, 1e1, 1e1, 1e2, 1e3), 3  # of the random starts, in sizes
BRIEF = 50  # restoration steps where success is unlikely: from another start, or with more equations than variables
LARGEST_BLOCK = 500  # a large square model with larger time steps is left to Newton's method on all steps at once


class Recovery:
    def __init__(
        self, start: Point, structure: Structure, make_subsolver: Callable[[], Subsolver], meter: Meter
    ) -> None:
        self._start = start
        self._structure = structure
        self._meter = meter
        self._make_subsolver = make_subsolver
        self._is_linear = not start.problem.constraints.is_nonlinear
        self._may_simulate = not self._is_linear
        self._goal = self._enough = np.inf
        self._left_over = np.inf  # the least infeasibility that a simulation has left
        self._verdict: Halt | None = None

    @lazy
    def _restoration(self) -> Restoration:
        return Restoration(self._make_subsolver(), self._meter)

    @property
    def has_verdict(self) -> bool:
        return self._verdict is not None

    def check_verdict(self) -> None:
        """The point of least violation has gone into the history by now."""
        if self._verdict is not None:
            raise self._verdict

    def solve_square(self, start: Point) -> Point | None:
        """A model without freedom is a simulation."""
        if start.problem.bounds.freedom or start.infeasibility == 0:
            return None
        if self._is_linear or (causality := self._structure.causality(start)) is None:
            return None
        if start.problem.m > WIDEST and causality.largest_block > LARGEST_BLOCK:
            return None
        if (point := self._simulated(start)) is None or not point.gradient.any():
            return point
        try:
            return point.moved(point.x, best_multipliers(point))
        except SubproblemError:
            return point

    def simulate(self, point: Point) -> Point | None:
        """What simulations leave violated is for the controls to mend, so they go on only while that shrinks."""
        simulated = self._simulated(point)
        if simulated is None or simulated.infeasibility > max(MENDED * self._left_over, CLEARLY_POSITIVE):
            return None
        self._left_over = simulated.infeasibility
        return simulated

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
        is_better = (
            following.has_derivatives and following.constraint_errors.sum() <= MENDED * point.constraint_errors.sum()
        )
        self._may_simulate = is_better
        return following if is_better else None

    def restore(self, point: Point, scaling: Scaling) -> Move:
        def violation_at(point: Point) -> float:
            return Iterate(point, scaling).violation

        violation = violation_at(point)
        self._goal = GAIN * violation
        self._enough = ENOUGH * min(violation, self._enough)
        limits = (0.0, 0.0) if self._is_linear else (self._goal, self._enough)
        problem = point.problem
        if problem.bounds.freedom < 0 and problem.n > TINY and not self._is_linear:
            restored = self._restoration.run(point, scaling, self._goal, steps=BRIEF)
            if violation_at(restored.point) > GAIN * violation:
                raise Halt(Status.STALLED, "The model is over-specified.", restored.point, is_final=True)
        else:
            restored = self._restoration.run(point, scaling, *limits)
        if restored.is_stuck and not self._is_linear:
            restored = self._best_of_other_starts(restored, scaling)
        # A derivative of 1e-13 may be due to units.
        if (verdict := restored.verdict) is not None and problem.n <= SMALL:
            balanced = Scaling.balanced(restored.point)
            again = self._restoration.run(restored.point.in_units(balanced.units), balanced, steps=BRIEF)
            verdict.is_doubted |= not (again.is_settled or self._is_linear)
            is_lower = violation_at(again.point) < SOME_GAIN * violation_at(restored.point)
            if again.verdict is None and (is_lower or again.point.infeasibility < GAIN * restored.point.infeasibility):
                restored = again
        self._verdict = restored.verdict
        if restored.verdict is not None:
            return Move(restored.point, 0.0, "restored")
        if violation_at(restored.point) > SOME_GAIN * violation:
            raise Halt(Status.STALLED, "No step makes progress, nor does one reduce the violation.")
        return Move(point.moved(restored.point.x, np.zeros(point.problem.m)), 0.0, "restored")

    def _best_of_other_starts(self, best: Restored, scaling: Scaling) -> Restored:
        agreements = list[bool]()
        steps = STEPS if best.point.problem.n <= TINY else BRIEF
        for other in self._other_starts(best.point, steps, agreements):
            least = Iterate(best.point, scaling).violation
            known = np.inf if best.verdict is None else least
            again = self._restoration.run(other, scaling, min(self._goal, GAIN * least), known=known, steps=steps)
            reached = Iterate(again.point, scaling).violation
            is_lower = reached < SOME_GAIN * least
            agreements.append(again.is_settled and not is_lower and SOME_GAIN * reached <= least)
            if is_lower or (again.verdict and not best.verdict):
                best = again
            if not best.is_stuck:
                break
        if best.verdict is not None:
            # The nearby start alone shows nothing, and a search that has not settled may yet become feasible.
            best.verdict.is_doubted = len(agreements) < 2 or not all(agreements)
        return best

    def _other_starts(self, stuck: Point, steps: int, agreements: list[bool]) -> Iterator[Point]:
        """The violation is stationary at its saddles too, and a minimum may be a local one.

        The search that leads to the last start disagrees with that minimum unless it has settled.
        """
        rng = np.random.default_rng(0)

        def shaken(point: Point, size: float) -> list[Point]:
            lengths = np.maximum(np.abs(point.x), point.reference.variables)
            aside = point.moved(point.x + rng.uniform(-size, size, len(point.x)) * lengths, point.multipliers)
            return [aside] if aside.has_derivatives else []

        yield from shaken(stuck, SHAKE)
        self._may_simulate = True
        if (simulated := self._simulated(self._start)) is not None:
            yield simulated
        for radius in RADII if stuck.problem.n <= TINY else RADII[:FEW_STARTS] if stuck.problem.n <= SMALL else ():
            yield from shaken(self._start, radius)
        # The last start owes nothing to the user's, and neither do the sizes in which it is first improved.
        neutral = stuck.moved(_centre(stuck.problem.bounds), stuck.multipliers)
        if stuck.problem.n <= SMALL and neutral.has_derivatives:
            neutral = neutral.measured_anew()
            improved = self._restoration.run(neutral, Scaling.at(neutral), steps=steps)
            agreements.append(improved.is_settled)
            yield stuck.moved(improved.point.x, stuck.multipliers)


def _centre(bounds: Bounds) -> Vector:
    """Midway between two bounds, 1 inside a single one, and else at 1."""
    lower = np.where(np.isfinite(bounds.lower), bounds.lower, np.where(np.isfinite(bounds.upper), bounds.upper - 2, 0))
    return (lower + np.where(np.isfinite(bounds.upper), bounds.upper, lower + 2)) / 2
