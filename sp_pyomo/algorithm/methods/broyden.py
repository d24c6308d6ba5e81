"""Secant updates of the Jacobian that keep its sparsity (Broyden's, in Schubert's form)."""

import numpy as np

from ...nlp.optimality.point import Point
from ...vectors import Matrix, accumulate

LEAST_GAIN = 0.7  # the factor by which a step must cut the KKT error to keep the approximation


class BroydenJacobian:
    """A secant matrix learns only along the steps, so its fixed point need not be a KKT point.

    It is therefore replaced by the exact Jacobian whenever the true KKT error stops falling.
    """

    matrix: Matrix
    _taken_at: Point | None = None

    def take(self, point: Point) -> Matrix:
        """The matrix for a subproblem. A second one at the same point means that the first misled."""
        if point is self._taken_at:
            self.matrix = point.jacobian
        self._taken_at = point
        return self.matrix

    def update(self, previous: Point | None, point: Point, damping: float) -> str:
        if previous is None or point.error > (1 - damping * (1 - LEAST_GAIN)) * previous.error:
            self.matrix = point.jacobian
            return "exact Jacobian"
        constraints = point.problem.constraints
        step = point.x - previous.x
        pattern = constraints.pattern
        along = np.where(constraints.varying_entries, step[pattern.columns], 0.0)  # constant entries stay exact
        lengths = accumulate(pattern.rows, along**2, len(point.constraints))
        defects = point.constraints - previous.constraints - self.matrix @ step
        is_telling = (lengths > 0) & (np.abs(defects) > point.sizes.constraint_noise)  # rounding teaches nothing
        weights = np.where(is_telling, defects / lengths, 0.0)
        self.matrix = pattern.matrix(self.matrix.data + weights[pattern.rows] * along)
        return ""
