"""What the outer loop asks of a method."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Protocol

from ..damping.confirmed import ConfirmedDamping
from ..damping.fixed import FixedDamping
from ..damping.rule import DampingRule
from ..damping.safeguarded import SafeguardedDamping
from ..problem.arrays import Matrix, Vector
from ..problem.costs import Cost
from ..problem.point import Point
from ..problem.subproblem import Step
from ..subsolvers.context import Context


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

    def damping_rule(self, start: Point) -> DampingRule:
        options = self.context.options
        if options.is_plain:
            return FixedDamping(options.damping, options.tol)
        make_rule = partial(SafeguardedDamping, converges_linearly=lambda: self.converges_linearly, tol=options.tol)
        return ConfirmedDamping(start, make_rule, options.tol)
