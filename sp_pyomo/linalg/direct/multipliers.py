"""The multipliers that fit a point best."""

import numpy as np

from ...nlp.optimality.point import Point
from ...nlp.subproblem.scaling import Scaling
from ...vectors import Vector, accumulate, reciprocal, row_maxima, with_data
from ..system import SaddleSystem
from .factorization import KktFactorization

ACCURACY = 1e-9  # of the solve, which must be below the usual tolerance
BALANCE = 1e-6  # Björck's weight on the residual, which keeps nearly dependent constraints from looking dependent
REACHED = 1e-7  # of its size: a variable or a constraint this near to a limit is held by it


def best_multipliers(point: Point) -> Vector:
    """They minimise the Lagrangian's gradient in the variables that no bound holds. Raises SubproblemError."""
    problem = point.problem
    bounds = point.problem.bounds
    scaling = Scaling.at(point)
    free = np.minimum(point.x - bounds.lower, bounds.upper - point.x) > REACHED * scaling.units
    slacks = np.minimum(point.constraints - bounds.constraint_lower, bounds.constraint_upper - point.constraints)
    active = slacks <= REACHED * point.sizes.constraint_ranges
    # The Jacobian's rows and columns are scaled by their own entries here, however nearly those vanish.
    rows, columns = problem.constraints.pattern.rows, problem.constraints.pattern.columns
    matrix = with_data(point.jacobian, point.jacobian.data * (free * scaling.units)[columns])
    factors = reciprocal(row_maxima(matrix))
    matrix.data *= factors[rows]
    weights = reciprocal(accumulate(columns, np.abs(matrix.data), problem.n))
    matrix.data *= weights[columns]
    pattern = problem.cost_pattern
    identity = pattern.matrix(BALANCE * (pattern.rows == pattern.columns))
    system = SaddleSystem(identity, matrix, pattern, scaling, free, active & (factors > 0))
    factorization = KktFactorization()
    factorization.factor(system)
    guess = point.multipliers * active
    gradient = weights * scaling.units * (point.gradient + guess @ point.jacobian)
    return guess + factors * factorization.refined(system, -gradient * free, np.zeros(problem.m), ACCURACY)[1]
