"""The outer loop, shared by every method but direct Ipopt."""

from typing import Any

from ..damping.rule import Move
from ..methods.method import Method
from ..problem.arrays import largest
from ..problem.costs import Cost
from ..problem.point import Point
from ..problem.scaling import Scaling
from ..problem.status import Halt, Status
from ..problem.subproblem import Safeguard, Step, Subproblem, Subsolver
from .monitor import Monitor
from .polish import snapped

RUNAWAY = 1e15  # times the size of the start


def iterate(start: Point, method: Method, subsolver: Subsolver, monitor: Monitor) -> None:
    """Step until the KKT conditions hold. Every other ending raises Halt."""
    point, scaling, damping = start, Scaling.at(start), method.damping_rule(start)

    def propose(safeguard: Safeguard) -> Step:
        def solve(cost: Cost, *changes: Any, **named: Any) -> Step:
            with monitor.meter.phase("subproblems"):
                return subsolver.solve(Subproblem(point, cost, scaling, safeguard, *changes, **named), monitor.meter)

        return method.step(point, solve)

    monitor.record(Move(start, 0.0), method.name, remark=method.observe(None, start, 0.0))
    while point.error > monitor.tol:
        monitor.check_limits()
        _check_runaway(start, point)
        scaling = Scaling.at(point, scaling)
        move, used = damping.advance(point, propose), method.name
        remark = method.observe(point, move.point, move.damping) if move.point.error > monitor.tol else ""
        point = snapped(move.point, monitor.tol)
        monitor.record(move._replace(point=point), used, subsolver.name, remark)


def _check_runaway(start: Point, point: Point) -> None:
    if largest(point.x) > RUNAWAY * max(1.0, largest(start.x)):
        if point.cost < start.cost and point.infeasibility < 1e-3 * largest(point.x):
            raise Halt(Status.UNBOUNDED, "The cost improves without limit.")
        raise Halt(Status.DIVERGED, "The iterates grow without limit.")
