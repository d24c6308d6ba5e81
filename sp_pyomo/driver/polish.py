"""The last touch to a converged point."""

import numpy as np

from ..problem.arrays import largest
from ..problem.point import Point


def snapped(point: Point, tol: float) -> Point:
    """A converged point with exact zeros where a kink holds a variable. If that spoils it, the loop goes on."""
    if point.kinks is None or point.signs is None or point.error > tol:
        return point
    margin = (point.kinks - np.abs(point.slope - point.kinks * point.signs)) / point.sizes.variables
    held = (point.kinks > 0) & (np.abs(point.x) <= np.maximum(margin, tol))
    if not largest(point.x[held]):
        return point
    return point.moved(np.where(held, 0.0, point.x), point.multipliers)
