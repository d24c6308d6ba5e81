"""Integrals under `sp.gauss`: Gauss quadrature, also where an edit has copied their first trapezoid."""

from collections.abc import Callable
from operator import is_
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import SumExpression, identify_variables, replace_expressions
from pyomo.core.expr.compare import compare_expressions
from pyomo.dae import ContinuousSet, Integral

from ...errors import ModelError
from ...frontend.expressions import internals
from ...modelling.arrays.nodes import ArrayNode


def reattach_integrals(model: Any) -> None:
    """`cost.expr *= 2` works on the Integral's present expression, and not on the Integral, which this puts back."""
    integrals = list(model.component_objects(Integral))
    if not any("scheme" in domain.get_discretization_info() for domain in model.component_objects(ContinuousSet)):
        list(map(_check_unedited, integrals))
    members = [member for each in integrals for member in each.values() if _is_compound(member.expr)]
    by_root = {id(member.expr): member for member in members}
    by_first = {id(member.expr.arg(0)): member for member in members if isinstance(member.expr, SumExpression)}
    for owner in model.component_data_objects((pyo.Objective, pyo.Constraint, pyo.Expression)) if members else ():
        found = {}
        for node in _unnamed_nodes(owner.expr):
            if id(node) in by_root:
                found[id(node)] = by_root[id(node)]
            elif (
                isinstance(node, SumExpression)
                and node.nargs()
                and (member := by_first.get(id(node.arg(0)))) is not None
            ):
                own = member.expr.args
                if node.nargs() > len(own) and all(map(is_, node.args, own)):  # by +=
                    found[id(node)] = member + sum(node.args[len(own) :])
        if found:
            owner.set_value(replace_expressions(owner.expr, found, False, False))


def _is_compound(node: Any) -> bool:
    return getattr(node, "is_expression_type", bool)()


def _unnamed_nodes(root: Any) -> list[Any]:
    """The compound nodes that lie in no named expression."""
    nodes, seen = [root], set()
    for node in nodes:  # grows while it is read
        if _is_compound(node) and not node.is_named_expression_type() and id(node) not in seen:
            seen.add(id(node))
            nodes.extend(node.args[1:] if isinstance(node, ArrayNode) else node.args)
    return [node for node in nodes if id(node) in seen]


def _check_unedited(integral: Any) -> None:
    """Where it lacks variables that its rule gives, the set has only gained points since."""
    rule = internals.rule_of(integral)
    for index, member in integral.items() if rule is not None else ():
        assert rule is not None
        fresh = rule(integral.parent_block(), index)
        if not compare_expressions(fresh, member.expr) and _points_in(fresh) <= _points_in(member.expr):
            raise ModelError(
                f"Integral '{member.name}' was edited, which a new mesh would undo. "
                "Scale it or add to it where it is used, as in the objective."
            )


def _points_in(expression: Any) -> set[int]:
    return set(map(id, identify_variables(expression)))


def unedited_objectives(model: Any) -> list[tuple[Any, Callable[[Any, Any], Any]]]:
    """With an Integral in the model, Pyomo's schemes run the objectives' rules again. That would drop an edit."""
    if next(model.component_objects(Integral), None) is None:
        return []
    made = ((each, internals.rule_of(each.parent_component())) for each in model.component_data_objects(pyo.Objective))
    return [
        (objective, rule)
        for objective, rule in made
        if rule is not None and compare_expressions(rule(objective.parent_block(), objective.index()), objective.expr)
    ]


def integrate(model: Any, domain: Any, weights: dict[float, float]) -> None:
    """Rebuild the integrals over the new points, with Gauss quadrature over this domain."""
    for integral in model.component_objects(Integral):
        if integral.get_continuousset() is domain:
            internals.set_rule(integral, _quadrature(internals.integrand_of(integral), integral.loc, weights))
    if any("scheme" not in other.get_discretization_info() for other in model.component_objects(ContinuousSet)):
        return
    for integral in list(model.component_objects(Integral)):
        block = integral.parent_block()
        rule = internals.rule_of(integral)
        block.reclassify_component_type(integral, pyo.Expression)
        for index in integral.index_set() if rule else ():
            integral[index] = rule and rule(block, index)


def _quadrature(integrand: Callable[..., Any], place: int, weights: dict[float, float]) -> Callable[..., Any]:
    def rule(block: Any, *index: Any) -> Any:
        others = () if index == (None,) else index
        return sum(w * integrand(block, *others[:place], point, *others[place:]) for point, w in weights.items())

    vars(rule)["integrand"] = integrand
    return rule
