"""The rule for calling a model infeasible or unbounded, whichever method suggests it."""

from ..context import Context
from ..damping.restoration import Restoration
from ..problem.point import Point
from ..problem.scaling import Scaling
from ..problem.status import Halt, Status
from ..subsolvers import SUBSOLVERS
from .monitor import Monitor
from .runaway import WITHOUT_LIMIT, leads_away


def confirmed(halt: Halt, start: Point, context: Context, monitor: Monitor) -> Halt:
    """`infeasible` stands only at a clearly positive minimum of the violation, and only if no point was feasible."""
    point = monitor.point
    is_claimed = halt.status is Status.INFEASIBLE
    if halt.status is Status.STALLED and leads_away(start, point):
        return Halt(Status.UNBOUNDED, WITHOUT_LIMIT)
    if monitor.has_been_feasible:
        return Halt(Status.STALLED, "The iteration lost feasibility and could not regain it.") if is_claimed else halt
    # With linear rows the violation is convex, so one minimisation settles why any method failed.
    is_open = (
        halt.status in (Status.STALLED, Status.DIVERGED, Status.UNBOUNDED) and not point.problem.rows.nonlinear.any()
    )
    if halt.is_certain or not (is_claimed or is_open) or not point.has_derivatives:
        return halt
    point = start if is_open else point
    restored = Restoration(SUBSOLVERS["auto"](context), monitor.meter).run(point, Scaling.at(point))
    if restored.verdict is not None:
        return restored.verdict
    return Halt(Status.STALLED, f"{halt.reason} The violation is not at a positive minimum.") if is_claimed else halt
