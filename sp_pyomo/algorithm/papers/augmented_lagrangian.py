"""The method of multipliers (Ito and Kunisch (2.24)). With bounds it is Bergounioux, Ito and Kunisch's UGS."""

import numpy as np
from scipy import sparse

from ...nlp.subproblem.subproblem import Fault, SubproblemError
from ...vectors import Vector, shrink
from ..subsolvers.quadratic import QuadraticProgram
from .assembled import positive_inverse
from .splitting import PenaltyBalance, iterations

EXACT_PENALTY = 1e7  # large enough for a few passes, and small enough for rounding
LEAST_CURVATURE = 1e-8  # of a variable that is in no constraint and enters the cost linearly


class AugmentedLagrangian:
    """Each pass minimises F + λᵀ(Ax − s) + ½c|Ax − s|² by one Gauss-Seidel sweep, and then adds c(Ax − s) to λ.

    The sweep solves for the variables without bounds, then projects the others and the constraints' values s.
    """

    def solve(self, program: QuadraticProgram) -> tuple[Vector, Vector]:
        bounds = program.bounds
        matrix = program.matrix
        hessian = program.hessian
        if (hessian.diagonal() < 0).any():
            raise SubproblemError(Fault.UNBOUNDED)
        limited = np.flatnonzero(program.is_bounded)
        free = np.flatnonzero(~program.is_bounded)
        is_equation = bounds.is_equation
        normal = (program.transpose @ matrix).tocsr()
        # A sweep that is exact allows a large c. Otherwise c balances the curvature of the projected variables.
        ratios = (hessian.diagonal() / normal.diagonal())[limited]
        ratios = ratios[(ratios > 0) & (ratios < np.inf)]
        balance = PenaltyBalance(
            float(np.median(ratios)) if len(ratios) else 1.0 if bounds.has_inequalities else EXACT_PENALTY
        )

        x, multipliers = bounds.clip(program.centre), program.multipliers
        values = bounds.clip_constraints(program.constraints(x))
        for count in iterations(program, "the augmented Lagrangian method"):
            if balance.has_changed:
                c = balance.penalty
                augmented = hessian + c * normal
                solve = positive_inverse(sparse.csr_array(augmented[free][:, free]))
                # The projection is exact if this block is diagonal; else its row sums majorise it.
                curvature = np.maximum(abs(augmented[limited][:, limited]).sum(axis=1), LEAST_CURVATURE)
            x = x.copy()
            x[free] -= solve(program.lagrangian_gradient(x, multipliers + c * (program.constraints(x) - values))[free])
            gradient = program.lagrangian_gradient(x, multipliers + c * (program.constraints(x) - values))[limited]
            x[limited] = shrink(x[limited] - gradient / curvature, program.l1[limited] / curvature)
            x = bounds.clip(x)
            constraints = program.constraints(x)
            values = np.where(
                is_equation,
                values,
                bounds.clip_constraints(constraints + multipliers / c),
            )
            multipliers = multipliers + c * (constraints - values)
            if balance.is_solved(program, count, x, multipliers, constraints - values):
                break
        return x, multipliers
