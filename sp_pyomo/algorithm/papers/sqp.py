"""Sequential quadratic programming, with the exact Hessian of the Lagrangian or with BFGS."""

import numpy as np

from ...errors import OptionError
from ...nlp.optimality.point import Point
from ...nlp.subproblem.costs import QuadraticCost, departure_gradient
from ...nlp.subproblem.scaling import Scaling
from ...nlp.subproblem.subproblem import Step
from ...vectors import Pattern, Vector
from ..context import Context
from ..methods.method import Method, Solve

LARGEST_DENSE = 1500  # variables, beyond which a dense factorization takes seconds
POWELL = 0.2  # the least share of its curvature along the step that an update leaves


class Sqp(Method):
    """A plain step is Newton's on the KKT conditions, whatever the curvature. damping="auto" convexifies it."""

    name = "sqp"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._bfgs = Bfgs(context.problem.n) if context.options.hessian == "bfgs" else None

    def observe(self, previous: Point | None, point: Point, damping: float) -> str:
        if self._bfgs is not None:
            self._bfgs.update(previous, point)
        return ""

    def step(self, point: Point, solve: Solve) -> Step:
        if self._bfgs is not None:
            pattern = self._bfgs.pattern
            return solve(QuadraticCost(point, pattern, pattern.matrix(self._bfgs.matrix.ravel())))
        hessian = point.hessian
        cost = QuadraticCost(point, point.problem.lagrangian_pattern, hessian)
        return solve(cost, must_minimise=not self.context.options.is_plain)


class Bfgs:
    """A dense, positive approximation of the Lagrangian's Hessian, kept positive by Powell's damping."""

    matrix: Vector

    def __init__(self, n: int) -> None:
        if n > LARGEST_DENSE:
            raise OptionError(f"hessian='bfgs' keeps a dense matrix, for up to {LARGEST_DENSE} variables, not {n}.")
        self.pattern = Pattern((n, n), *np.divmod(np.arange(n * n), n))

    def update(self, previous: Point | None, point: Point) -> None:
        if previous is None:
            self.matrix = np.diag(Scaling.at(point).metric(point))
            return
        step = point.x - previous.x
        problem = point.problem
        signs = previous.signs  # |x| keeps one slope, because its kink is no curvature
        change = (
            problem.gradient(point.x, signs)
            - previous.gradient
            + departure_gradient(previous, point.x, point.multipliers)
        )
        image = self.matrix @ step
        old, new = step @ image, step @ change
        if old > 0:
            share = 1.0 if new >= POWELL * old else (1 - POWELL) * old / (old - new)
            change = share * change + (1 - share) * image
            self.matrix = self.matrix + np.outer(change, change) / (step @ change) - np.outer(image, image) / old
