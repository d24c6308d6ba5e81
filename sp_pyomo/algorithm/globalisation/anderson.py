"""Anderson acceleration of a fixed-point map z ↦ z̄."""

from collections import deque
from collections.abc import Callable

import numpy as np

from ...vectors import Vector

# Ours, from runs on public problems.
FAST = 0.15  # a map that contracts by this gains nothing from older points, which a linear model fits badly
DEPTH = 6  # of the steps that are combined
RIDGE = 1e-8  # bounds the weights when the changes are nearly dependent


class Anderson:
    def __init__(self) -> None:
        self._norm: Vector | None = None
        self._last: tuple[Vector, Vector] | None = None
        self._residual_changes: deque[Vector] = deque(maxlen=DEPTH)
        self._image_changes: deque[Vector] = deque(maxlen=DEPTH)

    def reset(self) -> None:
        self._last = None
        self._residual_changes.clear()
        self._image_changes.clear()

    def mix(self, step: Vector, image: Vector, metric: Callable[[], Vector]) -> Vector | None:
        """The affine combination of the recent images whose steps cancel best, in the first metric; None at first."""
        if self._norm is None:
            self._norm = np.sqrt(metric())
        residual = self._norm * step
        last = self._last
        if last is None or np.linalg.norm(residual) < FAST * np.linalg.norm(last[0]):
            self.reset()
            self._last = residual, image
            return None
        self._last = (residual, image)
        change = residual - last[0]
        if not 0 < (length := np.linalg.norm(change)) < np.inf:
            self.reset()
            return None
        self._residual_changes.append(change / length)
        self._image_changes.append((image - last[1]) / length)
        changes = self._residual_changes
        gram = np.array([[first @ second for second in changes] for first in changes]) + RIDGE * np.eye(len(changes))
        weights = np.linalg.solve(gram, [each @ residual for each in changes])
        return image - sum(weight * each for weight, each in zip(weights, self._image_changes))
