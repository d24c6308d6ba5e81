"""The papers' update, zₙ₊₁ = zₙ + α (z̄ − zₙ), with no line search, acceleration or rescue."""

import numpy as np

from ...nlp.optimality.point import Point
from ...nlp.optimality.status import Halt, Status
from ...nlp.subproblem.scaling import Scaling
from ...nlp.subproblem.subproblem import EXACT, Fault, Safeguard, SubproblemError
from .rule import DampingRule, Move, Propose

ADVICE = "Try damping='auto'."
PATIENCE = 150  # steps without a new least error, at α = 1
INNER_TOLERANCE = 0.05  # of the outer one, which a subproblem's error must not decide


class FixedDamping(DampingRule):
    def __init__(self, damping: float, tol: float) -> None:
        self._damping = damping
        self._exact = Safeguard(forcing=EXACT, tolerance=INNER_TOLERANCE * tol)
        self._least_error = np.inf
        self._steps_since = 0

    def advance(self, point: Point, scaling: Scaling, propose: Propose) -> Move:
        self._check_progress(point)
        try:
            step = propose(point, self._exact)
        except SubproblemError as error:
            raise halt_for(point, error) from None
        following = point.toward(step.x, step.multipliers, self._damping)
        if not following.has_derivatives:
            raise Halt(Status.EVALUATION_ERROR, f"The step left the model's domain. {ADVICE}", following)
        return Move(following, self._damping)

    def _check_progress(self, point: Point) -> None:
        self._steps_since = 0 if point.error < self._least_error else self._steps_since + 1
        self._least_error = min(self._least_error, point.error)
        if self._steps_since * self._damping > PATIENCE:
            raise Halt(Status.STALLED, f"The KKT error has not fallen for {self._steps_since} steps. {ADVICE}")


def halt_for(point: Point, error: SubproblemError) -> Exception:
    """What a subproblem's failure means when nothing regularises it."""
    if error.fault is Fault.UNSUITED:
        return error
    is_whole = not point.problem.constraints.is_nonlinear  # the subproblem is the problem
    if error.fault is Fault.UNBOUNDED and error.x is not None and is_whole:
        return Halt(Status.UNBOUNDED, "The cost improves without limit.", point.moved(error.x, point.multipliers))
    return Halt(Status.DIVERGED if error.fault is Fault.UNBOUNDED else Status.STALLED, f"{error} {ADVICE}")
