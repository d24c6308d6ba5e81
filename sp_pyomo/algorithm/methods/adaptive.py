"""The default method: first order while that converges well, second order from then on."""

from typing import NamedTuple

from ...nlp.optimality.point import Point
from ...nlp.subproblem.subproblem import Inequalities, Step
from ...vectors import some
from ..context import Context
from ..designs.feasible_path import FeasiblePath, design_states
from ..globalisation.rule import DampingRule
from .method import Method, Solve, suits_dense_sqp
from .sequential import FirstOrder, SecondOrder

LARGE = 5000  # variables from which a convex subproblem is much cheaper than one with the constraints' curvature


class Patience(NamedTuple):
    window: int  # the steps over which the rate is the mean
    limit: float  # the rate above which curvature comes in


HASTY = Patience(window=2, limit=0.25)  # for small problems,
MODERATE = Patience(window=3, limit=0.5)  # large ones,
PATIENT = Patience(window=6, limit=0.75)  # and large ones whose Hessian is diagonal without that curvature


class Adaptive(Method):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._use(FirstOrder(context))
        self._errors: list[float] = []
        self._is_factored = False
        problem = context.problem
        is_diagonal = problem.cost_pattern.size == problem.n
        self._may_switch = context.options.subsolver != "schur-cg" or problem.lagrangian_pattern.size == problem.n
        self._window, self._limit = HASTY if problem.n < LARGE else PATIENT if is_diagonal else MODERATE

    def damping_rule(self, start: Point, inequalities: Inequalities) -> DampingRule:
        self._is_factored = inequalities is Inequalities.BARRIER  # then the constraints' curvature costs little more
        rule, options = super().damping_rule(start, inequalities), self.context.options
        states = None if options.is_plain or options.subsolver != "auto" else design_states(self.context, start)
        return rule if states is None else FeasiblePath(states, rule)

    def step(self, point: Point, solve: Solve) -> Step:
        return self._method.step(point, solve)

    def observe(self, previous: Point | None, point: Point, damping: float) -> str:
        if not (self.converges_linearly and self._may_switch and point.problem.constraints.is_nonlinear):
            return ""
        reason = self._judge_start(point) if previous is None else self._judge_progress(point)
        if reason:
            self._use(SecondOrder(self.context))
        return reason and f"switch to sp2: {reason}"

    def _judge_start(self, point: Point) -> str:
        problem = point.problem
        if not some(point.cost_hessian.data):
            return "the cost has no curvature"
        if not point.has_convex_cost:
            return "the cost is not convex in every free direction"
        if suits_dense_sqp(self.context):
            return "the model is small"
        is_small = problem.n < LARGE
        # From a far start, the barrier's curvature steadies first-order steps, and they find better multipliers.
        is_unsteadied = self._is_factored and not problem.bounds.has_inequalities
        if (is_small or is_unsteadied) and not problem.cost_is_quadratic:
            return "the cost is not quadratic"
        return "the multipliers are known" if (is_small or self._is_factored) and some(point.multipliers) else ""

    def _judge_progress(self, point: Point) -> str:
        self._errors.append(point.error)
        if len(self._errors) > self._window:
            rate = (self._errors[-1] / self._errors[-1 - self._window]) ** (1 / self._window)
            if rate > self._limit:
                return f"the rate was {rate:.2f}"
        return ""

    def _use(self, method: Method) -> None:
        self._method = method
        self.name = method.name
        self.converges_linearly = method.converges_linearly
