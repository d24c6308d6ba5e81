"""The transformation `sp.expand`: a model's arrays as scalar components of the same names, for any other solver."""

import math
import operator
from functools import reduce
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions
from pyomo.core.expr.numvalue import as_numeric

from ..arrays.components import ArrayConstraint, ArrayParam, ArrayVar
from ..arrays.expressions import ArrayScalar
from ..arrays.graph import FUNCTIONS, Elementwise, Relation, Scalars, Shape, Stored, Term, evaluated
from ..errors import ModelError
from ..frontend.kinds import nodes_below
from ..frontend.suffixes import suffix_entries
from ..options import choose
from ..vectors import Vector

OPERATORS: dict[str, Any] = {
    **{ufunc: getattr(pyo, name) for ufunc, name in FUNCTIONS.items()},
    **{"subtract": operator.sub, "multiply": operator.mul, "divide": operator.truediv, "power": operator.pow},
    **{"negative": operator.neg, "absolute": abs, "add": lambda *terms: reduce(operator.add, terms)},
}


class Expand(pyo.Transformation):
    """After `create_using`, `propagate_solution(expanded, original)` carries a solution back.

    After `apply_to`, `revert(model)` restores the arrays, with the solution.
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
        vars(model).pop("_sp_expansion").revert(model)


class _Expansion:
    def __init__(self, model: Any) -> None:
        self._twins: list[tuple[Any, Any]] = []  # each array with its scalar component
        self._rewritten: list[tuple[Any, Any]] = []  # each scalar component that held arrays, with its expression
        members: dict[int, Vector] = {}
        for array in list(model.component_objects((ArrayVar, ArrayParam))):
            twin = self._exchange(array, _scalars_like(array))
            members[id(array.term)] = _objects(list(twin.values()), array.shape)
        self._rewrite(model, members)

    def revert(self, model: Any) -> None:
        duals = suffix_entries(model, "dual")
        for array, twin in self._twins:
            _carry_back(twin, array, duals)
            for suffix in model.component_objects(pyo.Suffix):
                suffix.clear_value(twin)
            _replace(twin, array)
        for component, expression in self._rewritten:
            component.set_value(expression)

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
                if id(term) not in members:
                    raise ModelError(f"'{term.component.name}' lies outside '{model.name}'. Expand the whole model.")
                return members[id(term)]
            if isinstance(term, Scalars):
                return _objects(list(map(without_arrays, term.nodes)), term.shape)
            if isinstance(term, Elementwise):
                entries = zip(*(np.broadcast_to(each, term.shape).flat for each in operands))
                return _objects([OPERATORS[term.ufunc](*given) for given in entries], term.shape)
            return term.computed(*operands).astype(object)

        def written_out(term: Term) -> Vector:
            return evaluated(term, compute)

        for kind in (pyo.Expression, pyo.Objective, pyo.Constraint):
            for own in list(model.component_data_objects(kind)):
                if isinstance(own, ArrayConstraint):
                    _fill(self._exchange(own, pyo.Constraint(*map(range, own.shape))), own, written_out)
                elif any(isinstance(node, ArrayScalar) for node in nodes_below(own.expr)):
                    self._rewritten.append((own, own.expr))
                    own.set_value(without_arrays(own.expr))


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


def _replace(old: Any, new: Any) -> None:
    block, name = old.parent_block(), old.local_name
    block.del_component(old)
    block.add_component(name, new)


def _indices(shape: Shape) -> list[Any]:
    return list(range(*shape)) if len(shape) == 1 else list(np.ndindex(shape)) if shape else [None]


def _objects(nodes: list[Any], shape: Shape) -> Vector:
    return np.fromiter(nodes, object, len(nodes)).reshape(shape)
