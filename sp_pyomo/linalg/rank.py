"""Whether some equations follow from the others."""

import numpy as np

from ..problem.arrays import largest, with_data
from ..problem.point import Point
from ..problem.scaling import Scaling
from .factorization import KktFactorization
from .system import SaddleSystem

SMALLEST = 1e-12  # a squared singular value of the scaled Jacobian below this counts as 0
LOST = 0.1  # of multipliers between 1 and 2


def has_dependent_equations(point: Point, scaling: Scaling) -> bool:
    """A regularised solve recovers random multipliers λ from c′ᵀλ, except for their part in the kernel."""
    problem = point.problem
    bounds = point.problem.bounds
    pattern = problem.cost_pattern
    free = bounds.lower < bounds.upper
    equations = bounds.row_lower == bounds.row_upper
    identity = pattern.matrix(1.0 * (pattern.rows == pattern.columns))
    matrix = with_data(point.jacobian, point.jacobian.data * scaling.jacobian_factors)
    system = SaddleSystem(identity, matrix, pattern, scaling, free, equations, softness=SMALLEST)
    probe = np.random.default_rng(0).uniform(1, 2, problem.m) * equations
    factorization = KktFactorization()
    factorization.factor(system)
    return largest(factorization.refined(system, system.transpose @ probe, 0 * probe)[1] - probe) > LOST
