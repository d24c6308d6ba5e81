"""Sequential Programming I and II (Ito and Kunisch, Algorithms 1 and 2)."""

from ..problem.costs import ExactCost, LagrangianCost
from ..problem.point import Point
from ..problem.subproblem import Step
from .method import Method, Solve


class FirstOrder(Method):
    """Minimise F(x) over the linearized rows."""

    name = "sp1"
    converges_linearly = True

    def step(self, point: Point, solve: Solve) -> Step:
        return solve(ExactCost(point))


class SecondOrder(Method):
    """Minimise F(x) + λₙᵀ(c(x) − its linearization) over the linearized rows."""

    name = "sp2"

    def step(self, point: Point, solve: Solve) -> Step:
        has_curvature = point.multipliers[point.problem.rows.nonlinear].any()
        return solve(LagrangianCost(point) if has_curvature else ExactCost(point))
