"""Which variables and constraints a quadratic program treats as equalities."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...lazy import lazy
from ...linalg.system import SaddleSolver
from ...nlp.functions.function import sides
from ...nlp.problem.problem import Bounds
from ...nlp.subproblem.subproblem import Face
from ...vectors import Mask, Vector, every, is_same, shrink, some
from .quadratic import QuadraticProgram


@dataclass
class WorkingSet:
    held: Vector  # the bound or the kink at which each variable is held, NaN if it is free
    signs: Vector  # the side of its kink on which a free variable lies
    constraint_sides: Vector  # +1 at the upper bound or for an equation, −1 at the lower bound, 0 if inactive

    @classmethod
    def predicted(cls, program: QuadraticProgram, c: float = 1.0) -> "WorkingSet":
        """Active where x + μ/c lies beyond a bound, μ being the multiplier that stationarity implies."""
        x = program.centre
        multipliers = program.multipliers
        bounds = program.bounds
        pushed = shrink(x - program.lagrangian_gradient(x, multipliers) / c, program.l1 / c)
        clipped = bounds.clip(pushed)
        margin = program.accuracy.absolute
        # The margin decides ties in favour of the active set, where rounding would make it chatter.
        held = np.where(pushed >= bounds.upper - margin, bounds.upper, np.nan)
        held = np.where(pushed <= bounds.lower + margin, bounds.lower, held)
        held = np.where((program.l1 > 0) & (clipped == 0), 0.0, held)
        constraints = program.constraints(x) + multipliers / c
        upper = (constraints > bounds.constraint_upper) | bounds.is_equation
        return cls(held, sides(clipped), np.where(upper, 1.0, -1.0 * (constraints < bounds.constraint_lower)))

    @lazy
    def free(self) -> Mask:
        return np.isnan(self.held)

    @lazy
    def key(self) -> int:
        return hash((self.held.tobytes(), self.signs.tobytes(), self.constraint_sides.tobytes()))

    def differences(self, other: "WorkingSet") -> int:
        return int(
            np.count_nonzero(self.free != other.free)
            + np.count_nonzero(self.constraint_sides != other.constraint_sides)
        )

    def solve(
        self, program: QuadraticProgram, solver: SaddleSolver, x: Vector, multipliers: Vector
    ) -> tuple[Vector, Vector]:
        """The minimiser with this set as equalities, as a correction of a guess: iterative solvers start hot."""
        free = self.free
        active = self.constraint_sides != 0.0
        bounds = program.bounds
        if not is_same(x[held := np.flatnonzero(~free)], self.held[held]):
            x = np.where(free, x, self.held)
        if bounds.has_inequality_constraints:
            multipliers = multipliers * active
        top = -program.lagrangian_gradient(x, multipliers)
        if program.has_kinks:
            top -= program.l1 * self.signs
        top[held] = 0.0
        bottom = self.active_bounds(bounds) - program.constraints(x)
        if bounds.has_inequality_constraints:
            bottom[~active] = 0.0
        step, change = solver.solve(program.system(free, active, x), top, bottom, program.accuracy)
        return x + step * free, multipliers + (change * active if bounds.has_inequality_constraints else change)

    def face(self, bounds: Bounds, solve: Callable[[Vector], Vector]) -> Face:
        return Face(np.concatenate([self.free, self.constraint_sides != 0.0]), self.active_bounds(bounds), solve)

    def active_bounds(self, bounds: Bounds) -> Vector:
        """Of the active constraints, and 0 for the others."""
        if not bounds.has_inequality_constraints:
            return bounds.constraint_upper
        return np.where(
            self.constraint_sides > 0,
            bounds.constraint_upper,
            np.where(self.constraint_sides < 0, bounds.constraint_lower, 0.0),
        )

    def limits(self, program: QuadraticProgram) -> tuple[Vector, Vector]:
        """The interval of each free variable, which ends at its kink."""
        bounds = program.bounds
        if not program.has_kinks:
            return bounds.lower, bounds.upper
        kinked = program.l1 > 0
        return (
            np.where(kinked & (self.signs > 0), np.maximum(bounds.lower, 0.0), bounds.lower),
            np.where(kinked & (self.signs < 0), np.minimum(bounds.upper, 0.0), bounds.upper),
        )

    def pulls(self, program: QuadraticProgram, x: Vector, multipliers: Vector) -> tuple[Vector, Vector]:
        """How steeply the cost falls if a held variable moves up (+) or down (−), or an active constraint is let go."""
        bounds = program.bounds
        constraints = np.zeros(len(multipliers))
        if bounds.has_inequality_constraints:
            constraints = np.maximum(-self.constraint_sides * multipliers, 0.0) * ~bounds.is_equation
        if every(self.free):
            return np.zeros(len(x)), constraints
        rising = falling = program.lagrangian_gradient(x, multipliers)
        if program.has_kinks:
            rising, falling = rising + program.l1 * sides(x), falling + program.l1 * np.where(x > 0, 1.0, -1.0)
        up = np.maximum(-rising, 0.0) * (self.held < bounds.upper)  # which is false for a free variable
        down = np.maximum(falling, 0.0) * (self.held > bounds.lower)
        return up - down, constraints

    def released(self, pulls: Vector, variables: Mask, constraints: Mask) -> "WorkingSet":
        if not (some(variables) or some(constraints)):
            return self
        signs = np.where(variables, np.where(self.held == 0, np.sign(pulls), np.sign(self.held)), self.signs)
        return WorkingSet(
            np.where(variables, np.nan, self.held), signs, np.where(constraints, 0.0, self.constraint_sides)
        )
