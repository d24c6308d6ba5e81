"""Newton's method on a subproblem, which reduces it to quadratic programs: a single one if its cost is quadratic."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...backtracking import backtracking
from ...lazy import lazy
from ...linalg.system import Accuracy, SaddleSystem
from ...nlp.functions.function import sides
from ...nlp.optimality.conditions import Conditions
from ...nlp.optimality.point import Point
from ...nlp.optimality.sizes import ROUNDING
from ...nlp.optimality.status import Meter
from ...nlp.subproblem.subproblem import Face, Fault, Inequalities, Step, Subproblem, SubproblemError
from ...vectors import Mask, Matrix, Vector, is_finite, largest, some

NEWTON_STEPS, CHECKED_STEPS = 50, 2
RESERVE = 0.1  # of a subproblem's tolerance, that each linear solve may use
MERIT_NOISE = 1e3 * ROUNDING  # relative: what the error of a linear solve adds to the merit
HALVINGS = 20  # of a step, after which Newton's direction is of no use


@dataclass
class QuadraticProgram:
    """The subproblem with its cost expanded to second order at `centre`. `multipliers` is a guess."""

    subproblem: Subproblem
    centre: Vector
    multipliers: Vector
    accuracy: Accuracy
    face: Face | None = None  # which a solver leaves here, if it has factors

    def __post_init__(self) -> None:
        sub = self.subproblem
        self.bounds = sub.bounds
        self.matrix = sub.matrix
        self.constraints = sub.constraints
        self.l1 = np.zeros(len(self.centre)) if sub.l1 is None else sub.l1
        self.has_kinks = sub.l1 is not None and some(sub.l1)
        self.has_bounds = self.has_kinks or self.bounds.has_inequalities
        self.hessian: Matrix = sub.hessian(self.centre)
        self._gradient = sub.gradient(self.centre)

    @property
    def transpose(self) -> Matrix:
        return self.subproblem.transpose

    def gradient(self, x: Vector) -> Vector:
        """Of the smooth part of the cost."""
        if x is self.centre:
            return self._gradient
        return self.subproblem.cost.pattern.product(self.hessian.data, x - self.centre, self._gradient.copy())

    def lagrangian_gradient(self, x: Vector, multipliers: Vector) -> Vector:
        return self.gradient(x) + self.subproblem.pull(multipliers)

    def system(self, free: Mask, active: Mask, x: Vector | None = None) -> SaddleSystem:
        """The system for a correction of x."""
        sub = self.subproblem
        system = SaddleSystem(self.hessian, self.matrix, sub.cost.pattern, sub.scaling, free, active, sub.must_minimise)
        system.jacobian = sub.unscaled_matrix
        system.is_rough = sub.safeguard.is_checked and not self.has_bounds
        if x is not None and not (sub.cost.is_quadratic or self.has_kinks or self.bounds.has_variable_bounds):
            system.remainder = lambda step: sub.gradient(x + step) - self.gradient(x + step)
        return system

    @lazy
    def is_bounded(self) -> Mask:
        """Which variables have a bound or a kink."""
        return self.bounds.is_bounded | (self.l1 > 0)

    def conditions(self, x: Vector, multipliers: Vector) -> Conditions:
        gradient = self.lagrangian_gradient(x, multipliers) + self.l1 * sides(x)
        return Conditions(self.bounds, self.subproblem.sizes, x, self.constraints(x), multipliers, gradient, self.l1)


def accuracy_for(sub: Subproblem, meter: Meter) -> Accuracy:
    return Accuracy(sub.safeguard.forcing, RESERVE * sub.safeguard.tolerance * sub.resolution, meter)


class QuadraticSolver(Protocol):
    def solve(self, program: QuadraticProgram) -> tuple[Vector, Vector]:
        """Return x and the constraints' multipliers, or raise SubproblemError."""


class Newton:
    def __init__(self, name: str, solver: QuadraticSolver, is_direct: bool = False) -> None:
        self.name = name
        self._is_direct = is_direct
        self.solver = solver

    def inequalities(self, start: Point) -> Inequalities:
        return Inequalities.OWN

    def solve(self, subproblem: Subproblem, meter: Meter) -> Step:
        sub = subproblem
        safeguard = subproblem.safeguard
        accuracy = accuracy_for(sub, meter)
        x, multipliers = sub.centre, sub.multipliers
        # With new factors for each, a second step here costs as much as one of the outer iteration, and gains less.
        is_single = self._is_direct and safeguard.is_checked and (sub.cost.takes_one_step or safeguard.is_dense)
        # A step that the damping rule checks need not be exact: Newton's method then stops at the first trouble.
        for count in range(CHECKED_STEPS if safeguard.is_checked else NEWTON_STEPS):
            try:
                goal, duals = self.solver.solve(program := QuadraticProgram(sub, x, multipliers, accuracy))
            except SubproblemError:
                if count and safeguard.is_checked:
                    break
                raise
            if is_single or sub.cost.is_quadratic:
                return sub.step(goal, duals, program.face)
            goal = sub.bounds.clip(goal)
            is_settled = count and largest(goal - x) <= ROUNDING * largest(x)
            if is_settled or sub.error(goal, duals) <= sub.target:
                return sub.step(goal, duals)
            length = _line_search(sub, x, goal, duals)
            if length < 1 and safeguard.is_checked:
                return sub.step(x, multipliers) if count else sub.step(goal, duals)
            if not length:
                break
            x, multipliers = x + length * (goal - x), multipliers + length * (duals - multipliers)
        if safeguard.is_checked:
            return sub.step(x, multipliers)
        raise SubproblemError(Fault.UNSOLVED, "Newton's method did not converge on it")


def _line_search(sub: Subproblem, x: Vector, goal: Vector, multipliers: Vector) -> float:
    """The constraints are linear, so an ℓ¹ merit function takes full steps near the solution."""
    weights = 2 * np.abs(multipliers)

    def merit(x: Vector) -> float:
        return sub.total(x) + float(weights @ sub.bounds.violation(sub.constraints(x)))

    start = merit(x)
    slack = MERIT_NOISE * (abs(start) + float(weights @ np.abs(sub.offset)) + 1.0)
    for length in backtracking(1 if sub.safeguard.is_checked else HALVINGS):
        trial = x + length * (goal - x)
        if merit(trial) <= start + slack and is_finite(sub.gradient(trial)):
            return float(length)
    return 0.0
