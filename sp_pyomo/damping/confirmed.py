"""A second opinion before a solve is given up as infeasible or stalled."""

from collections.abc import Callable

import numpy as np

from ..problem.point import Point
from ..problem.status import Halt, Status
from .rule import DampingRule, Move, Propose

GAIN = 0.9  # the factor by which a fresh start must cut the violation to earn another
SHAKE = 1e-2


class ConfirmedDamping:
    """Far from feasibility the multipliers grow, and with them the curvature and σ, until no step is long enough to
    gain. That looks like a minimum of the violation. So the rule starts afresh there, with zero multipliers.
    """

    def __init__(self, start: Point, make_rule: Callable[[Point], DampingRule], tol: float) -> None:
        self._make_rule, self._rule, self._tol = make_rule, make_rule(start), tol
        self._violation = np.inf  # at the last restart
        self._verdict: Halt | None = None

    def advance(self, point: Point, propose: Propose) -> Move:
        try:
            return self._rule.advance(point, propose)
        except Halt as halt:
            is_doubtful = point.infeasibility > self._tol and point.problem.rows.nonlinear.any()
            if halt.status not in (Status.INFEASIBLE, Status.STALLED) or not is_doubtful:
                raise
            if point.violation.sum() > GAIN * self._violation:
                raise halt if halt.status is Status.INFEASIBLE else self._verdict or halt from None
            self._violation, self._verdict = point.violation.sum(), halt
        fresh = _shaken(point)
        self._rule = self._make_rule(fresh)
        return Move(fresh, 0.0, "restart")


def _shaken(point: Point) -> Point:
    """A little aside, because the violation is stationary at its saddles too."""
    noise = np.random.default_rng(0).uniform(-SHAKE, SHAKE, len(point.x)) * np.maximum(np.abs(point.x), 1.0)
    multipliers = np.zeros(point.problem.m)
    aside = point.moved(point.x + noise, multipliers)
    return aside if aside.has_derivatives else point.moved(point.x, multipliers)
