"""A path of solutions, from a nearby program to the one that is posed.

On one working set the path is straight, and heads for that set's minimiser. So the set changes by the first limit that
the path meets or leaves, and never overshoots. This is the parametric active set method of H. J. Ferreau, H. G. Bock,
M. Diehl: An online active set strategy to overcome the limitations of explicit MPC (2008).
"""

from typing import NamedTuple

import numpy as np

from ...vectors import Vector, greatest
from .quadratic import QuadraticProgram
from .working_set import WorkingSet


class Pass(NamedTuple):
    """A working set with its minimiser, and the set that would mend all that is wrong with it."""

    working: WorkingSet
    x: Vector
    multipliers: Vector
    pulls: Vector
    following: WorkingSet


class Homotopy:
    """Its vectors hold the values of the variables and the constraints, and then the forces on them."""

    def __init__(self, program: QuadraticProgram, start: Pass) -> None:
        """With its faults cut off, a pass solves a nearby program on the set that follows it."""
        self._program = program
        goal, excess = self._measured(start)
        self._reached = goal - excess

    def following(self, last: Pass) -> WorkingSet:
        """Go toward this pass's minimiser, and make only the change that is due first."""
        goal, excess = self._measured(last)
        way = goal - self._reached
        shares = excess / way  # of the way, that lie beyond each limit
        shares = np.where((shares > 0.0) & (shares < 1.0), shares, excess != 0.0)
        self._reached = goal - (left := greatest(shares)) * way
        variables, constraints = np.split((shares == left).reshape(2, -1).any(axis=0), [len(last.x)])
        old, new = last.working, last.following
        return WorkingSet(
            np.where(variables, new.held, old.held),
            np.where(variables, new.signs, old.signs),
            np.where(constraints, new.constraint_sides, old.constraint_sides),
        )

    def _measured(self, last: Pass) -> tuple[Vector, Vector]:
        """The minimiser, and by how much it is beyond its limits or its forces have the wrong sign."""
        program = self._program
        old, x, multipliers, pulls, new = last
        constraints = program.constraints(x)
        excess = [
            np.where(old.free & ~new.free, x - new.held, 0.0),
            np.where(old.constraint_sides == 0.0, constraints - new.active_bounds(program.bounds), 0.0)
            * (new.constraint_sides != 0.0),
            pulls * new.free,
            multipliers * (new.constraint_sides == 0.0),
        ]
        return np.concatenate(
            [x, constraints, -program.lagrangian_gradient(x, multipliers), multipliers]
        ), np.concatenate(excess)
