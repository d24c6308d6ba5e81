"""A step of TRON: a quadratic, perhaps not convex, is lowered within bounds and a trust region.

C.-J. Lin, J. J. Moré: Newton's method for large bound-constrained optimization problems, SIAM J. Optim. 9 (1999).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from ...backtracking import backtracking
from ...vectors import Vector

SUFFICIENT = 0.01  # their μ₀: of the decrease that the gradient promises
EXTRAPOLATION = 4.0  # of the last Cauchy point's length, where the search for the next begins,
FARTHEST = 1e3  # but at most so many radii away, since the bounds may cut off nearly all of the gradient
HALVINGS = 30
FORCING = 0.1  # of the gradient on the face, that CG may leave
FACES, CG_STEPS = 10, 50  # at most: an unfinished step still descends


@dataclass
class BoxProgram:
    gradient: Vector
    product: Callable[[Vector], Vector]  # with the Hessian
    lower: Vector  # on the step
    upper: Vector
    radius: float

    def solve(self, last_length: float) -> tuple[Vector, float, float]:
        """The step, the decrease that it promises, and the length along the gradient that gave its Cauchy point."""
        first = min(EXTRAPOLATION * last_length, FARTHEST * self.radius / float(norm(self.gradient)))
        step, gradient, length = self._searched(0 * self.gradient, self.gradient, -self.gradient, first)
        goal = FORCING * float(norm(self.gradient * self._is_free(step)))
        for _ in range(FACES):
            is_free = self._is_free(step)
            if norm(gradient * is_free) <= goal:
                break
            direction, is_on_edge = self._truncated_cg(step, gradient, is_free, goal)
            step, gradient, _ = self._searched(step, gradient, direction, 1.0)
            if is_on_edge and np.array_equal(is_free, self._is_free(step)):
                break
        return step, -float(step @ (self.gradient + gradient)) / 2, length

    def _is_free(self, step: Vector) -> Vector:
        return (self.lower < step) & (step < self.upper)

    def _searched(
        self, step: Vector, gradient: Vector, direction: Vector, first: float
    ) -> tuple[Vector, Vector, float]:
        """Along the projected path. Returns the step, and the gradient there."""
        for length in backtracking(HALVINGS, first):
            trial = np.clip(step + length * direction, self.lower, self.upper)
            change = trial - step
            if norm(trial) <= (1 + SUFFICIENT) * self.radius:
                image = self.product(change)
                if change @ (gradient + image / 2) <= SUFFICIENT * min(float(change @ gradient), 0.0):
                    return trial, gradient + image, length
        return step, gradient, length

    def _truncated_cg(self, step: Vector, gradient: Vector, is_free: Vector, goal: float) -> tuple[Vector, bool]:
        """Steihaug's, on the face. Also whether it ends on the edge of the trust region."""
        change, residual = 0 * step, -gradient * is_free
        direction, size = residual, residual @ residual
        for _ in range(CG_STEPS):
            image = self.product(direction) * is_free
            curvature, room = direction @ image, self._room(step + change, direction)
            if curvature * room <= size:
                return change + room * direction, True
            change, residual = change + size / curvature * direction, residual - size / curvature * image
            previous, size = size, residual @ residual
            if size <= goal**2:
                break
            direction = residual + size / previous * direction
        return change, False

    def _room(self, step: Vector, direction: Vector) -> float:
        along, squared = step @ direction, direction @ direction
        return float((np.sqrt(along**2 + squared * max(self.radius**2 - step @ step, 0.0)) - along) / squared)
