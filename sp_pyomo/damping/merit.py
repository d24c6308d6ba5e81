"""Whether a trial point is progress: by an ℓ¹ merit function, or by the KKT error."""

from collections import deque

import numpy as np

from ..problem.arrays import Vector, largest
from ..problem.optimality import ROUNDING
from ..problem.point import Point
from ..problem.subproblem import Step

ARMIJO = 1e-4
MEMORY = 4  # iterates whose worst merit a trial point must beat


class Merit:
    """φ = F + Σ wᵢ violationᵢ, with Powell's weights wᵢ ≥ |λ̄ᵢ|, which scale as each row does."""

    def __init__(self) -> None:
        self._weights: Vector | float = 0.0
        self._recent: deque[tuple[float, Vector]] = deque(maxlen=MEMORY)
        self._least_error = np.inf
        self._first_violation: float | None = None

    def remember(self, point: Point) -> None:
        self._recent.append((point.cost, point.violation))
        self._least_error = min(self._least_error, point.error)
        if self._first_violation is None:
            self._first_violation = point.infeasibility
        # Small multipliers make φ blind to the rows, and a cost may fall without limit away from them.
        reach = 2 * max(self._first_violation, 1.0, 0.1 * largest(point.x))
        self._ceiling = np.maximum(reach * point.sizes.rows, point.violation)
        self._point = point

    def aim(self, point: Point, step: Step) -> None:
        """Choose the weights for which this step descends."""
        sub = step.subproblem
        unit = sub.scaling.rows / sub.scaling.cost
        # A row that the step leaves inactive has no multiplier, but must not be free to violate.
        mean = np.abs(step.multipliers / unit).sum() / max(len(unit), 1)
        needed = 1.1 * np.abs(step.multipliers) + (0.1 * mean + 1e-6) * unit
        self._weights = np.maximum(needed, 0.5 * (self._weights + needed))
        if sub.safeguard.elastic is not None:
            self._weights = np.minimum(self._weights, sub.safeguard.elastic * unit)
        self.current = self(point)
        self.predicted = step.decrease + float(self._weights @ (point.violation - step.violation))
        self._worst = max([self.current] + [cost + self._weights @ violation for cost, violation in self._recent])
        self.noise = ROUNDING * abs(point.cost) + float(self._weights @ point.sizes.row_noise)

    def __call__(self, point: Point) -> float:
        return point.cost + float(self._weights @ point.violation) if point.has_values else np.inf

    def accepts(self, trial: Point, damping: float, monotone: bool = False) -> bool:
        if not trial.has_values or (trial.violation > self._ceiling).any():
            return False
        point, curved = self._point, trial.problem.rows.curved_columns
        is_far = largest(trial.x[curved] - point.x[curved]) > 2 * (1 + largest(point.x[curved]))
        if is_far and largest(trial.violation / point.sizes.rows) > max(point.infeasibility, 1e-2):
            return False
        reference = self.current if monotone else self._worst
        if self(trial) < reference - ARMIJO * damping * max(self.predicted, 0.0):
            return trial.has_derivatives
        # Near a solution φ rejects good steps (the Maratos effect) or drowns in rounding. Taking each
        # clear new low of the KKT error is safe: either that happens finitely often, or the error tends to 0.
        if damping < 0.5 or trial.error >= 0.8 * self._least_error:
            return False
        return trial.error < 0.1 or self(trial) <= self._worst + self.noise
