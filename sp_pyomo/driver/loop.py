"""The outer loop, shared by every method but direct Ipopt."""

from typing import Any

from ..damping.rule import Move
from ..methods.method import Method
from ..problem.costs import Cost
from ..problem.point import Point
from ..problem.scaling import Scaler
from ..problem.subproblem import Safeguard, Step, Subproblem, Subsolver
from .monitor import Monitor
from .polish import polished
from .runaway import NEARLY_FEASIBLE, check_runaway


def iterate(start: Point, method: Method, subsolver: Subsolver, scaler: Scaler, monitor: Monitor, remark: str) -> None:
    """Step until the KKT conditions hold. Every other ending raises Halt."""
    with monitor.meter.phase("subproblems"):
        inequalities = subsolver.inequalities(start)
    damping = method.damping_rule(start, inequalities)
    point = feasible = start

    def propose(safeguard: Safeguard) -> Step:
        def solve(cost: Cost, *changes: Any, **named: Any) -> Step:
            with monitor.meter.phase("subproblems"):
                return subsolver.solve(Subproblem(point, cost, scaling, safeguard, *changes, **named), monitor.meter)

        return method.step(point, solve)

    monitor.record(Move(start, 0.0, remark), method.name, remark=method.observe(None, start, 0.0))
    while not monitor.is_solved(point):
        monitor.check_limits()
        feasible = point if point.infeasibility < NEARLY_FEASIBLE else feasible
        check_runaway(start, point, feasible)
        scaling = scaler.at(point)
        move = damping.advance(point, scaling, propose)
        used = method.name
        remark = method.observe(point, move.point, move.damping) if move.point.error > monitor.tol else ""
        point = polished(point, move.point, monitor.tol, monitor.is_solved)
        monitor.record(move._replace(point=point), used, subsolver.name, remark)
