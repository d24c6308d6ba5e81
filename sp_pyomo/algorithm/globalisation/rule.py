"""What the outer loop asks of a damping rule."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from ...nlp.optimality.point import Point
from ...nlp.subproblem.scaling import Scaling
from ...nlp.subproblem.subproblem import Safeguard, Step

Propose: TypeAlias = Callable[[Point, Safeguard], Step]


class Move(NamedTuple):
    point: Point
    damping: float
    remark: str = ""
    measures: dict[str, float] | None = None  # what the rule measured on the way
    is_step: bool = True  # else it only prepares one, and is no iteration
    route: tuple[str, str] | None = None  # the method and the subsolver, if the rule has used its own


class DampingRule(ABC):
    @abstractmethod
    def advance(self, point: Point, scaling: Scaling, propose: Propose) -> Move:
        """The next iterate, from one or more solutions of the method's subproblem. May raise Halt."""

    def objection(self, solved: Point) -> Move | None:
        """Where to go on from, if this KKT point should not end the solve."""
        return None
