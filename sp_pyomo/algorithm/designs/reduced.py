"""The problem in the controls alone: each point solves the state equation, and has its adjoint."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...backtracking import backtracking
from ...linalg.factors.block_triangular import BlockTriangular
from ...linalg.structure.split import Split
from ...linalg.structure.structure import Structure
from ...nlp.optimality.point import Point
from ...nlp.optimality.status import Meter
from ...nlp.subproblem.subproblem import SubproblemError
from ...vectors import Vector, greatest, largest

NEWTON_STEPS, HALVINGS = 100, 12  # on the state equation, before a control counts as having no state


class States(NamedTuple):
    structure: Structure
    split: Split
    tolerance: float
    meter: Meter

    def solved(self, point: Point) -> Point | None:
        """With the same controls, by Newton's method with Deuflhard's natural monotonicity test."""
        states, equations = self.split.states, self.split.equations
        try:
            for _ in range(NEWTON_STEPS if point.has_derivatives else 0):
                solve, step = self._factors(point).solve, np.zeros(len(point.x))  # which the adjoint needs too
                if greatest(point.constraint_errors[equations]) <= self.tolerance:
                    return point
                self.meter.count()
                step[states] = -solve(point.residual[equations])
                trials = (point.moved(point.x + a * step, point.multipliers) for a in backtracking(HALVINGS))
                point = next(
                    t for t in trials if t.has_derivatives and largest(solve(t.residual[equations])) < largest(step)
                )
        except (StopIteration, SubproblemError):
            pass
        return None

    def with_adjoint(self, point: Point, others: Vector) -> Point:
        """`others` are the multipliers of the other constraints, with 0 for the state equations."""
        multipliers = others.copy()
        forces = point.with_multipliers(others).lagrangian_gradient[self.split.states]
        multipliers[self.split.equations] = -self._factors(point).solve_transposed(forces)
        return point.with_multipliers(multipliers)

    def reduced_hessian(self, point: Point, stiffness: Vector, units: Vector) -> Callable[[Vector], Vector]:
        """Zᵀ(L″ + c′ᵀ diag(stiffness) c′)Z in these units, for as long as no other point is solved."""
        split, factors, hessian = self.split, self._factors(point), point.hessian
        coupling, stiff = split.control_matrix(point.jacobian), np.flatnonzero(stiffness)
        transpose, others = coupling.T, point.jacobian[stiff]
        spread = others.T

        def product(change: Vector) -> Vector:
            self.meter.count()
            step, change = np.empty(len(point.x)), units * change
            step[split.controls], step[split.states] = change, -factors.solve(coupling @ change)
            force = hessian @ step + spread @ (stiffness[stiff] * (others @ step))
            return units * (force[split.controls] - transpose @ factors.solve_transposed(force[split.states]))

        return product

    def _factors(self, point: Point) -> BlockTriangular:
        return self.structure.state_solver(self.split, point.jacobian, 0.0, self.meter)
