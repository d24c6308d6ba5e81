"""Sequential Programming I and II (Ito and Kunisch, Algorithms 1 and 2)."""

from ...nlp.optimality.point import Point
from ...nlp.subproblem.costs import ExactCost, LagrangianCost
from ...nlp.subproblem.subproblem import Step
from ...vectors import some
from ..context import Context
from .broyden import BroydenJacobian
from .method import Method, Solve


class FirstOrder(Method):
    """Minimise F(x) over the linearized constraints."""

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
    """Minimise F(x) + λₙᵀ(c(x) − its linearization) over the linearized constraints."""

    name = "sp2"

    def step(self, point: Point, solve: Solve) -> Step:
        context, problem = self.context, point.problem
        # In a simulation the constraints alone decide the step.
        is_simulation = not (problem.bounds.freedom or problem.cost.pattern.size)
        has_curvature = not is_simulation and some(point.multipliers[problem.constraints.nonlinear])
        # Under the barrier both cost one Newton step, and the later steps' pattern then needs the only analysis.
        is_as_cheap = problem.bounds.has_inequalities and not context.options.is_plain
        if not (has_curvature or is_as_cheap):
            return solve(ExactCost(point))
        takes_one_step = context.is_warm and context.options.method == "auto" and not context.options.is_plain
        return solve(LagrangianCost(point, takes_one_step))
