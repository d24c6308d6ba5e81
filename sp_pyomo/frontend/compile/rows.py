"""The active constraints of a model in Pyomo's standard form, lower ≤ body ≤ upper."""

from dataclasses import dataclass

import numpy as np
from pyomo.core.expr.numvalue import is_potentially_variable

from ...errors import ModelError
from ...nlp.functions.terms import ONE
from ...vectors import Indices, Mask, Vector
from ..expressions.internals import is_plain, numbers
from ..expressions.kinds import Classifier, Column, Kind, Node, operands, take
from ..expressions.summands import Summands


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

    def where(self, mask: Mask) -> "Side":
        return Side(self.rows[mask], take(self.nodes, np.flatnonzero(mask)))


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
        self._numbers = np.empty((2, self.count))  # the limits that are written as numbers
        self.mutable = self._read_numbers(0, self.lower, -np.inf), self._read_numbers(1, self.upper, np.inf)

    @property
    def bodies(self) -> Summands:
        return Summands.merge(self._bodies)

    def has_fixed_bounds(self) -> bool:
        """A ranged row may be bounded by a named Expression or a fixed variable, which can stop being data."""
        return all(node.is_fixed() for node in self._changeable_bounds)

    def bounds(self) -> tuple[Vector, Vector]:
        lower, upper = self._numbers.copy()
        for values, sides, missing in ((lower, self.mutable[0], -np.inf), (upper, self.mutable[1], np.inf)):
            for side in sides:
                values[side.rows] = numbers(side.nodes, missing)
        return lower, upper

    def bound_nodes(self, count: int) -> list[list[Node]]:
        """The lower and the upper bound of `count` rows as they were written."""
        nodes = [{row: node for side in sides for row, node in zip(side.rows.tolist(), side.nodes)}
                 for sides in (self.lower, self.upper)]  # fmt: skip
        return [list(map(side.get, range(count))) for side in nodes]

    def _read_numbers(self, place: int, sides: list[Side], missing: float) -> list[Side]:
        """Returns what is left of the sides."""
        self._numbers[place] = missing
        mutable = []
        for side in sides:
            if not is_plain(side.nodes):
                is_number = np.array([is_plain([node]) for node in side.nodes])
                mutable.append(side.where(~is_number))
                side = side.where(is_number)
            self._numbers[place, side.rows] = numbers(side.nodes, missing)
        return mutable

    def _add_relations(self, rows: Indices, left: Column, right: Column, is_equality: bool) -> None:
        right_is_data = self._is_data(right)
        above, below = [], []
        if len(plain := np.flatnonzero(right_is_data)):
            above.append(Side(rows[plain], take(right, plain)))
        if len(plain) == len(rows):
            self._add_bodies(rows, left, 1.0)
        else:
            left_is_data = self._is_data(left) & ~right_is_data
            mirrored, both = np.flatnonzero(left_is_data), np.flatnonzero(~(right_is_data | left_is_data))
            self._add_bodies(rows[~left_is_data], take(left, np.flatnonzero(~left_is_data)), 1.0)
            self._add_bodies(rows[mirrored], take(right, mirrored), 1.0)
            self._add_bodies(rows[both], take(right, both), -1.0)
            above.append(Side(rows[both], [0.0] * len(both)))
            below.append(Side(rows[mirrored], take(left, mirrored)))
        self.upper += above + below * is_equality
        self.lower += below + above * is_equality

    def _add_bodies(self, rows: Indices, nodes: Column, weight: float) -> None:
        if len(rows):
            self._bodies.append(Summands(nodes, rows, np.full(len(rows), weight, float), np.full(len(rows), ONE, int)))

    def _is_data(self, column: Column) -> Mask:
        mask = np.zeros(len(column), bool)
        for kind, where, _ in self._kinds.split(column):
            mask[where] = kind in (Kind.NUMBER, Kind.DATA)
        return mask
