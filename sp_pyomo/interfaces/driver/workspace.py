"""What a Solver keeps between solves: the compiled model, its recent points, and the subsolver with its factors."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...algorithm.catalogue import METHODS, SUBSOLVERS
from ...algorithm.context import Context
from ...algorithm.ipopt.session import resolve_binding
from ...algorithm.ipopt.settings import checked_options
from ...algorithm.methods.method import Method
from ...algorithm.presolved import Presolved
from ...algorithm.start import first_point, nudged
from ...errors import OptionError
from ...frontend.compile.census import Census
from ...frontend.compile.compiled import CompiledModel
from ...frontend.compile.controls import column_families, control_columns, differential_columns
from ...frontend.solution.shift import Shift
from ...frontend.solution.solution import starting_multipliers
from ...linalg.structure.structure import Hints
from ...nlp.optimality.point import Point
from ...nlp.optimality.status import Meter
from ...nlp.presolve.reduction import Presolve
from ...nlp.subproblem.scaling import Scaler
from ...nlp.subproblem.subproblem import Subsolver
from ...options import Options, choose, parse_value
from ...vectors import Indices, Vector
from .memory import Memory
from .outside import OutsideSubsolver
from .stage import Stage, signature

DIRECT_METHODS = ("ipopt", "ipopt-smooth")
LEAST_PRESOLVED = 1500  # rows, below which the presolve takes longer than the steps gain


def checked(given: dict[str, Any]) -> Options:
    options = Options.of(given)
    if given.get("constr_viol_tol") is None and "constr_viol_tol" in options.ipopt_options:
        options = replace(options, constr_viol_tol=parse_value(str(options.ipopt_options["constr_viol_tol"])))
    choose("method", options.method, [*METHODS, *DIRECT_METHODS])
    if isinstance(options.subsolver, str):
        choose("subsolver", options.subsolver, SUBSOLVERS)
    elif not callable(getattr(options.subsolver, "solve", None)):
        raise OptionError(f"Option 'subsolver' must be a name or a Pyomo solver object, not {options.subsolver!r}.")
    return options


class Workspace:
    """A solve always starts from the model's values. If those are a recent result's, it is *warm*:
    it also takes that result's multipliers, and the active set and factors of the last subproblem.
    """

    compiled: CompiledModel

    def __init__(self, model: Any) -> None:
        self.model = model
        self._is_compiled = False
        self._memory = Memory()
        self._stages: dict[str, Stage] = {}
        self._presolve: Presolve | None = None
        self._shifts: dict[tuple, Shift] = {}

    def prepare(self, options: Options, meter: Meter) -> Context:
        """Bring the problem up to date with the model."""
        is_inside = isinstance(options.subsolver, str)  # another solver gets the model's own variables only
        self._compile(is_inside and options.method != "ipopt", is_inside, meter)
        compiled = self.compiled
        self._values = self.compiled.values()
        self._multipliers = self._known_multipliers(options)
        binding = options.ipopt_binding
        ipopt_options = {}
        if binding != "auto" or options.ipopt_options or options.method in DIRECT_METHODS:
            ipopt_options = checked_options(resolve_binding(binding), options.ipopt_options)
        problem = compiled.problem
        self._controls = control_columns(compiled, options.controls)
        mark = signature(problem, self._controls, options, ipopt_options)
        if self._multipliers is None or not self._stages or self._stages["whole"].signature != mark:
            self._stages = {"whole": Stage(problem, self._controls, self._hints(slice(None)), mark)}
            self._presolve = None
        stage = self._stages["whole"]
        return Context(problem, options, ipopt_options, stage.structure, meter, self._is_warm(options))

    def own_start(self, options: Options) -> Point:
        """The model's own point."""
        problem = self.compiled.problem
        multipliers = np.zeros(problem.m) if self._multipliers is None else self._multipliers
        own = first_point(
            problem, self._values, multipliers, self.compiled.settle_lifted, self.compiled.lifted_constraints
        )
        if self._multipliers is not None and own.has_derivatives:
            own.reference = self._memory.reference(own, self.compiled.inputs)
        return _with_constraint_tolerance(own, options)

    def start(self, own: Point, options: Options) -> Point:
        """The point that the iteration begins at."""
        if options.is_plain or self._is_warm(options) or options.method in DIRECT_METHODS or not own.has_derivatives:
            return own
        start = nudged(own, np.isnan(self._values))
        if start is own or not self.compiled.has_lifted:
            return start
        return Point(own.problem, self.compiled.settle_lifted(start.x), own.multipliers, own.reference)

    def presolved(self, context: Context, start: Point) -> Presolved | None:
        """The smaller problem, if there is one that is worth it."""
        options = context.options
        if context.problem.m < LEAST_PRESOLVED or options.is_plain or not isinstance(options.subsolver, str):
            return None
        if self._presolve is None or not self._presolve.refresh():
            self._presolve = Presolve(context.problem, self._controls)
            self._stages.pop("reduced", None)
        presolve = self._presolve
        if presolve.is_idle or not (reduced := presolve.reduced(start)).has_derivatives:
            return None
        controls = None if self._controls is None else self._controls[presolve.kept]
        mark = signature(presolve.problem, controls, options, context.ipopt_options)
        if "reduced" not in self._stages or self._stages["reduced"].signature != mark:
            self._stages["reduced"] = Stage(presolve.problem, controls, self._hints(presolve.kept), mark)
        stage = self._stages["reduced"]
        context = replace(context, problem=presolve.problem, structure=stage.structure)
        return Presolved(presolve, context, _with_constraint_tolerance(reduced, options))

    def subsolver(self, context: Context, method: Method) -> Subsolver:
        choice = context.options.subsolver
        if not isinstance(choice, str):
            return OutsideSubsolver(self.compiled, choice)  # works on a copy of the model, so it is never kept
        name = method.preferred_subsolver if choice == "auto" and context.problem.m else choice
        return self._stage(context).subsolver(name, context)

    def scaler(self, context: Context) -> Scaler:
        scaler = self._stage(context).scaler
        scaler.refresh()
        return scaler

    def remember(self, point: Point, converged: bool) -> None:
        self._memory.remember(point, converged)

    def shift(self, time: Any, by: float, axis: int | None) -> None:
        """The next subproblem predicts its active set from the shifted values and multipliers."""
        key = id(time) if hasattr(time, "ctype") else repr(time), repr(by), repr(axis)
        if not (self._is_compiled and key in self._shifts):
            self._shifts[key] = Shift(self.model, time, by, axis)
        self._shifts[key].move_values()
        if self._is_compiled:
            self._memory.shift(*self._shifts[key].places(self.compiled), self.compiled.units)
        for stage in self._stages.values():
            stage.problem.shifts += 1

    def _hints(self, among: Indices | slice) -> Hints:
        compiled = self.compiled
        return Hints(partial(differential_columns, compiled, among), partial(column_families, compiled, among))

    def _stage(self, context: Context) -> Stage:
        return self._stages["whole" if context.problem is self.compiled.problem else "reduced"]

    def _is_warm(self, options: Options) -> bool:
        return options.warmstart or self._multipliers is not None

    def _compile(self, lift_abs: bool, lift_sums: bool, meter: Meter) -> None:
        old = self.compiled if self._is_compiled else None
        is_alike = old is not None and (old.lifts_abs == lift_abs or not old.has_abs) and old.lifts_sums == lift_sums
        if old is not None and is_alike and old.is_current(census := Census(self.model)):
            old.refresh(census)
            return
        self._is_compiled = False
        self._memory = Memory()
        self._stages, self._shifts = {}, {}
        self.compiled = CompiledModel(self.model, lift_abs, lift_sums, meter.check_compiling)
        self._is_compiled = True

    def _known_multipliers(self, options: Options) -> Vector | None:
        if options.warmstart:
            given = None if self._memory.is_shifted else starting_multipliers(self.compiled)
            return self._memory.last.multipliers if given is None and self._memory.last else given
        if options.method in DIRECT_METHODS:
            return None
        return self._memory.multipliers_at(self._values, self.compiled.own_columns)


def _with_constraint_tolerance(point: Point, options: Options) -> Point:
    largest_terms = options.constr_viol_tol / options.tol
    if point.has_derivatives and point.reference.largest_terms != largest_terms:
        point.reference = replace(point.reference, largest_terms=largest_terms)
    return point
