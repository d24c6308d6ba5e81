"""What the outer loop asks of a method."""

from abc import ABC, abstractmethod
from typing import Protocol

from ..context import Context
from ..globalisation.fixed import FixedDamping
from ..globalisation.line_search import LineSearch
from ..globalisation.recovery import Recovery
from ..globalisation.rule import DampingRule
from ..subproblem.costs import Cost
from ..subproblem.subproblem import Inequalities, Step
from ..subsolvers import SUBSOLVERS
from ..vectors import Matrix, Vector
from ..verdict.point import Point


class Solve(Protocol):
    def __call__(
        self, cost: Cost, jacobian: Matrix = None, row_values: Vector | None = None, must_minimise: bool = True
    ) -> Step:
        """Minimise a cost over the rows linearized at the iterate. `Subproblem` explains the other arguments."""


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
        # With a convex cost and bounds alone, the active set method is the papers' own, and needs fewer steps.
        is_mild = start.has_convex_cost and not start.problem.bounds.has_inequality_rows
        if inequalities is Inequalities.BARRIER and (context.is_warm or start.problem.has_kinks or is_mild):
            inequalities = Inequalities.ACTIVE_SET
        recovery = Recovery(start, context.structure, SUBSOLVERS["auto"](context), context.meter)
        is_nonlinear = start.problem.rows.is_nonlinear
        return LineSearch(start, inequalities, recovery, lambda: self.converges_linearly and is_nonlinear, options.tol)
