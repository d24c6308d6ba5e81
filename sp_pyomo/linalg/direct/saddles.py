"""The second-order test of a small problem's KKT point."""

import numpy as np

from ...nlp.optimality.point import Point
from ...nlp.subproblem.scaling import Scaling
from ...vectors import Vector, is_finite, largest, least
from ..factors.orthogonal import RowSpace, eigenpairs, lengths

BLUR = 1e-7  # of the largest scaled first or second derivative: what the KKT error explains of a force or a curvature


def downward_move(point: Point, scaling: Scaling) -> Vector | None:
    """A move of scaled length 1 along the equations and the limits that press, on which the Lagrangian curves downward.

    None at a minimum, and zeros if the curvature is not known.
    """
    problem = point.problem
    bounds, pattern = problem.bounds, problem.lagrangian_pattern
    hessian = scaling.hessian_factors(pattern) * point.hessian.data
    if not is_finite(hessian):
        return np.zeros(problem.n)
    blur = BLUR * max(largest(point.gradient * scaling.gradient_factors), largest(hessian))
    gradient = point.lagrangian_gradient * scaling.gradient_factors
    is_reached = np.where(gradient > 0, bounds.lower, bounds.upper) == point.x
    forces = np.concatenate([gradient * is_reached, point.multipliers * scaling.multiplier_factors])
    is_equation = np.concatenate([bounds.lower == bounds.upper, bounds.is_equation])
    constraints = problem.constraints.pattern.dense(point.jacobian.data * scaling.jacobian_factors, below_identity=True)
    constraints = constraints[is_equation | (np.abs(forces) > blur)]
    along = RowSpace(constraints / lengths(constraints)[:, None]).along
    curvatures, directions = eigenpairs(along.T.dot(pattern.dense(hessian)).dot(along))
    return along.dot(directions[:, 0]) * scaling.units if least(curvatures) < -blur else None
