"""Trust-region Newton steps in the controls, on the augmented Lagrangian of the other constraints.

This is the bound-constrained Lagrangian method of Nocedal and Wright, Algorithm 17.4, with steps by TRON.
"""

import numpy as np
from numpy.linalg import norm

from ...linalg.structure.structure import FEW_CONSTRAINTS
from ...nlp.optimality.point import Point
from ...nlp.subproblem.scaling import Scaling
from ...nlp.subproblem.subproblem import SubproblemError
from ...vectors import Vector, reciprocal, some
from ..context import Context
from ..globalisation.progress import Progress
from ..globalisation.rule import DampingRule, Move, Propose
from ..subsolvers.quadratic import MERIT_NOISE
from .box import BoxProgram
from .reduced import States

LEAST_EQUATIONS = 500  # of a mesh: on fewer, the barrier's many steps take no time
STATE_TOLERANCE = 1e-3  # of the outer one
FIRST_RADIUS = 0.1  # the root mean square of a step, in the controls' ranges
POOR, GOOD = 0.25, 0.75  # ratios of the gain to the promise, at which the radius halves and doubles: Algorithm 4.1
REJECTIONS = 30
PENALTY = 10.0  # in costs, for a relative violation of 1


def design_states(context: Context, start: Point) -> States | None:
    """Of a stationary, nonlinear equation with bounded controls, under a cost that is linear in its states."""
    problem, bounds = start.problem, start.problem.bounds
    equations = np.count_nonzero(bounds.is_equation)
    is_boxed = np.isfinite(bounds.upper - bounds.lower)
    is_flat = ~bounds.is_bounded & (start.cost_curvature == 0)
    if (
        equations < LEAST_EQUATIONS
        or problem.has_kinks
        or not (problem.constraints.is_nonlinear and (is_boxed | is_flat).all())
    ):
        return None
    if not 0 <= problem.m - np.count_nonzero(is_flat) <= FEW_CONSTRAINTS:
        return None
    try:
        split = context.structure.split(start.jacobian, start.cost_hessian.diagonal())
    except SubproblemError:
        return None
    is_stationary = context.structure.is_stationary(split)
    if not (is_stationary and is_flat[split.states].all() and is_boxed[split.controls].all() and len(split.controls)):
        return None
    return States(context.structure, split, STATE_TOLERANCE * context.options.tol, context.meter)


class FeasiblePath(DampingRule):
    """`otherwise` goes on from wherever this finds no state, no step or no progress."""

    _prices: Vector  # the multipliers of the other constraints,
    _penalties: Vector  # and their μ; both 0 for the state equations

    def __init__(self, states: States, otherwise: DampingRule) -> None:
        self._states = states
        self._otherwise = otherwise
        self._controls = states.split.controls
        self._progress: Progress | None = Progress()
        self._radius, self._length = FIRST_RADIUS * np.sqrt(len(self._controls)), np.inf

    def advance(self, point: Point, scaling: Scaling, propose: Propose) -> Move:
        if (progress := self._progress) is not None and progress.continues(point):
            move = self._begin(point) if progress.steps == 1 else self._step(point)
            if move is not None:
                return move._replace(route=("sp2", "reduced-cg"))
        self._progress = None
        return self._otherwise.advance(point, scaling, propose)

    def _begin(self, start: Point) -> Move | None:
        if (point := self._states.solved(start)) is None:
            return None
        point = point.measured_anew()
        self._penalties = PENALTY * max(abs(point.cost), point.sizes.cost) / point.sizes.constraint_ranges**2
        self._penalties[self._states.split.equations] = 0.0
        self._prices = start.multipliers * (self._penalties > 0)
        return Move(self._priced(point), 0.0, "state and adjoint of the starting design", is_step=False)

    def _step(self, point: Point) -> Move | None:
        """The multipliers are updated with each step."""
        self._prices = self._multipliers(point)
        point, controls = self._priced(point), self._controls
        lower, upper = point.problem.bounds.lower[controls], point.problem.bounds.upper[controls]
        design, merit, ranges = point.x[controls], self._merit(point), upper - lower
        gradient = point.lagrangian_gradient[controls] * ranges
        below, above = ((side - design) * reciprocal(ranges) for side in (lower, upper))
        stiffness = self._penalties * (self._multipliers(point) != 0)
        for _ in range(REJECTIONS if some(gradient) else 0):
            program = BoxProgram(
                gradient, self._states.reduced_hessian(point, stiffness, ranges), below, above, self._radius
            )
            step, promise, self._length = program.solve(self._length)
            x = point.x.copy()
            x[controls] = np.select([step <= below, step >= above], [lower, upper], design + ranges * step)
            trial, noise = self._states.solved(point.moved(x, point.multipliers)), MERIT_NOISE * abs(merit)
            ratio = -np.inf if trial is None else (merit - self._merit(trial) + noise) / (promise + noise)
            if ratio < POOR:
                self._radius = norm(step) / 2
            elif ratio > GOOD:
                self._radius = max(self._radius, 2 * norm(step))
            if trial is not None and ratio > 0:
                trial = self._priced(trial)
                if trial.dual_error < trial.infeasibility > POOR * point.infeasibility:
                    self._penalties = 2 * self._penalties
                return Move(trial, 1.0, "", {"radius": float(self._radius / np.sqrt(len(step)))})
        return None

    def _multipliers(self, point: Point) -> Vector:
        """(17.39), and its form for inequalities."""
        penalties = self._penalties
        shifted = point.constraints + np.divide(
            self._prices, penalties, out=np.zeros(len(penalties)), where=penalties > 0
        )
        return penalties * (shifted - point.problem.bounds.clip_constraints(shifted))

    def _merit(self, point: Point) -> float:
        others = self._penalties > 0
        return point.cost + float(self._multipliers(point)[others] ** 2 @ (0.5 / self._penalties[others]))

    def _priced(self, point: Point) -> Point:
        return self._states.with_adjoint(point, self._multipliers(point))
