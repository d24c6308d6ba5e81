"""Rows beyond the state equations, C v = h in the controls, which projected CG keeps exactly.

See N. I. M. Gould, M. E. Hribar, J. Nocedal: On the solution of equality constrained quadratic programming problems
arising in optimization, SIAM J. Sci. Comput. 23 (2001).
"""

import numpy as np
from scipy.linalg import pinvh

from ...nlp.optimality.status import Meter
from ...nlp.subproblem.subproblem import Fault, SubproblemError
from ...vectors import Vector, reciprocal
from .null_space import NullSpace, Operator

MOST_ENTRIES = 4e7  # of C, which is dense
MOST_ROWS = 500  # each costs a sweep
BATCH_ENTRIES = 1e6  # of the columns that are swept together


def batches(count: int, length: int) -> list[slice]:
    size = max(int(BATCH_ENTRIES / length), 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


class Border:
    def __init__(self, rows: Vector, inverse: Operator) -> None:
        """`inverse` applies the preconditioner M⁻¹."""
        self._rows = rows
        self._inverse = inverse
        self._responses = inverse(rows.T)
        gram = rows @ self._responses
        if not np.isfinite(gram).all():
            raise SubproblemError(Fault.UNSOLVED, "the state Jacobian is ill-conditioned")
        scale = np.sqrt(reciprocal(np.abs(gram.diagonal())))
        self._gram_inverse = pinvh(gram * np.outer(scale, scale)) * np.outer(scale, scale) if len(rows) else gram

    @staticmethod
    def reduced_rows(space: NullSpace, meter: Meter) -> Vector:
        """C = E Z."""
        border = space.program.border
        controls = len(space.program.controls)
        count, length = border.shape
        if count > MOST_ROWS or count * controls > MOST_ENTRIES:
            raise SubproblemError(Fault.UNSUITED, f"{count} active constraints are no state equations")
        rows = np.empty((count, controls))
        for batch in batches(count, length):
            meter.check()
            rows[batch] = space.reduce(border[batch].T.toarray())[0].T
        return rows

    def meeting(self, sides: Vector) -> Vector:
        """The least v, in the norm of M, with C v = sides."""
        return self._responses @ (self._gram_inverse @ sides)

    def multipliers(self, residual: Vector) -> Vector:
        """Those that take up the most of a residual."""
        return self._gram_inverse @ (residual @ self._responses)

    def projected(self, residual: Vector) -> Vector:
        """M⁻¹ along the rows. The residual loses what they take up, in place, which keeps rounding out of it."""
        if len(self._rows):
            residual -= self.multipliers(residual) @ self._rows
        return self._inverse(residual)
