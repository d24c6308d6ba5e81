"""The transformation `sp.expand`: a model's arrays as scalar components of the same names, for any other solver."""

import math
import operator
from functools import reduce
from itertools import chain
from typing import Any, NoReturn

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_mutable_parameters, identify_variables, replace_expressions
from pyomo.core.expr.numvalue import as_numeric

from ...errors import ModelError
from ...frontend.compile.suffixes import suffix_entries
from ...frontend.expressions.kinds import nodes_below
from ...modelling.arrays.components import ArrayConstraint, ArrayParam, ArrayVar
from ...modelling.arrays.expressions import ArrayScalar, Entries
from ...modelling.arrays.graph import FUNCTIONS, Elementwise, Relation, Scalars, Shape, Stored, Term, evaluated
from ...modelling.arrays.hooks import BLOCKS
from ...options import choose
from ...vectors import Vector

OPERATORS: dict[str, Any] = {
    **{ufunc: getattr(pyo, name) for ufunc, name in FUNCTIONS.items()},
    **{"subtract": operator.sub, "multiply": operator.mul, "divide": operator.truediv, "power": operator.pow},
    **{"negative": operator.neg, "absolute": abs, "add": lambda *terms: reduce(operator.add, terms)},
}


class Expand(pyo.Transformation):
    """After `create_using`, `propagate_solution(expanded, original)` carries a solution back.

    After `apply_to`, `revert(model)` restores the arrays, with the solution and with the edits made since.
    """

    def _apply_to(self, model: Any, **keywords: Any) -> None:
        for keyword in keywords:
            choose("keyword of sp.expand", keyword, [])
        if "_sp_expansion" in vars(model):
            raise ModelError(f"Model '{model.name}' is expanded already.")
        model._sp_expansion = _Expansion(model)

    def propagate_solution(self, expanded: Any, original: Any) -> None:
        """The values of all variables, and the duals if `expanded` has that suffix."""
        duals = suffix_entries(expanded, "dual")
        for own in original.component_objects((pyo.Var, ArrayVar, pyo.Constraint)):
            twin = expanded.find_component(pyo.ComponentUID(own, context=original))
            if twin is None:
                raise ModelError(f"'{expanded.name}' has no '{own.name}', so it is no expansion of this model.")
            if isinstance(own, (ArrayVar, ArrayConstraint)):
                _carry_back(twin, own, duals)
            elif own.ctype is pyo.Var:
                own.set_values(twin.extract_values(), skip_validation=True)
            elif isinstance(suffix := original.component("dual"), pyo.Suffix):
                suffix.update((own[index], duals[id(row)]) for index, row in twin.items() if id(row) in duals)

    def revert(self, model: Any) -> None:
        if "_sp_expansion" not in vars(model):
            raise ModelError(f"Model '{model.name}' is not expanded. Call apply_to() first.")
        model._sp_expansion.revert(model)
        del model._sp_expansion


class _Expansion:
    def __init__(self, model: Any) -> None:
        self._twins: list[tuple[Any, Any]] = []  # each array with its scalar component
        self._rewritten: list[tuple[Any, Any, Any]] = []  # a scalar component, its expression before, and now
        self._rows: list[tuple[Any, Any]] = []  # each member of an ArrayConstraint's twin, with its expression
        arrays = list(model.component_objects((ArrayVar, ArrayParam), descend_into=BLOCKS))
        _check_is_whole(model, arrays)
        members: dict[int, Vector] = {}
        for array in arrays:
            twin = self._exchange(array, _scalars_like(array))
            members[id(array.term)] = _objects(list(twin.values()), array.shape)
        self._rewrite(model, members)
        for array in arrays:
            array.term.is_expanded = True

    def revert(self, model: Any) -> None:
        """Edits made since are carried over to the arrays. One that they cannot hold is refused before any change."""
        self._check_edits(model)
        duals = suffix_entries(model, "dual")
        entries: dict[int, tuple[Any, Any]] = {}
        for array, twin in self._twins:
            if not isinstance(array, ArrayConstraint):
                array.term.is_expanded = False
                entries |= {id(member): (array, index) for index, member in twin.items()}
            _carry_back(twin, array, duals)
            _carry_edits(twin, array)
            for suffix in model.component_objects(pyo.Suffix):
                suffix.clear_value(twin)
            _replace(twin, array)
        unchanged = {id(own): before for own, before, written in self._rewritten if own.expr is written}
        for own in _with_expressions(model):
            if id(own) in unchanged:
                own.set_value(unchanged[id(own)])
            elif used := _entries_in(own.expr, entries):
                own.set_value(replace_expressions(own.expr, used, remove_named_expressions=False))

    def _check_edits(self, model: Any) -> None:
        def refuse(fault: str) -> NoReturn:
            raise ModelError(f"The arrays cannot be restored: {fault}. Undo that, or keep the model expanded.")

        for array, twin in self._twins:
            if twin.model() is not model.model() or len(twin) != math.prod(array.shape):
                refuse(f"'{array.local_name}' was removed, as a whole or in part")
        for row, written in self._rows:
            if row.expr is not written:
                refuse(f"'{row.name}' was rewritten")
        members = {id(member): member for _, twin in self._twins for member in twin.values()}
        for component in model.component_objects(descend_into=BLOCKS):
            if component.is_reference() and any(id(member) in members for member in component.values()):
                refuse(f"the Reference '{component.name}' holds scalar components that stand for an array")
        for variable in model.component_data_objects(pyo.Var, descend_into=BLOCKS):
            limits = [node for side in (variable.lower, variable.upper) for node in nodes_below(side)]
            if id(variable) in members and not variable.is_continuous():
                refuse(f"'{variable.name}' is no longer continuous")
            if id(variable) in members and not all(getattr(node, "is_constant", lambda: True)() for node in limits):
                refuse(f"'{variable.name}' has a mutable bound")
            if any(id(node) in members for node in limits):
                refuse(f"a bound of '{variable.name}' holds a Param that stands for an array")

    def _exchange(self, array: Any, twin: Any) -> Any:
        self._twins.append((array, twin))
        _replace(array, twin)
        return twin

    def _rewrite(self, model: Any, members: dict[int, Vector]) -> None:
        def without_arrays(expression: Any) -> Any:
            leaves = {id(node): node for node in nodes_below(expression) if isinstance(node, ArrayScalar)}
            written = {key: written_out(node.term).item() for key, node in leaves.items()}
            return replace_expressions(expression, written, remove_named_expressions=False) if leaves else expression

        def compute(term: Term, *operands: Vector) -> Vector:
            if isinstance(term, Stored):
                return members[id(term)]
            if isinstance(term, Scalars):
                return _objects(list(map(without_arrays, term.nodes)), term.shape)
            if isinstance(term, Elementwise):
                entries = zip(*(np.broadcast_to(each, term.shape).flat for each in operands))
                return _objects([OPERATORS[term.ufunc](*given) for given in entries], term.shape)
            return term.computed(*operands).astype(object)

        def written_out(term: Term) -> Vector:
            return evaluated(term, compute)

        for own in _with_expressions(model):
            if isinstance(own, ArrayConstraint):
                twin = self._exchange(own, pyo.Constraint(*map(range, own.shape)))
                _fill(twin, own, written_out)
                self._rows += [(row, row.expr) for row in twin.values()]
            elif (written := without_arrays(before := own.expr)) is not before:
                own.set_value(written)
                self._rewritten.append((own, before, own.expr))


def _with_expressions(model: Any) -> list[Any]:
    kinds = (pyo.Expression, pyo.Objective, pyo.Constraint)
    return [own for kind in kinds for own in model.component_data_objects(kind, descend_into=BLOCKS)]


def _check_is_whole(model: Any, arrays: list[Any]) -> None:
    """Before anything has changed."""
    inside = set(map(id, arrays))
    for component in model.component_objects(descend_into=BLOCKS):
        members = component.values() if component.is_reference() else [getattr(component, "referent", None)]
        if any(isinstance(member, (Entries, ArrayConstraint)) for member in members):
            raise ModelError(f"The Reference '{component.name}' to an array cannot be expanded. Make it afterwards.")
    for own in _with_expressions(model):
        for leaf in chain(identify_variables(own.expr), identify_mutable_parameters(own.expr)):
            if isinstance(leaf, Entries) and id(leaf) not in inside:
                raise ModelError(f"'{leaf.name}' lies outside '{model.name}'. Expand the whole model.")


def _entries_in(expression: Any, entries: dict[int, tuple[Any, Any]]) -> dict[int, Any]:
    """The arrays' entries for the scalar components in an expression."""
    leaves = chain(identify_variables(expression), identify_mutable_parameters(expression))
    return {id(leaf): operator.getitem(*entries[id(leaf)]) for leaf in leaves if id(leaf) in entries}


def _scalars_like(array: Any) -> Any:
    sets = list(map(range, array.shape))
    values = dict(
        zip(_indices(array.shape), (None if math.isnan(value) else value for value in array.value.reshape(-1).tolist()))
    )
    if isinstance(array, ArrayParam):
        return pyo.Param(*sets, initialize=values, mutable=True, within=pyo.Reals, doc=array.doc)
    twin = pyo.Var(*sets, initialize=values, doc=array.doc)
    twin.construct()
    details = (each.reshape(-1).tolist() for each in (*array.bounds, array.fixed))
    for variable, lower, upper, is_fixed in zip(twin.values(), *details):
        variable.bounds, variable.fixed = (lower, upper), is_fixed
    return twin


def _fill(twin: Any, array: ArrayConstraint, written_out: Any) -> None:
    relation: Relation = array.relation
    sides = (_objects([None], ()) if term is None else written_out(term) for term in relation[:3])
    entries = zip(*(np.broadcast_to(side, array.shape).reshape(-1) for side in sides), array.is_on.reshape(-1))
    for index, (lower, body, upper, is_on) in zip(_indices(array.shape), entries):
        body = as_numeric(body) if isinstance(body, (int, float)) else body
        twin[index] = (body, upper) if relation.lower is relation.upper else (lower, body, upper)
        if not (is_on and array.active):
            twin[index].deactivate()


def _carry_back(twin: Any, array: Any, duals: dict[int, Any]) -> None:
    if isinstance(array, ArrayConstraint):
        array.dual = np.array([duals.get(id(row)) for row in twin.values()], float).reshape(array.shape)
    else:
        values = np.array([member.value for member in twin.values()], float).reshape(array.shape)
        array.set_value(values, skip_validation=True)


def _carry_edits(twin: Any, array: Any) -> None:
    def read(get: Any) -> Vector:
        return np.reshape(list(map(get, twin.values())), array.shape)

    if isinstance(array, ArrayConstraint):
        is_on = read(operator.attrgetter("active"))
        if is_on.any():
            array.activate()
            array.is_on[...] = is_on
        else:
            array.deactivate()
    elif isinstance(array, ArrayVar):
        array.fixed = read(operator.attrgetter("fixed"))
        array.setlb(read(lambda variable: -np.inf if variable.lb is None else variable.lb))
        array.setub(read(lambda variable: np.inf if variable.ub is None else variable.ub))


def _replace(old: Any, new: Any) -> None:
    block, name = old.parent_block(), old.local_name
    block.del_component(old)
    block.add_component(name, new)


def _indices(shape: Shape) -> list[Any]:
    return list(range(*shape)) if len(shape) == 1 else list(np.ndindex(shape)) if shape else [None]


def _objects(nodes: list[Any], shape: Shape) -> Vector:
    return np.fromiter(nodes, object, len(nodes)).reshape(shape)
