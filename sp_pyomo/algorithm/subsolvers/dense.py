"""The quadratic programs of a small problem, in dense matrices. The equations are eliminated first."""

import numpy as np

from ...linalg.direct.polyhedron import Floors, minimum, nearest
from ...linalg.factors.orthogonal import DEPENDENT, RowSpace, lengths
from ...nlp.barrier.barrier import finite_bounds
from ...nlp.problem.problem import Bounds
from ...nlp.subproblem.subproblem import Fault, SubproblemError
from ...vectors import Vector, between, is_finite, largest, least, some
from .quadratic import QuadraticProgram

# Least curvatures, in units of the gradient. Along the limits the floor follows the KKT error, so that it does not
# slow the convergence. Across them it does no harm, and a lower one would cost the step digits.
FLAT, FLATTEST, ACROSS = 1e-4, 1e-9, 1e-3
LEAST_GRADIENT = 1e-6  # scaled, in place of that of a cost that has none
INCONSISTENT = 1e-6  # scaled: what a limit may miss that the equations decide
STEP_WEIGHT = 1e-2  # of a step's length beside the violations that it leaves, where the constraints cannot hold
SOME_GAIN = 0.99  # of the violation, which such a step must get below


class _FiniteBounds:
    """On the variables, then the constraints. Inequality k reads signs[k] · entries[at[k]] ≤ signs[k] · values[k]."""

    def __init__(self, bounds: Bounds, splits_equations: bool = False) -> None:
        self.bounds = bounds
        lower, upper = bounds.stacked
        is_open = (lower < upper) | splits_equations
        (self.equations,) = (~is_open).nonzero()
        self.targets = upper[self.equations]
        self.at, self.signs, self.values = finite_bounds(lower, upper, is_open)


class DenseActiveSet:
    _limits: _FiniteBounds | None = None

    def solve(self, program: QuadraticProgram) -> tuple[Vector, Vector]:
        program.accuracy.meter.count()
        if not is_finite(program.hessian.data):
            raise SubproblemError(Fault.UNSOLVED, "a second derivative is not finite")
        if self._limits is None or self._limits.bounds is not program.bounds:
            self._limits = _FiniteBounds(program.bounds)
        try:
            return _solution(program, self._limits)
        except SubproblemError as error:
            if error.fault is not Fault.INFEASIBLE or program.subproblem.safeguard.shift is not None:
                raise
        return _least_violation(program), program.multipliers


def _solution(program: QuadraticProgram, limits: _FiniteBounds) -> tuple[Vector, Vector]:
    sub, x = program.subproblem, program.centre
    hessian, gradient = sub.cost.pattern.dense(program.hessian.data), program.gradient(x)
    matrix = sub.jacobian_pattern.dense(program.matrix.data, below_identity=True)
    entries = np.concatenate([x, program.constraints(x)])
    sizes = lengths(matrix)
    weights = limits.signs / sizes[limits.at]
    normals, room = matrix[limits.at] * weights[:, None], (limits.values - entries[limits.at]) * weights
    prices = np.concatenate([-program.lagrangian_gradient(x, program.multipliers), program.multipliers])
    is_active = limits.signs * prices[limits.at] > np.maximum(room, 0.0)
    steepest = max(largest(gradient), LEAST_GRADIENT)
    floors = Floors(steepest * between(FLAT * sub.point.error, FLATTEST, FLAT), steepest * ACROSS)

    forces = np.zeros(len(entries))
    if len(equations := limits.equations):
        sizes = sizes[equations]
        constraints, misses = matrix[equations] / sizes[:, None], (limits.targets - entries[equations]) / sizes
        space = RowSpace(constraints)
        step, along = space.move(misses), space.along
        if space.rank < len(constraints) and largest(constraints.dot(step) - misses) > INCONSISTENT:
            raise SubproblemError(Fault.INFEASIBLE)
        left = _without_decided(normals.dot(along), room - normals.dot(step))
        reduced = (gradient + hessian.dot(step)).dot(along)
        move, pushes = minimum(along.T.dot(hessian).dot(along), reduced, *left, is_active, floors)
        step += along.dot(move)
        forces[equations] = space.weights(gradient + hessian.dot(step) + pushes.dot(normals)) / -sizes
    else:
        step, pushes = minimum(hessian, gradient, normals, room, is_active, floors)
    entries[: len(x)] += step
    (held,) = pushes.nonzero()
    forces[limits.at[held]] = (pushes * weights)[held]
    entries[limits.at[held]] = limits.values[held]
    return entries[: len(x)], forces[len(x) :]


def _without_decided(normals: Vector, room: Vector) -> tuple[Vector, Vector]:
    """What is left of a normal that the equations span is rounding noise."""
    if some(is_decided := np.add.reduce(np.abs(normals), 1) < DEPENDENT):
        if least(room[is_decided]) < -INCONSISTENT:
            raise SubproblemError(Fault.INFEASIBLE)
        normals[is_decided] = room[is_decided] = 0.0
    return normals, room


def _least_violation(program: QuadraticProgram) -> Vector:
    """Levenberg and Marquardt's step within the bounds: the nearest point in (STEP_WEIGHT · step, violations)."""
    x, bounds = program.centre, program.bounds
    limits, constraints = _FiniteBounds(bounds, splits_equations=True), program.constraints(x)
    matrix = np.eye(len(x) + len(constraints))
    matrix[:, : len(x)] = (
        program.subproblem.jacobian_pattern.dense(program.matrix.data, below_identity=True) / STEP_WEIGHT
    )
    room = limits.signs * (limits.values - np.concatenate([x, constraints])[limits.at])
    goal = x + nearest(matrix[limits.at] * limits.signs[:, None], room)[0][: len(x)] / STEP_WEIGHT
    before, after = (bounds.violation(each).sum() for each in (constraints, program.constraints(goal)))
    if after > SOME_GAIN * before:
        raise SubproblemError(Fault.INFEASIBLE)
    return goal
