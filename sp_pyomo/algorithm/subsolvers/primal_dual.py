"""The primal-dual active set method (Bergounioux, Ito and Kunisch), for bounds, inequalities and L¹ kinks.

It is a semismooth Newton method: each pass adds everything violated and drops every multiplier of the wrong sign.
Where that overshoots, a homotopy takes over from the best pass, with one change in each.
"""

from collections.abc import Iterator

import numpy as np

from ...linalg.system import SaddleSolver
from ...nlp.problem.problem import Bounds
from ...nlp.subproblem.subproblem import Fault, SubproblemError
from ...vectors import Vector, is_same, largest, some
from .homotopy import Homotopy, Pass
from .quadratic import QuadraticProgram
from .working_set import WorkingSet

MOST_PASSES = 60  # on PDE problems it takes about 10
PATH_PASSES = 2  # that a homotopy takes for each change of the pass that it starts from
WINDOW = 3  # passes at most, over which the fall of the changes is measured
MANY_CHANGES = 25  # fewer may end at once, since the method converges superlinearly


class PrimalDualActiveSet:
    def __init__(self, solver: SaddleSolver, most_passes: int = MOST_PASSES) -> None:
        self.solver = solver
        self._most_passes = most_passes
        self._last: tuple[Bounds, WorkingSet, int] | None = None

    def solve(self, program: QuadraticProgram) -> tuple[Vector, Vector]:
        start = self._warm_start(program) or WorkingSet.predicted(program)
        self._last = None
        for working, x, multipliers in self.passes(program, start):
            result = working, x, multipliers
        self._last = (program.bounds, result[0], program.subproblem.point.problem.shifts)
        return result[1:]

    @property
    def working_set(self) -> WorkingSet:
        """Of the solution that was last returned."""
        assert self._last is not None
        return self._last[1]

    def passes(self, program: QuadraticProgram, working: WorkingSet) -> Iterator[tuple[WorkingSet, Vector, Vector]]:
        """Each working set with its solution, ending with the program's."""
        x = program.centre
        multipliers = program.multipliers
        seen = set[int]()
        is_cycling = False
        best: Pass | None = None  # the one with the fewest changes
        path: Homotopy | None = None
        worth_trying = program.subproblem.safeguard.passes
        changes = list[int]()
        for left in reversed(range(min(self._most_passes, worth_trying or self._most_passes))):
            x, multipliers = working.solve(program, self.solver, x, multipliers)
            yield working, x, multipliers
            if not program.has_bounds:
                return
            margin = self._margin(program, x)
            grown = _grown(program, working, x, margin)
            # The modified algorithm, against cycling: while anything is violated, only add.
            if is_cycling and grown is not working:
                working = grown
                continue
            pulls, constraint_pulls = working.pulls(program, x, multipliers)
            slack: Vector | float = program.accuracy.absolute
            if not self.solver.is_direct:
                slack = np.maximum(margin * np.minimum(np.abs(program.hessian.diagonal()), 1.0), slack)
            following = grown.released(pulls, np.abs(pulls) > slack, constraint_pulls > program.accuracy.absolute)
            if following is working or following.key == working.key:
                return
            changes.append(following.differences(working))
            if worth_trying and self.solver.is_direct:
                if _is_creeping(changes, left):
                    break
                last = Pass(working, x, multipliers, pulls, following)
                best = last if best is None or changes[-1] < min(changes[:-1]) else best
                if path is not None:
                    following = path.following(last)
                elif PATH_PASSES * min(changes) <= worth_trying and _turns_back(best.working, working, following):
                    path, following, seen = Homotopy(program, best), best.following, set()
            if following.key in seen:
                if is_cycling:
                    break
                seen = set()
                is_cycling = True
            seen.add(following.key)
            working = following
        raise SubproblemError(Fault.UNSOLVED, "its active set does not settle")

    def _margin(self, program: QuadraticProgram, x: Vector) -> float:
        """The guard against chattering: a violation within the solver's own error changes nothing."""
        accuracy = program.accuracy
        return accuracy.absolute + (0.0 if self.solver.is_direct else accuracy.relative * largest(x - program.centre))

    def _warm_start(self, program: QuadraticProgram) -> WorkingSet | None:
        """The last program's final set, if it belongs to the same bounds."""
        bounds, problem = program.bounds, program.subproblem.point.problem
        if self._last is None or problem.constraints.has_kinks or self._last[2] != problem.shifts:
            return None
        old, working, _ = self._last
        if old is bounds:
            return working
        equations = (each.is_equation for each in (old, bounds))
        if not (is_same(old.lower, bounds.lower) and is_same(old.upper, bounds.upper) and is_same(*equations)):
            return None
        is_finite = np.isfinite(working.active_bounds(bounds))
        return WorkingSet(working.held, working.signs, working.constraint_sides * is_finite)


def _turns_back(first: WorkingSet, second: WorkingSet, third: WorkingSet) -> bool:
    """Whether a change is undone, as where an arc of a bang-bang control is let go and taken back."""
    return third.differences(first) < third.differences(second) + second.differences(first)


def _is_creeping(changes: list[int], left: int) -> bool:
    """Whether the set would still change after the passes that are left, as when it moves by one mesh layer in each."""
    window = min(WINDOW, len(changes) - 2)  # the first pass only leaves the guess behind
    if window < 1 or changes[-1] <= left:
        return False
    rate = min(changes[-1] / max(changes[-1 - window], 1), 1.0) ** (1 / window)
    return bool(changes[-1] * rate**left > MANY_CHANGES)


def _grown(program: QuadraticProgram, working: WorkingSet, x: Vector, margin: float) -> WorkingSet:
    """The set with everything that x violates; the same one if that is nothing."""
    lower, upper = working.limits(program)
    held, constraint_sides = working.held, working.constraint_sides
    nearest = np.minimum(np.maximum(x, lower), upper)
    if some(is_beyond := working.free & (np.abs(x - nearest) > margin)):
        held = np.where(is_beyond, nearest, held)
    bounds = program.bounds
    if bounds.has_inequality_constraints:
        constraints, margin = program.constraints(x), program.accuracy.absolute
        violated = (
            1.0 * (constraints > bounds.constraint_upper + margin) - (constraints < bounds.constraint_lower - margin)
        ) * (constraint_sides == 0)
        constraint_sides = constraint_sides + violated if some(violated) else constraint_sides
    is_grown = held is not working.held or constraint_sides is not working.constraint_sides
    return WorkingSet(held, working.signs, constraint_sides) if is_grown else working
