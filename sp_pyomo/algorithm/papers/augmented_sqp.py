"""The augmented Lagrangian-SQP method, with affine-invariant norms (Volkwein and Weiser)."""

import numpy as np

from ...errors import OptionError
from ...nlp.optimality.point import Point
from ...nlp.optimality.status import Halt, Status
from ...nlp.subproblem.costs import QuadraticCost
from ...nlp.subproblem.subproblem import Fault, Inequalities, Step, SubproblemError
from ...vectors import Vector
from ..context import Context
from ..globalisation.rule import DampingRule
from ..methods.method import Method, Solve
from .monitored import MonitoredDamping

FIRST_CHANGE = 0.1  # the default c lets c·e change the first multiplier by this fraction at most
CURVATURE_SHARES = (1.0, 0.5, 0.2, 0.0)  # of the constraints in the Hessian, tried in turn until it is convex


class AugmentedSqp(Method):
    """Newton's method on F_c(x, λ) = (∇F + e'ᵀ(λ + c·e), e) = 0, for equations e(x) = 0 alone.

    Its step is the SQP step at the multiplier λ̃ = λ + c·e. Nothing here depends on the basis of x.
    """

    name = "al-sqp"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        problem = context.problem
        if problem.bounds.has_inequalities or problem.has_kinks:
            raise OptionError(
                "Method 'al-sqp' takes smooth equations only, and this model has bounds, inequalities or abs."
            )
        self._c = context.options.augmentation or 0.0
        self._is_c_chosen = context.options.augmentation is not None

    def damping_rule(self, start: Point, inequalities: Inequalities) -> DampingRule:
        options = self.context.options
        is_inexact = options.subsolver in ("gmres", "minres", "conjugate-residual")
        return MonitoredDamping(self.norm, options.damping if options.is_plain else None, options.tol, is_inexact)

    def observe(self, previous: Point | None, point: Point, damping: float) -> str:
        if previous is None or self._is_c_chosen:
            return ""
        violation = max(np.linalg.norm(previous.residual), np.linalg.norm(point.residual))
        self._c = float(FIRST_CHANGE * np.linalg.norm(point.multipliers) / violation) if violation > 0 else 0.0
        self._is_c_chosen = True
        return f"c = {self._c:.3g}"

    def step(self, point: Point, solve: Solve) -> Step:
        self._point = point
        self._solve = solve
        multipliers = point.multipliers + self._c * point.residual
        # Against negative curvature the constraints' share of the Hessian shrinks. A multiple of I is not invariant.
        for share in (1.0,) if self.context.options.is_plain else CURVATURE_SHARES:
            self._hessian = point.problem.lagrangian_hessian(point.x, share * multipliers)
            try:
                return self._newton(point.gradient, point.residual)
            except SubproblemError as error:
                if error.fault is not Fault.UNBOUNDED:
                    raise
        raise Halt(Status.DIVERGED, "The Lagrangian is not convex along the equations, as 'al-sqp' assumes.")

    def norm(self, trial: Point) -> float:
        """‖F_c(trial)‖ in the norm of the iterate at which the last step was posed."""
        residual = trial.residual
        is_first = self.context.options.norm == "first"
        gradient = trial.lagrangian_gradient + self._c * residual @ trial.jacobian
        # The first norm measures the whole Newton correction; the second its part along the equations, and e.
        step = self._newton(gradient, residual if is_first else 0 * residual)
        dx = step.x - self._point.x
        energy = dx @ (self._hessian @ dx) + self._c * is_first * residual @ residual
        change = step.multipliers + self._c * is_first * residual
        rest = change @ change + (not is_first) * residual @ residual
        if energy + rest < 0:
            raise Halt(Status.DIVERGED, "The first norm does not exist here. Raise augmentation, or use norm='second'.")
        return float(np.sqrt(energy + rest))

    def _newton(self, gradient: Vector, residual: Vector) -> Step:
        """Solve [L''(x, λ̃), e'ᵀ; e', 0] (dx, λ) = −(derivative, residual) at the iterate."""
        point = self._point
        problem = self._point.problem
        cost = QuadraticCost(point, problem.lagrangian_pattern, self._hessian, gradient)
        return self._solve(cost, constraint_values=problem.bounds.constraint_upper + residual)
