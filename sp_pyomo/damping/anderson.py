"""Anderson acceleration of a fixed-point map z ↦ z̄."""

from collections import deque

import numpy as np

from ..problem.arrays import Vector

FAST = 0.15


class Anderson:
    def __init__(self, depth: int = 6) -> None:
        self._residuals: deque[Vector] = deque(maxlen=depth + 1)
        self._images: deque[Vector] = deque(maxlen=depth + 1)

    def reset(self) -> None:
        self._residuals.clear()
        self._images.clear()

    def mix(self, residual: Vector, image: Vector) -> Vector | None:
        """The affine combination of the recent images whose residuals cancel best; None at first."""
        # A map that contracts this fast gains nothing from older points, which a linear model fits badly.
        if self._residuals and np.linalg.norm(residual) < FAST * np.linalg.norm(self._residuals[-1]):
            self.reset()
        self._residuals.append(residual)
        self._images.append(image)
        if len(self._images) < 2:
            return None
        changes = np.diff(self._residuals, axis=0)
        gram = changes @ changes.T
        lengths = np.sqrt(np.diag(gram))
        if not (np.isfinite(lengths) & (lengths > 0)).all():
            self.reset()
            return None
        # The ridge bounds the weights when the changes are nearly dependent.
        ridged = gram / np.outer(lengths, lengths) + 1e-8 * np.eye(len(gram))
        weights = np.linalg.solve(ridged, changes @ residual / lengths) / lengths
        return image - weights @ np.diff(self._images, axis=0)
