"""method="ipopt": the whole nonlinear problem handed to Ipopt, as the baseline."""

from typing import Any, NamedTuple

import numpy as np

from ..nlp.optimality.point import Point
from ..nlp.optimality.status import Halt, Status
from ..nlp.problem.problem import Problem
from ..nlp.subproblem.scaling import Scaling
from ..vectors import Vector
from .context import Context
from .globalisation.rule import Move
from .ipopt.session import SUCCESSES, Code, Outcome, Session, describe
from .ipopt.settings import warm_start
from .ipopt.whole import WholeProblem
from .termination.monitor import Monitor
from .termination.polish import refitted

STATUSES: dict[int, Status] = {
    Code.INFEASIBLE: Status.INFEASIBLE,
    Code.DIVERGING: Status.UNBOUNDED,
    Code.ITERATION_LIMIT: Status.ITERATION_LIMIT,
    Code.CPU_TIME: Status.TIME_LIMIT,
    Code.WALL_TIME: Status.TIME_LIMIT,
    Code.INVALID_NUMBER: Status.EVALUATION_ERROR,
}
LARGEST_INT = 2**31 - 1  # of C
TIGHTEST = 1e-15  # rounding allows no finer tolerance
BARRIER_SHARE = 1e-2  # a round's first μ is this fraction of the KKT error,
LARGEST_BARRIER = 1e-3  # and low enough to stay near its start
ROUND_STEPS = 200  # from so near a solution, more are of no use
REFINEMENT = "refinement"


class Round(NamedTuple):
    tightening: float  # Ipopt's tolerance, relative to ours
    widening: float  # the share of that by which Ipopt may relax the limits


# A bound of 1e-12 needs limits that are not relaxed, and a model without an interior needs ones that are.
ROUNDS = (Round(0.1, widening=0.0), Round(1e-3, widening=1.0), Round(1e-5, widening=1.0), Round(1e-7, widening=0.0))


class DirectIpopt:
    """Ipopt first runs as its users run it: on the model as written, with its own defaults.

    Its absolute tolerances are looser than the KKT error when the cost is small, so it then resumes
    on the scaled problem until that holds too. The time for this is booked apart, as "refinement". Where that fails,
    Ipopt's success stands, unless it has shown the point to be wrong.
    """

    def __init__(self, context: Context, monitor: Monitor, name: str, split_abs: bool) -> None:
        self._context = context
        self._monitor = monitor
        self._name = name
        self._kinks = context.problem.convex_kinks() if split_abs else np.zeros(0, int)

    def solve(self, start: Point, bound_multipliers: tuple[Vector, Vector] | None, remark: str = "") -> None:
        monitor = self._monitor
        monitor.record(Move(start, 0.0, remark), self._name)
        settings = self._settings()
        with monitor.meter.phase("ipopt"):
            outcome = self._run(start, _as_written(start.problem), settings, bound_multipliers)
        if outcome.code == Code.ACCEPTABLE and monitor.acceptance.allows(monitor.point):
            raise Halt(Status.OPTIMAL, monitor.acceptance.message)
        if outcome.code in SUCCESSES:
            with monitor.meter.phase(REFINEMENT):
                self._refine(start, settings, is_claimed=outcome.code != Code.TINY_STEP)
        elif monitor.point.error > monitor.tol:
            raise Halt(STATUSES.get(outcome.code, Status.STALLED), f"{describe(outcome.code)}.")

    def _settings(self) -> dict[str, Any]:
        options = self._context.options
        settings: dict[str, Any] = {
            "tol": float(options.tol),
            "constr_viol_tol": float(options.constr_viol_tol),
            "max_iter": min(int(options.max_iter) + 1, LARGEST_INT),  # so that the monitor's limit comes first
        }
        if options.warmstart:
            settings["warm_start_init_point"] = "yes"
        return settings | dict(self._context.ipopt_options)

    def _refine(self, start: Point, settings: dict[str, Any], is_claimed: bool) -> None:
        monitor = self._monitor
        claimed = monitor.point
        best = refitted(claimed, claimed, monitor.tol).judged(monitor.tol)
        if best.error > monitor.tol >= start.error and start.cost <= best.cost:  # Ipopt pushed it off its bounds
            best = start
        if best.error > monitor.tol and best.has_derivatives:
            best = claimed = best.measured_anew()
        rivals = []
        for each in ROUNDS:
            if best.error <= monitor.tol or not best.has_derivatives or monitor.meter.is_over:
                break
            scaling = Scaling.at(best)
            self._run(best, scaling, settings | _round_settings(each, best, scaling, monitor.tol), is_refinement=True)
            if monitor.point.has_derivatives:
                reached = monitor.point.judged(monitor.tol)
                rivals.append(reached if reached.error <= monitor.tol else reached.measured_anew())
                best = rivals[-1] if _is_refuted(best, rivals[-1:], monitor.tol) else min(best, rivals[-1], key=_error)
        monitor.point = best
        if best.error <= monitor.tol:
            return
        if not is_claimed:
            raise Halt(Status.STALLED, "Ipopt stopped short of the KKT conditions.")
        if _is_refuted(claimed, rivals, monitor.tol):
            raise Halt(
                Status.STALLED, "Ipopt reported success at a point that violates a constraint or can be improved."
            )
        monitor.point = claimed if _is_refuted(best, [claimed], monitor.tol) else best
        raise Halt(Status.OPTIMAL, f"Ipopt's own tests hold. The KKT error is {monitor.point.error:.1e}.")

    def _run(
        self,
        start: Point,
        scaling: Scaling,
        settings: dict[str, Any],
        bound_multipliers: tuple[Vector, Vector] | None = None,
        is_refinement: bool = False,
    ) -> Outcome:
        monitor = self._monitor
        whole = WholeProblem(scaling, self._kinks)
        session = Session(self._context.ipopt_binding, whole.nlp())
        session.set_options(settings)

        def record(length: float) -> None:
            current = session.current_iterate()
            point = monitor.point if current is None else whole.point(start, *current)
            if is_refinement:
                point = refitted(point, point, monitor.tol)
            monitor.record(Move(point, length, REFINEMENT if is_refinement else ""), self._name)

        def proceed(iteration: int, length: float) -> bool:
            if iteration > 0:
                with monitor.meter.phase("history"):
                    record(length)
            if monitor.point.error <= monitor.tol:
                return not (is_refinement or monitor.meter.is_over)  # a refinement has done its work
            monitor.check_limits()
            return True

        outcome = session.solve(whole.primal(start), whole.duals(start, bound_multipliers), proceed)
        if outcome.has_point:
            monitor.point = whole.point(start, outcome.x, outcome.multipliers)
        return outcome


def _error(point: Point) -> float:
    return point.error


def _is_refuted(point: Point, rivals: list[Point], tol: float) -> bool:
    """Whether a constraint is off, or an equally feasible rival costs less, by more than half of the digits asked for.

    A constraint counts with the terms that it could have, since at a degenerate solution those that it has vanish.
    """
    margin = tol**0.5
    if not point.has_derivatives or (point.violation > margin * point.sizes.constraint_ranges).any():
        return True
    lower = point.cost - margin * max(abs(point.cost), point.sizes.cost)
    return any(rival.cost < lower and rival.infeasibility <= max(point.infeasibility, tol) for rival in rivals)


def _as_written(problem: Problem) -> Scaling:
    """Only the user's own factors."""
    cost = 1.0 if np.isnan(problem.given_cost_factor) else problem.given_cost_factor
    return Scaling(problem, cost, np.nan_to_num(problem.given_constraint_factors, nan=1.0), np.ones(problem.n))


def _round_settings(current: Round, start: Point, scaling: Scaling, tol: float) -> dict[str, Any]:
    cost_size = min(1.0, scaling.cost * start.sizes.cost)
    tolerance = max(current.tightening * tol * cost_size, TIGHTEST)
    barrier = max(tolerance, min(BARRIER_SHARE * start.error, LARGEST_BARRIER))
    return warm_start(barrier) | {
        **dict.fromkeys(("tol", "compl_inf_tol", "constr_viol_tol"), tolerance),
        "nlp_scaling_method": "none",
        "bound_relax_factor": current.widening * tolerance,
        "max_iter": ROUND_STEPS,
    }
