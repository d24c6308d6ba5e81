"""Sequential Programming I and II (Ito and Kunisch, Algorithms 1 and 2)."""

from ..context import Context
from ..subproblem.costs import ExactCost, LagrangianCost
from ..subproblem.subproblem import Step
from ..vectors import largest, some
from ..verdict.point import Point
from ..verdict.sizes import TINY
from .broyden import BroydenJacobian
from .method import Method, Solve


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
        kept = self._last if self._last is not None and self._serves(self._last, point) else None
        is_tracking = self.context.is_warm and not self.context.options.is_plain
        self._last = point if is_tracking and not kept else None
        return solve(LagrangianCost(point, kept, is_fleeting=is_tracking and self.context.options.method == "auto"))

    def _serves(self, last: Point, point: Point) -> bool:
        """Whether the last Hessian is enough to finish: it leaves the error times the relative change since then."""
        tol = self.context.options.tol
        if last is point or point.error**2 > tol:
            return False
        moved = largest((point.x - last.x) / point.sizes.variables)
        repriced = largest(point.multipliers - last.multipliers) / max(largest(point.multipliers), TINY)
        return point.error * max(moved, repriced) <= tol
