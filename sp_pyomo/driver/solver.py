"""Assemble a method from its ingredients, run it, and report."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from ..context import Context
from ..damping.rule import Move
from ..errors import OptionError
from ..frontend.compiled import CompiledModel, paused_collector
from ..frontend.diagnosis import explain
from ..frontend.solution import NoSolution, Solution, starting_bound_multipliers
from ..methods import METHODS
from ..options import Options
from ..problem.point import Point
from ..problem.status import Halt, Meter, Status
from ..problem.subproblem import SubproblemError
from .acceptance import Acceptance, warn_of_unheeded
from .direct import DirectIpopt
from .fallback import fall_back, is_worth_trying
from .loop import iterate
from .monitor import Monitor
from .presolved import run_presolved
from .result import Result
from .threads import one_blas_thread
from .verdict import confirmed
from .workspace import DIRECT_METHODS, Workspace, checked

logger = logging.getLogger("sp_pyomo")


class Solver:
    """Compiles a model once and solves it as often as its data changes. Takes the options of `solve`."""

    def __init__(self, model: Any, **options: Any) -> None:
        self._workspace = Workspace(model)
        self._given = options
        checked(options)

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

    def _solve(self, **given: Any) -> Result:
        options = checked(self._given | given)
        meter = Meter(options.time_limit)
        with paused_collector(), np.errstate(all="ignore"), meter.listening():
            try:
                with meter.phase("compile"):
                    context = self._workspace.prepare(options, meter)
                    compiled = self._workspace.compiled
            except Halt as late:
                return _uncompiled(self._workspace.model, options, meter, late)
            with meter.phase("evaluation"), compiled.blaming_external_code():
                own = self._workspace.own_start(options)
                start = self._workspace.start(own, options)
                acceptance = Acceptance(context.ipopt_options)
                monitor = Monitor(options, meter, compiled.sense, start, acceptance)
                halt = self._conclude(own, context, monitor)
            self._workspace.remember(monitor.point, halt.status is Status.OPTIMAL)
            return self._report(compiled, context, monitor, halt)

    def _conclude(self, own: Point, context: Context, monitor: Monitor) -> Halt:
        """Run the method, check its verdict, and fall back if it failed. `own` is the model's own start."""
        try:
            halt = self._run(context, monitor)
            monitor.meter.check_interrupt()
            if halt.status is Status.OPTIMAL or not context.problem.n:
                return halt
            if halt.status is Status.STALLED and monitor.acceptance.allows(monitor.point):
                return Halt(Status.OPTIMAL, monitor.acceptance.message)
            monitor.notice(own)
            halt = confirmed(halt, own, context, monitor)
            if not is_worth_trying(halt, context, monitor):
                return halt
            ending = fall_back(halt, own, context, monitor)
            if ending.status is Status.INFEASIBLE:  # Ipopt may have passed a feasible point on its way
                sequel = ending.sequel
                ending = confirmed(ending, own, context, monitor)
                ending.sequel = sequel
            return ending
        except Halt as halt:
            return halt
        except KeyboardInterrupt:
            return Halt(Status.INTERRUPTED, "Interrupted from the keyboard.")

    def _run(self, context: Context, monitor: Monitor) -> Halt:
        options = context.options
        start = monitor.point
        problem = context.problem
        monitor.show(f"sp_pyomo: {problem.n} variables, {problem.m} rows ({problem.rows.nonlinear.sum()} nonlinear)")
        try:
            if not (start.has_derivatives and problem.n):
                monitor.record(Move(start, 0.0), options.method)
                if not start.has_derivatives:
                    raise Halt(Status.EVALUATION_ERROR, "The model cannot be evaluated at the start.")
                if start.error > options.tol:
                    raise Halt(Status.INFEASIBLE, "The model has no free variables.")
            elif options.method in DIRECT_METHODS:
                direct = DirectIpopt(context, monitor, options.method, split_abs=options.method == "ipopt-smooth")
                direct.solve(start, starting_bound_multipliers(self._workspace.compiled) if options.warmstart else None)
            else:
                warn_of_unheeded(context.ipopt_options)
                with one_blas_thread(problem.n + problem.m):
                    self._iterate(context, monitor)
        except SubproblemError as error:  # only an unsuited subsolver comes this far
            if len(monitor.history) <= 1:
                raise OptionError(f"Subsolver '{options.subsolver}' cannot be used: {error.detail}.") from None
            return Halt(Status.STALLED, f"{error} Try subsolver='auto'.")
        except Halt as halt:
            return halt
        return Halt(Status.OPTIMAL, f"The KKT conditions hold to {options.tol:g}.")

    def _iterate(self, context: Context, monitor: Monitor) -> None:
        """On the presolved problem if there is one, and then on the model's own for as long as that needs it."""

        def run(context: Context, start: Point) -> None:
            method = METHODS[context.options.method](context)
            iterate(start, method, self._workspace.subsolver(context, method), self._workspace.scaler(context), monitor)

        if (presolved := self._workspace.presolved(context, monitor.point)) is not None:
            run_presolved(presolved, run, monitor)
            if monitor.is_solved(monitor.point):
                return
            monitor.check_limits()
            context = replace(context, is_warm=True)
        run(context, monitor.point)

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
        )
        if context.options.tee:
            monitor.show(f"\n{result}")
        return result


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
    )


def solve(model: Any, **options: Any) -> Result:
    """Solve a Pyomo model by Sequential Programming, and load the solution if the solve converged.

    Raises ModelError or OptionError for input that cannot be used. docs/options.md lists the options.
    """
    return Solver(model, **options).solve()
