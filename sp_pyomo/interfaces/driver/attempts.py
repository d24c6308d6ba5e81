"""The attempts at one solve: in measured units, then in the model's own, then by the fallback."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...algorithm.catalogue import METHODS
from ...algorithm.context import Context
from ...algorithm.direct_ipopt import DirectIpopt
from ...algorithm.fallback import FAILURES, fall_back, is_worth_trying
from ...algorithm.globalisation.recovery import SMALL
from ...algorithm.globalisation.rule import Move
from ...algorithm.loop import iterate
from ...algorithm.presolved import run_presolved
from ...algorithm.start import nudged
from ...algorithm.subsolvers.automatic import SWEEPING
from ...algorithm.termination.acceptance import warn_of_unheeded
from ...algorithm.termination.infeasibility import check_linear_constraints, confirmed, is_seconded
from ...algorithm.termination.monitor import Monitor
from ...algorithm.termination.saddle import below_saddle, is_below
from ...errors import OptionError
from ...frontend.solution.solution import starting_bound_multipliers
from ...nlp.optimality.point import Point
from ...nlp.optimality.status import Halt, Status
from ...nlp.subproblem.scaling import FixedScaler, Scaler
from ...nlp.subproblem.subproblem import SubproblemError
from ...threads import one_blas_thread
from .workspace import DIRECT_METHODS, Workspace


class Attempts:
    def __init__(self, workspace: Workspace, context: Context, monitor: Monitor, own: Point) -> None:
        """`own` is the model's own start, and `monitor.point` the first attempt's."""
        self._workspace = workspace
        self._context = context
        self._monitor = monitor
        self._own = own

    def conclude(self) -> Halt:
        context, monitor, own = self._context, self._monitor, self._own
        problem = context.problem
        nonlinear = problem.constraints.nonlinear.sum()
        monitor.show(f"sp_pyomo: {problem.n} variables, {problem.m} constraints ({nonlinear} nonlinear)")
        try:
            halt = self._descended(self._run(self._iterate))
            if self._deserves_own_units(halt):
                halt = self._retry(halt)
            monitor.meter.check_interrupt()
            if halt.status is Status.OPTIMAL or not problem.n:
                return halt
            if halt.status is Status.STALLED and monitor.acceptance.allows(monitor.point):
                return Halt(Status.OPTIMAL, monitor.acceptance.message)
            monitor.notice(own)
            halt = confirmed(halt, own, context, monitor)
            if not is_worth_trying(halt, context, monitor):
                return halt
            ending = self._descended(fall_back(halt, own, context, monitor))
            if ending.status is Status.INFEASIBLE:  # Ipopt may have passed a feasible point on its way
                sequel = ending.sequel
                ending = confirmed(ending, own, context, monitor)
                ending.sequel = sequel
            return ending
        except Halt as halt:
            return halt
        except KeyboardInterrupt:
            return Halt(Status.INTERRUPTED, "Interrupted from the keyboard.")

    def _deserves_own_units(self, halt: Halt) -> bool:
        options = self._context.options
        problem = self._context.problem
        if halt.status not in FAILURES or halt.is_final or options.is_plain or options.method in DIRECT_METHODS:
            return False
        if not problem.n or self._monitor.iterations_left <= 2:
            return False
        return not halt.is_certain or problem.n <= SMALL

    def _retry(self, failure: Halt) -> Halt:
        """No reading of the variables' sizes suits every model. Unless this ends better, the first ending stands."""
        monitor, own = self._monitor, self._own
        point, last = monitor.point, monitor.history[-1]
        start = own.with_multipliers(0 * own.multipliers).in_own_units()
        monitor.point = nudged(start, np.zeros(own.problem.n, bool))
        reserve = monitor.iterations_left // 2 if is_worth_trying(failure, self._context, monitor) else 1
        monitor.iterations_left -= reserve  # for the fallback, or just for the way back
        halt = self._descended(self._run(self._iterate_in_own_units))
        monitor.iterations_left += reserve
        if halt.status in (Status.OPTIMAL, Status.INTERRUPTED, Status.UNBOUNDED):
            return halt
        if halt.status is failure.status is Status.STALLED and point.constraint_error > max(
            monitor.point.constraint_error, monitor.tol
        ):
            return halt
        is_newly_infeasible = halt.status is Status.INFEASIBLE and failure.status is not Status.INFEASIBLE
        if is_newly_infeasible and not own.problem.constraints.is_nonlinear:
            return halt
        monitor.record(Move(point, 0.0, "back at the first attempt's last iterate"), last.method, last.subsolver)
        if failure.is_doubted and not is_seconded(failure, halt):
            return Halt(Status.STALLED, "The violation is at one of several local minima, and may vanish elsewhere.")
        return failure

    def _descended(self, halt: Halt) -> Halt:
        """An optimum does not stand above a feasible point that was seen, or that negative curvature leads to."""
        monitor, options = self._monitor, self._context.options
        if options.is_plain or options.method != "auto" or not self._own.problem.n:
            return halt
        last = None
        while halt.status is Status.OPTIMAL:
            solved = monitor.point
            if self._own.cost < solved.cost:
                monitor.notice(self._own)
            lower, remark = monitor.lowest_below(solved.cost), "back at a lower feasible point"
            if lower is None or not is_below(lower, solved, monitor.tol):
                lower, remark = self._below_saddle(solved), "off a saddle"
            if lower is None:
                break
            monitor.point = lower
            if last is not None and not lower.cost < last.cost:
                monitor.record(Move(lower, 0.0, remark), monitor.history[-1].method)
                return Halt(Status.STALLED, "From this feasible point the iteration only finds minima of higher cost.")
            last = lower
            monitor.check_limits()
            halt = self._run(partial(self._iterate_from_feasible, remark))
        return halt

    def _below_saddle(self, solved: Point) -> Point | None:
        """A full second-order step on factors has shown the inertia. Where CG took the steps, factors cost too much."""
        last = self._monitor.history[-1]
        is_exact = last.method == "sp2" or not solved.problem.constraints.is_nonlinear
        is_shown = is_exact and last.subsolver == "kkt" and last.damping > 0 and "proximal" not in last.measures
        if is_shown or last.subsolver in SWEEPING or not solved.problem.cost.pattern.size:
            return None
        return below_saddle(solved, self._monitor.tol, self._monitor.meter)

    def _run(self, iteration: Callable[[], None]) -> Halt:
        context, monitor = self._context, self._monitor
        options = context.options
        start = monitor.point
        try:
            if not (start.has_derivatives and start.problem.n):
                monitor.record(Move(start, 0.0), options.method)
                if not start.has_derivatives:
                    raise Halt(Status.EVALUATION_ERROR, "The model cannot be evaluated at the start.")
                if start.error > options.tol:
                    raise Halt(Status.INFEASIBLE, "The model has no free variables.")
            elif options.method in DIRECT_METHODS:
                direct = DirectIpopt(context, monitor, options.method, split_abs=options.method == "ipopt-smooth")
                direct.solve(start, starting_bound_multipliers(self._workspace.compiled) if options.warmstart else None)
            else:
                with one_blas_thread(start.problem.n + start.problem.m):
                    iteration()
        except SubproblemError as error:  # only an unsuited subsolver comes this far
            if not any(entry.damping for entry in monitor.history):
                raise OptionError(f"Subsolver '{options.subsolver}' cannot be used: {error.detail}.") from None
            return Halt(Status.STALLED, f"{error} Try subsolver='auto'.")
        except Halt as halt:
            return halt
        return Halt(Status.OPTIMAL, f"The KKT conditions hold to {options.tol:g}.")

    def _iterate(self) -> None:
        """On the presolved problem if there is one, and then on the model's own for as long as that needs it."""
        context, monitor, workspace = self._context, self._monitor, self._workspace
        warn_of_unheeded(context.ipopt_options)
        check_linear_constraints(monitor, context.options.method)

        def run(context: Context, start: Point) -> None:
            method = METHODS[context.options.method](context)
            iterate(start, method, workspace.subsolver(context, method), workspace.scaler(context), monitor, "")

        if (presolved := workspace.presolved(context, monitor.point)) is not None:
            start = monitor.point
            try:
                run_presolved(presolved, run, monitor)
            except (OptionError, SubproblemError):  # the method or the subsolver may still take the model as it is
                monitor.point = start
            else:
                if monitor.is_solved(monitor.point):
                    return
                monitor.check_limits()
                context = replace(context, is_warm=True)
        run(context, monitor.point)

    def _iterate_in_own_units(self) -> None:
        context = replace(self._context, is_warm=False)
        method = METHODS[context.options.method](context)
        subsolver = self._workspace.subsolver(context, method)
        iterate(self._monitor.point, method, subsolver, FixedScaler(), self._monitor, "again, in the model's own units")

    def _iterate_from_feasible(self, remark: str) -> None:
        """As a warm start, which is not pushed off its bounds."""
        context = replace(self._context, is_warm=True)
        method = METHODS[context.options.method](context)
        subsolver = self._workspace.subsolver(context, method)
        iterate(self._monitor.point, method, subsolver, Scaler(), self._monitor, remark)
