"""Which variable and which constraint takes the place of which, when a plan moves on in time."""

from collections.abc import Iterable, Iterator
from itertools import compress
from numbers import Integral
from typing import Any

import numpy as np
from pyomo.core import Constraint, Var
from pyomo.core.base.set import SetData

from ...errors import OptionError
from ...modelling.arrays.components import ArrayConstraint, ArrayVar
from ...options import is_number
from ...vectors import Indices, Vector
from ..compile.array_parts import Span
from ..compile.compiled import CompiledModel
from ..compile.element_ends import members_over
from ..expressions.internals import fixed_flags, put_value, stored_value
from ..expressions.kinds import Node

SAME_TIME = 1e-4  # of the shift: pyomo.dae rounds its points to six decimals


class Shift:
    """Past the end, variables take their last value and multipliers stay, since those depend on the quadrature."""

    def __init__(self, model: Node, time: Any, by: float, axis: int | None) -> None:
        if not (is_number(by) and 0 < by < np.inf):
            raise OptionError(f"'by' must be a positive distance in time, not {by!r}.")
        if not (axis is None or isinstance(axis, Integral)):
            raise OptionError(f"'axis' must be a whole number, not {axis!r}.")
        self._model, self._time, self._axis = model, time, axis
        arrays: list[Any] = (
            [] if axis is None else [each for each in model.component_objects(ArrayVar) if self._length(each)]
        )
        self._points = _points_of(time) if time is not None else np.arange(max(map(self._length, arrays), default=0))
        self._arrays = [array for array in arrays if self._spans_time(array)]
        self._later = dict(zip(self._points.tolist(), self._later_points(by)))
        pairs = [(own, source) for own, source, _ in self._pairs(Var)]
        self._variables, self._sources = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
        if not (pairs or self._arrays):
            raise OptionError("No variable is indexed by 'time', and no ArrayVar runs over it along 'axis'.")
        self._entries = int(np.searchsorted(self._points, self._later[self._points[0]]))
        self._places: tuple[CompiledModel, Indices, Indices] | None = None

    def move_values(self) -> None:
        """Of the model's free variables."""
        is_free = (~fixed_flags(self._variables)).tolist()
        values = list(map(stored_value, compress(self._sources, is_free)))
        list(map(put_value, compress(self._variables, is_free), values))
        for array in self._arrays:
            array.term.numbers = np.where(array.fixed, array.value, self._moved(array.value))

    def places(self, compiled: CompiledModel) -> tuple[Indices, Indices]:
        """For each column and for each row, the one whose numbers it takes."""
        if self._places is None or self._places[0] is not compiled:
            columns, rows = np.arange(compiled.problem.n), np.arange(compiled.problem.m)
            row_places = {id(row): place for place, row in enumerate(compiled.constraints)}
            later_rows = ((own, source) for own, source, is_beyond in self._pairs(Constraint) if not is_beyond)
            _fill(columns, compiled.scalar_places, zip(self._variables, self._sources))
            _fill(rows, row_places, later_rows)
            for numbers, spans in ((columns, compiled.arrays), (rows, compiled.array_rows.spans)):
                self._fill_arrays(numbers, spans)
            self._places = compiled, columns, rows
        return self._places[1:]

    def _later_points(self, by: float) -> list[float]:
        """The nearest to each point's later time, or infinity beyond the end."""
        points, goals = self._points, self._points + by
        if len(points) < 2 or np.abs(points - goals[0]).min() > SAME_TIME * by:
            raise OptionError(f"'by' must lead from the first point in time to another, and {by:g} does not.")
        nearest = points[np.searchsorted((points[1:] + points[:-1]) / 2, goals)]
        return np.where(goals > points[-1] + SAME_TIME * by, np.inf, nearest).tolist()

    def _pairs(self, ctype: type) -> Iterator[tuple[Node, Node, bool]]:
        """Each member with its source, and whether its later time lies beyond the last member."""
        paths: dict[tuple, dict[float, Node]] = {}
        for key, point, member in (
            members_over(self._model, self._time, ctype) if isinstance(self._time, SetData) else ()
        ):
            paths.setdefault(key, {})[point] = member
        for path in paths.values():
            last = max(path)
            for point, member in path.items():
                later = self._later[point]
                yield member, path.get(min(later, last), member), later > last

    def _fill_arrays(self, numbers: Indices, spans: list[Span]) -> None:
        for span in spans:
            if isinstance(span.component, (ArrayVar, ArrayConstraint)) and self._spans_time(span.term):
                sources = span.of(self._moved(span.spread(np.arange(len(numbers)), -1)))
                numbers[span.places] = np.where(sources < 0, numbers[span.places], sources)

    def _moved(self, values: Vector) -> Vector:
        return values.take(np.arange(self._length(values)) + self._entries, self._axis, mode="clip")

    def _length(self, array: Any) -> int:
        return (
            array.shape[self._axis]
            if self._axis is not None and -len(array.shape) <= self._axis < len(array.shape)
            else 0
        )

    def _spans_time(self, array: Any) -> bool:
        """With an entry for each point, or for each step between two."""
        return self._length(array) > 1 and len(self._points) - self._length(array) in (0, 1)


def _points_of(time: Any) -> Vector:
    points: list[Any] = list(time) if isinstance(time, Iterable) else [None]
    if not all(map(is_number, points)) or (np.diff(points) <= 0).any():
        raise OptionError(f"'time' must be an ordered set of rising numbers, and '{time}' is none.")
    return np.array(points, float)


def _fill(numbers: Indices, places: dict[int, int], pairs: Iterable[tuple[Node, Node]]) -> None:
    for own, source in pairs:
        if id(own) in places and id(source) in places:
            numbers[places[id(own)]] = places[id(source)]
