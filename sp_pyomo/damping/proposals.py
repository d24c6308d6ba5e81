"""Asks the method for a step, with as much regularisation as it takes to get one."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..problem.arrays import Vector, between, magnitudes
from ..problem.barrier import BarrierModel
from ..problem.point import Point
from ..problem.scaling import Scaling
from ..problem.subproblem import Fault, Safeguard, Step, SubproblemError
from .convexification import Convexification
from .iterates import Iterate, Ray
from .rule import Propose

FORCING, FINEST_FORCING = 0.02, 1e-4  # the inner error as a fraction of the outer one
BARRIER_FORCING = 3e-3  # the finest under the barrier, whose own fall limits the gain of a step
NEARLY_STATIONARY = 3.0  # times the tolerance
INNER_TOLERANCE = 0.1  # of the outer one
PASSES, FINISHING_PASSES = 25, 3  # of the active set method, where the barrier can take over
WITHOUT_CURVATURE = 1e-2  # δ while neither the cost nor any multiplier bends the subproblem
INCONSISTENT = 1e-2  # the scaled softness of rows whose linearization has no solution
DEPENDENT = 1e-2  # and that of dependent rows, relative to their violation: Wright's stabilised SQP
# Far from feasibility δ inflates the multipliers, and they the curvature that δ must outweigh. This is that spiral:
SPIRAL_WEIGHT, SPIRAL_MULTIPLIER = 1e3, 1e3
LEAST_SHARE = 0.1  # of δ, on a variable in which the Lagrangian hardly bends
CUT = 0.25  # a first-order step cut to less than this lacked curvature


class Proposals:
    def __init__(self, is_first_order: Callable[[], bool], may_use_barrier: bool, tol: float) -> None:
        self._is_first_order = is_first_order
        self._may_use_barrier = may_use_barrier
        self._tol = tol
        self.has_dependent_rows = False
        self.was_inconsistent = False  # then the last step, however long, left its linearized rows violated
        self.reset()

    def reset(self) -> None:
        self.convexification = Convexification()

    def step(self, iterate: Iterate, propose: Propose) -> Step | None:
        """None if no regularisation helps here."""
        point = iterate.point
        convexification = self.convexification
        model = iterate.model
        is_nonlinear = bool(point.problem.rows.nonlinear.any())
        if is_nonlinear and not (convexification.weight or point.multipliers.any() or point.has_convex_cost):
            convexification.weight = WITHOUT_CURVATURE
        softness = DEPENDENT * min(iterate.distance, 1.0) if self.has_dependent_rows else 0.0
        forcing = self._forcing(point) if model is None else max(self._forcing(point), BARRIER_FORCING)
        self.was_inconsistent = False
        passes = PASSES if self._may_use_barrier else None
        while True:
            proximal = convexification.weight * self._metric(point, iterate.scaling) if convexification.weight else None
            barrier = _softened(iterate, softness) if softness else model
            try:
                return propose(
                    Safeguard(forcing, INNER_TOLERANCE * self._tol, proximal, barrier=barrier, passes=passes)
                )
            except SubproblemError as error:
                if self._may_use_barrier and model is None and error.fault is not Fault.UNBOUNDED:
                    return None
                if error.fault is Fault.UNSUITED:
                    raise
                if error.fault is Fault.INFEASIBLE:
                    if self.was_inconsistent or model is None or not is_nonlinear:
                        return None
                    softness = INCONSISTENT
                    self.was_inconsistent = True
                    continue
            convexification.tighten()
            if (
                convexification.weight > SPIRAL_WEIGHT
                and iterate.is_far
                and iterate.largest_multiplier > SPIRAL_MULTIPLIER
            ):
                return None

    def finishing_step(self, point: Point, propose: Propose) -> Step | None:
        try:
            return propose(Safeguard(FINEST_FORCING, INNER_TOLERANCE * self._tol, passes=FINISHING_PASSES))
        except SubproblemError:
            return None

    def learn(self, step: Step, ray: Ray, length: float, reached: Point) -> None:
        """Newton's model has the curvature that it needs. A first-order one has to learn it from its steps.

        What it lacks along the step s is 2 λᵀ(c(x + s) − c − c′s) / |s|²: Barzilai and Borwein's spectral weight.
        """
        convexification = self.convexification
        point = step.subproblem.point
        if not self._is_first_order():
            convexification.relax()
        elif convexification.weight or length < CUT * ray.longest:
            if length >= ray.longest:
                convexification.fade()
            change = reached.x - point.x
            bend = 2 * float(step.multipliers @ (reached.rows - point.rows - point.jacobian @ change))
            size = float(self._metric(point, step.subproblem.scaling) @ change**2)
            if size and bend > np.abs(step.multipliers) @ point.sizes.row_noise:
                convexification.raise_to(bend / size)

    def _forcing(self, point: Point) -> float:
        """Newton's steps deserve more digits as they converge, and so does one that has only rows left to mend."""
        if not self._is_first_order():
            return between(point.error, FINEST_FORCING, FORCING)
        is_nearly_done = point.dual_error <= NEARLY_STATIONARY * self._tol and point.error < FINEST_FORCING
        return between(FORCING * self._tol / point.error, FINEST_FORCING, FORCING) if is_nearly_done else FORCING

    def _metric(self, point: Point, scaling: Scaling) -> Vector:
        """A convex cost knows best how large a step is. Otherwise δ belongs where the curvature to outweigh is."""
        if point.has_convex_cost or self._is_first_order():
            return scaling.metric(point)
        bends = np.nan_to_num(magnitudes(point.hessian) @ scaling.units * scaling.units, posinf=0.0)
        shares = np.maximum(bends / bends.max(), LEAST_SHARE) if bends.any() else 1.0
        return shares / (scaling.cost * scaling.units**2)


def _softened(iterate: Iterate, softness: float) -> BarrierModel | None:
    return iterate.model and replace(iterate.model, give=softness * iterate.scaling.cost / iterate.scaling.rows**2)
