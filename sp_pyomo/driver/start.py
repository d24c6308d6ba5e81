"""The first iterate, from values that may be missing or sit where nothing can be learnt."""

import numpy as np

from ..problem.arrays import Mask, Vector, row_maxima
from ..problem.point import Point
from ..problem.problem import Bounds, Problem

PUSH = 1e-2  # as Ipopt's bound_push
GUESSES = (1.0, 0.5, 2.0, -1.0, 10.0, 0.1, 300.0)


def interior(bounds: Bounds, x: Vector) -> Vector:
    width = bounds.upper - bounds.lower
    below, above = (PUSH * np.minimum(np.maximum(np.abs(b), 1.0), width) for b in (bounds.lower, bounds.upper))
    return np.fmin(np.fmax(x, bounds.lower + below), bounds.upper - above)


def first_point(problem: Problem, values: Vector, multipliers: Vector, nudge: bool) -> Point:
    """Unset variables start at 0 if the model can be evaluated there.

    With `nudge` the start also leaves its bounds, where saddle points such as x·y at 0 satisfy the
    KKT conditions, and leaves points where a violated row has no gradient.
    """
    bounds, unset = problem.bounds, np.isnan(values)
    x = bounds.clip(np.nan_to_num(values))
    point = Point(problem, interior(bounds, x) if nudge else x, multipliers)
    if not point.has_derivatives:
        point = _repaired(point, unset)
    if nudge and point.has_derivatives:
        flat = (row_maxima(point.jacobian) == 0) & (point.violation > 0)
        if flat.any():
            noise = np.random.default_rng(0).uniform(1, 10, problem.n) * PUSH * np.maximum(np.abs(point.x), 1.0)
            x = interior(bounds, point.x + noise * _columns_of(problem, flat))
            point = moved if (moved := Point(problem, x, multipliers)).has_derivatives else point
    return point


def _repaired(failed: Point, unset: Mask) -> Point:
    """Try other values for the unset variables of the functions that fail, and keep those that work."""
    problem, rng = failed.problem, np.random.default_rng(0)
    point = Point(problem, interior(problem.bounds, failed.x), failed.multipliers)
    for attempt in range(8 * len(GUESSES)):
        if point.has_derivatives:
            return point
        # Different values for different variables get past log(x − y) and 1/(x − y).
        spread = 1.0 if attempt < len(GUESSES) else rng.uniform(0.1, 2.0, problem.n)
        x = np.where(unset & _columns_at_fault(point), GUESSES[attempt % len(GUESSES)] * spread, point.x)
        point = Point(problem, interior(problem.bounds, x), failed.multipliers)
    return point if point.has_derivatives else failed


def _columns_at_fault(point: Point) -> Mask:
    problem = point.problem
    failing = ~np.isfinite(point.rows) | ~np.isfinite(row_maxima(point.jacobian))
    columns = _columns_of(problem, failing) | ~np.isfinite(point.gradient)
    if not np.isfinite(point.cost):
        columns[problem.cost.columns_of_failing_terms(point.x)] = True
    return columns


def _columns_of(problem: Problem, rows: Mask) -> Mask:
    pattern, columns = problem.rows.pattern, np.zeros(problem.n, bool)
    columns[pattern.columns[rows[pattern.rows]]] = True
    return columns
