"""The acceptance test: a trial must cut the violation θ or the merit φ, against the iterate and against earlier ones.

Equation numbers and symbols are those of A. Wächter, L. T. Biegler: On the implementation of an interior-point filter
line-search algorithm for large-scale nonlinear programming, Math. Program. 106 (2006), §2.3.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...backtracking import ARMIJO
from ...nlp.optimality.sizes import ROUNDING
from ...vectors import accumulate, some
from .iterates import Iterate

# Wächter and Biegler's, under their symbols.
GAMMA_THETA, GAMMA_PHI = 1e-5, 1e-8  # the margins of (18)
S_PHI, S_THETA = 2.3, 1.1  # the powers of the switching condition (19)
THETA_MIN, THETA_MAX = 1e-4, 1e4  # relative to the first violation
# Ipopt's.
OBJ_MAX_INC = 1e6  # the rise of φ in one step, relative to it, which keeps a step out of an exponential's wall
# Ours, from runs on public problems.
VANISHING = 1e-4  # of its derivatives: what is left on a plateau, after a variable has moved by more than its size


class Pair(NamedTuple):
    violation: float  # θ
    merit: float  # φ


class Filter:
    def __init__(self, first_violation: float) -> None:
        self._unit = max(first_violation, 1.0)
        self._pairs: list[Pair] = []

    def accepts(
        self, current: Pair, trial: Pair, length: float, slope: float, is_usable: Callable[[], bool] = lambda: True
    ) -> bool:
        """Whether the trial, at this length along a step on which φ has this slope, becomes the next iterate."""
        if not trial.violation <= THETA_MAX * self._unit:
            return False
        violation = current.violation
        merit = current.merit + ROUNDING * max(abs(current.merit), 1.0)
        corner = Pair((1 - GAMMA_THETA) * violation, merit - GAMMA_PHI * violation)
        is_descent = slope < 0 and length * _power(-slope, S_PHI) > _power(violation, S_THETA)  # (19)
        has_descended = bool(is_descent and trial.merit <= merit + ARMIJO * length * slope)  # (20)
        if is_descent and violation <= THETA_MIN * self._unit:
            has_gained: bool = has_descended
        else:
            has_gained = bool(trial.violation < corner.violation or trial.merit <= corner.merit)  # (18)
        has_gained = has_gained and all(trial.violation < theta or trial.merit < phi for theta, phi in self._pairs)
        if not (has_gained and is_usable()):
            return False
        if not has_descended:
            self._pairs.append(corner)  # (22)
        return True

    def admits(self, iterate: Iterate, trial: Iterate, length: float, slope: float) -> bool:
        """`accepts`, with the tests that need the points themselves."""
        if not trial.point.has_values:
            return False
        has_soared = trial.merit - iterate.merit > OBJ_MAX_INC * max(abs(iterate.merit), 1.0)
        if has_soared and not trial.point.problem.cost_is_quadratic:
            return False
        pairs = Pair(iterate.violation, iterate.merit), Pair(trial.violation, trial.merit)
        return self.accepts(
            *pairs, length, slope, lambda: trial.point.has_derivatives and not _is_plateau(iterate, trial)
        )


def _power(base: float, exponent: float) -> float:
    try:
        return float(base**exponent)
    except OverflowError:
        return np.inf


def _is_plateau(iterate: Iterate, trial: Iterate) -> bool:
    """A leap to where a variable has no effect, as along exp(−x), looks like a gain and leaves no way back."""
    before = iterate.point
    after = trial.point
    pattern = iterate.point.problem.constraints.pattern
    if not (before.problem.constraints.is_nonlinear and some(has_leapt := iterate.relative(after.x - before.x) > 1)):
        return False
    old, new = (accumulate(pattern.columns, np.abs(point.jacobian.data), len(point.x)) for point in (before, after))
    return some(has_leapt & (new < VANISHING * old))
