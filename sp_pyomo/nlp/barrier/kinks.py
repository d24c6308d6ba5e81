"""|x| under the barrier: with x = p − q and p, q > 0, it is replaced by v = p + q − ε log(pq / ε²).

Newton's method on p (1 − y) = q (1 + y) = ε minimises v alongside the iteration, and y becomes the subgradient. None
of this depends on the weight of |x|, so it serves for a kink in a constraint as for one in the cost.
"""

from dataclasses import dataclass

import numpy as np

from ...lazy import lazy
from ...vectors import Vector, largest

SIDES = np.array([[1.0], [-1.0]])


@dataclass(frozen=True)
class Kinks:
    widths: Vector  # ε
    parts: Vector  # p above q
    duals: Vector  # 1 − y above 1 + y

    @classmethod
    def around(cls, x: Vector, widths: Vector) -> "Kinks":
        """At the minimum of v."""
        smaller = (widths + widths**2 / (np.hypot(x, widths) + np.abs(x))) / 2
        parts = smaller + np.maximum(SIDES * x, 0.0)
        return cls(widths, parts, widths / parts)

    @lazy
    def values(self) -> Vector:
        return (self.parts - self.widths * np.log(self.parts / self.widths)).sum(axis=0)

    @property
    def subgradients(self) -> Vector:
        return (self.duals[1] - self.duals[0]) / 2

    @property
    def centrality(self) -> float:
        """How far p (1 − y) and q (1 + y) are from ε, relative to it."""
        return largest(self.parts * self.duals / self.widths - 1)

    @lazy
    def curvatures(self) -> Vector:
        """Newton's step changes y by `drifts` + curvatures · dx."""
        return 1 / (self.parts / self.duals).sum(axis=0)

    @lazy
    def drifts(self) -> Vector:
        return self.curvatures * (SIDES * (self.parts - self.widths / self.duals)).sum(axis=0)

    @lazy
    def tangent(self) -> tuple[Vector, Vector]:
        """To first order that step changes v by the first of these plus the second times dx."""
        slopes = 1 - self.widths / self.parts
        return (slopes * self.changes(0.0)[0]).sum(axis=0), self.curvatures * (
            SIDES * slopes * self.parts / self.duals
        ).sum(axis=0)

    def changes(self, dx: Vector | float) -> tuple[Vector, Vector]:
        """Of the parts and of the duals."""
        duals = -SIDES * (self.drifts + self.curvatures * dx)
        return (self.widths - self.parts * duals) / self.duals - self.parts, duals
