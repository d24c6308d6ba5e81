"""The first iterate, from values that may be missing or sit where nothing can be learnt."""

from collections.abc import Callable

import numpy as np

from ..nlp.barrier.barrier import PUSH, inside
from ..nlp.optimality.point import Point
from ..nlp.optimality.reference import FADED, NEGLIGIBLE
from ..nlp.problem.problem import Bounds, Problem
from ..vectors import Mask, Vector, finite_part, is_same, magnitudes, row_maxima, scattered, some

NARROW = 100.0  # in units of the variable; wider bounds only stand for "none"
GUESSES = (1.0, 0.5, 2.0, -1.0, 10.0, 0.1, 300.0)
SPREAD, SPREAD_ROUNDS = (0.1, 2.0), 8  # random factors on the guesses, after a first round without
NUDGES = (1, 10)  # times the push from a bound; unequal, so that differences of variables change too


def first_point(
    problem: Problem, values: Vector, multipliers: Vector, settle: Callable[[Vector], Vector], lifted_constraints: slice
) -> Point:
    """Unset variables start at 0 if the model can be evaluated there, and else try other values until it can.

    `settle` gives the variables that the `lifted_constraints` define their values.
    """
    first = point = Point(problem, settle(problem.bounds.clip(finite_part(values))), multipliers)
    if first.has_derivatives:
        return first
    x = first.x
    rng = np.random.default_rng(0)
    for attempt in range(SPREAD_ROUNDS * len(GUESSES)):
        point = Point(problem, settle(_interior(problem.bounds, x)), multipliers)
        if point.has_derivatives:
            return point
        # Different values for different variables get past log(x − y) and 1/(x − y).
        spread = 1.0 if attempt < len(GUESSES) else rng.uniform(*SPREAD, problem.n)
        is_changed = np.isnan(values) & _columns_at_fault(point, lifted_constraints)
        x = np.where(is_changed, GUESSES[attempt % len(GUESSES)] * spread, point.x)
    return first


def nudged(point: Point, unset: Mask) -> Point:
    """A start that has left its bounds, where saddle points such as x·y at 0 satisfy the KKT conditions.

    A nonlinear variable that has no value and would start on a bound goes halfway to the other, if that is near.
    The start also leaves a point where a violated constraint has no gradient.
    """
    problem = point.problem
    bounds = problem.bounds
    x = point.x
    widths = bounds.upper - bounds.lower
    # The 1e-6 in bounds such as (1e-6, 1) stands for 0, so a variable that was clipped to it has shown no unit.
    is_clipped = unset & (x != 0) & (np.abs(x) < NEGLIGIBLE * widths)
    is_narrow = widths <= NARROW * np.maximum(point.reference.units, problem.own_units * is_clipped)
    is_lost = unset & problem.is_curved & is_narrow & ((x == bounds.lower) | (x == bounds.upper))
    point = _moved_inside(point, np.where(is_lost, (bounds.lower + bounds.upper) / 2, x))
    if some(is_lost & is_clipped):
        point = point.measured_anew()
    flat = magnitudes(point.jacobian) @ point.reference.units < FADED * point.violation
    if some(flat):
        noise = scattered(problem.n, *NUDGES) * PUSH * point.reference.variables
        point = _moved_inside(point, point.x + noise * _columns_of(problem, flat))
    return point.settled()


def _moved_inside(point: Point, x: Vector) -> Point:
    """x inside its bounds, unless the model cannot be evaluated there."""
    x = inside(x, point.problem.bounds.lower, point.problem.bounds.upper, point.push_units)
    moved = point if is_same(x, point.x) else point.moved(x, point.multipliers)
    return moved if moved.has_derivatives else point


def _interior(bounds: Bounds, x: Vector) -> Vector:
    """Where the model cannot be evaluated, a variable's own value is all that tells its size."""
    return inside(x, bounds.lower, bounds.upper, np.where(x == 0, 1.0, np.minimum(np.abs(x), 1.0)))


def _columns_at_fault(point: Point, lifted_constraints: slice) -> Mask:
    problem = point.problem
    failing = ~np.isfinite(point.constraints) | ~np.isfinite(row_maxima(point.jacobian))
    columns = _columns_of(problem, failing) | ~np.isfinite(point.gradient)
    if not np.isfinite(point.cost):
        columns[problem.cost.columns_of_failing_terms(point.x)] = True
    pattern = problem.constraints.pattern
    is_behind = np.zeros(problem.m, bool)
    is_behind[lifted_constraints] = (pattern.matrix(np.ones(pattern.size)) @ columns)[lifted_constraints] > 0
    return columns | _columns_of(problem, is_behind)


def _columns_of(problem: Problem, constraints: Mask) -> Mask:
    pattern = problem.constraints.pattern
    columns = np.zeros(problem.n, bool)
    columns[pattern.columns[constraints[pattern.rows]]] = True
    return columns
