"""Derivatives of a KKT point with respect to the problem's data, by the implicit function theorem."""

import numpy as np

from ...nlp.problem.problem import Bounds
from ...vectors import Vector, join, largest
from .active import ActiveSystem, NoDerivative

SOLVED = 1e-6  # the relative residual that shows a right-hand side to be in the matrix's range
DRIFT = 1e-6  # of the whole motion: less, away from a weakly active limit, is the error of the solve


class Tangents(ActiveSystem):
    def along(self, functions: list[tuple[Vector, Vector]], bounds: Bounds) -> tuple[Vector, Vector, float]:
        """The derivatives of x, of the multipliers and of the cost, for these derivatives of the bounds.

        `functions` holds those of the cost and of the constraints at a fixed point, each with that of its gradient.
        """
        point = self.point
        system = self.system
        scaling = self.scaling
        n = len(self.point.x)
        (cost, cost_gradient), (constraints, constraints_gradient) = functions
        lower, upper = bounds.stacked
        moves = np.where(self.sides > 0, upper, np.where(self.sides < 0, lower, 0.0))
        top = -(
            scaling.cost * scaling.units * (cost_gradient + constraints_gradient)
            + system.hessian @ (moves[:n] / scaling.units)
        )
        bottom = scaling.constraints * (moves[n:] - constraints) - system.matrix @ (moves[:n] / scaling.units)
        rhs = join([np.where(system.free, top, 0.0), np.where(system.active, bottom, 0.0)])
        if not (np.isfinite(rhs).all() and np.isfinite(cost[0])):
            raise NoDerivative("the model is not differentiable in it")
        solution = self.solve(rhs)
        scale = system.equilibration
        residual = np.abs(scale * (rhs - system.apply(solution)))
        if largest(residual) > SOLVED * largest(scale * rhs):
            raise NoDerivative("the KKT matrix is singular", int(residual.argmax()))
        dx = solution[:n] * system.free * scaling.units + moves[:n]
        self._check_weak(join([dx, point.jacobian @ dx + constraints]), lower, upper)
        return (
            dx,
            solution[n:] * system.active * scaling.constraints / scaling.cost,
            float(cost[0] + point.gradient @ dx),
        )

    def _check_weak(self, motion: Vector, lower: Vector, upper: Vector) -> None:
        """A limit that is reached with a zero multiplier is harmless only if the solution moves along with it."""
        drift = motion - np.where(self.weak > 0, upper, np.where(self.weak < 0, lower, 0.0))
        units = self.scaling.units
        drift = np.abs(drift) * join([1 / units, self.scaling.constraints]) * ~np.isnan(self.weak)
        if largest(drift * ~self.is_undetermined) > DRIFT * largest(motion[: len(units)] / units):
            reason = "a limit is reached with a zero multiplier, so the two one-sided derivatives differ"
            raise NoDerivative(reason, int((drift * ~self.is_undetermined).argmax()))
