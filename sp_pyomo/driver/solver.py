"""Compile a model, assemble a method from its ingredients, run it, and report."""

import logging
from typing import Any

import numpy as np

from ..damping.rule import Move
from ..errors import OptionError
from ..frontend.compiled import CompiledModel, paused_collector
from ..frontend.controls import control_columns
from ..frontend.diagnosis import explain
from ..frontend.solution import Solution, starting_bound_multipliers, starting_multipliers
from ..ipopt.session import resolve_binding
from ..ipopt.settings import checked_options
from ..linalg.structure import Structure
from ..methods import METHODS
from ..methods.method import Method
from ..options import Options, choose
from ..problem.point import Point
from ..problem.status import Halt, Meter, Status
from ..problem.subproblem import SubproblemError, Subsolver
from ..subsolvers import SUBSOLVERS
from ..subsolvers.context import Context
from .direct import DirectIpopt
from .loop import iterate
from .monitor import Monitor
from .outside import OutsideSubsolver
from .result import Result
from .start import first_point

logger = logging.getLogger("sp_pyomo")

DIRECT_METHODS = ("ipopt", "ipopt-smooth")


def checked(given: dict[str, Any]) -> Options:
    options = Options.of(given)
    choose("method", options.method, [*METHODS, *DIRECT_METHODS])
    if isinstance(options.subsolver, str):
        choose("subsolver", options.subsolver, SUBSOLVERS)
    elif not callable(getattr(options.subsolver, "solve", None)):
        raise OptionError(f"Option 'subsolver' must be a name or a Pyomo solver object, not {options.subsolver!r}.")
    return options


class Solver:
    """Compiles a model once and solves it as often as its data changes. Takes the options of `solve`."""

    def __init__(self, model: Any, **options: Any) -> None:
        self._model, self._given = model, options
        self._compiled: CompiledModel | None = None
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
                "The solve ended with the status '%s'. %s The model is unchanged; result.load() loads the last iterate.",
                result.status,
                result.message,
            )
        return result

    def _solve(self, **given: Any) -> Result:
        options = checked(self._given | given)
        meter = Meter(options.time_limit)
        with paused_collector(), np.errstate(all="ignore"):
            with meter.phase("compile"):
                compiled = self._compile(options)
                context = self._context(compiled, options, meter)
            with meter.phase("evaluation"):
                monitor = Monitor(options, meter, compiled.sense, self._start(compiled, options))
                halt = self._run(compiled, context, monitor)
            return self._report(compiled, context, monitor, halt)

    def _compile(self, options: Options) -> CompiledModel:
        lift_abs = options.method != "ipopt" and isinstance(options.subsolver, str)
        self._compiled = CompiledModel(self._model, lift_abs)
        return self._compiled

    def _context(self, compiled: CompiledModel, options: Options, meter: Meter) -> Context:
        binding = resolve_binding(options.ipopt_binding)
        ipopt_options = checked_options(binding, options.ipopt_options)
        structure = Structure(compiled.problem, control_columns(compiled, options.controls))
        return Context(compiled.problem, options, binding, ipopt_options, structure, meter)

    def _start(self, compiled: CompiledModel, options: Options) -> Point:
        problem = compiled.problem
        multipliers = starting_multipliers(compiled) if options.warmstart else np.zeros(problem.m)
        nudge = not (options.is_plain or options.warmstart or options.method in DIRECT_METHODS)
        point = first_point(problem, compiled.values(), multipliers, nudge)
        return Point(problem, compiled.settle_lifted(point.x), multipliers) if compiled.lifted else point

    def _run(self, compiled: CompiledModel, context: Context, monitor: Monitor) -> Halt:
        options, start, problem = context.options, monitor.point, compiled.problem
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
                direct.solve(start, starting_bound_multipliers(compiled) if options.warmstart else None)
            else:
                method = METHODS[options.method](context)
                iterate(start, method, self._subsolver(compiled, context, method), monitor)
        except SubproblemError as error:  # only an unsuited subsolver comes this far
            if len(monitor.history) <= 1:
                raise OptionError(f"Subsolver '{options.subsolver}' cannot be used: {error.detail}.") from None
            return Halt(Status.STALLED, f"{error} Try subsolver='auto'.")
        except Halt as halt:
            return halt
        except KeyboardInterrupt:
            return Halt(Status.INTERRUPTED, "Interrupted from the keyboard.")
        return Halt(Status.OPTIMAL, f"The KKT conditions hold to {options.tol:g}.")

    def _subsolver(self, compiled: CompiledModel, context: Context, method: Method) -> Subsolver:
        choice = context.options.subsolver
        if choice == "auto" and context.problem.m:
            choice = method.preferred_subsolver
        return SUBSOLVERS[choice](context) if isinstance(choice, str) else OutsideSubsolver(compiled, choice)

    def _report(self, compiled: CompiledModel, context: Context, monitor: Monitor, halt: Halt) -> Result:
        point, meter, history = monitor.point, monitor.meter, monitor.history
        with meter.phase("report"):
            message = " ".join([halt.reason, *explain(compiled, halt, point, context.options.tol)])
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
        monitor.show(f"\n{result}")
        return result


def solve(model: Any, **options: Any) -> Result:
    """Solve a Pyomo model by Sequential Programming, and load the solution if the solve converged.

    Raises ModelError or OptionError for input that cannot be used. docs/options.md lists the options.
    """
    return Solver(model, **options).solve()
