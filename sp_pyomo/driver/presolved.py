"""Run the iteration on the presolved problem. What it reports is a point of the user's own problem."""

from collections.abc import Callable
from dataclasses import replace

from ..problem.point import Point
from ..problem.presolve import Presolve
from ..problem.status import Halt
from .monitor import Monitor


def run_presolved(presolve: Presolve, reduced: Point, run: Callable[[Point], None], monitor: Monitor) -> None:
    """`monitor.point` is the whole problem's start before, and its last iterate after."""
    start, monitor.point = monitor.point, reduced
    try:
        run(reduced)
    except Halt as halt:
        if halt.culprit is not None:  # at a minimum of the violation, the multipliers know no cost
            halt.culprit = presolve.restored(halt.culprit, start, cost_weight=0.0 if halt.is_certain else 1.0)
        raise
    finally:
        point = monitor.point = presolve.restored(monitor.point, start)
        if monitor.history:
            last = monitor.history[-1]
            monitor.history[-1] = replace(last, kkt_error=point.error, infeasibility=point.infeasibility)
