"""A logarithmic barrier for bounds, inequalities and kinks, with the duals that its Newton steps need.

Each inequality gets a slack s, and becomes the equation c(x) = s. Each limit on u = (x, s) has a gap t > 0 and a
dual z > 0, and adds −μ log t to the cost. Eliminating s, t and z changes only the diagonal of the KKT matrix. Equation
numbers are those of A. Wächter, L. T. Biegler: On the implementation of an interior-point filter line-search
algorithm for large-scale nonlinear programming, Math. Program. 106 (2006).
"""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from ...lazy import lazy
from ...vectors import Indices, Mask, Matrix, Vector, accumulate, join, least, reciprocal, some
from ..problem.problem import Bounds
from .kinks import Kinks

# Wächter and Biegler's, under their symbols.
PUSH = 1e-2  # κ₁ and κ₂ of §3.6: how far inside its bounds a start lies, relative to its size
KAPPA_SIGMA = 1e10  # of (16): how far z may stray from μ/t
TAU_MIN = 0.99  # of (8): the share of its gap that a step may take
KAPPA_D = 1e-3  # of §3.7, where it is 1e-4: a variable that only a one-sided barrier moves stops at 1/κ_d of its units
# Ours, from runs on public problems.
TAU_MAX = 0.995  # with more, a gap can fall so far below μ/z that no line search brings it back
CROWDED = 8000  # bounds, of which some dual nearly always cuts a common step; with fewer, that step does better
IGNORED = 0.01, 0.1  # the shares of so many duals that do not hold back the rising ones, and the falling ones
KEPT_GAP = 0.1  # the share of its gap that a slack keeps when it follows its constraint


def inside(values: Vector, lower: Vector, upper: Vector, units: Vector, push: float = PUSH) -> Vector:
    """The values, moved strictly inside their intervals."""
    width = upper - lower
    below, above = (push * np.minimum(np.maximum(np.abs(limit), units), width) for limit in (lower, upper))
    return np.fmin(np.fmax(values, lower + below), upper - above)


def finite_bounds(lower: Vector, upper: Vector, among: Mask) -> tuple[Indices, Vector, Vector]:
    """The place, the sign and the value of each. The lower ones come first, with the sign −1."""
    below, above = np.flatnonzero(among & np.isfinite(lower)), np.flatnonzero(among & np.isfinite(upper))
    signs = np.full(len(below) + len(above), 1.0)
    signs[: len(below)] = -1.0
    return np.concatenate([below, above]), signs, np.concatenate([lower[below], upper[above]])


@dataclass
class BarrierModel:
    """What the barrier adds to a Newton step (d, dλ), whose constraints read c + c′d − softness · dλ = targets."""

    gradient: Vector
    curvature: Vector
    softness: Vector
    targets: Vector
    is_bounded: Mask  # the constraints that have any limit
    rho: Vector | float = 0.0  # softness that no slack takes up, so that the constraints are met only nearly
    jacobian_shift: Matrix = None  # what smoothing the kinks changes in c′


class FiniteBounds:
    """The list of finite limits. Limit k reads signs[k] · (values[k] − u[at[k]]) = gap."""

    def __init__(self, bounds: Bounds, units: Vector, first_units: Vector, slack_units: Vector, kinks: Indices) -> None:
        self.bounds = bounds
        self.kinks = kinks
        self.kink_weights = np.zeros(len(kinks))  # in the cost
        self.n = len(units)
        self.units = join([units, slack_units])
        lower, upper = bounds.stacked
        self.is_open = lower < upper
        self.at, self.signs, self.values = finite_bounds(lower, upper, self.is_open)
        # Damping in units that grow with such a variable would never stop it. A constraint that vanishes at the start
        # shows too small a unit: that term would outweigh its barrier, and give it a multiplier of the wrong sign.
        damping_units = join([first_units, np.maximum(slack_units, 1.0)])
        self.damping = KAPPA_D * np.isinf(upper - lower)[self.at] / damping_units[self.at]
        self.has_slacks = some(self.is_open[self.n :])
        self.is_bounded = np.isfinite(bounds.constraint_lower) | np.isfinite(bounds.constraint_upper)

    def kink_units(self, cost_unit: float) -> Vector:
        """ε/μ. As in the form with slacks, ω|x| in the cost has ε = μ/ω, which keeps a light kink from being sharp."""
        units = self.units[self.kinks]
        return np.maximum(units, cost_unit * reciprocal(self.kink_weights))

    def gather(self, values: Vector) -> Vector:
        """The sum over the limits of each entry of u."""
        return accumulate(self.at, values, len(self.units))


@dataclass
class Direction:
    slacks: Vector
    gaps: Vector
    duals: Vector
    kinks: tuple[Vector, Vector] | None
    longest: float  # the primal step length that the limits allow,
    dual_length: float  # and the dual one


@dataclass
class Barrier:
    limits: FiniteBounds
    weight: float  # μ, in the cost's units
    cost_unit: float
    slacks: Vector  # of all constraints; that of an equation is its right-hand side
    gaps: Vector
    duals: Vector
    kinks: Kinks | None

    @classmethod
    def around(
        cls, limits: FiniteBounds, x: Vector, constraints: Vector, weight: float, cost_unit: float, push: float = PUSH
    ) -> "Barrier":
        """x lies inside its bounds, and `weight` is μ for the scaled cost.

        A scaled dual starts at 1, as in §3.6, or on the central path if that is more or the barrier is low.
        """
        slacks = inside(
            constraints, limits.bounds.constraint_lower, limits.bounds.constraint_upper, limits.units[limits.n :], push
        )
        gaps = limits.signs * (limits.values - join([x, slacks])[limits.at])
        duals = cost_unit * np.maximum(weight / gaps, min(weight / PUSH, 1.0) / limits.units[limits.at])
        kinks = Kinks.around(x[limits.kinks], weight * limits.kink_units(cost_unit)) if len(limits.kinks) else None
        return cls(limits, weight * cost_unit, cost_unit, slacks, gaps, duals, kinks)

    @lazy
    def value(self) -> float:
        return self.weight * float(self.limits.damping.dot(self.gaps) - np.add.reduce(np.log(self.gaps)))

    @lazy
    def gradient(self) -> Vector:
        """Of the barrier, in u."""
        return self.limits.gather(self.limits.signs * self.weight * (1 / self.gaps - self.limits.damping))

    @lazy
    def forces(self) -> Vector:
        """What the duals make of that gradient."""
        return self.limits.gather(self.limits.signs * (self.duals - self.weight * self.limits.damping))

    @lazy
    def _stiffness(self) -> Vector:
        """Σ of (11)."""
        return self.limits.gather(self.duals / self.gaps)

    @lazy
    def _softness(self) -> Vector:
        stiffness = self._stiffness[self.limits.n :]
        return reciprocal(stiffness) if self.limits.has_slacks else stiffness

    def model(
        self,
        multipliers: Vector,
        kink_weights: Vector | None,
        constraint_shifts: Vector | float = 0.0,
        rho: Vector | float = 0.0,
    ) -> BarrierModel:
        """The kinks' curvature is included; their slopes belong to the functions that hold them."""
        n = self.limits.n
        kinks = self.limits.kinks
        curvature = self._stiffness[:n]
        if self.kinks is not None and kink_weights is not None:
            curvature = curvature + accumulate(kinks, np.maximum(kink_weights[kinks], 0.0) * self.kinks.curvatures, n)
        targets = (
            self.slacks + self._softness * (multipliers - self.gradient[n:]) if self.limits.has_slacks else self.slacks
        )
        return BarrierModel(
            self.gradient[:n], curvature, self._softness, targets - constraint_shifts, self.limits.is_bounded, rho
        )

    def direction(self, change: Vector, multipliers: Vector, constraints: Vector) -> Direction:
        """The rest of a Newton step, (12) and (15), from its change of x and the λ and c that it reaches."""
        limits = self.limits
        slacks = np.zeros(len(multipliers))
        if limits.has_slacks:
            # Both formulas hold. The first is accurate near a limit, the second far from it.
            is_stiff = self._softness * self.cost_unit < limits.units[limits.n :] ** 2
            slacks = np.where(
                is_stiff, self._softness * (multipliers - self.gradient[limits.n :]), constraints - self.slacks
            )
        gaps = -limits.signs * np.concatenate([change, slacks])[limits.at]
        duals = (self.weight - self.duals * gaps) / self.gaps - self.duals
        share = min(max(TAU_MIN, 1 - self.weight / self.cost_unit), TAU_MAX)  # τ of (8)
        longest = _longest(self.gaps, gaps, share)
        dual_length = _longest(self.duals, duals, share)
        kinks = None
        if self.kinks is not None:
            kinks = self.kinks.changes(change[limits.kinks])
            longest = min(longest, _longest(self.kinks.parts, kinks[0], share))
            dual_length = min(dual_length, _longest(self.kinks.duals, kinks[1], share))
        return Direction(slacks, gaps, duals, kinks, longest, dual_length)

    def moved(self, direction: Direction, length: float) -> "Barrier":
        gaps = self.gaps + length * direction.gaps
        central = self.weight / gaps
        if len(gaps) > CROWDED:
            duals = self.duals * _growth(direction.duals / self.duals, length)
        else:
            duals = self.duals + direction.dual_length * direction.duals
        duals = np.minimum(np.maximum(duals, central / KAPPA_SIGMA), central * KAPPA_SIGMA)
        kinks = self.kinks
        if kinks is not None and direction.kinks is not None:
            parts, kink_duals = direction.kinks
            kinks = Kinks(kinks.widths, kinks.parts + length * parts, kinks.duals + direction.dual_length * kink_duals)
        slacks = self.slacks + length * direction.slacks if self.limits.has_slacks else self.slacks
        return Barrier(self.limits, self.weight, self.cost_unit, slacks, gaps, duals, kinks)

    def following(self, residual: Vector) -> "Barrier":
        """A constraint that is well inside its limits is not violated, however far it has bent away from its slack.

        So the slack goes to the constraint's value wherever that keeps a fair share of each gap.
        """
        limits = self.limits
        changes = np.concatenate([np.zeros(limits.n), residual * limits.is_open[limits.n :]])
        changes[limits.at[limits.signs * changes[limits.at] > (1 - KEPT_GAP) * self.gaps]] = 0.0
        gaps = self.gaps - limits.signs * changes[limits.at]
        return Barrier(
            limits, self.weight, self.cost_unit, self.slacks + changes[limits.n :], gaps, self.duals, self.kinks
        )

    def anchored(self) -> "Barrier":
        """Where nothing else acts on a variable, its one limit then moves it no further than one unit from there."""
        limits = copy(self.limits)
        limits.damping = (limits.damping > 0) / np.maximum(self.gaps, limits.units[limits.at])
        return replace(self, limits=limits)

    def weighted(self, weight: float) -> "Barrier":
        kinks = self.kinks and replace(self.kinks, widths=self.kinks.widths * (weight / self.weight))
        return Barrier(self.limits, weight, self.cost_unit, self.slacks, self.gaps, self.duals, kinks)


def _growth(rates: Vector, primal_length: float) -> Vector:
    """The factors on many duals, whose whole steps have these relative sizes. The steepest falls are cut one by one.

    Else one falling dual holds back those of the blocking limits, which then block again. Whole steps are no better:
    they answer to gaps that the primal step has not reached, and leave the central path.
    """
    ranks = [int(share * len(rates)) for share in IGNORED]
    rising, falling = TAU_MIN / np.maximum(-np.partition(rates, ranks)[ranks], TAU_MIN)
    return 1 + np.maximum(np.where(rates > 0, max(rising, primal_length), falling) * rates, -TAU_MIN)


def _longest(values: Vector, changes: Vector, share: float) -> float:
    """The step length, at most 1, that takes no more than this share of any value."""
    return share / max(-least(changes / values), share)
