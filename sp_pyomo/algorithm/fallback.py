"""The last resort of method="auto": direct Ipopt, from the user's own start, within what is left of the limits."""

from ..nlp.optimality.point import Point
from ..nlp.optimality.status import Halt, Status
from .context import Context
from .direct_ipopt import DirectIpopt
from .globalisation.rule import Move
from .subsolvers.automatic import SWEEPING
from .termination.monitor import Monitor

FAILURES = (Status.INFEASIBLE, Status.UNBOUNDED, Status.DIVERGED, Status.STALLED)


def is_worth_trying(halt: Halt, context: Context, monitor: Monitor) -> bool:
    options = context.options
    is_proven = halt.status is Status.INFEASIBLE and not context.problem.constraints.is_nonlinear
    # Where the sweeps were needed to reach this verdict, Ipopt would take many times as long to repeat it.
    is_proven |= halt.is_certain and any(entry.subsolver in SWEEPING for entry in monitor.history)
    is_wanted = options.fallback and options.method == "auto" and not options.is_plain
    return is_wanted and halt.status in FAILURES and not (is_proven or halt.is_final) and monitor.iterations_left > 2


def fall_back(failure: Halt, start: Point, context: Context, monitor: Monitor) -> Halt:
    """If Ipopt fails too, SP's verdict and last iterate stand."""
    point = monitor.point
    last = monitor.history[-1]
    monitor.show(f"SP ended with the status '{failure.status.value}'. Falling back on direct Ipopt.")
    rescued = f"SP ended with the status '{failure.status.value}', and the fallback on direct Ipopt solved the model."
    monitor.iterations_left -= 1  # for the way back
    try:
        DirectIpopt(context, monitor, "ipopt", split_abs=True).solve(start, None, "fallback")
    except Halt as halt:
        if halt.status is Status.INTERRUPTED:
            raise
        if halt.status is Status.OPTIMAL:
            return Halt(Status.OPTIMAL, f"{rescued} {halt.reason}")
        monitor.record(Move(point, 0.0, "back at SP's last iterate"), last.method, last.subsolver)
        failure.sequel = f"The fallback on direct Ipopt failed too: {halt.reason}"
        return failure
    return Halt(Status.OPTIMAL, f"{rescued} The KKT conditions hold to {monitor.tol:g}.")
