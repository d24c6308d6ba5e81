"""Turn the objective and the rows of a model into two vector functions over the variables they use."""

from dataclasses import dataclass

import numpy as np
from pyomo.core import Var

from ..problem.arrays import Indices, join
from ..problem.function import VectorFunction
from ..problem.terms import Entries
from .kinds import Column, Kind, Node, operands
from .leaves import Leaves
from .shapes import group_terms
from .summands import Splitter, Summands


@dataclass
class Lifted:
    """The variable s and the row argument − s = 0 that turn |argument| into |s|."""

    variable: Node
    argument: Node
    owner: int  # the row that holds the abs, or -1 for the objective


@dataclass
class Functions:
    cost: VectorFunction
    rows: VectorFunction  # the model's rows, then one for each lifted argument
    used: Indices  # of the leaves' variables, one for each column
    lifted: list[Lifted]
    has_abs: bool  # as a summand, lifted or not


def build_functions(
    leaves: Leaves, objective: Node, sense: float, bodies: Summands, count: int, lift_abs: bool
) -> Functions:
    cost, rows = Splitter(leaves), Splitter(leaves)
    cost.split(Summands.of([objective], weight=sense))
    rows.split(bodies)
    lifted: list[Lifted] = []
    kinks: list[list[Entries]] = [[], []]
    for splitter, found in zip((cost, rows), kinks):
        while splitter.absolute:  # a lifted argument may hold an abs of its own
            terms = splitter.absolute.pop()
            inner = list(operands(terms.nodes)[0])
            general = _not_free_variables(leaves, inner)
            if lift_abs:
                first_row, places = count + len(lifted), np.flatnonzero(general)
                variables = [_new_variable() for _ in places]
                arguments = [inner[place] for place in places]
                owners = terms.rows[places].tolist() if splitter is rows else [-1] * len(places)
                lifted += map(Lifted, variables, arguments, owners)
                rows.split(Summands.of(arguments, first_row))
                rows.split(Summands.of(variables, first_row, weight=-1.0))
                for place, variable in zip(places, variables):
                    inner[place] = variable
                terms = terms.holding(inner)
            else:
                splitter.nonlinear.append(terms.where(general))
                terms = terms.holding(inner).where(~general)
            found.append(terms.entries(leaves.indices(terms.nodes)))

    parts = [
        (_merge(s.constants), _merge(s.linear), _merge(found), group_terms(Summands.merge(s.nonlinear), leaves))
        for s, found in zip((cost, rows), kinks)
    ]
    references = [entries for _, linear, absolute, groups in parts
                  for entries in (linear, absolute, *(group.entries for group in groups))]  # fmt: skip
    is_used = np.zeros(len(leaves.variables), bool)
    for entries in references:
        is_used[entries.columns] = True
    column_of = np.cumsum(is_used) - 1
    for entries in references:
        entries.columns = column_of[entries.columns]
    used = np.flatnonzero(is_used)
    shapes = (1, len(used)), (count + len(lifted), len(used))
    return Functions(
        VectorFunction(shapes[0], *parts[0]), VectorFunction(shapes[1], *parts[1]), used, lifted, any(kinks)
    )


def _not_free_variables(leaves: Leaves, column: Column) -> Indices:
    mask = np.ones(len(column), bool)
    for kind, where, nodes in leaves.kinds.split(column):
        if kind is Kind.VARIABLE:
            mask[where] = leaves.fixed_among(nodes)
    return mask


def _new_variable() -> Node:
    variable = Var(name="the argument of abs")
    variable.construct()
    return variable


def _merge(parts: list[Entries]) -> Entries:
    return Entries(
        join((part.rows for part in parts), int),
        join((part.columns for part in parts), int),
        join(part.coefficients for part in parts),
        join((part.factors for part in parts), int),
    )
