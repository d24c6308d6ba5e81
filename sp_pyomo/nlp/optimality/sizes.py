"""What the KKT error divides each residual by: the size of the terms that have to cancel in it.

Sizes are local, because a scale taken at a bad start would let a wrong point pass as optimal. The start only supplies
floors, for terms that vanish at the solution. No floor exceeds 1, so that a wild start cannot raise one far.
"""

import sys
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...lazy import lazy
from ...vectors import Mask, Matrix, Vector, greatest, some
from ..problem.problem import Problem
from .reference import NEGLIGIBLE, Reference

ROUNDING = 50 * sys.float_info.epsilon  # of a sum, relative to its terms
TINY = sys.float_info.min  # in place of a size of 0
VANISHED = 1e-4  # a function whose derivatives vanish too counts as at least this fraction of its size at the start
COST_RANGE = 1e-4  # a cost above 1 is resolved to this fraction of its largest term, for the sake of its small terms
DECREASE_RANGE = 5.0  # lets the cost gain 25·tol² of its size, so that a weak penalty on a control is not polished
CANCELLATION = 1e3  # huge multipliers cancel each other at any point, so they may loosen the test only so far
CURVATURE_RANGE = 1e3  # nor may a variable's curvature, relative to its own terms
LARGEST_NOISE = 1e-6  # the most of the cost's gradient that the rounding of multipliers may excuse


class Evaluated(Protocol):
    """What the sizes need of a point."""

    problem: Problem
    x: Vector
    multipliers: Vector

    @lazy
    def reference(self) -> Reference: ...
    @lazy
    def constraints(self) -> Vector: ...
    @lazy
    def gradient(self) -> Vector: ...
    @lazy
    def jacobian(self) -> Matrix: ...
    @lazy
    def bending(self) -> Vector: ...
    @lazy
    def cost_curvature(self) -> Vector: ...


@dataclass
class Sizes:
    cost: float
    variables: Vector
    gradients: Vector  # of the Lagrangian in each variable
    constraints: Vector
    constraint_ranges: Vector  # by how much each constraint changes as its variables move by their typical sizes
    gradient_noise: Vector  # what rounding explains
    constraint_noise: Vector
    is_cost_floored: bool = False  # whether its size is not that of its own terms

    @classmethod
    def at(cls, point: Evaluated) -> "Sizes":
        problem = point.problem
        reference = point.reference
        pattern = problem.constraints.pattern
        values = np.abs(point.x)
        gradient = np.abs(point.gradient)
        jacobian = np.abs(point.jacobian.data)
        typical = np.maximum(np.maximum(values, reference.variables), NEGLIGIBLE * np.maximum(problem.own_units, 1.0))

        terms = np.maximum(pattern.product(jacobian, values), problem.anchors(point.constraints))
        ranges = pattern.product(jacobian, typical)
        floors = np.minimum(NEGLIGIBLE * ranges, reference.constraint_floors)
        if problem.has_vanishing_constraints:
            floors = np.maximum(floors, np.minimum(VANISHED * reference.constraints, 1.0) * problem.may_vanish)
        constraints = np.maximum(terms, floors + TINY)

        curvature = point.cost_curvature
        is_curved = some(curvature)
        steepest = greatest(gradient * values)
        local = max(steepest, greatest(curvature * values**2)) if is_curved else steepest
        own_cost = cost = max(min(local, 1.0), COST_RANGE * steepest)
        if cost < min(NEGLIGIBLE * reference.cost, 1.0):
            bend = greatest(curvature * typical**2) if is_curved else 0.0
            floor = NEGLIGIBLE * min(max(greatest(gradient * typical), bend), reference.cost)
            cost = max(cost, min(floor, 1.0), VANISHED * min(reference.cost, 1.0))

        pull = pattern.transposed_product(jacobian, np.abs(point.multipliers))
        ceiling = (CANCELLATION * max(cost, steepest)) / np.maximum(values, NEGLIGIBLE * typical)
        gradients = np.maximum(gradient, np.minimum(pull, ceiling))
        # Following a derivative s lowers the cost by s²/H, or without curvature by s times a typical move.
        gradients = np.maximum(gradients, NEGLIGIBLE * cost / typical)
        if is_curved:
            curved = np.sqrt(curvature * (DECREASE_RANGE**2 * cost))
            if not problem.cost_is_quadratic:  # the curvature of x log x lasts only for about the distance x
                curved = np.minimum(curved, CURVATURE_RANGE * curvature * values)
            gradients = np.maximum(gradients, curved)

        gradient_noise = ROUNDING * (
            np.minimum(pull, (LARGEST_NOISE / CANCELLATION / ROUNDING) * ceiling) + point.bending
        )
        return cls(
            cost,
            typical,
            gradients,
            constraints,
            np.maximum(ranges, constraints),
            gradient_noise,
            ROUNDING * terms,
            cost > own_cost,
        )

    @property
    def is_constraint_floored(self) -> Mask:
        """Which constraints have a size that is not that of their own terms."""
        return self.constraint_noise < ROUNDING * self.constraints

    def scaled(self, cost_factor: float, constraint_factors: Vector, units: Vector) -> "Sizes":
        gradient_factors = cost_factor * units
        return Sizes(
            cost=self.cost * cost_factor,
            variables=self.variables / units,
            gradients=self.gradients * gradient_factors,
            constraints=self.constraints * constraint_factors,
            constraint_ranges=self.constraint_ranges * constraint_factors,
            gradient_noise=self.gradient_noise * gradient_factors,
            constraint_noise=self.constraint_noise * constraint_factors,
        )
