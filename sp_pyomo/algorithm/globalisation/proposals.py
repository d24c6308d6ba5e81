"""Asks the method for a step, with as much regularisation as it takes to get one."""

from collections.abc import Callable

import numpy as np

from ...nlp.optimality.point import Point
from ...nlp.subproblem.scaling import Scaling
from ...nlp.subproblem.subproblem import Fault, Safeguard, Step, SubproblemError
from ...vectors import Vector, between, largest, some
from .convexification import Convexification
from .iterates import Iterate, Ray
from .rule import Propose

# Wächter and Biegler's, under their symbols.
LAMBDA_MAX = 1e3  # the largest estimate of a scaled multiplier, in §3.6
# Ours, from runs on public problems.
FORCING, FINEST_FORCING = 0.02, 1e-4  # the inner error as a fraction of the outer one
BARRIER_FORCING = 3e-3  # the finest under the barrier, whose own fall limits the gain of a step
NEARLY_STATIONARY = 3.0  # times the tolerance
INNER_TOLERANCE = 0.1  # of the outer one
PASSES, FINISHING_PASSES = 25, 3  # of the active set method, where the barrier can take over
WITHOUT_CURVATURE = 1e-2  # δ while neither the cost nor any multiplier bends the subproblem
CUT = 0.25  # a first-order step cut to less than this lacked curvature


class Proposals:
    def __init__(
        self, is_first_order: Callable[[], bool], may_use_barrier: bool, tol: float, is_dense: bool = False
    ) -> None:
        self._is_dense = is_dense
        self._is_first_order = is_first_order
        self._may_use_barrier = may_use_barrier
        self._tol = tol
        self.reset()

    def reset(self) -> None:
        self.convexification = Convexification()

    def step(self, iterate: Iterate, propose: Propose) -> Step:
        """Raises SubproblemError where no δ helps, or where the barrier should take over."""
        point = iterate.point
        convexification = self.convexification
        if point.problem.constraints.is_nonlinear and not (some(point.multipliers) or point.has_convex_cost):
            convexification.raise_to(WITHOUT_CURVATURE)
        model = iterate.model
        forcing = self._forcing(point) if model is None else max(self._forcing(point), BARRIER_FORCING)
        passes = PASSES if self._may_use_barrier else None
        tolerance = INNER_TOLERANCE * self._tol
        safeguard = Safeguard(forcing, tolerance, barrier=model, passes=passes, is_dense=self._is_dense)
        metric = None
        while True:
            if convexification.weight:
                metric = self._metric(point, iterate.scaling) if metric is None else metric
                safeguard.proximal = convexification.weight * metric
            try:
                return propose(point, safeguard)
            except SubproblemError as error:
                is_for_barrier = self._may_use_barrier and model is None and error.fault is not Fault.UNBOUNDED
                if is_for_barrier or error.fault in (Fault.UNSUITED, Fault.INFEASIBLE):
                    raise
            convexification.tighten()

    def multipliers(self, iterate: Iterate, propose: Propose) -> Vector | None:
        """The least-squares estimate: those of a step along the constraints, with the identity for its Hessian."""
        scaling = iterate.scaling
        identity = 1 / (scaling.cost * scaling.units**2)
        safeguard = Safeguard(FORCING, 0.0, identity, -iterate.residual, iterate.model)
        try:
            found = propose(iterate.point, safeguard).multipliers
        except SubproblemError:
            return None
        return found if 0 < scaling.cost * largest(found / scaling.constraints) <= LAMBDA_MAX else None

    def finishing_step(self, point: Point, propose: Propose) -> Step | None:
        try:
            return propose(point, Safeguard(FINEST_FORCING, INNER_TOLERANCE * self._tol, passes=FINISHING_PASSES))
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
            bend = 2 * float(step.multipliers @ (reached.constraints - point.constraints - point.jacobian @ change))
            size = float(self._metric(point, step.subproblem.scaling) @ change**2)
            if size and bend > np.abs(step.multipliers) @ point.sizes.constraint_noise:
                convexification.raise_to(bend / size)

    def _forcing(self, point: Point) -> float:
        """Newton's steps deserve more digits as they converge, as does one with only constraints left to mend."""
        if not self._is_first_order():
            return between(point.error, FINEST_FORCING, FORCING)
        is_nearly_done = point.dual_error <= NEARLY_STATIONARY * self._tol and point.error < FINEST_FORCING
        return between(FORCING * self._tol / point.error, FINEST_FORCING, FORCING) if is_nearly_done else FORCING

    def _metric(self, point: Point, scaling: Scaling) -> Vector:
        """A convex cost knows best how large a step is. Otherwise δ goes with the scaled problem's identity."""
        if point.has_convex_cost or self._is_first_order():
            return scaling.metric(point)
        return 1 / (scaling.cost * scaling.units**2)
