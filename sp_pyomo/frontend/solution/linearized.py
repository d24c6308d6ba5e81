"""The SP subproblem of a model, written into that model as Pyomo components."""

from functools import cached_property

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from ...errors import ModelError
from ...vectors import Matrix, Vector
from ..compile.compiled import CompiledModel
from ..diagnosis.failing_operation import failing_operation
from ..expressions.internals import is_kernel
from ..expressions.kinds import Node


class Linearization:
    """Replaces the nonlinear rows by their tangents at a point that mutable Params hold.

    `block.point[variable]`, `block.value[row]` and `block.slope[row, variable]` are indexed by name.
    Order 2 also replaces the objective by that of sp2, with the duals in `block.dual[row]`.
    """

    def __init__(self, model: Node, order: int = 1) -> None:
        self.model = model
        compiled = self.compiled = CompiledModel(model, lift_abs=False, lift_sums=False)
        if compiled.has_grey_boxes or is_kernel(model):
            raise ModelError(f"'{model.name}' cannot be linearized in place: it has a grey box or is a kernel block.")
        if compiled.has_arrays:
            raise ModelError(
                f"'{model.name}' has arrays, which cannot be linearized in place. Apply 'sp.expand' first."
            )
        pattern = compiled.problem.constraints.pattern
        nonlinear = compiled.problem.constraints.nonlinear
        self.rows = np.flatnonzero(nonlinear)
        self._entries = np.flatnonzero(nonlinear[pattern.rows])
        self._columns = np.unique(pattern.columns[self._entries])
        replaced = self._originals = [compiled.constraints[i] for i in self.rows]
        state = self._evaluate()  # before the model changes, because this may raise

        variables = {j: compiled.columns[j].name for j in self._columns}
        names = {i: row.name for i, row in zip(self.rows, replaced)}
        pairs = list(zip(pattern.rows[self._entries], pattern.columns[self._entries]))
        block = self.block = pyo.Block(concrete=True)
        model.add_component(unique_component_name(model, "sp_linearization"), block)
        block.point = pyo.Param(list(variables.values()), mutable=True, initialize=0.0)
        block.value = pyo.Param(list(names.values()), mutable=True, initialize=0.0)
        block.slope = pyo.Param([(names[i], variables[j]) for i, j in pairs], mutable=True, initialize=0.0)
        self.tangents = {name: block.value[name] for name in names.values()}
        for i, j in pairs:
            change = compiled.columns[j] - block.point[variables[j]]
            self.tangents[names[i]] = self.tangents[names[i]] + block.slope[names[i], variables[j]] * change
        block.rows = pyo.Constraint(list(names.values()))
        for name, row in zip(names.values(), replaced):
            block.rows[name] = like(row, self.tangents[name])
        if order == 2:
            block.dual = pyo.Param(list(names.values()), mutable=True, initialize=0.0)
            errors = (block.dual[row.name] * (row.body - self.tangents[row.name]) for row in replaced)
            cost = 0.0 if compiled.objective is None else compiled.objective.expr
            block.objective = pyo.Objective(expr=cost - sum(errors), sense=int(compiled.sense))
            if compiled.objective is not None:
                self._originals = [*replaced, compiled.objective]
        self._switch(linearized=True)
        self.place(*state)

    def __getstate__(self) -> dict[str, object]:
        """A clone or a pickle of the model leaves the compiled problem behind."""
        return {name: value for name, value in vars(self).items() if name != "compiled"}

    @cached_property
    def compiled(self) -> CompiledModel:
        """Of the model as it was written."""
        self._switch(linearized=False)
        try:
            return CompiledModel(self.model, lift_abs=False, lift_sums=False)
        finally:
            self._switch(linearized=True)

    def _switch(self, linearized: bool) -> None:
        for component in self._originals:
            component.deactivate() if linearized else component.activate()
        self.block.activate() if linearized else self.block.deactivate()

    def move(self) -> None:
        """Linearize at the variables' current values, with the current values of the model's Params."""
        if not self.compiled.has_same_expressions():
            raise ModelError("A constraint was rewritten or a variable fixed or freed. Revert and linearize again.")
        self.compiled.refresh()
        self.place(*self._evaluate())

    def place(self, x: Vector, values: Vector, jacobian: Matrix) -> None:
        """Write a point of the compiled problem, with its rows and Jacobian, into the Params."""
        units = self.compiled.units
        block = self.block
        slopes = jacobian.data / units[jacobian.indices]
        contents = (
            (x * units)[self._columns],
            (values + self.compiled.infinite_constants)[self.rows],
            slopes[self._entries],
        )
        for param, content in zip((block.point, block.value, block.slope), contents):
            store(param, content)

    def revert(self) -> None:
        self._switch(linearized=False)
        self.model.del_component(self.block)

    def _evaluate(self) -> tuple[Vector, Vector, Matrix]:
        compiled = self.compiled
        rows = self.compiled.problem.constraints
        x = np.nan_to_num(compiled.values())
        values = rows.values(x)
        jacobian = rows.jacobian(x)
        for row in np.flatnonzero(~np.isfinite(values + jacobian.sum(axis=1)))[:1]:
            owner = compiled.constraints[row]
            at = dict(zip(map(id, compiled.columns), (x * compiled.units).tolist()))
            raise ModelError(f"'{owner.name}' cannot be linearized: {failing_operation(owner.expr, at)}.")
        return x, values, jacobian


def like(row: Node, body: Node) -> Node:
    """The relation of a row, with another body."""
    lower, _, upper = row.to_bounded_expression()
    return (body, upper) if row.equality else (lower, body, upper)


def store(param: Node, values: Vector) -> None:
    param.store_values(dict(zip(param.index_set(), values.tolist())), check=False)
