"""What earlier solves of one compiled model leave for the next: their multipliers, and the sizes of its parts."""

import numpy as np

from ...nlp.optimality.point import Point
from ...nlp.optimality.reference import Reference
from ...vectors import Indices, Vector, every, is_finite

LOADED = 1e-14  # the relative change that loading a scaled value and reading it again can cause
WARM_SHARE = 0.9  # of the values, that must be a result's; a user may have moved a few
NEAR = 0.3  # the relative change of the data within which sizes need no new estimate, if no variable outgrew its own


class Memory:
    def __init__(self) -> None:
        self.last: Point | None = None
        self.is_shifted = False  # then the model's own multipliers are a sample behind
        self._converged: Point | None = None
        self._reference: Reference | None = None

    def remember(self, point: Point, converged: bool) -> None:
        self.is_shifted = False
        if is_finite(point.multipliers):
            self.last = Point(point.problem, point.x, point.multipliers)  # without all that it has evaluated
            if converged:
                self._converged = self.last

    def shift(self, columns: Indices, rows: Indices, units: Vector) -> None:
        self.is_shifted = self.last is not None
        self.last, self._converged = (
            point and Point(point.problem, (point.x * units)[columns] / units, point.multipliers[rows])
            for point in (self.last, self._converged)
        )

    def multipliers_at(self, values: Vector, own: Indices | slice) -> Vector | None:
        """Those of the recent result that has these values in the model's `own` variables."""
        for point in filter(None, (self.last, self._converged)):
            x = point.x[own]
            is_same = np.abs(values[own] - x) <= LOADED * np.abs(x)
            if np.count_nonzero(is_same & (x != 0)) > WARM_SHARE * np.count_nonzero(x):
                return point.multipliers
        return None

    def reference(self, start: Point, inputs: Vector) -> Reference:
        """For a warm start. `inputs` are the model's data and bounds."""
        if self._reference is None or not self._is_near(start.x, inputs, self._reference):
            self._reference = start.measure(self._reference)
            self._sized_at = start.x
            self._inputs = inputs
        return self._reference

    def _is_near(self, x: Vector, inputs: Vector, reference: Reference) -> bool:
        has_changed = inputs != self._inputs
        changes = np.abs(inputs[has_changed] / self._inputs[has_changed] - 1)
        return every(changes <= NEAR) and every(np.abs(x - self._sized_at) <= reference.variables)
