"""What the two splitting methods share: the iteration limit, the stopping test and the choice of the penalty."""

from collections.abc import Iterator

import numpy as np

from ...nlp.subproblem.subproblem import Fault, SubproblemError
from ...vectors import Vector, largest
from ..subsolvers.quadratic import QuadraticProgram

ITERATIONS = 50_000
REVIEW = 50  # iterations between changes of the penalty, each of which costs a factorization
CHANGES = 40  # after which it stays, as the convergence proofs require
CHECK = 5  # iterations between stopping tests, which cost as much as an iteration
BALANCED = 10.0  # the ratio of the two residuals within which the penalty stays,
LARGEST_CHANGE = 5.0  # and the most by which it moves at once
MARGIN = 1e-2  # of the target, since slow linear convergence leaves the error far above the residual
DIVERGED = 1e20  # a KKT error
TINY = 1e-300  # in place of a residual of 0


def iterations(program: QuadraticProgram, name: str) -> Iterator[int]:
    for count in range(1, ITERATIONS):
        program.accuracy.meter.count()
        yield count
    raise SubproblemError(Fault.UNSOLVED, f"{name} did not converge")


class PenaltyBalance:
    """Moves the penalty so that the primal and the dual residual fall together."""

    def __init__(self, penalty: float) -> None:
        self.penalty = penalty
        self.has_changed = True
        self._changes = 0

    def is_solved(self, program: QuadraticProgram, count: int, x: Vector, multipliers: Vector, gap: Vector) -> bool:
        self.has_changed = False
        if count % CHECK and count > CHECK:
            return False
        conditions = program.conditions(x, multipliers)
        error = conditions.error()
        if not error < DIVERGED:
            raise SubproblemError(Fault.UNBOUNDED)
        ratio = (largest(gap) + TINY) / (largest(conditions.variable_errors()) + TINY)
        if count % REVIEW == 0 and self._changes < CHANGES and not 1 / BALANCED < ratio < BALANCED:
            self.penalty *= float(np.clip(np.sqrt(ratio), 1 / LARGEST_CHANGE, LARGEST_CHANGE))
            self.has_changed = True
            self._changes = self._changes + 1
        return error <= max(MARGIN * program.subproblem.target, program.subproblem.safeguard.tolerance)
