"""What the KKT error divides each residual by: the size of the terms that have to cancel in it.

Sizes are local, because a scale taken at a bad start would let a wrong point pass as optimal. The start only supplies
floors, for terms that vanish at the solution. No floor exceeds 1, so that a wild start cannot raise one far.
"""

from dataclasses import dataclass

import numpy as np

from .arrays import Matrix, Vector, largest, magnitudes
from .problem import Problem
from .reference import Reference

ROUNDING = 50 * np.finfo(float).eps  # of a sum, relative to its terms
TINY = np.finfo(float).tiny  # in place of a size of 0
NEGLIGIBLE = 1e-3  # a variable counts as at least this fraction of its typical size
VANISHED = 1e-4  # a function whose slopes vanish too counts as at least this fraction of its size at the start
COST_RANGE = 1e-4  # a cost above 1 is resolved to this fraction of its largest term, for the sake of its small terms
DECREASE_RANGE = 5.0  # lets the cost gain 25·tol² of its size, so that a weak penalty on a control is not polished
CANCELLATION = 1e3  # huge multipliers cancel each other at any point, so they may loosen the test only so far
CURVATURE_RANGE = 1e3  # nor may a variable's curvature, relative to its own terms
LARGEST_NOISE = 1e-6  # the most of the cost's slope that the rounding of multipliers may excuse


@dataclass(frozen=True)
class Sizes:
    cost: float
    slopes: Vector  # of the Lagrangian in each variable
    rows: Vector
    row_ranges: Vector  # by how much each row changes as its variables move by their typical sizes
    slope_noise: Vector  # what rounding explains
    row_noise: Vector

    @classmethod
    def at(
        cls,
        problem: Problem,
        reference: Reference,
        x: Vector,
        multipliers: Vector,
        rows: Vector,
        gradient: Vector,
        hessian: Matrix,
        curvature: Vector,
        jacobian: Matrix,
    ) -> "Sizes":
        values, gradient, jacobian = np.abs(x), np.abs(gradient), magnitudes(jacobian)
        typical = np.maximum(values, reference.variables)
        lengths = np.maximum(values, NEGLIGIBLE * typical)

        terms = np.maximum(jacobian @ values, problem.anchors(rows))
        ranges = jacobian @ typical
        floors = NEGLIGIBLE * np.minimum(ranges, reference.rows)
        floors = np.maximum(floors, VANISHED * reference.rows * problem.may_vanish)
        row_sizes = np.maximum(terms, np.minimum(floors, 1.0) + TINY)

        steepest = largest(gradient * values)
        local = max(steepest, largest(curvature * values**2))
        floor = NEGLIGIBLE * min(max(largest(gradient * typical), largest(curvature * typical**2)), reference.cost)
        cost = max(min(max(local, floor), 1.0), VANISHED * min(reference.cost, 1.0), COST_RANGE * steepest)

        pull = problem.rows.pattern.transpose(jacobian.data) @ np.abs(multipliers)
        ceiling = max(cost, steepest) / lengths
        slopes = np.maximum(gradient, np.minimum(pull, CANCELLATION * ceiling))
        # Following a slope s lowers the cost by s²/H, or without curvature by s times a typical move.
        curved = DECREASE_RANGE * np.sqrt(curvature * cost)
        if not problem.cost_is_quadratic:  # the curvature of x log x lasts only for about the distance x
            curved = np.minimum(curved, CURVATURE_RANGE * curvature * values)
        slopes = np.maximum(slopes, np.maximum(curved, NEGLIGIBLE * cost / typical))
        is_diagonal = hessian.nnz == len(x)
        bending = curvature * values if is_diagonal else np.nan_to_num(magnitudes(hessian) @ values, posinf=0.0)
        noise = np.minimum(ROUNDING * pull, LARGEST_NOISE * ceiling) + ROUNDING * bending
        return cls(cost, slopes, row_sizes, np.maximum(ranges, row_sizes), noise, ROUNDING * terms)

    def scaled(self, cost_factor: float, row_factors: Vector, units: Vector) -> "Sizes":
        slope_factors = cost_factor * units
        return Sizes(
            self.cost * cost_factor,
            self.slopes * slope_factors,
            self.rows * row_factors,
            self.row_ranges * row_factors,
            self.slope_noise * slope_factors,
            self.row_noise * row_factors,
        )
