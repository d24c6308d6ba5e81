"""What the two splitting methods share: the iteration limit, the stopping test and the choice of the penalty."""

from collections.abc import Iterator

import numpy as np

from ..problem.arrays import Vector, largest
from ..problem.subproblem import Fault, SubproblemError
from .quadratic import QuadraticProgram

ITERATIONS = 50_000
REVIEW = 50  # iterations between changes of the penalty, each of which costs a factorization
CHANGES = 40  # after which it stays, as the convergence proofs require


def iterations(program: QuadraticProgram, name: str) -> Iterator[int]:
    for count in range(1, ITERATIONS):
        program.accuracy.meter.count()
        yield count
    raise SubproblemError(Fault.UNSOLVED, f"{name} did not converge")


class PenaltyBalance:
    """Moves the penalty so that the primal and the dual residual fall together."""

    def __init__(self, penalty: float) -> None:
        self.penalty, self.has_changed, self._changes = penalty, True, 0

    def is_solved(self, program: QuadraticProgram, count: int, x: Vector, multipliers: Vector, gap: Vector) -> bool:
        self.has_changed = False
        if count % 5 and count > 5:
            return False
        error, dual = program.errors(x, multipliers)
        if not error < 1e20:
            raise SubproblemError(Fault.UNBOUNDED)
        ratio = (largest(gap) + 1e-300) / (dual + 1e-300)
        if count % REVIEW == 0 and self._changes < CHANGES and not 0.1 < ratio < 10:
            self.penalty *= float(np.clip(np.sqrt(ratio), 0.2, 5))
            self.has_changed, self._changes = True, self._changes + 1
        # Slow linear convergence leaves the error far above the residual, so the residual must go further.
        return error <= max(1e-2 * program.subproblem.target, program.subproblem.safeguard.tolerance)
