"""Sequential Programming I and II (Ito and Kunisch, Algorithms 1 and 2)."""

from ..context import Context, Curvature
from ..subproblem.costs import ExactCost, LagrangianCost
from ..subproblem.subproblem import Step
from ..vectors import largest, some
from ..verdict.point import Point
from .broyden import BroydenJacobian
from .method import Method, Solve

SLIGHT = 0.1  # of the error that a step with the exact Hessian leaves


class FirstOrder(Method):
    """Minimise F(x) over the linearized rows."""

    name = "sp1"
    converges_linearly = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._secant = BroydenJacobian() if context.options.jacobian == "broyden" else None

    def observe(self, previous: Point | None, point: Point, damping: float) -> str:
        return "" if self._secant is None else self._secant.update(previous, point, damping)

    def step(self, point: Point, solve: Solve) -> Step:
        return solve(ExactCost(point), None if self._secant is None else self._secant.take(point))


class SecondOrder(Method):
    """Minimise F(x) + λₙᵀ(c(x) − its linearization) over the linearized rows."""

    name = "sp2"
    _last: Point | None = None

    def step(self, point: Point, solve: Solve) -> Step:
        problem = point.problem
        is_simulation = not (problem.bounds.freedom or problem.cost.pattern.size)  # whose rows alone decide the step
        has_curvature = not is_simulation and some(point.multipliers[problem.rows.nonlinear])
        # Under the barrier both cost one Newton step, and the later steps' pattern then needs the only analysis.
        is_as_cheap = problem.bounds.has_inequalities and not self.context.options.is_plain
        if not (has_curvature or is_as_cheap):
            return solve(ExactCost(point))
        options, carryover = self.context.options, self.context.carryover
        if not (self.context.is_warm and problem.rows.is_nonlinear) or options.is_plain:
            return solve(LagrangianCost(point))
        is_retry, self._last = point is self._last, point
        if is_retry or carryover.curvature is None or not _serves(carryover.curvature, point, options.tol):
            carryover.curvature = Curvature(
                point.hessian, point.x, point.multipliers, point.gradient, point.jacobian.data
            )
        return solve(LagrangianCost(point, carryover.curvature.hessian, is_fleeting=options.method == "auto"))


def _serves(kept: Curvature, point: Point, tol: float) -> bool:
    """An old Hessian adds the error times its own relative change to the square of it that Newton's step leaves.

    That must be slight, or below the tolerance. New data show in the first derivatives.
    """
    allowed = max(tol / max(point.error, tol), SLIGHT * min(point.error, 1.0))
    if largest((point.x - kept.x) / point.sizes.variables) > allowed:
        return False
    pairs = (kept.multipliers, point.multipliers), (kept.gradient, point.gradient), (kept.slopes, point.jacobian.data)
    return all(largest(new - old) <= allowed * largest(new) for old, new in pairs)
