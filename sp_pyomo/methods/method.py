"""What the outer loop asks of a method."""

from abc import ABC, abstractmethod
from typing import Protocol

from ..problem.arrays import Matrix
from ..problem.costs import Cost
from ..problem.point import Point
from ..problem.subproblem import Step
from ..subsolvers.context import Context


class Solve(Protocol):
    def __call__(self, cost: Cost, jacobian: Matrix = None) -> Step:
        """Minimise a cost over the rows linearized at the iterate, with this Jacobian if one is given."""


class Method(ABC):
    name: str
    converges_linearly = False  # then `step` is a fixed-point map that acceleration can improve

    def __init__(self, context: Context) -> None:
        self.context = context

    @abstractmethod
    def step(self, point: Point, solve: Solve) -> Step:
        """Pose the subproblem at the iterate. A damping rule may ask again, with other safeguards."""

    def observe(self, previous: Point | None, point: Point, damping: float) -> str:
        """See each iterate once, before its step. A remark that is returned goes into the history."""
        return ""
