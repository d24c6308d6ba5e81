"""The outer loop, shared by every method but direct Ipopt."""

from typing import Any

from ..nlp.optimality.point import Point
from ..nlp.subproblem.costs import Cost
from ..nlp.subproblem.scaling import Scaler
from ..nlp.subproblem.subproblem import Safeguard, Step, Subproblem, Subsolver
from .globalisation.rule import Move
from .methods.method import Method
from .subsolvers.automatic import SWEEPING
from .termination.monitor import Monitor
from .termination.polish import polished
from .termination.runaway import NEARLY_FEASIBLE, check_runaway


def iterate(start: Point, method: Method, subsolver: Subsolver, scaler: Scaler, monitor: Monitor, remark: str) -> None:
    """Step until the KKT conditions hold. Every other ending raises Halt."""
    with monitor.meter.phase("subproblems"):
        inequalities = subsolver.inequalities(start)
    damping = method.damping_rule(start, inequalities)
    point = feasible = start

    def propose(point: Point, safeguard: Safeguard) -> Step:
        def solve(cost: Cost, *changes: Any, **named: Any) -> Step:
            with monitor.meter.phase("subproblems"):
                return subsolver.solve(Subproblem(point, cost, scaling, safeguard, *changes, **named), monitor.meter)

        return method.step(point, solve)

    monitor.record(Move(start, 0.0, remark), method.name, remark=method.observe(None, start, 0.0))
    remarks = list[str]()  # of moves that have only prepared a step
    while not monitor.is_solved(point):
        monitor.check_limits()
        feasible = point if point.infeasibility < NEARLY_FEASIBLE else feasible
        check_runaway(start, point, feasible)
        scaling = scaler.at(point)
        move = damping.advance(point, scaling, propose)
        previous = None if subsolver.name in SWEEPING else point
        if (touched := polished(previous, move.point, monitor.tol, monitor.is_solved)) is not move.point:
            move = move._replace(point=touched)
        if touched.error <= monitor.tol:
            move = damping.objection(touched) or move
        used = method.name
        is_observed = move.point.error > monitor.tol and move.route is None
        remark = method.observe(point, move.point, move.damping) if is_observed else ""
        point = move.point
        remarks += filter(None, [move.remark, remark])
        if move.is_step or point.error <= monitor.tol:
            monitor.record(move._replace(remark="; ".join(remarks)), *move.route or (used, subsolver.name))
            remarks = []
        if point is not start:
            start.shed()
