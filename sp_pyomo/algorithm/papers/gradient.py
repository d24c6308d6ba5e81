"""The projected gradient method, by state and adjoint solves (Coonley, section 3.2)."""

import numpy as np

from ...errors import OptionError
from ...nlp.optimality.point import Point
from ...nlp.optimality.sizes import COST_RANGE
from ...nlp.subproblem.costs import QuadraticCost
from ...nlp.subproblem.subproblem import Inequalities, Step, SubproblemError
from ...vectors import largest
from ..globalisation.rule import DampingRule
from ..methods.method import Method, Solve
from .reduced_search import ReducedSearch

SHORTEST, LONGEST = 1e-12, 1e12  # of t, which keep the subproblem's Hessian finite and positive
GROWTH = 10.0  # of t, along a step that showed no positive curvature


class Gradient(Method):
    """Minimising F's tangent plus |du|²/2t over the linearized constraints gives u − t·(reduced gradient), projected.

    With damping="auto", t is Barzilai and Borwein's. With a number, t = 1 in the L² norm of the cost.
    """

    name = "gradient"
    preferred_subsolver = "reduced-cg"

    def damping_rule(self, start: Point, inequalities: Inequalities) -> DampingRule:
        context = self.context
        bounds = start.problem.bounds
        if bounds.has_inequality_constraints:
            raise OptionError("Method 'gradient' takes state equations and control bounds only, not inequalities.")
        split = None
        self._weights = np.full(start.problem.n, _cost_size(start))
        if start.problem.m:
            try:
                split = context.structure.split(start.jacobian, start.cost_hessian.diagonal(), is_whole=True)
            except SubproblemError as error:
                raise OptionError(f"Method 'gradient' needs states and controls, but {error.detail}.") from None
            if np.isfinite([bounds.lower[split.states], bounds.upper[split.states]]).any():
                raise OptionError(
                    "Method 'gradient' projects onto bounds of the controls, but here states have bounds."
                )
            self._weights[split.states] = 0.0
        damping = context.options.damping if context.options.is_plain else None
        return ReducedSearch(context.structure, split, damping, context.options.tol, context.meter)

    def observe(self, previous: Point | None, point: Point, damping: float) -> str:
        if previous is None:
            self._length = 1.0
        elif not self.context.options.is_plain and damping > 0:
            step = (point.x - previous.x) * (self._weights > 0)
            curvature = step @ (_smooth_gradient(point) - _smooth_gradient(previous))
            self._length = step @ (self._weights * step) / curvature if curvature > 0 else GROWTH * self._length
        return ""

    def step(self, point: Point, solve: Solve) -> Step:
        pattern = point.problem.cost_pattern
        data = np.zeros(pattern.size)
        data[pattern.diagonal] = self._weights / np.clip(self._length, SHORTEST, LONGEST)
        return solve(QuadraticCost(point, pattern, pattern.matrix(data)))


def _cost_size(start: Point) -> float:
    """The largest derivative of the cost, which for a tracking cost is the volume of a mesh cell."""
    steepest = largest(start.gradient)
    return max(min(max(steepest, largest(start.cost_curvature)), 1.0), COST_RANGE * steepest) or 1.0


def _smooth_gradient(point: Point) -> np.ndarray:
    return point.lagrangian_gradient if point.kinks is None else point.lagrangian_gradient - point.kinks * point.signs
