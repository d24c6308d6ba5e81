"""Solve the equations for the states one time step after another, with the controls as they are.

Newton's method works on a window of blocks. The window doubles while that converges fast, and shrinks when it does not,
so a mild equation takes a few sweeps over arrays and only a hard one is walked step by step. Steps are judged by the
natural monotonicity test of P. Deuflhard: Newton Methods for Nonlinear Problems (2004), which is affine covariant.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import splu

from ...backtracking import backtracking
from ...linalg.structure.causal import Causality
from ...nlp.optimality.point import Point
from ...nlp.optimality.reference import NEGLIGIBLE
from ...nlp.optimality.status import Meter
from ...vectors import Vector, largest, with_data

# Deuflhard's restricted monotonicity test.
DESCENT = 0.25  # of its length, by which a damped step must shorten the correction
# Ours, from simulations of ODEs and PDEs.
WIDEST = 5000  # unknowns in a window of several blocks, beyond which a failure wastes much
WINDOW_STEPS, BLOCK_STEPS = 8, 40  # Newton steps on several blocks, and on a single one
HALVINGS = 12  # of a step on a single block
CONTRACTION = 0.9  # that a step on several blocks must achieve
FIRST_GROWTH = 10.0  # but for the first, whose guess knows nothing yet of the earlier steps
SETTLED = 1e-9  # the relative correction at which a window is solved,
NOISY = 1e-6  # or at which one that no longer shrinks is the rounding of ill-conditioned equations
KEPT = 1e-2  # of its distance from a bound, that a state keeps in one step
NARROWING = 4  # of a window that failed


def simulate(point: Point, causality: Causality, keep_bounds: bool, meter: Meter) -> Vector | None:
    """The variables, with states that solve their equations; None if some step has no solution."""
    x = point.x
    ends = causality.ends
    start = 0
    width = WIDEST
    latest = np.full(len(causality.lines), np.nan)
    while start < ends[-1]:
        first = np.searchsorted(ends, start, side="right")
        last = max(np.searchsorted(ends, start + width, side="right") - 1, first)
        span = slice(start, int(ends[last]))
        window = _Window(point, causality, span, keep_bounds)
        guess = window.continued(x, latest[causality.lines[span]], ends[first] - start) if start else x
        if (solved := window.solve(guess, meter, is_single=last == first)) is not None:
            x = solved
            latest[causality.lines[span]] = x[causality.states[span]]
            width = min(2 * (ends[last] - start), WIDEST)
            start = int(ends[last])
        elif last == first:
            return None
        else:
            width = (ends[last] - start) // NARROWING
    return x


class _Window:
    def __init__(self, point: Point, causality: Causality, span: slice, keep_bounds: bool) -> None:
        self._constraints = point.problem.constraints
        bounds = point.problem.bounds
        self._equations, self._states = causality.equations[span], causality.states[span]
        self._positions = causality.positions[span, span].tocsc()
        self._sides = bounds.constraint_upper[self._equations]
        self._units = point.reference.units[self._states]
        self._lower = bounds.lower[self._states] if keep_bounds else -np.inf
        self._upper = bounds.upper[self._states] if keep_bounds else np.inf

    def continued(self, x: Vector, latest: Vector, first: int) -> Vector:
        """The states stay where the last step left them, unless their own guess fits the first block better.

        From a guess that is far from there, Newton's method may find a root that no motion leads to.
        """
        held = x.copy()
        held[self._states] = np.where(np.isnan(latest), x[self._states], np.clip(latest, self._lower, self._upper))
        own, other = (np.linalg.norm(self._residual(each)[:first]) for each in (x, held))
        return held if other < own or np.isnan(own) else x

    def solve(self, x: Vector, meter: Meter, is_single: bool) -> Vector | None:
        residual = self._residual(x)
        for count in range(BLOCK_STEPS if is_single else WINDOW_STEPS):
            meter.count()
            if not np.isfinite(residual).all() or (inverse := self._inverse_jacobian(x)) is None:
                return None
            step = -inverse(residual)
            values = np.abs(x[self._states])
            lengths = np.maximum(values, self._units)
            for length in backtracking(HALVINGS if is_single else 1):
                trial = self._moved(x, length * step)
                reached = self._residual(trial)
                correction = inverse(reached)
                contraction = 1 - DESCENT * length if is_single else CONTRACTION if count else FIRST_GROWTH
                has_gained = np.linalg.norm(correction / lengths) <= contraction * np.linalg.norm(step / lengths)
                enough = SETTLED if has_gained else NOISY
                if largest(correction / np.maximum(values, NEGLIGIBLE * self._units)) <= enough:
                    return trial
                if has_gained:
                    break
            else:
                return None
            x = trial
            residual = reached
        return None

    def _inverse_jacobian(self, x: Vector) -> Callable[[Vector], Vector] | None:
        data = self._constraints.jacobian(x).data[self._positions.data]
        try:
            return splu(with_data(self._positions, data)).solve if np.isfinite(data).all() else None
        except RuntimeError:
            return None

    def _residual(self, x: Vector) -> Vector:
        return self._constraints.values(x)[self._equations] - self._sides

    def _moved(self, x: Vector, step: Vector) -> Vector:
        states = x[self._states]
        x = x.copy()
        x[self._states] += np.clip(step, (1 - KEPT) * (self._lower - states), (1 - KEPT) * (self._upper - states))
        return x
