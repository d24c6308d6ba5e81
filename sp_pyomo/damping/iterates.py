"""An iterate as the filter sees it: a violation θ and a merit φ, both scaled, with or without the barrier."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..problem.arrays import Mask, Vector, accumulate, join, largest, with_data
from ..problem.barrier import PUSH, Barrier, BarrierModel, Direction, Limits, inside
from ..problem.function import Function
from ..problem.lazy import lazy
from ..problem.point import Point
from ..problem.problem import Bounds
from ..problem.scaling import Scaling
from ..problem.sizes import ROUNDING
from ..problem.subproblem import Step

FAR = 1e-3  # a scaled violation beyond which a linearization may mislead
FARTHEST = 5.0  # times its size: an angle of size 1 then moves by less than a turn
CLEAR = 100.0  # the ratio of a dual to its gap, or of the gap to it, that decides whether a limit is reached
LARGE_DUAL = 100.0  # s_max of Wächter and Biegler's (5): duals beyond this loosen the barrier problem's error
LEAST_PUSH = 1e3 * ROUNDING  # a gap that rounding does not close
SLACK_UNIT = 0.1  # of its row's terms, at least
WIDENING = 0.1  # times μ: by how many of its units a nonlinear inequality is widened
LAG = 0.1  # times μ: the share of its first residual that a row keeps


@dataclass(frozen=True)
class Ray:
    """The iterates along a step."""

    at: Callable[[float], "Iterate"]
    longest: float
    slope: float  # of φ


@dataclass(frozen=True)
class Iterate:
    """Without a barrier: its subproblems keep the inequalities."""

    point: Point
    scaling: Scaling

    @lazy
    def residual(self) -> Vector:
        return self.point.rows - self.point.problem.bounds.clip_rows(self.point.rows)

    @lazy
    def violations(self) -> Vector:
        return self.scaling.rows * np.abs(self.residual)

    @lazy
    def violation(self) -> float:
        return float(self.violations.sum())

    @lazy
    def distance(self) -> float:
        """The largest scaled violation: about how far the variables are from where the rows hold."""
        return float(self.violations.max(initial=0.0))

    @property
    def is_far(self) -> bool:
        return self.distance > FAR

    @property
    def noise(self) -> float:
        """The violation that rounding explains."""
        return float(self.scaling.rows @ self.point.sizes.row_noise)

    @property
    def largest_multiplier(self) -> float:
        return self.scaling.cost * largest(self.point.multipliers / self.scaling.rows)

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

    @lazy
    def model(self) -> BarrierModel | None:
        return None

    def relative(self, change: Vector) -> Vector:
        """How far a change moves each variable, in its own sizes."""
        return np.abs(change) / np.maximum(np.abs(self.point.x), self.point.reference.strides)

    def trusted_length(self, step: Step) -> float:
        """No variable that bends a row may move by many times its size: an angle would wrap around at random."""
        moves = self.relative(step.change)
        if moves.max(initial=0.0) <= FARTHEST:
            return 1.0
        return FARTHEST / max(largest(moves[self.point.problem.rows.bent_columns]), FARTHEST)

    def rescaled(self, scaling: Scaling) -> "Iterate":
        return Iterate(self.point, scaling)

    def ray(self, step: Step) -> Ray:
        point = self.point
        slope = float(self.point.gradient @ step.change)
        if point.kinks is not None and point.signs is not None:
            slope += float(np.maximum(point.kinks, 0.0) @ (np.abs(step.x) - point.signs * step.x))

        def at(length: float) -> Iterate:
            moved = point.toward(step.x, step.multipliers, length)
            if length < 1 and not point.multipliers.any():  # zeros are no estimate that is worth keeping
                moved = point.moved(moved.x, step.multipliers)
            return Iterate(moved, self.scaling)

        return Ray(at, self.trusted_length(step), self.scaling.cost * slope)


@dataclass(frozen=True)
class InteriorIterate(Iterate):
    """With the barrier as part of the cost: its subproblems have equations only."""

    barrier: Barrier
    leeway: Vector | float = 0.0  # the rows are shifted by μ times this

    @classmethod
    def near(
        cls,
        point: Point,
        scaling: Scaling,
        bounds: Bounds,
        weight: float,
        push: float,
        penalised: Mask | None = None,
        first_units: Vector | None = None,
    ) -> "InteriorIterate":
        """The point moves inside the bounds by `push` times its size, or by less where it could not be evaluated."""
        push = max(push, LEAST_PUSH)
        while True:
            x = inside(point.x, bounds.lower, bounds.upper, point.reference.units, push)
            moved = point if np.array_equal(x, point.x) else point.moved(x, point.multipliers)
            if moved.has_derivatives or push <= LEAST_PUSH:
                break
            push *= PUSH
        slack_units = np.maximum(1 / scaling.rows, SLACK_UNIT * point.sizes.rows)
        first_units = scaling.units if first_units is None else np.minimum(first_units, scaling.units)
        limits = Limits(bounds, scaling.units, first_units, slack_units, point.problem.kinked_columns, penalised)
        return cls(moved, scaling, Barrier.around(limits, moved.x, moved.rows, weight, 1 / scaling.cost, push))

    def with_leeway(self) -> "InteriorIterate":
        """Complementarity rows, and rows that pin a variable to its bound, leave no interior. Shifts of order μ do.

        A nonlinear inequality is widened, as in Raghunathan and Biegler, SIAM J. Optim. 15 (2005). A linear
        row keeps a share of its first residual, so that it holds a little way toward this interior point.
        """
        problem = self.point.problem
        widening = WIDENING * self.barrier.limits.outward * problem.rows.nonlinear
        return replace(self, leeway=widening + LAG * self.residual * ~problem.rows.nonlinear)

    @property
    def weight(self) -> float:
        return self.barrier.weight * self.scaling.cost

    @property
    def shows_active_set(self) -> bool:
        """Whether every limit is clearly reached or clearly not: on the central path, scaled z/t is μ/t²."""
        barrier = self.barrier
        ratios = self.scaling.cost * barrier.duals * barrier.limits.units[barrier.limits.at] ** 2 / barrier.gaps
        return not ((ratios > 1 / CLEAR) & (ratios < CLEAR)).any()

    def weighted(self, weight: float) -> "InteriorIterate":
        return replace(self, barrier=self.barrier.weighted(weight / self.scaling.cost))

    def rescaled(self, scaling: Scaling) -> "InteriorIterate":
        """The barrier problem stays the same."""
        barrier = replace(self.barrier, cost_unit=1 / scaling.cost)
        return InteriorIterate(self.point, scaling, barrier, self.leeway * self.scaling.cost / scaling.cost)

    @lazy
    def residual(self) -> Vector:
        return self.point.rows + self._row_shifts - self.barrier.slacks

    @lazy
    def merit(self) -> float:
        rounding = float(np.sum(self._rounding(self.point.problem.cost)))
        return self.scaling.cost * (self.point.cost + rounding + self.barrier.value)

    @lazy
    def error(self) -> float:
        """The KKT error of the barrier problem, Wächter and Biegler's (5)."""
        point = self.point
        scaling = self.scaling
        barrier = self.barrier
        limits = self.barrier.limits
        slope = point.slope
        centrality = largest(barrier.gaps * barrier.duals - barrier.weight)
        if barrier.kinks is not None and point.kinks is not None:
            slope = slope + point.kinks * (self._spread(barrier.kinks.subgradients) - point.signs)
            centrality = max(centrality, barrier.weight * barrier.kinks.centrality)
        units = join([scaling.units, 1 / scaling.rows])
        dual = largest(units * limits.is_open * (join([slope, -point.multipliers]) + barrier.forces))
        total = np.abs(point.multipliers) @ units[limits.n :] + barrier.duals @ units[limits.at]
        mean = scaling.cost * total / max(len(point.multipliers) + len(barrier.duals), 1)
        return max(scaling.cost * max(dual, centrality) / max(mean / LARGE_DUAL, 1.0), self.distance)

    @lazy
    def model(self) -> BarrierModel:
        return self.model_for(self.point.multipliers, 1.0)

    def model_for(self, multipliers: Vector, cost_weight: float) -> BarrierModel:
        """The kinks weigh as in cost_weight · F + multipliersᵀc."""
        point = self.point
        problem = self.point.problem
        kinks = self.barrier.kinks
        weights = None if kinks is None else problem.kink_weights(multipliers, cost_weight)
        model = self.barrier.model(point.multipliers, weights, self._row_shifts)
        if kinks is None or weights is None:
            return model
        offsets, slopes = map(self._spread, kinks.tangent)
        turns = slopes - point.signs
        in_cost = problem.kink_weights(0 * multipliers, cost_weight)
        # The functions follow the tangent of the rounded kink, and stationarity follows its dual.
        slope = model.slope + in_cost * turns + weights * (self._spread(kinks.subgradients + kinks.drifts) - slopes)
        if (in_rows := problem.rows.kinks) is None:
            return replace(model, slope=slope)
        shift = with_data(in_rows, in_rows.data * turns[problem.rows.pattern.columns])
        return replace(model, slope=slope, targets=model.targets - in_rows @ offsets, jacobian_shift=shift)

    def direction(self, step: Step) -> Direction:
        sub = step.subproblem
        problem = self.point.problem
        rows = self.barrier.slacks
        if self.barrier.limits.has_slacks and (model := sub.safeguard.barrier) is not None:
            rows = (sub.offset + sub.matrix @ (step.change / sub.scaling.units)) / sub.scaling.rows + self._row_shifts
            rows -= model.give * (step.multipliers - self.point.multipliers)
            if self.barrier.kinks is not None and problem.rows.kinks is not None:
                rows += problem.rows.kinks @ self._spread(self.barrier.kinks.tangent[0])
        return self.barrier.direction(step.change, step.multipliers, rows)

    def moved(self, step: Step, direction: Direction, length: float, multipliers: Vector) -> "InteriorIterate":
        point = self.point.moved(self.point.x + length * step.change, multipliers)
        return InteriorIterate(point, self.scaling, self.barrier.moved(direction, length), self.leeway)

    def with_slacks_following(self) -> "InteriorIterate":
        if not (self.barrier.limits.has_slacks and self.point.has_values):
            return self
        return InteriorIterate(self.point, self.scaling, self.barrier.following(self.residual), self.leeway)

    def ray(self, step: Step) -> Ray:
        point = self.point
        barrier = self.barrier
        direction = self.direction(step)
        slope = point.gradient @ step.change + barrier.slope @ join([step.change, direction.slacks])
        if barrier.kinks is not None and (in_cost := point.problem.cost.kinks) is not None:
            offsets, slopes = map(self._spread, barrier.kinks.tangent)
            slope += (in_cost @ (offsets + (slopes - point.signs) * step.change))[0]

        def at(length: float) -> InteriorIterate:
            multipliers = point.multipliers + length * (step.multipliers - point.multipliers)
            return self.moved(step, direction, length, multipliers).with_slacks_following()

        return Ray(at, min(direction.longest, self.trusted_length(step)), self.scaling.cost * float(slope))

    @lazy
    def _row_shifts(self) -> Vector | float:
        return self._rounding(self.point.problem.rows) - self.weight * self.leeway

    def _rounding(self, function: Function) -> Vector | float:
        """What rounding the kinks adds to a function."""
        if function.kinks is None or self.barrier.kinks is None:
            return 0.0
        return function.kinks @ (self._spread(self.barrier.kinks.values) - np.abs(self.point.x))

    def _spread(self, at_kinks: Vector) -> Vector:
        return accumulate(self.barrier.limits.kinks, at_kinks, len(self.point.x))
