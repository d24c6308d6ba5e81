"""The restoration phase: it minimises the violation alone, and so either frees the iteration or shows why it cannot.

The steps are Levenberg and Marquardt's on ψ = ½‖scaled residual‖², under the barrier. Where ψ levels off, its whole
Hessian joins the model, as in R. Fletcher, C. Xu: Hybrid methods for nonlinear least squares, IMA J. Numer. Anal. 7
(1987). Its place in the filter method is §3.3 of A. Wächter, L. T. Biegler: On the implementation of an interior-point
filter line-search algorithm for large-scale nonlinear programming, Math. Program. 106 (2006).
"""

from dataclasses import dataclass, replace

import numpy as np

from ...backtracking import ARMIJO, backtracking
from ...nlp.barrier.barrier import PUSH
from ...nlp.optimality.point import Point
from ...nlp.optimality.status import Halt, Meter, Status
from ...nlp.subproblem.costs import QuadraticCost
from ...nlp.subproblem.scaling import Scaling
from ...nlp.subproblem.subproblem import Safeguard, Step, Subproblem, SubproblemError, Subsolver
from ...vectors import join
from .interior import InteriorIterate
from .iterates import CLEARLY_POSITIVE, Iterate
from .proposals import BARRIER_FORCING

# Fletcher and Xu's.
FAST = 0.8  # the ratio of ψ below which Gauss-Newton steps go on
# Marquardt's.
DAMPING_FACTOR = 10.0  # ν
# Ours, from runs on public problems.
STEPS = 300  # a valley that takes more shows no minimum
IDLE = 20  # stationary steps that show no minimum: a saddle, or the edge of a domain
FIRST_DAMPING = 1e-4  # small beside a scaled constraint's derivative of 1
LEAST_DAMPING, GREATEST_DAMPING = 1e-14, 1e10  # between no effect and no step
BARRIER_SHARE = 0.1  # the barrier's duality gap starts at this fraction of ψ, and falls by it
LEAST_SHARE = 1e-5  # down to this, at which it cannot hide a zero of ψ
LEVEL = 0.1  # a step that promises less than this fraction of ψ shows that ψ will not vanish soon
SETTLING = 1e-3  # less than this shows where a run will end,
STATIONARY = 1e-7  # and less than this, with no barrier or damping to speak of, shows a minimum
SOME_GAIN = 0.9  # of the violation: a run that ends above this is stuck
CUT = 0.5  # a step cut to less than this met curvature that its model lacked
HALVINGS = 8  # of a step, before its damping rises instead


@dataclass(frozen=True)
class Restored:
    point: Point  # its multipliers say how hard each constraint resists
    is_stuck: bool = False  # short of its goal
    is_settled: bool = False  # at or near a minimum
    verdict: Halt | None = None  # if the violation has a clearly positive minimum there


class Restoration:
    def __init__(self, subsolver: Subsolver, meter: Meter) -> None:
        self._subsolver = subsolver
        self._meter = meter

    def run(
        self,
        point: Point,
        scaling: Scaling,
        goal: float = 0.0,
        enough: float = 0.0,
        known: float = np.inf,
        steps: int = STEPS,
    ) -> Restored:
        """Until the violation is at most `goal`, or falls only slowly below `enough`, or falls no further.

        A run that is settling above the violation of a `known` minimum is given up.
        """
        scaling = Scaling(scaling.problem, 1.0, scaling.constraints, scaling.units)
        first = Iterate(point.moved(point.x, np.zeros(point.problem.m)), scaling)
        if not first.violation:
            return Restored(first.point)
        limits = max(point.problem.bounds.bound_count, 1)
        share = BARRIER_SHARE
        damping = FIRST_DAMPING
        idle = 0
        is_level = False
        is_curved = len(point.problem.constraints.curved_columns) > 0
        push = PUSH * min(first.distance, 1.0)
        iterate = InteriorIterate.near(
            first.point, scaling, point.problem.bounds, share * _squares(first) / limits, push
        )
        iterate = replace(iterate, barrier=iterate.barrier.anchored())
        for _ in range(steps):
            squares = _squares(iterate)
            if damping > GREATEST_DAMPING or not squares or idle > IDLE:
                break
            iterate = iterate.weighted(min(iterate.weight, share * squares / limits))
            newton = self._newton_step(iterate, damping) if is_level and is_curved else None
            if (step := newton or self._step(iterate, damping, with_curvature=False)) is None:
                damping *= DAMPING_FACTOR
                continue
            following, length, promise = self._search(iterate, step)
            is_stationary = promise <= STATIONARY * squares
            if is_stationary and share <= LEAST_SHARE and damping <= STATIONARY and (newton or not is_curved):
                return _at_minimum(iterate)
            idle = idle + 1 if is_stationary else 0
            if is_stationary or promise <= BARRIER_SHARE * share * squares:
                share = max(share * BARRIER_SHARE, LEAST_SHARE)
            if length == 1 or is_stationary:
                damping = max(damping / DAMPING_FACTOR, LEAST_DAMPING)
            elif length < CUT:
                damping *= DAMPING_FACTOR
            if following is None:
                is_level = True
                continue
            iterate = following
            ratio = _squares(following) / squares
            is_level = ratio > FAST and (is_level or promise < LEVEL * squares or length < CUT)
            reached = Iterate(iterate.point, scaling)
            is_settling = max(promise / squares, share, damping) <= SETTLING
            if is_settling and reached.violation > SOME_GAIN * known:
                return Restored(_resisting(iterate), is_stuck=True, is_settled=True)
            if reached.violation <= max(reached.noise, enough if ratio > FAST else goal):
                return Restored(_resisting(iterate))
        return Restored(
            _resisting(iterate),
            is_stuck=Iterate(iterate.point, scaling).violation > max(goal, SOME_GAIN * first.violation),
        )

    def _newton_step(self, iterate: InteriorIterate, damping: float) -> Step | None:
        """None where ψ is not convex, since convexifying the model would only slow it down.

        Less damping comes first, since any above a fine mesh's least curvature holds its smooth modes back.
        """
        step = self._step(iterate, damping, with_curvature=True)
        if step is None and damping < STATIONARY:  # a flat valley's curvature may be just below zero
            return self._step(iterate, STATIONARY, with_curvature=True)
        return step

    def _step(self, iterate: InteriorIterate, damping: float, with_curvature: bool) -> Step | None:
        """Each constraint is soft: its new multiplier is the weighted residual that the step leaves."""
        point = iterate.point
        scaling = iterate.scaling
        problem = iterate.point.problem
        forces = scaling.constraints**2 * iterate.residual
        pattern = problem.lagrangian_pattern
        hessian = (
            problem.lagrangian_hessian(point.x, forces, 0.0)
            if with_curvature
            else pattern.matrix(np.zeros(pattern.size))
        )
        model = iterate.model_for(forces, 0.0, scaling.constraints**-2.0)
        safeguard = Safeguard(BARRIER_FORCING, 0.0, damping / scaling.units**2, barrier=model)
        cost = QuadraticCost(point, pattern, hessian, np.zeros(problem.n))
        return self._solve(Subproblem(point, cost, scaling, safeguard))

    def _solve(self, subproblem: Subproblem) -> Step | None:
        try:
            return self._subsolver.solve(subproblem, self._meter)
        except SubproblemError:
            return None

    def _search(self, iterate: InteriorIterate, step: Step) -> tuple[InteriorIterate | None, float, float]:
        """The next iterate, its share of the longest step, and the decrease of ψ + barrier that the step promised."""
        scaling = iterate.scaling
        barrier = iterate.barrier
        direction = iterate.direction(step)
        change = step.subproblem.matrix @ (step.change / scaling.units) - scaling.constraints * direction.slacks
        slope = (scaling.constraints * iterate.residual) @ change + barrier.gradient @ join(
            [step.change, direction.slacks]
        )
        merit = _squares(iterate) + barrier.value
        multipliers = iterate.point.multipliers
        for share in backtracking(HALVINGS):
            length = share * min(direction.longest, iterate.trusted_length(step))
            bar = merit + ARMIJO * length * slope
            trial = iterate.moved(step, direction, length, multipliers)
            if _is_below(trial, bar):
                return trial, float(share), abs(slope)
        return None, 0.0, abs(slope)


def _squares(iterate: Iterate) -> float:
    residual = iterate.scaling.constraints * iterate.residual
    return 0.5 * float(residual @ residual)


def _is_below(trial: InteriorIterate, bar: float) -> bool:
    return _squares(trial) + trial.barrier.value <= bar and trial.point.has_derivatives


def _resisting(iterate: InteriorIterate) -> Point:
    point = iterate.point
    return point.moved(point.x, iterate.scaling.constraints**2 * Iterate(point, iterate.scaling).residual)


def _at_minimum(iterate: InteriorIterate) -> Restored:
    point = _resisting(iterate)
    if point.infeasibility <= CLEARLY_POSITIVE:
        return Restored(point)
    if point.problem.constraints.is_nonlinear:
        reason = "The violation of the constraints is at a local minimum."
    else:
        reason = "No point satisfies the linear constraints and the bounds."
    return Restored(point, True, True, Halt(Status.INFEASIBLE, reason, point, is_certain=True))
