"""The second-order test of a small problem's KKT point."""

import numpy as np

from ...subproblem.scaling import Scaling
from ...vectors import is_finite, largest, least
from ...verdict.point import Point
from ..factors.orthogonal import RowSpace, eigenpairs, lengths

BLUR = 1e-7  # of the largest scaled slope or curvature: a force or a negative curvature that the KKT error explains


def may_be_saddle(point: Point, scaling: Scaling) -> bool:
    """Whether the Lagrangian curves downward along the equations and the limits that press on the point."""
    problem = point.problem
    bounds, pattern = problem.bounds, problem.lagrangian_pattern
    hessian = scaling.hessian_factors(pattern) * point.hessian.data
    if not is_finite(hessian):
        return True
    blur = BLUR * max(largest(point.gradient * scaling.slope_factors), largest(hessian))
    is_reached = np.where(point.slope > 0, bounds.lower, bounds.upper) == point.x
    forces = np.concatenate(
        [point.slope * scaling.slope_factors * is_reached, point.multipliers * scaling.multiplier_factors]
    )
    is_equation = np.concatenate([bounds.lower == bounds.upper, bounds.row_lower == bounds.row_upper])
    rows = problem.rows.pattern.dense(point.jacobian.data * scaling.jacobian_factors, below_identity=True)
    rows = rows[is_equation | (np.abs(forces) > blur)]
    along = RowSpace(rows / lengths(rows)[:, None]).along
    lowest = least(eigenpairs(along.T.dot(pattern.dense(hessian)).dot(along))[0])
    return lowest < -blur
