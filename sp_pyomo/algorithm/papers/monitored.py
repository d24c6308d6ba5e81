"""Volkwein and Weiser's convergence monitor and accuracy matching, in a norm that the method supplies."""

from collections.abc import Callable

from ...nlp.optimality.point import Point
from ...nlp.optimality.status import Halt, Status
from ...nlp.subproblem.scaling import Scaling
from ...nlp.subproblem.subproblem import EXACT, Safeguard, SubproblemError
from ..globalisation.fixed import halt_for
from ..globalisation.rule import DampingRule, Move, Propose

CONTRACTION, SAFETY = 0.3, 0.5  # Θ and ρ
FINEST = 1e-6  # inner accuracy beyond which a failed monitor is not the inner solver's fault
SHORTEST = 1e-4  # step length
FINEST_MATCHED = 1e-3  # where no δ promises Θ, the step is damped and more digits are wasted
TIGHTENING = 10.0  # of δ, before anything is known of ω and after a failed step
INNER_TOLERANCE = 1e-3  # of the outer one
NORM_CHANGE = 1.5  # γ/ω, by how much the norm differs between iterates


class MonitoredDamping(DampingRule):
    """Accepts zₖ₊₁ if ‖F(zₖ₊₁)‖ < ‖F(zₖ)‖, both in zₖ's norm. Without a fixed α it halves α until that holds."""

    def __init__(self, norm: Callable[[Point], float], damping: float | None, tol: float, is_inexact: bool) -> None:
        self._norm = norm
        self._damping = damping
        self._tol = tol
        self._is_inexact = is_inexact
        self._accuracy = SAFETY * CONTRACTION / TIGHTENING if is_inexact else EXACT

    def advance(self, point: Point, scaling: Scaling, propose: Propose) -> Move:
        while True:
            try:
                move = self._attempt(point, propose)
            except SubproblemError as error:
                raise halt_for(point, error) from None
            if move is not None:
                return move
            if self._accuracy <= FINEST:
                raise Halt(Status.DIVERGED, "The convergence monitor failed: the step does not reduce the residual.")
            self._accuracy /= TIGHTENING

    def _attempt(self, point: Point, propose: Propose) -> Move | None:
        step = propose(point, Safeguard(self._accuracy, INNER_TOLERANCE * self._tol))
        before = self._norm(point)
        damping = self._damping or 1.0
        while damping >= SHORTEST:
            trial = point.toward(step.x, step.multipliers, damping)
            after = self._norm(trial) if trial.has_derivatives else float("inf")
            if after < before or trial.error <= self._tol:
                measures = {"norm before": before, "norm after": after}
                if self._is_inexact:
                    measures["inner accuracy"] = self._accuracy
                    self._match_accuracy(before, after)
                return Move(trial, damping, measures=measures)
            if self._damping is not None or self._accuracy > FINEST:
                break
            damping /= 2
        return None

    def _match_accuracy(self, before: float, after: float) -> None:
        """The loosest inner accuracy δ that still promises the contraction Θ. The last step estimates ω from below."""
        delta = self._accuracy
        omega = 2 * max(after - delta * before, 0.0) / ((1 + delta) * before) ** 2 if before > 0 else 0.0
        h = omega * after
        delta = CONTRACTION
        while delta > FINEST_MATCHED and _contraction(delta, h) > CONTRACTION:
            delta /= 2
        self._accuracy = SAFETY * delta


def _contraction(delta: float, h: float) -> float:
    """Of an inexact Newton step, with h = ω‖F‖: (1 + γ(1 + δ)‖F‖)(δ + ½(1 + δ)²h)."""
    return (1 + NORM_CHANGE * (1 + delta) * h) * (delta + 0.5 * (1 + delta) ** 2 * h)
