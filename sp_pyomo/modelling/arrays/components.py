"""ArrayVar, ArrayParam and ArrayConstraint."""

import math
from numbers import Integral
from typing import Any, NoReturn

import numpy as np
from pyomo.core.base.component import Component
from pyomo.core.base.constraint import ScalarConstraint
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression

from ...errors import ModelError
from ...machine import check_room
from ...vectors import Indices, Mask, Vector
from .expressions import Array, Comparison
from .graph import Relation, Shape, Stored, Unknowns, positions
from .hooks import holds_array, install
from .nodes import Violation, described
from .operations import numbers_of, ranged, related, term_of
from .refusals import EXPAND, Closed, Copy

ENTRY_BYTES = 40  # for a variable's value, bounds and positions in a few slices


class _ArrayComponent(Array, Component):
    term: Any

    def __new__(cls, *_: Any, **keywords: Any) -> Any:
        install(ArrayVar, ArrayParam)  # here, and not in __init__, to cover an array that is unpickled
        return _Reference() if "ctype" in keywords else super().__new__(cls)

    def __init__(self, ctype: type, keywords: dict[str, Any]) -> None:
        for keyword in keywords.keys() - {"name", "doc"}:
            raise ModelError(
                f"An {ctype.__name__} takes no '{keyword}'. It holds real numbers, which bounds may limit."
            )
        Component.__init__(self, ctype=ctype, **keywords)

    def construct(self, data: Any = None) -> None:
        self._constructed = True

    def is_variable_type(self) -> bool:
        return self.term.has_variables

    is_potentially_variable = is_variable_type

    def is_fixed(self) -> bool:
        return not self.term.has_variables or bool(self.fixed)

    def is_constant(self, *_: Any) -> bool:
        return False

    is_expression_type = is_constant

    def __str__(self) -> str:
        return str(self.name)

    def _pprint(self) -> tuple[list[tuple[str, Any]], None, None, None]:
        return [("Shape", self.shape), ("Values", _span(self.value))], None, None, None


class _Reference(_ArrayComponent):
    """What `pyo.Reference(array)` gives: it calls the array's class with a ctype, and then sets `referent`."""

    def __init__(self) -> None:
        super().__init__(_Reference, {})

    def _refer(self, array: _ArrayComponent) -> None:
        self.term = array.term
        del self._data  # Pyomo's table of members, which an array has not

    referent = property(lambda self: self.term.component, _refer)


class ArrayVar(_ArrayComponent):
    """Continuous variables of one shape. `initialize` and both `bounds` broadcast to it."""

    def __init__(self, shape: int | Shape, *, initialize: Any = None, bounds: Any = None, **keywords: Any) -> None:
        super().__init__(ArrayVar, keywords)
        lengths = tuple(shape) if isinstance(shape, (tuple, list)) else (shape,)
        if not (lengths and all(isinstance(length, Integral) and int(length) >= 0 for length in lengths)):
            raise ModelError(f"An ArrayVar's shape must be a whole number or a tuple of them, not {shape!r}.")
        check_room(ENTRY_BYTES * math.prod(map(int, lengths)), f"An ArrayVar of the shape {lengths}")
        self.term = Unknowns(self, np.full(lengths, np.nan))
        self.set_value(initialize)
        self.bounds = (None, None) if bounds is None else bounds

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


class ArrayConstraint(ScalarConstraint):
    """`expr` is a comparison of arrays or (lower, body, upper), and `rule` a function of the block that returns one.

    To Pyomo it is one Constraint with a node that no other solver can write, so none can leave it out.
    """

    def __init__(self, *, expr: Any = None, rule: Any = None, **keywords: Any) -> None:
        if (expr is None) == (rule is None):
            raise ModelError("An ArrayConstraint needs either expr= or rule=.")
        install(ArrayVar, ArrayParam)
        ScalarConstraint.__init__(self, **keywords)
        self._source: Any = rule if expr is None else _violation_of(expr) <= 0

    def construct(self, data: Any = None) -> None:
        if not self._constructed:
            super().construct(data)
            source, self._source = self._source, None
            self.set_value(source if isinstance(source, InequalityExpression) else source(self.parent_block()))

    def set_value(self, expr: Any) -> None:
        """As in Pyomo, entries that are deactivated stay so."""
        violation = _violation_of(expr)
        if len(self) and violation.relation.shape == self.shape:
            violation.is_on = self.is_on
        self.dual = np.broadcast_to(np.nan, violation.relation.shape)
        super().set_value(violation <= 0)

    @property
    def relation(self) -> Relation:
        return self.expr.arg(0).relation

    @property
    def is_on(self) -> Mask:
        return self.expr.arg(0).is_on

    @property
    def shape(self) -> Shape:
        return self.relation.shape

    def __getitem__(self, key: Any) -> Any:
        if key is None or key is ...:  # Pyomo's own, for a scalar component and for a Reference to it
            return super().__getitem__(key)
        return Rows(self, positions(self.shape, lambda array: array[key]))

    def __setitem__(self, key: Any, expr: Any) -> None:
        if key is not None:
            _refuse("is rewritten as a whole. Deactivate these entries, and write them as another constraint")
        self.set_value(expr)

    def _pprint(self) -> tuple[list[tuple[str, Any]], None, None, None]:
        state = [("Shape", self.shape), ("Body", described(self.relation.body))]
        return [*state, ("Active", self.active * int(self.is_on.sum()))], None, None, None

    def activate(self) -> None:
        super().activate()
        self.is_on[...] = True


class Rows(Closed):
    """Some entries of an ArrayConstraint."""

    def __init__(self, constraint: ArrayConstraint, index: Indices) -> None:
        self._constraint = constraint
        self._index = index

    @property
    def dual(self) -> Any:
        return Copy.of(np.broadcast_to(self._constraint.dual, self._constraint.shape).flat[self._index])

    @property
    def active(self) -> Any:
        return Copy.of(self._constraint.is_on.flat[self._index] & self._constraint.active)

    def activate(self) -> None:
        if not (constraint := self._constraint).active:
            constraint.activate()
            constraint.is_on[...] = False
        constraint.is_on.flat[self._index] = True

    def deactivate(self) -> None:
        self._constraint.is_on.flat[self._index] = False

    def __str__(self) -> str:
        return f"entries of {self._constraint.name}"


def _violation_of(expr: Any) -> Violation:
    is_pyomos = isinstance(expr, (EqualityExpression, InequalityExpression, RangedExpression))
    parts = expr.args if is_pyomos else expr if isinstance(expr, tuple) else ()
    if isinstance(expr, InequalityExpression):
        parts = (None, *parts)
    if any(holds_array(part, Violation) for part in parts):  # from another ArrayConstraint, or from a tool
        if not (len(parts) == 3 and parts[0] is None and isinstance(parts[1], Violation) and _is_zero(parts[2])):
            _refuse(f"shows Pyomo only its largest violation, and cannot be rewritten from that. {EXPAND[:-1]}")
        return Violation(parts[1].relation, parts[1].is_on.copy())
    if np.any(getattr(expr, "strict", False)):
        _refuse("cannot keep a strict inequality. Use <= or >=")
    if isinstance(expr, Comparison):
        relation = expr.relation
    elif isinstance(expr, (EqualityExpression, InequalityExpression)):
        left, right = map(term_of, expr.args)
        relation = related(left, right, isinstance(expr, EqualityExpression))
    elif len(parts) == 3:
        lower, upper = (None if side is None else term_of(side) for side in parts[::2])
        relation = ranged(lower, term_of(parts[1]), upper)
    else:
        _refuse(f"needs a comparison by ==, <= or >=, or (lower, body, upper), not {type(expr).__name__}")
    return Violation(relation, np.ones(relation.shape, bool))


def _is_zero(side: Any) -> bool:
    is_number = isinstance(side, (int, float)) or getattr(side, "is_constant", bool)()
    return is_number and float(side) == 0


def _refuse(reason: str) -> NoReturn:
    raise ModelError(f"An ArrayConstraint {reason}.")


def _span(numbers: Vector) -> str:
    known = numbers[~np.isnan(numbers)]
    return " to ".join(dict.fromkeys([f"{known.min():g}", f"{known.max():g}"])) if known.size else "None"
