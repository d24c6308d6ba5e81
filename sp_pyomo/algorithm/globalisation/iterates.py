"""An iterate as the filter sees it: a violation θ and a merit φ, both scaled."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...lazy import lazy
from ...nlp.barrier.barrier import BarrierModel
from ...nlp.optimality.point import Point
from ...nlp.subproblem.scaling import Scaling
from ...nlp.subproblem.subproblem import Step
from ...vectors import Vector, greatest, largest, some

# Ours, from runs on public problems.
FAR = 1e-3  # a scaled violation beyond which a linearization may mislead
CLEARLY_POSITIVE = 1e-6  # a relative violation that neither rounding nor a tolerance explains
FARTHEST = 5.0  # times its size: an angle of size 1 then moves by less than a turn
UNBOUNDED_MULTIPLIER = 1e6  # scaled: one that has grown this far belongs to a degenerate constraint


@dataclass
class Ray:
    """The iterates along a step."""

    at: Callable[[float], "Iterate"]
    longest: float
    slope: float  # of φ


@dataclass
class Iterate:
    """Without a barrier: its subproblems keep the inequalities."""

    point: Point
    scaling: Scaling

    @lazy
    def residual(self) -> Vector:
        return self.point.residual

    @lazy
    def violations(self) -> Vector:
        return self.scaling.constraints * np.abs(self.residual)

    @lazy
    def violation(self) -> float:
        return float(np.add.reduce(self.violations))

    @lazy
    def distance(self) -> float:
        """The largest scaled violation: about how far the variables are from where the constraints hold."""
        return greatest(self.violations)

    @property
    def is_far(self) -> bool:
        return self.distance > FAR

    @property
    def noise(self) -> float:
        """The violation that rounding explains."""
        return float(self.scaling.constraints.dot(self.point.sizes.constraint_noise))

    @property
    def largest_multiplier(self) -> float:
        return largest(self.point.multipliers * self.scaling.multiplier_factors)

    @lazy
    def merit(self) -> float:
        return self.scaling.cost * self.point.cost

    @lazy
    def error(self) -> float:
        return self.point.error

    @property
    def weight(self) -> float:
        """μ, for the scaled cost."""
        return 0.0

    @property
    def is_regularised(self) -> bool:
        return False

    @lazy
    def model(self) -> BarrierModel | None:
        return None

    def relative(self, change: Vector) -> Vector:
        """How far a change moves each variable, in its own sizes."""
        return np.abs(change) / self._lengths

    @lazy
    def _lengths(self) -> Vector:
        return np.maximum(np.abs(self.point.x), self.point.reference.strides)

    def trusted_length(self, step: Step) -> float:
        """No variable that bends a constraint may move by many times its size: an angle would wrap around at random."""
        if self.point.problem.constraints_are_quadratic or greatest(moves := self.relative(step.change)) <= FARTHEST:
            return 1.0
        return FARTHEST / max(greatest(moves[self.point.problem.constraints.bent_columns]), FARTHEST)

    def with_multipliers(self, multipliers: Vector) -> "Iterate":
        return replace(self, point=self.point.with_multipliers(multipliers))

    def following(self, point: Point, scaling: Scaling) -> "Iterate":
        """The loop may have polished the point, measured it anew or rescaled it."""
        if point.x is not self.point.x:
            return Iterate(point, scaling)
        iterate = self if point is self.point else replace(self, point=point)
        return iterate if scaling is self.scaling else iterate.rescaled(scaling)

    def rescaled(self, scaling: Scaling) -> "Iterate":
        return Iterate(self.point, scaling)

    def ray(self, step: Step) -> Ray:
        point = self.point
        slope = float(point.gradient.dot(step.change))
        if point.kinks is not None and point.signs is not None:
            slope += float(np.maximum(point.kinks, 0.0) @ (np.abs(step.x) - point.signs * step.x))

        def at(length: float) -> Iterate:
            moved = point.toward(step.x, step.multipliers, length)
            if length < 1 and not some(point.multipliers):  # zeros are no estimate that is worth keeping
                moved = point.moved(moved.x, step.multipliers)
            return Iterate(moved.settled(), self.scaling)

        return Ray(at, self.trusted_length(step), self.scaling.cost * slope)
