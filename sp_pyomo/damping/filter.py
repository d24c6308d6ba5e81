"""The acceptance test: a trial must cut the violation θ or the merit φ, against the iterate and against earlier ones.

Equation numbers and symbols are those of A. Wächter, L. T. Biegler: On the implementation of an interior-point filter
line-search algorithm for large-scale nonlinear programming, Math. Program. 106 (2006), §2.3.
"""

import numpy as np

from ..problem.arrays import accumulate, largest
from ..problem.sizes import ROUNDING
from .iterates import Iterate

VIOLATION_MARGIN = 1e-5  # γ_θ
MERIT_MARGIN = 1e-8  # γ_φ
ARMIJO = 1e-4  # η_φ
SLOPE_POWER, VIOLATION_POWER = 2.3, 1.1  # s_φ and s_θ
NEARLY_FEASIBLE = 1e-4  # θ_min, relative to the first violation
HOPELESS = 3.0  # in place of θ_max: no step may break a row by this many of its scaled units
GROWTH = 2.0  # of a row that is broken as badly already, and of the ceiling on θ after a restoration
LEAP = 1.0  # times its own size, that a variable must move to reach a plateau,
VANISHING = 1e-4  # on which its slopes are this fraction of what they were
NEW_LOW = 0.8  # of the least KKT error so far
CLOSE = 1e-2  # the KKT error below which it is a better guide than θ and φ


class Filter:
    def __init__(self, first: Iterate) -> None:
        self._first = first
        self._pairs: list[tuple[float, float]] = []
        self._least_error = self._ceiling = np.inf

    def keep_below(self, violation: float) -> None:
        """After a restoration, so that the next steps do not lead straight back to this violation."""
        self._ceiling = max(violation, GROWTH * self._first.violation)

    def accepts(self, iterate: Iterate, trial: Iterate, length: float, slope: float) -> bool:
        """Whether the trial, at this length along a step on which φ has this slope, becomes the next iterate."""
        if not trial.point.has_values or trial.violation > max(self._ceiling, iterate.violation):
            return False
        if _is_hopeless(iterate, trial):
            return False
        self._least_error = min(self._least_error, iterate.error)
        violation = iterate.violation
        merit = iterate.merit + ROUNDING * abs(iterate.merit)
        corner = ((1 - VIOLATION_MARGIN) * violation, merit - MERIT_MARGIN * violation)
        is_descent = slope < 0 and length * np.power(-slope, SLOPE_POWER) > np.power(violation, VIOLATION_POWER)  # (19)
        has_descended = is_descent and trial.merit <= merit + ARMIJO * length * slope  # (20)
        if is_descent and violation <= NEARLY_FEASIBLE * max(self._first.violation, 1.0):
            has_gained = has_descended
        else:
            has_gained = trial.violation < corner[0] or trial.merit <= corner[1]  # (18)
        has_gained = has_gained and all(trial.violation < theta or trial.merit < phi for theta, phi in self._pairs)
        if (
            not (has_gained or self._is_new_low(iterate, trial))
            or not trial.point.has_derivatives
            or _is_plateau(iterate, trial)
        ):
            return False
        if has_gained and not has_descended:
            self._pairs.append(corner)  # (22)
        self._ceiling *= GROWTH
        return True

    def _is_new_low(self, iterate: Iterate, trial: Iterate) -> bool:
        """Near a solution θ and φ reject good steps (the Maratos effect) or drown in rounding.

        Taking each clear new low of the KKT error is safe, as in §3.3: either that happens finitely often, or the
        error tends to 0.
        """
        return iterate.error < CLOSE and trial.point.has_derivatives and trial.error < NEW_LOW * self._least_error


def _is_hopeless(iterate: Iterate, trial: Iterate) -> bool:
    """A cost may fall without limit away from the rows. A short step cannot get there, whatever the scaling says."""
    if trial.distance <= HOPELESS or largest(iterate.relative(trial.point.x - iterate.point.x)) <= 1:
        return False
    return bool((trial.violations > np.maximum(HOPELESS, GROWTH * iterate.violations)).any())


def _is_plateau(iterate: Iterate, trial: Iterate) -> bool:
    """A leap to where a variable has no effect, as along exp(−x), looks like a gain and leaves no way back."""
    before = iterate.point
    after = trial.point
    pattern = iterate.point.problem.rows.pattern
    has_leapt = iterate.relative(after.x - before.x) > LEAP
    if not has_leapt.any():
        return False
    old, new = (accumulate(pattern.columns, np.abs(point.jacobian.data), len(point.x)) for point in (before, after))
    return bool((has_leapt & (new < VANISHING * old)).any())
