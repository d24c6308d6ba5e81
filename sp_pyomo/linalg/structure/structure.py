"""The state/control structure of one problem, found once and shared by those who need it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...nlp.optimality.point import Point
from ...nlp.optimality.status import Meter
from ...nlp.problem.problem import Problem
from ...nlp.subproblem.subproblem import Fault, SubproblemError
from ...vectors import Indices, Mask, Matrix, Vector, is_same, largest
from ..factors.block_triangular import BlockTriangular
from ..system import SaddleSystem
from .causal import Causality, find_causality
from .split import Split, find_split

FEW_CONSTRAINTS = 30  # constraints beside the state equations, each of which costs a sweep
EXACT = 1e-6  # a tolerance so fine that old factors are not worth a test


class Hints(NamedTuple):
    """From the model's components, which take time to read."""

    likely_states: Callable[[], Mask]
    families: Callable[[], Indices]  # the indexed variable that each column belongs to


class Structure:
    def __init__(self, problem: Problem, controls: Mask | None, hints: Hints) -> None:
        self._problem = problem
        self._controls = controls
        self._hints = hints
        self._split: Split | None = None
        self._blocks: BlockTriangular | None = None
        self._causalities: list[Causality | None] = []  # empty until it has been looked for
        self._factored: Vector = np.zeros(0)

    def split(self, jacobian: Matrix, curvature: Vector, is_whole: bool = False) -> Split:
        """The first call decides. A whole split gives every equation a state."""
        if self._split is None:
            bounds = self._problem.bounds
            self._split = find_split(jacobian, curvature, bounds, self._controls, self._hints.likely_states(), is_whole)
        return self._split

    def causality(self, point: Point) -> Causality | None:
        if not self._causalities:
            self._causalities = [
                find_causality(point, self._controls, self._hints.likely_states(), self._hints.families())
            ]
        return self._causalities[0]

    def split_of(self, system: SaddleSystem) -> Split:
        """The split, if only controls are held."""
        split = self.split(system.jacobian, system.diagonal)
        if not system.free[split.states].all():
            raise SubproblemError(Fault.UNSUITED, "a state is at a bound or a kink")
        return split

    def blocks(self, split: Split) -> BlockTriangular:
        if self._blocks is None:
            self._blocks = BlockTriangular(split.positions)
        return self._blocks

    def is_stationary(self, split: Split) -> bool:
        return self.blocks(split).largest_block > len(split.states) / 2

    def state_solver(self, split: Split, jacobian: Matrix, tolerance: float, meter: Meter) -> BlockTriangular:
        """The state Jacobian's factors. Old ones stay while they solve a smooth test problem to the tolerance."""
        blocks = self.blocks(split)
        if not (blocks.is_factored and is_same(self._factored, jacobian.data)):
            image = split.state_matrix(jacobian) @ np.ones(len(split.states))
            if not (blocks.is_factored and tolerance > EXACT and largest(blocks.solve(image) - 1) <= tolerance):
                blocks.factor(jacobian.data, meter)
                self._factored = jacobian.data
        return blocks
