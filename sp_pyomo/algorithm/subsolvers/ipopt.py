"""Subproblems solved by Ipopt, which is set up once and warm-started."""

from typing import NamedTuple

import numpy as np

from ...nlp.optimality.conditions import GAP_WEIGHT
from ...nlp.optimality.point import Point
from ...nlp.optimality.status import Meter
from ...nlp.subproblem.subproblem import Fault, Inequalities, Step, Subproblem, SubproblemError
from ...vectors import Vector, join, largest
from ..context import Context
from ..ipopt.nlp import Nlp, Slacks
from ..ipopt.session import SUCCESSES, Code, Outcome, Session, describe
from ..ipopt.settings import warm_start

SUBPROBLEM_OPTIONS = {
    "nlp_scaling_method": "none",  # the subproblem is scaled already
    "bound_relax_factor": 0.0,
    "jac_c_constant": "yes",
    "jac_d_constant": "yes",
    "max_iter": 300,
    "acceptable_iter": 5,
    "mumps_pivot_order": 5,
}
RUNAWAY = 1e8  # a step this many times the iterate's size counts as unbounded
MARGIN = 1e-3  # of the target: digits are cheap for Ipopt, and its barrier must not hide the step's decrease
TIGHTEST = 1e-14  # rounding allows no finer tolerance
GOOD_ENOUGH = 1e-6  # a KKT error with which Ipopt's failure to reach further digits does not matter
COLD_BARRIER, WARM_BARRIER = 0.1, 1e-2  # the first μ: Ipopt's default, and the most that keeps a warm start
BARRIER_SHARE = 1e-2  # of the KKT error, that a warm start's μ is


class _Setup(NamedTuple):
    limits: Vector  # for which it was made
    slacks: Slacks
    session: Session


class IpoptSubsolver:
    name = "ipopt"

    def __init__(self, context: Context) -> None:
        self._context = context
        self._options = context.ipopt_options
        self._setups: dict[int, _Setup] = {}
        self._has_solved = False

    def inequalities(self, start: Point) -> Inequalities:
        return Inequalities.OWN

    def solve(self, subproblem: Subproblem, meter: Meter) -> Step:
        sub = self._subproblem = subproblem
        _, slacks, session = self._setup(sub)
        slacks.prices = np.zeros(0) if sub.l1 is None else sub.l1[slacks.kinks]
        start = slacks.primal(sub.centre)
        duals = slacks.dual(sub.multipliers, sub.gradient(sub.centre) + sub.transpose @ sub.multipliers)
        limit = RUNAWAY * (1 + largest(sub.centre))

        def proceed(iteration: int, _length: float) -> bool:
            meter.count(min(iteration, 1))
            return self._reached < limit

        tolerance = max(MARGIN * sub.target, sub.safeguard.tolerance) * sub.resolution
        tolerance /= max(GAP_WEIGHT * sub.bounds.bound_count, 1.0)  # each limit adds about that much to the cost
        is_warm = self._has_solved or bool(sub.multipliers.any())
        barrier = float(np.clip(BARRIER_SHARE * sub.point.error, tolerance, WARM_BARRIER))
        session.set_options(
            SUBPROBLEM_OPTIONS
            | (warm_start(barrier) if is_warm else {"warm_start_init_point": "no", "mu_init": COLD_BARRIER})
            | {"hessian_constant": "yes" if sub.cost.is_quadratic else "no"}
            | dict.fromkeys(("tol", "compl_inf_tol", "constr_viol_tol"), max(tolerance, TIGHTEST))
            | dict(self._options)
        )
        self._reached = 0.0
        step = self._judge(session.solve(start, duals, proceed), slacks)
        self._has_solved = True
        return step

    def _judge(self, outcome: Outcome, slacks: Slacks) -> Step:
        sub = self._subproblem
        code = outcome.code
        x, multipliers = outcome.x[: slacks.n], outcome.multipliers[: slacks.m]
        if code in (Code.STOPPED, Code.DIVERGING):
            raise SubproblemError(Fault.UNBOUNDED, x=x * sub.scaling.units)
        if code in SUCCESSES:
            return sub.step(x, multipliers)
        if sub.error(x, multipliers) <= max(sub.target, GOOD_ENOUGH):
            return sub.step(x, multipliers)
        if code in (Code.INFEASIBLE, Code.RESTORATION_FAILED, Code.TOO_FEW_DEGREES_OF_FREEDOM):
            raise SubproblemError(Fault.INFEASIBLE, describe(code))
        raise SubproblemError(Fault.UNSOLVED, describe(code))

    def _setup(self, sub: Subproblem) -> _Setup:
        """Ipopt's structure and bounds are fixed, so each form of subproblem keeps a set-up of its own."""
        bounds = sub.bounds
        problem = sub.point.problem
        key = id(sub.cost.pattern)
        limits = join([bounds.lower, bounds.upper, bounds.constraint_lower, bounds.constraint_upper])
        if key not in self._setups or not np.array_equal(self._setups[key].limits, limits):
            slacks = Slacks(problem.n, problem.m, problem.kinked_columns)
            nlp = Nlp(
                bounds=bounds,
                jacobian_entries=(sub.jacobian_pattern.rows, sub.jacobian_pattern.columns),
                hessian_pattern=sub.cost.pattern,
                objective=lambda x: self._subproblem.value(x),
                gradient=self._gradient,
                constraints=lambda x: self._subproblem.constraints(x),
                jacobian=lambda _: self._subproblem.matrix.data,
                hessian=self._hessian,
            )
            self._setups[key] = _Setup(limits, slacks, Session(self._context.ipopt_binding, slacks.extend(nlp)))
        return self._setups[key]

    def _gradient(self, x: Vector) -> Vector:
        self._reached = largest(x)  # gradients are taken at accepted iterates only
        return self._subproblem.gradient(x)

    def _hessian(self, x: Vector, _multipliers: Vector, weight: float) -> Vector:
        return weight * self._subproblem.hessian(x).data
