"""The factors that bring a subproblem's cost and rows to a size near 1."""

from dataclasses import dataclass

import numpy as np

from .arrays import Vector, largest
from .point import Point

DRIFT = 30.0  # a factor stays until it is wrong by this much, so that factorizations stay useful


@dataclass(frozen=True)
class Scaling:
    cost: float
    rows: Vector

    @classmethod
    def at(cls, point: Point, previous: "Scaling | None" = None) -> "Scaling":
        problem, sizes = point.problem, point.sizes
        factors = 1 / np.append(sizes.rows, max(sizes.cost, 1e-2 * largest(point.gradient)))
        if previous is not None:
            old = np.append(previous.rows, previous.cost)
            factors = np.where((old < DRIFT * factors) & (factors < DRIFT * old), old, factors)
        given = np.append(problem.given_row_factors, problem.given_cost_factor)
        factors = np.where(np.isnan(given), factors, given)
        return cls(float(factors[-1]), factors[:-1])
