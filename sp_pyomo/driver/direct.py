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
from ..problem.problem import Bounds
from ..problem.scaling import Scaling
from ..problem.status import Halt, Status
from ..subsolvers.context import Context
from .monitor import Monitor

STATUSES: dict[int, Status] = {
    Code.INFEASIBLE: Status.INFEASIBLE,
    Code.DIVERGING: Status.UNBOUNDED,
    Code.ITERATION_LIMIT: Status.ITERATION_LIMIT,
    Code.CPU_TIME: Status.TIME_LIMIT,
    Code.WALL_TIME: Status.TIME_LIMIT,
    Code.INVALID_NUMBER: Status.EVALUATION_ERROR,
}
SUCCESSES = (Code.SOLVED, Code.ACCEPTABLE, Code.TINY_STEP, Code.FEASIBLE_POINT)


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
        self._slacks, self._weights = Slacks(problem.n, problem.m, kinks, elastic=kinks[:0]), weights[kinks]
        self._split = np.isin(np.arange(problem.n), kinks)

    def solve(self, start: Point, bound_multipliers: tuple[Vector, Vector] | None) -> None:
        options, monitor, problem = self._context.options, self._monitor, start.problem
        monitor.record(Move(start, 0.0), self._name)
        settings: dict[str, Any] = {"tol": float(options.tol)}
        if options.warmstart:
            settings["warm_start_init_point"] = "yes"
        given = np.nan_to_num(np.append(problem.given_row_factors, problem.given_cost_factor), nan=1.0)
        with monitor.meter.phase("ipopt"):
            settings |= self._context.ipopt_options
            outcome = self._run(start, Scaling(given[-1], given[:-1]), settings, bound_multipliers)
        for tightening in (0.1, 1e-3):
            point = monitor.point
            if point.error <= options.tol or outcome.code not in SUCCESSES:
                break
            scaling = Scaling.at(point)
            tolerance = max(tightening * options.tol * min(1.0, scaling.cost * point.sizes.cost), 1e-15)
            settings |= warm_start(max(tolerance, min(1e-2 * point.error, 1e-3)))
            settings |= dict.fromkeys(("tol", "compl_inf_tol", "constr_viol_tol"), tolerance)
            settings |= {"nlp_scaling_method": "none", "bound_relax_factor": 0.0}
            with monitor.meter.phase("refinement"):
                outcome = self._run(point, scaling, settings, None, "refinement")
        if monitor.point.error > options.tol:
            raise Halt(STATUSES.get(outcome.code, Status.STALLED), f"{describe(outcome.code)}.")

    def _run(
        self,
        start: Point,
        scaling: Scaling,
        settings: dict[str, Any],
        bound_multipliers: tuple[Vector, Vector] | None,
        remark: str = "",
    ) -> Outcome:
        monitor, slacks, problem = self._monitor, self._slacks, start.problem
        slacks.prices = scaling.cost * self._weights
        kinks = problem.rows.kinks
        in_rows = None if kinks is None else kinks[:, slacks.kinks] * scaling.rows[:, None]
        session = Session(self._context.ipopt_binding, slacks.extend(self._nlp(scaling), in_rows))
        session.set_options({"max_iter": int(self._context.options.max_iter) + 1} | settings)

        def point_at(x: Vector, multipliers: Vector) -> Point:
            return start.moved(x[: problem.n], multipliers[: problem.m] * scaling.rows / scaling.cost)

        def proceed(iteration: int, length: float) -> bool:
            if iteration > 0:
                with monitor.meter.phase("history"):
                    current = session.current_iterate()
                    point = monitor.point if current is None else point_at(*current)
                    monitor.record(Move(point, length, remark), self._name)
            if monitor.point.error > monitor.tol:
                monitor.check_limits()
            return True

        slope = scaling.cost * (start.slope - (0.0 if start.kinks is None else start.kinks * self._split * start.signs))
        duals = slacks.dual(start.multipliers * scaling.cost / scaling.rows, slope)
        for given, guessed in zip(bound_multipliers or (), duals[1:]):
            guessed[: problem.n] = scaling.cost * given
        outcome = session.solve(slacks.primal(start.x, start.rows, problem.bounds), duals, proceed)
        if outcome.code >= Code.RESTORATION_FAILED:  # with any other code Ipopt returns no point
            monitor.point = point_at(outcome.x, outcome.multipliers)
        return outcome

    def _signs(self, x: Vector) -> Vector | None:
        """The slopes of |x|: none where the slacks stand in for it."""
        return sides(x) * ~self._split if self._context.problem.has_kinks else None

    def _nlp(self, scaling: Scaling) -> Nlp:
        problem, (cost, factors) = self._context.problem, (scaling.cost, scaling.rows)
        bounds, pattern = problem.bounds, problem.rows.pattern
        entry_factors = factors[pattern.rows]
        return Nlp(
            Bounds(bounds.lower, bounds.upper, factors * bounds.row_lower, factors * bounds.row_upper),
            (pattern.rows, pattern.columns),
            problem.lagrangian_pattern,
            lambda x: cost * problem.value(x, self._signs(x)),
            lambda x: cost * problem.gradient(x, self._signs(x)),
            lambda x: factors * problem.rows.values(x, self._signs(x)),
            lambda x: entry_factors * problem.rows.jacobian(x, self._signs(x)).data,
            lambda x, multipliers, weight: problem.lagrangian_hessian(x, factors * multipliers, cost * weight).data,
        )
