"""A Pyomo model compiled to a problem, which follows later changes of the model's data."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain

import numpy as np
from pyomo.core import Suffix

from ...errors import ModelError
from ...lazy import lazy
from ...machine import check_room
from ...modelling.arrays.expressions import ArrayScalar
from ...nlp.functions.nested import Nested
from ...nlp.optimality.point import Point
from ...nlp.problem.problem import Bounds, Problem
from ...vectors import Indices, Vector, every, excess, is_finite, is_same, join, largest, some
from ..expressions.external import UnusableFunction, heeding_libraries, libraries_in
from ..expressions.internals import fixed_flags, relations_of, stored_value
from ..expressions.kinds import Node, nodes_below, same_nodes, take
from ..expressions.leaves import Leaves
from ..expressions.shapes import UnsupportedNode
from . import checks
from .array_parts import ArrayRows, Members, scaling_factors, variable_spans
from .census import Census
from .element_ends import ElementEnds
from .functions import COST, Sources, build_functions
from .grey_box import ChangedPattern, GreyObjective, GreyPart, grey_blocks
from .limits import NO_LIMIT, ColumnLimits, without_huge_limits
from .rows import AddedRow, StandardForm
from .suffixes import has_entries, read_suffix

MOST_BLAMED = 100  # rows with bad data, in which the datum is looked for
VARIABLE_BYTES, ENTRY_BYTES = 1000, 120  # that a solve by sweeps takes, for a variable and an entry of the Jacobian
SETTLED = 1e-10  # the relative change of a lifted variable that only rounding causes
LARGEST_HESSIAN = 2e7  # operations in the second derivatives of one shape, which then take about 10 s and 2 GB


@contextmanager
def paused_collector() -> Iterator[Callable[[], None]]:
    """The walk makes no cycles, but each of its tuples would bring a scan of the whole model nearer.

    It yields a function that ends the pause early.
    """
    enabled = gc.isenabled()
    gc.disable()
    resume = gc.enable if enabled else gc.disable
    try:
        yield resume
    finally:
        resume()


class CompiledModel:
    """Column j of the problem is columns[j] / units[j]; row i is constraints[i]. The model is only read.

    The entries of arrays follow the scalar components. Lifted arguments of abs and long sums come last among the rows,
    and last among the columns of their kind.
    """

    def __init__(
        self,
        model: Node,
        lift_abs: bool = True,
        lift_sums: bool = True,
        check_limits: Callable[[], None] = lambda: None,
    ) -> None:
        census = Census(model)
        checks.check_components(census)
        checks.warn_of_stale_integrals(census)
        self.model = model
        self.objective = checks.single_objective(census)
        self.sense = 1.0 if self.objective is None else float(self.objective.sense)
        with paused_collector(), np.errstate(all="ignore"):
            self.constraints = census.rows()
            self._grey_blocks = grey_blocks(model)
            self._rows, boxes = self._with_grey_rows()
            self._owners = [*self._rows, *([] if self.objective is None else [self.objective])]
            self._expressions = relations_of(self._owners)
            self.form = StandardForm(self._rows, self._expressions[: len(self._rows)])
            self._leaves = Leaves(model, (), check_limits)
            self.lifts_abs = lift_abs
            self.lifts_sums = lift_sums
            self.data = self._leaves.data
            self._ends = ElementEnds(census, self._leaves)
            cost = 0.0 if self.objective is None else self.objective.expr
            self.array_rows = arrays = ArrayRows(census.array_constraints(), len(self._rows), self._leaves)
            self._all_rows = Members(self._rows, arrays.spans) if arrays.spans else self._rows
            sources = Sources(cost, self.sense, self.form.bodies, arrays.stop, boxes, arrays=arrays.bodies)
            if self._ends and lift_sums:  # a copy of the model for another solver has no rows of ours
                sources.ties = self._ends.ties
                sources.is_equation = join([self.form.is_equation, arrays.is_equation], bool)
            try:
                functions = build_functions(self._leaves, sources, lift_abs, lift_sums)
            except UnsupportedNode as error:
                raise checks.unsupported_error(error.node, self._owners) from None
            del sources
            self._lifted_columns, self._lifted_owners = functions.lifted, functions.lifted_owners
            self.has_lifted = len(functions.lifted) > 0
            self.problem = Problem(functions.cost, functions.rows)
            self.has_abs = functions.has_abs
            self.has_boxes = functions.has_boxes
            sides = (side.nodes for side in chain(*self.form.mutable))
            self._libraries = libraries_in(chain(self.data.nodes, *sides))
            self._functions = (functions.cost, functions.rows)
            if functions.largest_hessian > LARGEST_HESSIAN:
                owner = self.row_owner(functions.densest_row)
                raise checks.density_error(owner, functions.largest_hessian, LARGEST_HESSIAN)
            self._number_columns(functions.used)
            needed = VARIABLE_BYTES * self.problem.n + ENTRY_BYTES * self.problem.constraints.pattern.size
            check_room(needed, f"Solving for {self.problem.n:,} variables")
            self._column_limits = ColumnLimits(self.scalars, self.arrays)
            self.heeds_huge_limits = False
            self._is_scaled = True  # so that the factors are read
            self.units = np.zeros(0)
            self.inputs = np.zeros(0)  # every number that was read
            self.refresh(census)

    def _number_columns(self, used: Indices) -> None:
        leaves = self._leaves
        count = int(used.searchsorted(len(leaves.variables)))
        self.scalars = take(leaves.variables, used[:count])
        self.arrays = variable_spans(leaves, used[count:] - len(leaves.variables), count)
        self.columns = Members(self.scalars, self.arrays) if self.arrays else self.scalars
        own = np.delete(np.arange(len(used)), self._lifted_columns) if self.has_lifted else None
        self.own_columns: Indices | slice = slice(None) if own is None else own
        self.variables = self.scalars if own is None else take(self.scalars, own[own < count])

    @lazy
    def scalar_places(self) -> dict[int, int]:
        """The column of each scalar variable, by its id."""
        return {id(variable): place for place, variable in enumerate(self.scalars)}

    @property
    def has_arrays(self) -> bool:
        return bool(self.arrays or self.array_rows.spans or self.data.has_arrays)

    @property
    def has_grey_boxes(self) -> bool:
        return bool(self._grey_blocks)

    def is_current(self, census: Census) -> bool:
        """Whether the model still has the compiled structure, so that `refresh` is enough."""
        checks.check_components(census)
        objective = checks.single_objective(census)
        return (
            objective is self.objective
            and (objective is None or float(objective.sense) == self.sense)
            and same_nodes(census.rows(), self.constraints)
            and self.has_same_expressions()
            and self.array_rows.is_current(census.array_constraints())
            and self._ends.is_current()
            and not (self._grey_blocks or grey_blocks(self.model))  # what a grey box holds cannot be compared
        )

    def has_same_expressions(self) -> bool:
        """Whether no compiled row was rewritten, and no variable fixed or freed."""
        leaves = self._leaves
        fixed = fixed_flags(leaves.variables)
        return (
            same_nodes(relations_of(self._owners), self._expressions)
            and all(named.expr is body for named, body in leaves.named.values())
            and self.form.has_fixed_bounds()
            and is_same(fixed, leaves.fixed)
            and all(np.array_equal(unknowns.is_fixed, old) for unknowns, _, old in leaves.arrays.values())
        )

    def refresh(self, census: Census | None = None) -> None:
        """Read the mutable Params, fixed values, bounds and scaling factors again."""
        is_scaled = has_entries((census or Census(self.model)).of(Suffix), "scaling_factor")
        if is_scaled or self._is_scaled:
            self._read_scaling(is_scaled)
        with self.blaming_external_code(), heeding_libraries(self._libraries), np.errstate(all="ignore"):
            self._read_data()

    def _read_scaling(self, is_scaled: bool) -> None:
        problem = self.problem
        factors = self._scaling_factors() if is_scaled else np.full(problem.n + 1 + problem.m, np.nan)
        problem.own_units = np.where(np.isnan(factors[: problem.n]), 1.0, factors[: problem.n])
        problem.given_cost_factor = factors[problem.n]
        problem.given_constraint_factors = factors[problem.n + 1 :]
        if len(self.units) != problem.n or not is_same(self.units, 1 / problem.own_units):
            self.units = 1 / problem.own_units
        self._has_units = not every(self.units == 1)
        self._is_scaled = is_scaled

    def _read_data(self) -> None:
        problem = self.problem
        units = self.units if self._has_units else None
        data = self.data.evaluate()
        written = self._column_limits.read()
        lower, upper = written if self.heeds_huge_limits else without_huge_limits(*written)
        scaled = (lower, upper) if units is None else (lower / units, upper / units)
        for function in self._functions:
            function.set_data(data, units)
            if self.has_boxes and isinstance(function, Nested):
                function.limits = scaled
        constraint_lower, constraint_upper = self.form.bounds()
        if self.array_rows.spans:
            constraint_lower = join([constraint_lower, self.array_rows.limits(data, 0, -np.inf)])
            constraint_upper = join([constraint_upper, self.array_rows.limits(data, 1, np.inf)])
        self._written = written, (constraint_lower, constraint_upper)
        if not self.heeds_huge_limits:
            constraint_lower, constraint_upper = without_huge_limits(constraint_lower, constraint_upper)
        self._free_unlimited_rows(constraint_lower, constraint_upper)
        self._check_data()
        inputs = np.concatenate([data, self.units, lower, upper, constraint_lower, constraint_upper])
        if len(self.inputs) and is_same(self.inputs[len(data) :], inputs[len(data) :]):
            bounds = problem.bounds  # with all that is known of them
        else:
            for row in np.flatnonzero(np.isnan(constraint_lower) | np.isnan(constraint_upper))[:1]:
                checks.check_data(self._all_rows[row])
            checks.check_interval("Variable", self.columns, lower, upper)
            checks.check_interval("Constraint", self._all_rows, constraint_lower, constraint_upper)
            zeros = np.zeros(problem.m - len(self._all_rows))
            bounds = Bounds(scaled[0], scaled[1], join([constraint_lower, zeros]), join([constraint_upper, zeros]))
        problem.set_bounds(bounds)
        self.inputs = inputs

    def exceeds_huge_limit(self, point: Point, tol: float) -> bool:
        for values, (lower, upper) in zip((point.x * self.units, point.constraints), self._written):
            if largest(values) >= NO_LIMIT:
                values = values[: len(lower)]
                if some((np.abs(values) >= NO_LIMIT) & (excess(values, lower, upper) > tol * np.abs(values))):
                    return True
        return False

    def values(self) -> Vector:
        """The model's current values as a point of the problem, with NaN where a variable has none."""
        values = list(map(stored_value, self.scalars))
        x = np.array(values, dtype=float)
        x = join([x, *(span.of(span.term.numbers) for span in self.arrays)]) if self.arrays else x
        if not is_finite(x):
            is_bad = np.isinf(x)  # in an array, NaN means none
            unset = np.flatnonzero(np.isnan(x[: len(self.scalars)]))
            is_bad[unset] = [value is not None for value in take(values, unset)]
            for index in np.flatnonzero(is_bad)[:1].tolist():
                kind = "NaN" if np.isnan(x[index]) else x[index]
                raise ModelError(f"Variable '{self.columns[index].name}' has the starting value {kind}.")
        return x / self.units

    @property
    def lifted_constraints(self) -> slice:
        return slice(len(self._all_rows), len(self._all_rows) + len(self._lifted_columns))

    def settle_lifted(self, x: Vector) -> Vector:
        """Give each lifted variable the value of its argument."""
        if not self.has_lifted:
            return x
        x = x.copy()
        columns = self._lifted_columns
        x[columns] = 0.0
        for _ in range(len(columns)):  # one pass for each level of nesting
            residual = np.nan_to_num(
                self.problem.constraints.values(x)[self.lifted_constraints], posinf=0.0, neginf=0.0
            )
            x[columns] += residual
            if (np.abs(residual) <= SETTLED * np.abs(x[columns])).all():
                break
        return x

    def row_owner(self, row: int) -> Node:
        """The constraint or objective that a row comes from."""
        if row >= self.lifted_constraints.stop:
            return AddedRow("a control at the end of an element", 0.0)
        while row >= len(self._all_rows):
            row = int(self._lifted_owners[row - len(self._all_rows)])
        if row >= 0:
            return self._all_rows[row]
        return AddedRow("the cost", 0.0) if self.objective is None else self.objective

    @contextmanager
    def blaming_external_code(self) -> Iterator[None]:
        """Whether a user's function can be used shows only when it is called."""
        try:
            yield
        except UnusableFunction as error:
            raise checks.unusable_error(error.node, error.reason, self._owners) from None
        except ChangedPattern:
            names = checks.listing((f"'{block.name}'" for block in self._grey_blocks), len(self._grey_blocks))
            raise ModelError(f"A Jacobian of {names} has changed its sparsity pattern. Store its zeros too.") from None

    def fixed_variables_in(self, rows: Indices) -> list[Node]:
        owners = (owner for row in rows.tolist() if hasattr(owner := self.row_owner(row), "expr"))
        nodes = (node for owner in owners for node in nodes_below(owner.expr))
        return list({id(node): node for node in nodes if _is_fixed_variable(node)}.values())

    def data_derivatives(self, point: Point, change: Vector) -> list[tuple[Vector, Vector]]:
        """Of the cost and of the rows: those of their values and of their priced slopes, along a change of the data."""
        weights = np.ones(1), point.multipliers
        return [function.data_derivatives(point.x, own, change) for function, own in zip(self._functions, weights)]

    def _free_unlimited_rows(self, lower: Vector, upper: Vector) -> None:
        """y ≤ x + ∞ limits nothing. Its constant moves out of the function, to `infinite_constants`."""
        constants = self.problem.constraints.constant_part[: len(lower)]
        self.infinite_constants = np.zeros(len(constants))
        if is_finite(constants):
            return
        is_free = np.where(constants > 0, upper, lower) == constants
        is_free &= np.isinf(constants)
        self.infinite_constants = np.where(is_free, constants, 0.0)
        constants[is_free] = 0.0
        lower[is_free] = -np.inf
        upper[is_free] = np.inf

    def _with_grey_rows(self) -> tuple[list[Node], list[tuple[GreyPart | GreyObjective, Indices]]]:
        rows = list(self.constraints)
        boxes = list[tuple[GreyPart | GreyObjective, Indices]]()
        for block in self._grey_blocks:
            for part in GreyPart.of(block):
                boxes.append((part, len(rows) + np.arange(len(part.rows))))
                rows += part.rows
            if block.get_external_model().has_objective():
                boxes.append((GreyObjective(block), np.array([COST])))
        return rows, boxes

    def _scaling_factors(self) -> Vector:
        """Of the columns, the objective and the rows, with NaN where none is given."""
        n, count = self.problem.n, len(self.scalars)
        factors = np.full(n + 1 + self.problem.m, np.nan)
        factors[:count] = read_suffix(self.model, "scaling_factor", self.scalars)
        factors[count:n] = scaling_factors(self.model, self.arrays)
        rows = factors[n + 1 :]
        factors[n : n + 1] = read_suffix(self.model, "scaling_factor", [self.objective])
        rows[: len(self.constraints)] = read_suffix(self.model, "scaling_factor", self.constraints)
        rows[len(self._rows) : self.array_rows.stop] = scaling_factors(self.model, self.array_rows.spans)
        for index in np.flatnonzero((factors == 0) | np.isinf(factors))[:1].tolist():
            owner = self.columns[index] if index < n else self.row_owner(index - n - 1)
            raise ModelError(f"The scaling_factor of '{owner.name}' is {factors[index]:g}.")
        return np.abs(factors)

    def _check_data(self) -> None:
        in_cost, in_constraints = (function.rows_with_bad_data()[:MOST_BLAMED].tolist() for function in self._functions)
        owners = [*(self.row_owner(COST) for _ in in_cost), *map(self.row_owner, in_constraints)]
        for owner in owners:
            checks.check_data(owner)
        if owners:
            raise ModelError(f"'{owners[0].name}' divides by data that is zero, or its coefficients overflow.")


def _is_fixed_variable(node: Node) -> bool:
    is_variable = node.is_variable_entry if isinstance(node, ArrayScalar) else hasattr(node, "fixed")
    return is_variable and node.fixed
