"""Gauss collocation has no controls at the ends of its elements, but a Pyomo model does. This determines them."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.contrib.incidence_analysis import get_incident_variables
from pyomo.core.expr.visitor import identify_variables
from pyomo.dae import DerivativeVar
from pyomo.dae.flatten import flatten_dae_components
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from .gauss_rule import GaussRule

UNMATCHED = 100  # the price of leaving an equation without a variable


def determine_ends(
    model: Any, domain: Any, states: set[int], ends: list[float], stages: list[list[float]], rule: GaussRule
) -> None:
    """Add a row for each variable at an element's end that no equation there determines.

    It continues the polynomial through the stages. A limited variable repeats the nearest stage
    instead, because an overshoot of the polynomial would hit the limit and change the optimum.
    """
    paths = [
        path
        for ctype in (pyo.Var, DerivativeVar)
        for path in flatten_dae_components(model, domain, ctype)[1]
        if (variable := _at(path, ends[0])) is not None and id(variable.parent_component()) not in states
    ]
    families = flatten_dae_components(model, domain, pyo.Constraint, active=True)[1]
    rows = pyo.ConstraintList()
    model.add_component(unique_component_name(model, f"{domain.local_name}_end_eq"), rows)
    in_use = {id(variable) for row in _rows_at(families, stages[0][0]) for variable in identify_variables(row.body)}
    paths = [path for path in paths if id(_at(path, stages[0][0])) in in_use]

    for index, end in enumerate(ends):
        element, nearest, weights = (
            (stages[index - 1], -1, rule.control_end) if index else (stages[0], 0, rule.control_start)
        )
        here = _rows_at(families, end)
        limited = {id(variable) for row in here if not row.equality for variable in identify_variables(row.body)}
        free = [path for path in paths if not path[end].fixed]
        for position in _undetermined([path[end] for path in free], [row for row in here if row.equality]):
            path = free[position]
            if path[end].has_lb() or path[end].has_ub() or id(path[end]) in limited:
                rows.add(path[end] == path[element[nearest]])
            else:
                rows.add(path[end] == sum(weight * path[t] for weight, t in zip(np.ravel(weights).tolist(), element)))


def _at(path: Any, point: float) -> Any:
    return path[point] if point in path else None  # noqa: SIM401  (`get` would create the member)


def _rows_at(families: list[Any], point: float) -> list[Any]:
    return [row for family in families if (row := _at(family, point)) is not None and row.active]


def _undetermined(variables: list[Any], equations: list[Any]) -> list[int]:
    """Match equations to the variables that they are most likely to define, and return those left over."""
    column_of, count = {id(variable): j for j, variable in enumerate(variables)}, len(variables)
    prices = sparse.lil_array((len(equations), count + len(equations)))
    for i, equation in enumerate(equations):
        prices[i, count + i] = UNMATCHED
        members = [variable for variable in identify_variables(equation.body) if id(variable) in column_of]
        derivatives = [variable for variable in members if isinstance(variable.parent_component(), DerivativeVar)]
        has_choice = len(members) > 1 and not derivatives
        linear = {id(v) for v in get_incident_variables(equation.body, linear_only=True)} if has_choice else set()
        for variable in members:
            price = 4 - 2 * (id(variable) in linear) + (variable.has_lb() or variable.has_ub())
            prices[i, column_of[id(variable)]] = 1 if isinstance(variable.parent_component(), DerivativeVar) else price
    matched = set(min_weight_full_bipartite_matching(prices.tocsr())[1].tolist()) if equations else set()
    return [j for j in range(count) if j not in matched]
