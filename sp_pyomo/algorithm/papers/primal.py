"""The primal active set method (Wadbro): feasible iterates, and one change of the working set at a time."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from ...linalg.direct.factorization import KktFactorization
from ...nlp.functions.function import sides
from ...nlp.subproblem.subproblem import Fault, SubproblemError
from ...vectors import Vector, excess, join, largest
from ..subsolvers.quadratic import QuadraticProgram
from ..subsolvers.working_set import WorkingSet

FEASIBLE = 1e-10  # a scaled violation that rounding explains
CHANGES = 10  # of the working set, for each variable and constraint; more show a cycle


class PrimalActiveSet:
    def __init__(self) -> None:
        self._factorization = KktFactorization()

    def solve(self, program: QuadraticProgram) -> tuple[Vector, Vector]:
        working, x = self._feasible_start(program)
        multipliers = program.multipliers
        for _ in range(CHANGES * (len(x) + len(multipliers) + 1)):
            goal, multipliers = working.solve(program, self._factorization, x, multipliers)
            length, blocked = _first_block(program, working, x, goal)
            if blocked is not None:
                x = x + length * (goal - x)
                working = blocked
                continue
            x = goal
            pulls, constraint_pulls = working.pulls(program, x, multipliers)
            forces = join([np.abs(pulls), constraint_pulls])
            if largest(forces) <= program.accuracy.absolute:
                return x, multipliers
            strongest = np.arange(len(forces)) == np.argmax(forces)
            working = working.released(pulls, strongest[: len(x)], strongest[len(x) :])
        raise SubproblemError(Fault.UNSOLVED, "its active set cycles")

    def _feasible_start(self, program: QuadraticProgram) -> tuple[WorkingSet, Vector]:
        """The solution for the predicted working set if that is feasible, else a linear program's."""
        bounds = program.bounds
        working = WorkingSet.predicted(program)
        try:
            x, _ = working.solve(program, self._factorization, program.centre, program.multipliers)
            violation = join(
                [
                    excess(x, *working.limits(program)),
                    bounds.violation(program.constraints(x)),
                ]
            )
            if largest(violation) <= FEASIBLE:
                return working, x
        except SubproblemError:
            if not bounds.has_inequalities:
                raise
        # The nearest feasible point in the ℓ¹ norm, with the step written as p − q.
        x = program.centre
        offset = program.constraints(program.centre)
        constraints = LinearConstraint(
            sparse.hstack([program.matrix, -program.matrix]),
            bounds.constraint_lower - offset,
            bounds.constraint_upper - offset,
        )
        room = Bounds(0, join([bounds.upper - x, x - bounds.lower]))
        solution = milp(np.ones(2 * len(x)), constraints=[constraints] if len(offset) else [], bounds=room).x
        if solution is None:
            raise SubproblemError(Fault.INFEASIBLE)
        x = bounds.clip(x + solution[: len(x)] - solution[len(x) :])
        held = np.where(bounds.lower == bounds.upper, x, np.nan)
        return WorkingSet(held, sides(x), 1.0 * (bounds.is_equation)), x


def _first_block(
    program: QuadraticProgram, working: WorkingSet, x: Vector, goal: Vector
) -> tuple[float, WorkingSet | None]:
    """How far toward the goal x can go, and the working set with what stops it."""
    bounds = program.bounds
    lower, upper = working.limits(program)
    n = len(x)
    now, then = join([x, program.constraints(x)]), join([goal, program.constraints(goal)])
    lower, upper = join([lower, bounds.constraint_lower]), join([upper, bounds.constraint_upper])
    is_crossed = join([working.free, working.constraint_sides == 0], bool) & (excess(then, lower, upper) > FEASIBLE)
    if not is_crossed.any():
        return 1.0, None
    limits = np.clip(then, lower, upper)
    lengths = np.where(is_crossed, np.maximum((limits - now) / (then - now), 0.0), np.inf)
    first = np.arange(len(now)) == np.argmin(lengths)
    constraint_sides = np.where(first[n:], np.sign(then - limits)[n:], working.constraint_sides)
    return min(float(lengths.min()), 1.0), WorkingSet(
        np.where(first[:n], limits[:n], working.held), working.signs, constraint_sides
    )
