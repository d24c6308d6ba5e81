"""What a Solver keeps between solves: the compiled model, its recent points, and the subsolver with its factors."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import OptionError
from ..frontend.compiled import CompiledModel
from ..frontend.controls import control_columns, differential_columns
from ..frontend.solution import starting_multipliers
from ..ipopt.session import resolve_binding
from ..ipopt.settings import checked_options
from ..linalg.structure import Structure
from ..methods import METHODS
from ..methods.method import Method
from ..options import Options, choose, parse_value
from ..problem.arrays import Vector, join
from ..problem.point import Point
from ..problem.reference import Reference
from ..problem.status import Meter
from ..problem.subproblem import Subsolver
from ..subsolvers import SUBSOLVERS
from ..subsolvers.context import Context
from .outside import OutsideSubsolver
from .start import first_point, nudged

DIRECT_METHODS = ("ipopt", "ipopt-smooth")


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
        self._model, self._is_compiled = model, False
        self._points: dict[str, Point] = {}
        self._subsolvers: dict[str, Subsolver] = {}
        self._signature: object = None

    def prepare(self, options: Options, meter: Meter) -> Context:
        """Bring the problem up to date with the model."""
        self._compile(lift_abs=options.method != "ipopt" and isinstance(options.subsolver, str))
        compiled, self._values = self.compiled, self.compiled.values()
        self._multipliers = self._known_multipliers(options)
        binding, ipopt_options = options.ipopt_binding, {}
        if binding != "auto" or options.ipopt_options or options.method in DIRECT_METHODS:
            ipopt_options = checked_options(resolve_binding(binding), options.ipopt_options)
        controls, bounds = control_columns(compiled, options.controls), compiled.problem.independent_bounds
        # All that the split and the choice of a subsolver rest on. Factors check their own matrices.
        kinds = [np.isfinite(bounds.lower), np.isfinite(bounds.upper), bounds.lower < bounds.upper]
        kinds += [bounds.row_lower < bounds.row_upper, *([] if controls is None else [controls])]
        signature = (join(kinds, bool).tobytes(), binding, dict(ipopt_options), options.method)
        if self._multipliers is None or signature != self._signature:
            self._structure = Structure(compiled.problem, controls, lambda: differential_columns(compiled))
            self._signature, self._subsolvers = signature, {}
        return Context(compiled.problem, options, ipopt_options, self._structure, meter, self._is_warm(options))

    def starts(self, options: Options) -> tuple[Point, Point]:
        """The model's own point, and the one that the iteration begins at."""
        problem = self.compiled.problem
        multipliers = np.zeros(problem.m) if self._multipliers is None else self._multipliers
        own = self._settled(first_point(problem, self._values, multipliers))
        if not own.has_derivatives:
            return own, own
        own.reference = replace(own.reference, largest_row=options.constr_viol_tol / options.tol)
        if options.is_plain or self._is_warm(options) or options.method in DIRECT_METHODS:
            return own, own
        start = nudged(own, np.isnan(self._values))
        return own, own if start is own else self._settled(start, own.reference)

    def subsolver(self, context: Context, method: Method) -> Subsolver:
        choice = context.options.subsolver
        if not isinstance(choice, str):
            return OutsideSubsolver(self.compiled, choice)  # works on a copy of the model, so it is never kept
        if choice == "auto" and context.problem.m:
            choice = method.preferred_subsolver
        if choice not in self._subsolvers:
            self._subsolvers = {choice: SUBSOLVERS[choice](context)}
        return self._subsolvers[choice]

    def remember(self, point: Point, converged: bool) -> None:
        if np.isfinite(point.multipliers).all():
            self._points["last"] = bare = Point(point.problem, point.x, point.multipliers)
            if converged:
                self._points["converged"] = bare

    def _settled(self, point: Point, reference: Reference | None = None) -> Point:
        if not self.compiled.lifted:
            return point
        return Point(point.problem, self.compiled.settle_lifted(point.x), point.multipliers, reference)

    def _is_warm(self, options: Options) -> bool:
        return options.warmstart or self._multipliers is not None

    def _compile(self, lift_abs: bool) -> None:
        old = self.compiled if self._is_compiled else None
        if old is not None and (old.lifts_abs == lift_abs or not old.has_abs) and old.is_current():
            old.refresh()
            return
        self._is_compiled, self._points, self._signature = False, {}, None
        self.compiled, self._is_compiled = CompiledModel(self._model, lift_abs), True

    def _known_multipliers(self, options: Options) -> Vector | None:
        own = self.compiled.own_columns
        if options.warmstart:
            given = starting_multipliers(self.compiled)
            return self._points["last"].multipliers if given is None and self._points else given
        for point in [] if options.method in DIRECT_METHODS else self._points.values():
            is_same = np.abs(self._values[own] - point.x[own]) <= 1e-14 * np.abs(point.x[own])
            if is_same[point.x[own] != 0].sum() > 0.9 * np.count_nonzero(point.x[own]):
                return point.multipliers
        return None
