"""How a compiled model's data and bounds move with mutable Params and fixed variables."""

import numpy as np
from pyomo.core import Param, Var
from scipy import sparse

from ..errors import OptionError
from ..problem.problem import Bounds
from ..vectors import Matrix, Vector
from .compiled import CompiledModel
from .controls import members
from .functions import Sources, build_functions
from .internals import numbers, stored_bounds
from .kinds import Column, Node
from .leaves import Leaves
from .summands import Summands


def parameters_in(model: Node, given: Node) -> list[Node]:
    """The members of the given Params and fixed variables; with none given, every mutable Param."""
    given = given or [param for param in model.component_objects(Param) if param.mutable]
    found = members(model, given, (Param, Var), "A sensitivity's parameter", "a mutable Param or a fixed variable")
    for node in found:
        if node.is_variable_type() and not node.fixed:
            raise OptionError(f"Variable '{node.name}' is not fixed, so it is no parameter.")
    if not found:
        raise OptionError("There is no parameter to differentiate by. Declare a Param with mutable=True.")
    return list({id(node): node for node in found}.values())


class DataSlopes:
    def __init__(self, compiled: CompiledModel, parameters: list[Node]) -> None:
        self._compiled = compiled
        sides = [list(map(side, compiled.columns)) for side in stored_bounds]
        sides += compiled.form.bound_nodes(compiled.problem.m)
        groups = [compiled.data.nodes, *sides]
        self._ends = np.cumsum([len(group) for group in groups])[:-1]
        nodes = [0.0 if node is None or type(node) in (float, int) else node for group in groups for node in group]
        self._jacobian = _jacobian(compiled.model, nodes, parameters).tocsc()
        # Where a variable's domain is the tighter limit, its own bound moves nothing.
        limits = compiled.problem.bounds
        units = compiled.units
        self._binding = [numbers(side) / units == limit for side, limit in zip(sides, (limits.lower, limits.upper))]

    def along(self, parameter: int) -> tuple[Vector, Bounds]:
        """The derivatives of the data vector and of the bounds."""
        nodes, lower, upper, *rows = np.split(self._jacobian[:, [parameter]].toarray().ravel(), self._ends)
        lower, upper = (side * binding / self._compiled.units for side, binding in zip((lower, upper), self._binding))
        return self._compiled.data.tangent(nodes), Bounds(lower, upper, *rows)


def _jacobian(model: Node, nodes: Column, parameters: list[Node]) -> Matrix:
    """The data expressions are compiled like rows, with the parameters as their variables."""
    leaves = Leaves(model, parameters)
    functions = build_functions(
        leaves, Sources(0.0, 1.0, Summands.of(nodes), len(nodes)), lift_abs=False, lift_sums=False
    )
    functions.rows.set_data(leaves.data.evaluate(), None)
    count = len(parameters)
    chosen = sparse.csr_array(
        (np.ones(count), (leaves.indices(parameters), range(count))), (len(leaves.variables), count)
    )
    values = numbers([leaves.variables[index] for index in functions.used.tolist()])
    return functions.rows.jacobian(values) @ chosen[functions.used]
