"""The active constraints of a model in Pyomo's standard form, lower ≤ body ≤ upper."""

from dataclasses import dataclass

import numpy as np
from pyomo.core import Constraint
from pyomo.core.expr.numvalue import is_potentially_variable

from ..arrays.components import ArrayConstraint
from ..errors import ModelError
from ..functions.terms import ONE
from ..vectors import Indices, Mask, Vector
from .internals import is_active, is_kernel, numbers, stored_members
from .kinds import Classifier, Column, Kind, Node, operands, take
from .summands import Summands


def active_constraints(model: Node) -> list[Node]:
    if is_kernel(model):
        return list(model.component_data_objects(Constraint, active=True))
    rows: list[Node] = []
    has_references = False
    for component in model.component_objects(Constraint, active=True):
        has_references |= component.is_reference()
        if not isinstance(component, ArrayConstraint):
            rows.extend(filter(is_active, stored_members(component)))
    return list({id(row): row for row in rows}.values()) if has_references else rows


@dataclass(frozen=True, eq=False)
class AddedRow:
    """A row of the problem that is no Constraint of the model."""

    name: str
    expr: Node


@dataclass
class Side:
    """A bound of some rows, which may be mutable."""

    rows: Indices
    nodes: Column


class StandardForm:
    """What `to_bounded_expression` gives for each row, found for all rows at once.

    The body is the side that holds variables, or left − right if both do. The duals' signs depend on that.
    """

    def __init__(self, constraints: Column, relations: Column) -> None:
        self.count = len(constraints)
        self._kinds = Classifier()
        self._bodies: list[Summands] = []
        self.is_equation = np.zeros(self.count, bool)  # as written
        self._changeable_bounds: list[Node] = []
        self.lower: list[Side] = []
        self.upper: list[Side] = []
        for kind, where, nodes in self._kinds.split(relations):
            rows = np.arange(self.count)[where]
            if kind in (Kind.EQUALITY, Kind.INEQUALITY):
                left, right = operands(nodes)
                self.is_equation[rows] = kind is Kind.EQUALITY
                self._add_relations(rows, left, right, kind is Kind.EQUALITY)
                continue
            try:
                lower, bodies, upper = zip(*(row.to_bounded_expression() for row in take(constraints, rows)))
            except ValueError as error:
                raise ModelError(str(error)) from None
            self._add_bodies(rows, bodies, 1.0)
            self._changeable_bounds += [node for node in (*lower, *upper) if is_potentially_variable(node)]
            self.lower.append(Side(rows, lower))
            self.upper.append(Side(rows, upper))

    @property
    def bodies(self) -> Summands:
        return Summands.merge(self._bodies)

    def has_fixed_bounds(self) -> bool:
        """A ranged row may be bounded by a named Expression or a fixed variable, which can stop being data."""
        return all(node.is_fixed() for node in self._changeable_bounds)

    def bounds(self) -> tuple[Vector, Vector]:
        lower, upper = np.full(self.count, -np.inf), np.full(self.count, np.inf)
        for values, sides, missing in ((lower, self.lower, -np.inf), (upper, self.upper, np.inf)):
            for side in sides:
                values[side.rows] = numbers(side.nodes, missing)
        return lower, upper

    def bound_nodes(self, count: int) -> list[list[Node]]:
        """The lower and the upper bound of `count` rows as they were written."""
        nodes = [{row: node for side in sides for row, node in zip(side.rows.tolist(), side.nodes)}
                 for sides in (self.lower, self.upper)]  # fmt: skip
        return [list(map(side.get, range(count))) for side in nodes]

    def _add_relations(self, rows: Indices, left: Column, right: Column, is_equality: bool) -> None:
        right_is_data = self._is_data(right)
        left_is_data = self._is_data(left) & ~right_is_data
        plain, mirrored, both = map(np.flatnonzero, (right_is_data, left_is_data, ~right_is_data & ~left_is_data))
        self._add_bodies(rows[~left_is_data], take(left, np.flatnonzero(~left_is_data)), 1.0)
        self._add_bodies(rows[mirrored], take(right, mirrored), 1.0)
        self._add_bodies(rows[both], take(right, both), -1.0)
        above = [Side(rows[plain], take(right, plain)), Side(rows[both], [0.0] * len(both))]
        below = [Side(rows[mirrored], take(left, mirrored))]
        self.upper += above + below * is_equality
        self.lower += below + above * is_equality

    def _add_bodies(self, rows: Indices, nodes: Column, weight: float) -> None:
        self._bodies.append(Summands(nodes, rows, np.full(len(rows), weight), np.full(len(rows), ONE)))

    def _is_data(self, column: Column) -> Mask:
        mask = np.zeros(len(column), bool)
        for kind, where, _ in self._kinds.split(column):
            mask[where] = kind in (Kind.NUMBER, Kind.DATA)
        return mask
