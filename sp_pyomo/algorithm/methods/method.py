"""What the outer loop asks of a method."""

from abc import ABC, abstractmethod
from typing import Protocol

from ...nlp.optimality.point import Point
from ...nlp.subproblem.costs import Cost
from ...nlp.subproblem.subproblem import Inequalities, Step
from ...vectors import Matrix, Vector
from ..context import Context
from ..globalisation.fixed import FixedDamping
from ..globalisation.line_search import LineSearch
from ..globalisation.progress import Progress
from ..globalisation.recovery import Recovery
from ..globalisation.rule import DampingRule
from ..subsolvers.automatic import Automatic

BARRIER_STEPS = 10  # at least, as μ falls from 0.1. With fewer, each subproblem is solved with its inequalities.
LARGEST_DENSE_SQP = 120  # n + m, beyond which dense steps take longer than the barrier's additional ones


class Solve(Protocol):
    def __call__(
        self, cost: Cost, jacobian: Matrix = None, constraint_values: Vector | None = None, must_minimise: bool = True
    ) -> Step:
        """Minimise a cost over the constraints linearized at the iterate. `Subproblem` explains the other arguments."""


class Method(ABC):
    name: str
    converges_linearly = False  # then `step` is a fixed-point map that acceleration can improve
    preferred_subsolver = "auto"

    def __init__(self, context: Context) -> None:
        """Raises OptionError if the problem does not meet the method's assumptions."""
        self.context = context

    @abstractmethod
    def step(self, point: Point, solve: Solve) -> Step:
        """Pose the subproblem at the iterate. A damping rule may ask again, with other safeguards."""

    def observe(self, previous: Point | None, point: Point, damping: float) -> str:
        """See each iterate once, before its step. A remark that is returned goes into the history."""
        return ""

    def damping_rule(self, start: Point, inequalities: Inequalities) -> DampingRule:
        context = self.context
        options = self.context.options
        if options.is_plain:
            return FixedDamping(options.damping, options.tol)
        problem = start.problem

        def is_first_order() -> bool:
            return self.converges_linearly and problem.constraints.is_nonlinear

        may_try_dense = inequalities is Inequalities.BARRIER and suits_dense_sqp(context)
        # With a convex cost and bounds alone, the active set method is the papers' own, and needs fewer steps.
        # Where dense SQP has tried that already, the barrier is what is left.
        is_mild = start.has_convex_cost and not problem.bounds.has_inequality_constraints
        is_mild = is_mild and (is_first_order() or not may_try_dense)
        if inequalities is Inequalities.BARRIER and context.is_warm and options.max_iter < BARRIER_STEPS:
            inequalities = Inequalities.OWN
        if inequalities is Inequalities.BARRIER and (context.is_warm or problem.has_kinks or is_mild):
            inequalities = Inequalities.ACTIVE_SET
        recovery = Recovery(start, context.structure, lambda: Automatic(context), context.meter)
        progress = Progress(context.meter if options.fallback and options.method == "auto" else None)
        return LineSearch(start, inequalities, recovery, is_first_order, options.tol, may_try_dense, progress)


def suits_dense_sqp(context: Context) -> bool:
    """A model without freedom is a simulation."""
    problem, options = context.problem, context.options
    if context.is_warm or options.is_plain or options.subsolver not in ("auto", "kkt"):
        return False
    is_small = problem.n + problem.m <= LARGEST_DENSE_SQP and not problem.has_kinks
    return is_small and problem.bounds.has_inequalities and problem.bounds.freedom > 0
