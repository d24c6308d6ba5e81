"""ArrayVar, ArrayParam and ArrayConstraint."""

import math
from numbers import Integral
from typing import Any, NoReturn

import numpy as np
from pyomo.core.base.component import Component
from pyomo.core.base.constraint import ScalarConstraint
from pyomo.core.expr import EqualityExpression, InequalityExpression

from ..errors import ModelError
from ..machine import check_room
from ..vectors import Indices, Vector
from .expressions import Array, ArrayScalar, Comparison, current, described, term_of
from .graph import Relation, Shape, Stored, Unknowns, positions
from .operations import common_shape, numbers_of, related

ENTRY_BYTES = 40  # for a variable's value, bounds and positions in a few slices


class _ArrayComponent(Array, Component):
    term: Any

    def __init__(self, ctype: type, keywords: dict[str, Any]) -> None:
        Component.__init__(self, ctype=ctype, **keywords)

    def construct(self, data: Any = None) -> None:
        self._constructed = True

    @property
    def value(self) -> Vector:
        return self.term.numbers

    @value.setter
    def value(self, given: Any) -> None:
        self.set_value(given)

    def __str__(self) -> str:
        return str(self.name)

    def _pprint(self) -> tuple[list[tuple[str, Any]], None, None, None]:
        return [("Shape", self.shape), ("Values", _span(self.value))], None, None, None


class ArrayVar(_ArrayComponent):
    """Continuous variables of one shape. `initialize` and both `bounds` broadcast to it; NaN stands for no value."""

    def __init__(self, shape: int | Shape, *, initialize: Any = None, bounds: Any = None, **keywords: Any) -> None:
        super().__init__(ArrayVar, keywords)
        lengths = tuple(shape) if isinstance(shape, (tuple, list)) else (shape,)
        if not (lengths and all(isinstance(length, Integral) and int(length) >= 0 for length in lengths)):
            raise ModelError(f"An ArrayVar's shape must be a whole number or a tuple of them, not {shape!r}.")
        check_room(ENTRY_BYTES * math.prod(map(int, lengths)), f"An ArrayVar of the shape {lengths}")
        self.term = Unknowns(self, np.full(lengths, np.nan))
        self.set_value(initialize)
        self.bounds = (None, None) if bounds is None else bounds

    @property
    def bounds(self) -> tuple[Vector, Vector]:
        return self.lb, self.ub

    @bounds.setter
    def bounds(self, given: Any) -> None:
        if not (isinstance(given, (tuple, list)) and len(given) == 2):
            raise ModelError(f"The bounds of '{self}' must be a pair (lower, upper), with None for no bound.")
        self.setlb(given[0])
        self.setub(given[1])

    def _pprint(self) -> tuple[list[tuple[str, Any]], None, None, None]:
        own = [
            ("Lower", _span(self.term.lower)),
            ("Upper", _span(self.term.upper)),
            ("Fixed", self.term.is_fixed.sum()),
        ]
        return super()._pprint()[0] + own, None, None, None


class ArrayParam(_ArrayComponent):
    """Data that can change between solves, through `value`. The shape stays."""

    def __init__(self, initialize: Any, **keywords: Any) -> None:
        super().__init__(ArrayParam, keywords)
        numbers = np.asarray(numbers_of(initialize, "An ArrayParam"), order="C")
        if not numbers.ndim:
            raise ModelError("An ArrayParam needs an array. For one number, use pyo.Param(mutable=True).")
        self.term = Stored(self, numbers)


class _Violation(ArrayScalar):
    """The largest violation of an ArrayConstraint, which is all that Pyomo's own tools see of it."""

    def __init__(self, relation: Relation) -> None:
        super().__init__(relation.body)
        self._relation = relation

    def __call__(self, exception: bool = True) -> float:
        lower, body, upper, _ = self._relation
        values = current(body)
        sides = ((sign * (values - current(side))) for sign, side in ((-1, lower), (1, upper)) if side is not None)
        return float(np.max([0.0, *(side.max(initial=0.0) for side in sides)]))

    @property
    def fixed(self) -> bool:
        return False

    def is_fixed(self) -> bool:
        return False

    def __str__(self) -> str:
        return f"violation({described(self.term)})"


class ArrayConstraint(ScalarConstraint):
    """`expr` is a comparison of arrays or (lower, body, upper), and `rule` a function of the block that returns one.

    To Pyomo it is one Constraint with a leaf that no other solver can write, so none can leave it out.
    """

    def __init__(self, *, expr: Any = None, rule: Any = None, **keywords: Any) -> None:
        if (expr is None) == (rule is None):
            raise ModelError("An ArrayConstraint needs either expr= or rule=.")
        ScalarConstraint.__init__(self, **keywords)
        self._source = rule if expr is None else Comparison(_relation_of(expr))

    def construct(self, data: Any = None) -> None:
        if not self._constructed:
            super().construct(data)
            source, self._source = self._source, None
            self.set_value(source if isinstance(source, Comparison) else source(self.parent_block()))

    def set_value(self, expr: Any) -> None:
        self.relation = _relation_of(expr)
        self.is_on = np.ones(self.shape, bool)
        self.dual = np.broadcast_to(np.nan, self.shape)
        super().set_value(InequalityExpression((_Violation(self.relation), 0), False))

    @property
    def shape(self) -> Shape:
        return self.relation.shape

    def __getitem__(self, key: Any) -> Any:
        return self if key is None else Rows(self, positions(self.shape, lambda array: array[key]))

    def _pprint(self) -> tuple[list[tuple[str, Any]], None, None, None]:
        state = [("Shape", self.shape), ("Body", described(self.relation.body))]
        return [*state, ("Active", self.active * int(self.is_on.sum()))], None, None, None

    def activate(self) -> None:
        super().activate()
        self.is_on[...] = True


class Rows:
    """Some entries of an ArrayConstraint."""

    def __init__(self, constraint: ArrayConstraint, index: Indices) -> None:
        self.constraint = constraint
        self.index = index

    @property
    def dual(self) -> Any:
        return self.constraint.dual.flat[self.index]

    @property
    def active(self) -> Any:
        return self.constraint.is_on.flat[self.index] & self.constraint.active

    def activate(self) -> None:
        if not (constraint := self.constraint).active:
            constraint.activate()
            constraint.is_on[...] = False
        constraint.is_on.flat[self.index] = True

    def deactivate(self) -> None:
        self.constraint.is_on.flat[self.index] = False


def _relation_of(expr: Any) -> Relation:
    if isinstance(expr, Comparison):
        return expr.relation
    if isinstance(expr, (EqualityExpression, InequalityExpression)):
        left, right = map(term_of, expr.args)
        return related(left, right, isinstance(expr, EqualityExpression))
    if not (isinstance(expr, tuple) and len(expr) == 3):
        _refuse(f"needs a comparison by ==, <= or >=, or (lower, body, upper), not {type(expr).__name__}")
    lower, upper = (None if side is None else term_of(side) for side in expr[::2])
    sides = [side for side in (lower, upper) if side is not None]
    if any(side.has_variables for side in sides):
        _refuse("takes no variable in the sides of (lower, body, upper). Write two constraints")
    return Relation(lower, body := term_of(expr[1]), upper, common_shape([body, *sides]))


def _refuse(reason: str) -> NoReturn:
    raise ModelError(f"An ArrayConstraint {reason}.")


def _span(numbers: Vector) -> str:
    known = numbers[~np.isnan(numbers)]
    return " to ".join(dict.fromkeys([f"{known.min():g}", f"{known.max():g}"])) if known.size else "None"
