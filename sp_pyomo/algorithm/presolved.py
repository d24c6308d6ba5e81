"""Run the iteration on the presolved problem. What it reports is a point of the user's own problem."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from ..nlp.optimality.point import Point
from ..nlp.optimality.status import Halt, Status
from ..nlp.presolve.reduction import Presolve
from .context import Context
from .termination.monitor import Monitor

PATIENCE = 8  # points that solve the presolved problem but not the whole, after which the whole takes over


class Presolved(NamedTuple):
    presolve: Presolve
    context: Context
    start: Point


def run_presolved(presolved: Presolved, run: Callable[[Context, Point], None], monitor: Monitor) -> None:
    """`monitor.point` is the whole problem's start before, and its last iterate after."""
    presolve, context, reduced = presolved
    monitor.show(f"presolved: {context.problem.n} variables, {context.problem.m} constraints")
    start = monitor.point
    monitor.point = reduced
    own_test = monitor.confirms
    restored = lru_cache(1)(lambda point: presolve.restored(point, start))
    monitor.confirms = lambda point: (
        (restored(point).error <= monitor.tol and own_test(restored(point))) or restored.cache_info().misses > PATIENCE
    )
    try:
        run(context, reduced)
    except Halt as halt:
        if halt.culprit is not None:  # at a minimum of the violation, the multipliers know no cost
            halt.culprit = presolve.restored(halt.culprit, start, cost_weight=0.0 if halt.is_certain else 1.0)
        is_nearly_solved = halt.status is Status.STALLED and monitor.point.error <= monitor.tol
        if not (is_nearly_solved or halt.status is Status.OPTIMAL):
            raise
    finally:
        monitor.confirms = own_test
        point = monitor.point = restored(monitor.point)
        if monitor.lowest is not None and monitor.lowest.problem is context.problem:
            monitor.lowest = presolve.restored(monitor.lowest, start)
        if monitor.history:
            last = monitor.history[-1]
            monitor.history[-1] = replace(last, kkt_error=point.error, infeasibility=point.infeasibility)
