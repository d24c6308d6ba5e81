"""How a compiled model's data and bounds move with mutable Params and fixed variables."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np
from pyomo.core import Param, Var
from pyomo.core.expr import replace_expressions
from scipy import sparse

from ...errors import OptionError
from ...modelling.arrays.components import ArrayParam
from ...modelling.arrays.expressions import ArrayScalar, Entries
from ...modelling.arrays.graph import Stored
from ...nlp.problem.problem import Bounds
from ...vectors import Matrix, Vector, join
from ..compile.array_parts import Entry
from ..compile.compiled import CompiledModel
from ..compile.controls import members
from ..compile.functions import Sources, build_functions
from ..expressions.internals import is_kernel, numbers, stored_bounds
from ..expressions.kinds import Column, Node, nodes_below, same_nodes, take
from ..expressions.leaves import DataTable, Leaves
from ..expressions.summands import Summands

MOST_ENTRIES = 1000  # of an ArrayParam that counts without being named, since each takes a solve

_kept: WeakKeyDictionary[CompiledModel, "_NodeSlopes"] = WeakKeyDictionary()  # for a Solver's later results


def parameters_in(model: Node, given: Node) -> list[Node]:
    """The members of the given Params and fixed variables; with none given, every mutable Param.

    An entry of an array is an `Entry`.
    """
    if not given:
        given = [param for param in model.component_objects(Param) if param.mutable]
        arrays = () if is_kernel(model) else model.component_objects(ArrayParam)
        given += [array for array in arrays if array.size <= MOST_ENTRIES]
    found: list[Node] = []
    for node in members(model, given, (Param, Var), "A sensitivity's parameter", "a mutable Param or a fixed variable"):
        is_variable = node.term.has_variables if isinstance(node, Entries) else node.is_variable_type()
        if is_variable and not np.all(node.fixed):
            raise OptionError(f"Variable '{node}' is not fixed, so it is no parameter.")
        found += entries_of(node) if isinstance(node, Entries) else [node]
    if not found:
        raise OptionError("There is no parameter to differentiate by. Declare a Param with mutable=True.")
    return list({key_of(node): node for node in found}.values())


def entries_of(entries: Entries) -> list[Entry]:
    stored, at = entries.selection(Stored, "parameters")
    return [Entry(stored.component, place) for place in np.ravel(np.arange(stored.size)[at]).tolist()]


def key_of(parameter: Node) -> tuple[int, int]:
    return (id(parameter.component), parameter.at) if isinstance(parameter, Entry) else (id(parameter), 0)


class DataSlopes:
    def __init__(self, compiled: CompiledModel, parameters: list[Node]) -> None:
        self._compiled = compiled
        self._parameters = parameters
        sides = [list(map(side, compiled.scalars)) for side in stored_bounds]
        sides += compiled.form.bound_nodes(compiled.form.count)
        groups = [compiled.data.nodes, *sides]
        self._ends = np.cumsum([len(group) for group in groups])[:-1]
        nodes = [0.0 if node is None or type(node) in (float, int) else node for group in groups for node in group]
        kept = _kept.get(compiled)
        if kept is None or not kept.is_for(nodes, parameters):
            kept = _kept[compiled] = _NodeSlopes(compiled.model, nodes, parameters)
        self._slopes = kept.evaluated()
        # Where a variable's domain is the tighter limit, its own bound moves nothing.
        limits = compiled.problem.bounds
        self._units = compiled.units[: len(compiled.scalars)]
        own = zip(sides, (limits.lower, limits.upper))
        self._binding = [numbers(side) / self._units == limit[: len(side)] for side, limit in own]

    def along(self, place: int) -> tuple[Vector, Bounds]:
        """The derivatives of the data vector and of the bounds."""
        compiled = self._compiled
        nodes, lower, upper, *rows = np.split(self._slopes.along(place), self._ends)
        data = compiled.data.tangent(nodes, _entry_of(self._parameters[place]))
        sides = [side * binding / self._units for side, binding in zip((lower, upper), self._binding)]
        sides += [join([own, compiled.array_rows.limits(data, side, 0.0)]) for side, own in enumerate(rows)]
        lengths = np.repeat([compiled.problem.n, compiled.problem.m], 2)
        return data, Bounds(*(np.pad(side, (0, length - len(side))) for side, length in zip(sides, lengths)))


class _NodeSlopes:
    """Of data expressions. A number of an array gets a Param in its place, and joins them by the chain rule."""

    def __init__(self, model: Node, nodes: Column, parameters: list[Node]) -> None:
        self._nodes, self._parameters = nodes, parameters
        self._is_scalar = np.array([not isinstance(parameter, Entry) for parameter in parameters])
        below = (each for node in nodes if hasattr(node, "args") for each in nodes_below(node))
        held = {id(each): each for each in below if isinstance(each, ArrayScalar)}
        stand_ins = Param(range(len(held)), initialize=dict(enumerate(numbers([*held.values()]))), mutable=True)
        stand_ins.construct()
        self._table = DataTable()
        self._slots = join((self._table.array(each.term, np.zeros(1, int)) for each in held.values()), int)
        self._inner = _NodeSlopes(model, self._table.nodes, parameters) if held else None
        if held:
            nodes = [replace_expressions(node, dict(zip(held, stand_ins.values()))) for node in nodes]
        inputs = [*take(parameters, np.flatnonzero(self._is_scalar)), *stand_ins.values()]
        self._compiled = (
            _jacobian(model, nodes, inputs) if inputs and nodes else lambda: sparse.csr_array((len(nodes), len(inputs)))
        )

    def is_for(self, nodes: Column, parameters: list[Node]) -> bool:
        """The stand-ins of arrays hold old values."""
        is_same = list(map(key_of, parameters)) == list(map(key_of, self._parameters))
        return is_same and self._inner is None and same_nodes(nodes, self._nodes)

    def evaluated(self) -> "_NodeSlopes":
        self._jacobian = self._compiled()
        if self._inner is not None:
            self._inner.evaluated()
        return self

    def along(self, place: int) -> Vector:
        change = (np.flatnonzero(self._is_scalar) == place).astype(float)
        if self._inner is not None:
            tangent = self._table.tangent(self._inner.along(place), _entry_of(self._parameters[place]))
            change = join([change, tangent[self._slots]])
        return self._jacobian @ change


def _entry_of(parameter: Node) -> tuple[Stored, int] | None:
    return (parameter.component.term, parameter.at) if isinstance(parameter, Entry) else None


def _jacobian(model: Node, nodes: Column, parameters: Column) -> Callable[[], Matrix]:
    """The data expressions are compiled like rows, with the parameters as their variables."""
    leaves = Leaves(model, parameters)
    functions = build_functions(
        leaves, Sources(0.0, 1.0, Summands.of(nodes), len(nodes)), lift_abs=False, lift_sums=False
    )
    count = len(parameters)
    chosen = sparse.csr_array(
        (np.ones(count), (leaves.indices(parameters), range(count))), (len(leaves.variables), count)
    )
    used, columns = take(leaves.variables, functions.used), chosen[functions.used]

    def at_their_values() -> Matrix:
        functions.rows.set_data(leaves.data.evaluate(), None)
        return functions.rows.jacobian(numbers(used)) @ columns

    return at_their_values
