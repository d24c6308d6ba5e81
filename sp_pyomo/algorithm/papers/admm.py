"""The alternating direction method of multipliers (Coonley, section 4.4.1)."""

from dataclasses import replace

import numpy as np

from ...linalg.direct.factorization import KktFactorization
from ...nlp.subproblem.subproblem import Fault, SubproblemError
from ...vectors import Vector, join, shrink
from ..subsolvers.quadratic import QuadraticProgram
from .splitting import PenaltyBalance, iterations


class Admm:
    """Each bounded or kinked variable, and each inequality, has a copy v that carries its bounds and its |·|.

    A pass minimises the smooth cost plus μᵀ(u − v) + ½c|u − v|² over the equations, with one kept
    factorization in place of Coonley's state, adjoint and control steps; projects v; and adds c(u − v) to μ.
    """

    def __init__(self) -> None:
        self._factorization = KktFactorization()

    def solve(self, program: QuadraticProgram) -> tuple[Vector, Vector]:
        bounds = program.bounds
        limited = program.is_bounded
        is_inequality = ~program.bounds.is_equation
        whole = program.system(np.ones(len(limited), bool), np.ones(len(is_inequality), bool))
        balance = PenaltyBalance(1.0)
        pattern = whole.hessian_pattern
        x, multipliers = program.centre, program.multipliers
        copy = bounds.clip(x)
        values = bounds.clip_constraints(program.constraints(x))
        forces = -program.lagrangian_gradient(x, multipliers) * limited
        for count in iterations(program, "ADMM"):
            if balance.has_changed:
                c = balance.penalty * whole.positive_diagonal
                constraint_c = balance.penalty
                data = program.hessian.data.copy()
                data[pattern.diagonal] += c * limited
                system = replace(whole, hessian=pattern.matrix(data), softness=is_inequality / constraint_c)
                if not self._factorization.factor(system):
                    raise SubproblemError(Fault.UNBOUNDED)
            top = -program.lagrangian_gradient(x, multipliers) - (forces + c * (x - copy)) * limited
            step, change = self._factorization.refined(system, top, values - program.constraints(x))
            x = x + step
            constraints = program.constraints(x)
            copy = np.where(limited, bounds.clip(shrink(x + forces / c, program.l1 / c)), x)
            values = bounds.clip_constraints(constraints + multipliers / constraint_c)
            forces = forces + c * (x - copy)
            multipliers = multipliers + np.where(is_inequality, constraint_c * (constraints - values), change)
            if balance.is_solved(program, count, copy, multipliers, join([x - copy, constraints - values])):
                break
        return copy, multipliers
