"""Compile the model, solve it, and report."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...algorithm.context import Context
from ...algorithm.termination.acceptance import Acceptance
from ...algorithm.termination.monitor import Monitor
from ...frontend.compile.compiled import CompiledModel, paused_collector
from ...frontend.diagnosis.diagnosis import explain, undetermined
from ...frontend.solution.solution import NoSolution, Solution
from ...nlp.optimality.status import Halt, Meter, Status
from ...options import Options
from ..results.result import Result
from .attempts import Attempts
from .workspace import DIRECT_METHODS, Workspace, checked

logger = logging.getLogger("sp_pyomo")

HUGE_LIMIT = "The point violates a limit above 1e19, which Ipopt takes for none. Write the model in larger units."


class Solver:
    """Compiles a model once and solves it as often as its data changes. Takes the options of `solve`."""

    def __init__(self, model: Any, **options: Any) -> None:
        self._workspace = Workspace(model)
        self._given = options
        self._options = checked(options)

    def solve(self, **options: Any) -> Result:
        """Solve the model as it is now; options given here hold for this call. Loads only a converged point."""
        result = self._solve(**options)
        if result.converged:
            meter = Meter()
            result.load()
            result.timings["load"] = meter.elapsed
            result.timings["total"] += result.timings["load"]
        else:
            logger.warning(
                "The solve ended with the status '%s'. %s The model is unchanged; "
                "result.load() loads the last iterate.",
                result.status,
                result.message,
            )
        return result

    def shift(self, time: Any = None, by: float = 1, axis: int | None = None) -> None:
        """Move the plan on by a distance in the ordered set `time`: its values, multipliers and active set.

        Arrays that run over time along `axis` move by as many entries. The last sample is held; fixed variables stay.
        """
        self._workspace.shift(time, by, axis)

    def _solve(self, **given: Any) -> Result:
        options = self._options
        if given or "ipopt_options" in self._given:  # which the user may have edited since
            options = checked(self._given | given)
        meter = Meter(options.time_limit)
        with paused_collector() as resume_collector, np.errstate(all="ignore"), meter.listening():
            try:
                with meter.phase("compile"):
                    context = self._workspace.prepare(options, meter)
                    compiled = self._workspace.compiled
            except Halt as late:
                return _uncompiled(self._workspace.model, options, meter, late)
            if compiled.has_boxes or options.callback is not None or not isinstance(options.subsolver, str):
                resume_collector()  # users' code may leave cycles
            with meter.phase("evaluation"), compiled.blaming_external_code():
                monitor, halt = self._attempts(context)
                if halt.status is Status.OPTIMAL and compiled.exceeds_huge_limit(monitor.point, options.tol):
                    compiled.heeds_huge_limits = True
                    monitor, halt = self._attempts(context := self._workspace.prepare(options, meter))
                    if halt.status is Status.OPTIMAL and compiled.exceeds_huge_limit(monitor.point, options.tol):
                        halt = Halt(Status.STALLED, HUGE_LIMIT)
            self._workspace.remember(monitor.point, halt.status is Status.OPTIMAL)
            with compiled.blaming_external_code():
                return self._report(compiled, context, monitor, halt)

    def _attempts(self, context: Context) -> tuple[Monitor, Halt]:
        workspace, options = self._workspace, context.options
        own = workspace.own_start(options)
        acceptance = Acceptance(context.ipopt_options)
        monitor = Monitor(options, context.meter, workspace.compiled.sense, workspace.start(own, options), acceptance)
        return monitor, Attempts(workspace, context, monitor, own).conclude()

    def _report(self, compiled: CompiledModel, context: Context, monitor: Monitor, halt: Halt) -> Result:
        point = monitor.point
        meter = monitor.meter
        history = monitor.history
        with meter.phase("report"):
            message = " ".join(
                filter(None, [halt.reason, *explain(compiled, halt, point, context.options.tol), halt.sequel])
            )
            solution = Solution(compiled, point)
        used_ipopt = any(entry.subsolver == "ipopt" or entry.method in DIRECT_METHODS for entry in history)
        result = Result(
            status=halt.status.value,
            message=message,
            objective=compiled.sense * point.cost + 0.0,
            kkt_error=point.error,
            infeasibility=point.infeasibility,
            method=history[-1].method if history else context.options.method,
            subsolver=history[-1].subsolver if history else "",
            ipopt_binding=context.ipopt_binding if used_ipopt else None,
            timings=meter.timings | {"total": meter.elapsed},
            history=history,
            _solution=solution,
            _new_solver=_solver_like(compiled.model, context.options),
        )
        if result.converged and (warning := undetermined(compiled, point)):
            logger.warning("%s", warning)
        if context.options.tee:
            monitor.show(f"\n{result}")
        return result


def _solver_like(model: Any, options: Options) -> Callable[[], Solver]:
    return partial(Solver, model, **vars(options) | {"tee": False, "callback": None, "warmstart": False})


def _uncompiled(model: Any, options: Options, meter: Meter, halt: Halt) -> Result:
    return Result(
        status=halt.status.value,
        message=f"The model was still being compiled. {halt.reason}",
        objective=np.nan,
        kkt_error=np.inf,
        infeasibility=np.inf,
        method=options.method,
        subsolver="",
        ipopt_binding=None,
        timings=meter.timings | {"total": meter.elapsed},
        history=[],
        _solution=NoSolution(model),
        _new_solver=_solver_like(model, options),
    )


def solve(model: Any, **options: Any) -> Result:
    """Solve a Pyomo model by Sequential Programming, and load the solution if the solve converged.

    Raises ModelError or OptionError for input that cannot be used. docs/options.md lists the options.
    """
    return Solver(model, **options).solve()
