"""A point of the problem in the model's terms: its components, units and signs."""

import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import compress

import numpy as np
from pyomo.core.staleflag import StaleFlagManager

from ...errors import ModelError
from ...modelling.arrays.components import ArrayVar
from ...nlp.optimality.point import Point
from ...vectors import Vector, finite_part, shrink
from ..compile.array_parts import Entry
from ..compile.census import Census
from ..compile.compiled import CompiledModel, paused_collector
from ..compile.suffixes import read_suffix, write_suffixes
from ..expressions.internals import load_values, put_value, stored_value
from ..expressions.kinds import Node, same_nodes

ROUNDED_ERROR = 1e-12  # by which the KKT error of one point may differ between two compilations

_compilations: "weakref.WeakKeyDictionary[Solution, Callable[[], CompiledModel | None]]" = weakref.WeakKeyDictionary()


class Solution:
    """A snapshot that later solves do not change. Pyomo's Lagrangian is f − Σ dual · body for both senses."""

    def __init__(self, compiled: CompiledModel, point: Point) -> None:
        _compilations[self] = weakref.ref(compiled)
        self.model = compiled.model
        self.variables = compiled.variables
        self.constraints = compiled.constraints
        self.objective = compiled.objective
        self.has_linear_constraints = not compiled.problem.constraints.is_nonlinear
        self.has_abs = compiled.has_abs
        self.lifts = (compiled.lifts_abs, compiled.lifts_sums)
        self._point = (point.x, point.multipliers, point.reference if point.has_derivatives else None)
        self._error = point.error
        self.gap = point.gap
        own = compiled.own_columns
        sense = compiled.sense
        bounds = compiled.problem.bounds
        self._columns = point.x * compiled.units
        self._multipliers = -sense * point.multipliers + 0.0
        self.arrays = [span for span in compiled.arrays if isinstance(span.component, ArrayVar)]
        self.array_rows = compiled.array_rows.spans
        self.values = self._columns[own]  # of `variables`, and then of the entries of `arrays`
        self.duals = self._multipliers[: len(self.constraints)]
        slope = finite_part(point.lagrangian_gradient)
        if point.kinks is not None:
            weights = np.where(point.x == 0, np.maximum(point.kinks, 0.0), 0.0)
            slope = shrink(slope - weights, weights)
        slope = sense * slope / compiled.units
        self._bounded = np.isfinite(bounds.lower)[own], np.isfinite(bounds.upper)[own]
        self.lower_duals = np.where(self._bounded[0] & (sense * slope[own] > 0), slope[own], 0.0)
        self.upper_duals = np.where(self._bounded[1] & (sense * slope[own] < 0), slope[own], 0.0)

    def array_values(self) -> Iterator[tuple[Node, Vector]]:
        """Each ArrayVar's. An entry that is fixed now, or that took no part, keeps its own."""
        for span in self.arrays:
            own = span.term.numbers
            yield span.component, np.where(span.term.is_fixed, own, span.spread(self._columns, own))

    def array_duals(self) -> Iterator[tuple[Node, Vector]]:
        return ((span.component, span.spread(self._multipliers, np.nan)) for span in self.array_rows)

    def names(self) -> list[str]:
        """Of what `values` holds."""
        entries = (Entry(span.component, at) for span in self.arrays for at in span.at.tolist())
        return [member.name for member in (*self.variables, *entries)]

    def suffixes(self) -> dict[str, Iterator[tuple[Node, float]]]:
        """The entries of each import suffix, made only when they are read."""

        def pairs(components: list[Node], values: Vector, keep: Vector | None = None) -> Iterator[tuple[Node, float]]:
            entries = zip(components, values.tolist())
            yield from entries if keep is None else compress(entries, keep.tolist())

        variables = list(self.variables)
        return {
            "dual": pairs(self.constraints, self.duals),
            "ipopt_zL_out": pairs(variables, self.lower_duals, self._bounded[0]),
            "ipopt_zU_out": pairs(variables, self.upper_duals, self._bounded[1]),
            "rc": pairs(variables, self.lower_duals + self.upper_duals),
        }

    def recompiled(self, purpose: str) -> tuple[CompiledModel, Point]:
        """The model as it is now, with this point in it. A Solver's compilation serves while its structure stands."""
        compiled = _compilations.get(self, lambda: None)()
        if compiled is not None and compiled.is_current(census := Census(self.model)):
            compiled.refresh(census)
        else:
            compiled = CompiledModel(self.model, *self.lifts)
        is_same = same_nodes(compiled.variables, self.variables) and same_nodes(compiled.constraints, self.constraints)
        if is_same and (compiled.problem.n, compiled.problem.m) == tuple(map(len, self._point[:2])):
            with compiled.blaming_external_code():
                if (point := self.point_in(compiled)).error <= 2 * self._error + ROUNDED_ERROR:
                    return compiled, point
        raise ModelError(f"The model has changed since this result. Solve it again for {purpose}.")

    def point_in(self, compiled: CompiledModel) -> Point:
        """In the compilation that it came from."""
        return Point(compiled.problem, *self._point)

    @contextmanager
    def on_loan(self) -> Iterator[None]:
        """The model holds these values for a while, and then its own again."""
        own = list(map(stored_value, self.variables))
        own_arrays = [span.term.numbers for span in self.arrays]
        try:
            for array, values in self.array_values():
                array.term.numbers = values
            for variable, value in zip(self.variables, self.values.tolist()):
                put_value(variable, value)
            yield
        finally:
            for span, values in zip(self.arrays, own_arrays):
                span.term.numbers = values
            for variable, value in zip(self.variables, own):
                put_value(variable, value)

    def load(self) -> None:
        StaleFlagManager.mark_all_as_stale()
        load_values(self.variables, self.values[: len(self.variables)].tolist())
        for array, values in self.array_values():
            array.term.numbers = values
        for constraint, duals in self.array_duals():
            constraint.dual = duals
        StaleFlagManager.mark_all_as_stale(delayed=True)
        with paused_collector():
            write_suffixes(self.model, self.suffixes())


class NoSolution(Solution):
    """Of a solve that ended before the model was compiled. It loads nothing."""

    def __init__(self, model: Node) -> None:
        self.model = model
        self.variables = []
        self.constraints = []
        self.arrays, self.array_rows = [], []
        self.objective = None
        self.has_linear_constraints = self.has_abs = False
        self.values = self.duals = self.lower_duals = self.upper_duals = np.zeros(0)
        self.gap = np.nan
        self._bounded = (np.zeros(0, bool), np.zeros(0, bool))


def starting_multipliers(compiled: CompiledModel) -> Vector | None:
    """The problem's multipliers from the model's `dual` suffix, if that has entries."""
    duals = read_suffix(compiled.model, "dual", compiled.constraints)
    known = np.full(compiled.problem.m, np.nan)
    known[: len(compiled.constraints)] = np.nan if duals is None else duals
    for span in compiled.array_rows.spans:
        known[span.places] = span.of(span.component.dual)
    return None if duals is None and np.isnan(known).all() else -compiled.sense * np.nan_to_num(known)


def starting_bound_multipliers(compiled: CompiledModel) -> tuple[Vector, Vector] | None:
    """Ipopt's non-negative bound multipliers from the `ipopt_zL_in` and `ipopt_zU_in` suffixes."""
    lower, upper = (read_suffix(compiled.model, name, compiled.scalars) for name in ("ipopt_zL_in", "ipopt_zU_in"))
    if lower is None and upper is None:
        return None
    lower, upper = (np.zeros(0) if z is None else np.abs(np.nan_to_num(z)) for z in (lower, upper))
    lower, upper = (np.pad(z, (0, compiled.problem.n - len(z))) for z in (lower, upper))
    return lower * compiled.units, upper * compiled.units
