"""method="ipopt": the whole nonlinear problem handed to Ipopt, as the baseline."""

from typing import Any

import numpy as np

from ..damping.rule import Move
from ..ipopt.nlp import Nlp, Slacks
from ..ipopt.session import Code, Outcome, Session, describe
from ..ipopt.settings import warm_start
from ..problem.arrays import Vector
from ..problem.function import sides
from ..problem.point import Point
from ..problem.scaling import Scaling
from ..problem.status import Halt, Status
from ..subsolvers.context import Context
from .monitor import Monitor
from .polish import refitted

STATUSES: dict[int, Status] = {
    Code.INFEASIBLE: Status.INFEASIBLE,
    Code.DIVERGING: Status.UNBOUNDED,
    Code.ITERATION_LIMIT: Status.ITERATION_LIMIT,
    Code.CPU_TIME: Status.TIME_LIMIT,
    Code.WALL_TIME: Status.TIME_LIMIT,
    Code.INVALID_NUMBER: Status.EVALUATION_ERROR,
}
SUCCESSES = (Code.SOLVED, Code.ACCEPTABLE, Code.TINY_STEP, Code.FEASIBLE_POINT)
# In each round of refinement: Ipopt's tolerance relative to ours, and by how much of it Ipopt may widen the limits.
# A bound of 1e-12 needs none of that, and a model without an interior needs some.
ROUNDS = ((0.1, 0.0), (1e-3, 1.0), (1e-5, 1.0), (1e-5, 0.0))
LARGEST_INT = 2**31 - 1  # of C
TIGHTEST = 1e-15  # rounding allows no less
BARRIER_SHARE, LARGEST_BARRIER = 1e-2, 1e-3  # a round's first μ, by the KKT error: low enough to stay near its start
ROUND_STEPS = 200  # from so near a solution, more are of no use


class DirectIpopt:
    """Ipopt first runs as its users run it: on the model as written, with its own defaults.

    Its absolute tolerances are looser than the KKT error when the cost is small, so it then resumes
    on the scaled problem until that holds too. The time for this is booked apart, as "refinement".
    """

    def __init__(self, context: Context, monitor: Monitor, name: str, split_abs: bool) -> None:
        self._context, self._monitor, self._name = context, monitor, name
        problem = context.problem
        weights = problem.kink_weights(np.zeros(problem.m))
        kinks = problem.convex_kinks() if split_abs else np.zeros(0, int)
        self._slacks, self._weights = Slacks(problem.n, problem.m, kinks), weights[kinks]
        self._split = np.isin(np.arange(problem.n), kinks)

    def solve(self, start: Point, bound_multipliers: tuple[Vector, Vector] | None, remark: str = "") -> None:
        options, monitor, problem = self._context.options, self._monitor, start.problem
        monitor.record(Move(start, 0.0, remark), self._name)
        settings: dict[str, Any] = {"tol": float(options.tol), "constr_viol_tol": float(options.constr_viol_tol)}
        if options.warmstart:
            settings["warm_start_init_point"] = "yes"
        given = np.nan_to_num(np.append(problem.given_row_factors, problem.given_cost_factor), nan=1.0)
        as_written = Scaling(problem, given[-1], given[:-1], np.ones(problem.n))
        with monitor.meter.phase("ipopt"):
            settings |= self._context.ipopt_options
            outcome = self._run(start, as_written, settings, bound_multipliers)
        if outcome.code == Code.ACCEPTABLE and monitor.acceptance.allows(monitor.point):
            raise Halt(Status.OPTIMAL, monitor.acceptance.message)
        if outcome.code in SUCCESSES:
            with monitor.meter.phase("refinement"):
                self._refine(start, settings)
        if monitor.point.error > options.tol:
            reason = (
                "Ipopt stopped short of the KKT conditions" if outcome.code in SUCCESSES else describe(outcome.code)
            )
            raise Halt(STATUSES.get(outcome.code, Status.STALLED), f"{reason}.")

    def _refine(self, start: Point, settings: dict[str, Any]) -> None:
        monitor = self._monitor
        best = refitted(monitor.point, monitor.point, monitor.tol)
        if best.error > monitor.tol >= start.error and start.cost <= best.cost:  # Ipopt pushed it off its bounds
            best = start
        for tightening, widening in ROUNDS:
            if best.error <= monitor.tol or not best.has_derivatives:
                break
            scaling = Scaling.at(best)
            tolerance = max(tightening * monitor.tol * min(1.0, scaling.cost * best.sizes.cost), TIGHTEST)
            barrier = max(tolerance, min(BARRIER_SHARE * best.error, LARGEST_BARRIER))
            tolerances = dict.fromkeys(("tol", "compl_inf_tol", "constr_viol_tol"), tolerance)
            own = {"nlp_scaling_method": "none", "bound_relax_factor": widening * tolerance, "max_iter": ROUND_STEPS}
            self._run(best, scaling, settings | warm_start(barrier) | tolerances | own, None, "refinement")
            best = min(best, monitor.point, key=lambda point: point.error)
        monitor.point = best

    def _run(
        self,
        start: Point,
        scaling: Scaling,
        settings: dict[str, Any],
        bound_multipliers: tuple[Vector, Vector] | None,
        remark: str = "",
    ) -> Outcome:
        monitor, slacks, problem = self._monitor, self._slacks, start.problem
        units = scaling.units
        slacks.prices = scaling.cost * self._weights * units[slacks.kinks]
        kinks = problem.rows.kinks
        in_rows = None if kinks is None else kinks[:, slacks.kinks] * scaling.rows[:, None] * units[slacks.kinks]
        session = Session(self._context.ipopt_binding, slacks.extend(self._nlp(scaling), in_rows))
        session.set_options({"max_iter": min(int(self._context.options.max_iter) + 1, LARGEST_INT)} | settings)

        def point_at(x: Vector, multipliers: Vector) -> Point:
            return start.moved(x[: problem.n] * units, multipliers[: problem.m] * scaling.rows / scaling.cost)

        def proceed(iteration: int, length: float) -> bool:
            if iteration > 0:
                with monitor.meter.phase("history"):
                    current = session.current_iterate()
                    point = monitor.point if current is None else point_at(*current)
                    point = refitted(point, point, monitor.tol) if remark else point
                    monitor.record(Move(point, length, remark), self._name)
            if monitor.point.error > monitor.tol:
                monitor.check_limits()
                return True
            return not remark  # a refinement has done its work

        slope = start.slope - (0.0 if start.kinks is None else start.kinks * self._split * start.signs)
        duals = slacks.dual(start.multipliers * scaling.cost / scaling.rows, scaling.cost * units * slope)
        for given, guessed in zip(bound_multipliers or (), duals[1:]):
            guessed[: problem.n] = scaling.cost * given
        outcome = session.solve(slacks.primal(start.x / units), duals, proceed)
        if (
            outcome.code >= Code.RESTORATION_FAILED and outcome.code != Code.STOPPED
        ):  # with any other code Ipopt returns no point
            monitor.point = point_at(outcome.x, outcome.multipliers)
        return outcome

    def _signs(self, x: Vector) -> Vector | None:
        """The slopes of |x|: none where the slacks stand in for it."""
        return sides(x) * ~self._split if self._context.problem.has_kinks else None

    def _nlp(self, scaling: Scaling) -> Nlp:
        problem, cost, factors, units = self._context.problem, scaling.cost, scaling.rows, scaling.units
        pattern, curved = problem.rows.pattern, problem.lagrangian_pattern
        return Nlp(
            scaling.scaled_bounds(problem.bounds),
            (pattern.rows, pattern.columns),
            curved,
            lambda x: cost * problem.value(x * units, self._signs(x)),
            lambda x: cost * units * problem.gradient(x * units, self._signs(x)),
            lambda x: factors * problem.rows.values(x * units, self._signs(x)),
            lambda x: scaling.jacobian_factors * problem.rows.jacobian(x * units, self._signs(x)).data,
            lambda x, multipliers, weight: (
                scaling.hessian_factors(curved)
                * problem.lagrangian_hessian(x * units, factors * multipliers / cost, weight).data
            ),
        )
