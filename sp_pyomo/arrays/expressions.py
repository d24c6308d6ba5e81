"""What users hold: arrays that follow NumPy, single numbers of them that Pyomo can use, and comparisons."""

from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from pyomo.core import value as value_of
from pyomo.core.expr import EqualityExpression, InequalityExpression
from pyomo.core.expr.numvalue import NumericValue
from scipy import sparse

from ..errors import ModelError
from ..vectors import Indices, Vector
from . import operations
from .graph import (
    FUNCTIONS,
    Constant,
    Picked,
    Relation,
    Scalars,
    Shape,
    Stored,
    Term,
    Unknowns,
    entry_name,
    evaluated,
    positions,
    terms_below,
)

ARITHMETIC = ("add", "subtract", "multiply", "divide", "power", "negative", "absolute")
POWERS = {"square": 2.0, "reciprocal": -1.0, "positive": 1.0}
ALIASES = {"fabs": "absolute", "float_power": "power"}
OPERATORS = {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "pow": "power"}
COMPARISONS = {"eq": "equal", "le": "less_equal", "ge": "greater_equal", "lt": "less", "gt": "greater"}
JOINING = (np.concatenate, np.stack, np.vstack, np.hstack, np.column_stack)
MOVING = (np.transpose, np.ravel, np.roll, np.flip, np.moveaxis, np.swapaxes, np.squeeze, np.expand_dims, np.take)


def term_of(given: Any) -> Term:
    return given.term if isinstance(given, Entries) else operations.leaf(given)


def wrapped(term: Term) -> Any:
    return Array(term) if term.shape else ArrayScalar(term)


def current(term: Term) -> Vector:
    """At the components' values, with NaN where one has none."""

    def compute(below: Term, *operands: Vector) -> Vector:
        if isinstance(below, Scalars):
            return np.array([value_of(node, exception=False) for node in below.nodes], float).reshape(below.shape)
        return below.computed(*operands)

    return evaluated(term, compute)


def applied(ufunc: str, *given: Any) -> Any:
    ufunc = ALIASES.get(ufunc, ufunc)
    if ufunc == "matmul":
        return wrapped(operations.product(*(each if sparse.issparse(each) else term_of(each) for each in given)))
    terms = list(map(term_of, given))
    if ufunc in ("equal", "less_equal", "greater_equal"):
        left, right = terms[::-1] if ufunc == "greater_equal" else terms
        if left.shape or right.shape:
            return Comparison(operations.related(left, right, ufunc == "equal"))
        sides = tuple(float(side.numbers) if isinstance(side, Constant) else wrapped(side) for side in (left, right))
        return EqualityExpression(sides) if ufunc == "equal" else InequalityExpression(sides, False)
    if ufunc in POWERS:
        return applied("power", *given, POWERS[ufunc])
    if ufunc in ("less", "greater", "not_equal"):
        raise ModelError("Arrays are compared by ==, <= or >=. A solver cannot keep a strict inequality.")
    if ufunc not in (*ARITHMETIC, *FUNCTIONS):
        known = ", ".join(["abs", *FUNCTIONS])
        raise ModelError(f"np.{ufunc} does not take array expressions. Write it with + - * / ** @ and these: {known}.")
    return wrapped(operations.elementwise(ufunc, *terms))


class Entries:
    """What arrays and their single numbers share. Entries of a component can be set, bounded and fixed."""

    term: Term

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *given: Any, **keywords: Any) -> Any:
        if method != "__call__" or keywords:
            raise ModelError(
                f"np.{ufunc.__name__} cannot reduce or write into an array here. Use .sum(), or a = a + b."
            )
        return applied(ufunc.__name__, *given)

    @property
    def shape(self) -> Shape:
        return self.term.shape

    @property
    def value(self) -> Any:
        return current(self.term)[()]

    @value.setter
    def value(self, given: Any) -> None:
        self.set_value(given)

    def set_value(self, given: Any, skip_validation: bool = False) -> None:
        """None takes a variable's values away."""
        stored, at = self.selection(Stored, "set")
        if given is None and isinstance(stored, Unknowns):
            given, skip_validation = np.nan, True
        numbers = given if skip_validation else operations.fitted(given, self.shape, f"The value of '{self}'")
        stored.numbers = _changed(stored.numbers, at, numbers)

    def fix(self, given: Any = None) -> None:
        unknowns, at = self.selection(Unknowns, "fixed")
        if given is not None:
            self.set_value(given)
        unknowns.is_fixed.reshape(-1)[at] = True

    def unfix(self) -> None:
        unknowns, at = self.selection(Unknowns, "freed")
        unknowns.is_fixed.reshape(-1)[at] = False

    free = unfix

    @property
    def fixed(self) -> Any:
        return self._read("is_fixed")

    @property
    def lb(self) -> Any:
        return self._read("lower")

    @property
    def ub(self) -> Any:
        return self._read("upper")

    def setlb(self, given: Any) -> None:
        self._set_bound("lower", -np.inf if given is None else given)

    def setub(self, given: Any) -> None:
        self._set_bound("upper", np.inf if given is None else given)

    def selection(self, kind: type, purpose: str) -> tuple[Any, Indices | slice]:
        """The component's node, and the flat positions of these entries in it."""
        term = self.term
        base, at = (term.operands[0], term.index) if isinstance(term, Picked) else (term, slice(None))
        if not isinstance(base, kind):
            owner = "an ArrayVar" if kind is Unknowns else "an ArrayVar or an ArrayParam"
            raise ModelError(f"Only entries of {owner} can be {purpose}, and '{self}' is something else.")
        return base, at

    def _read(self, name: str) -> Any:
        unknowns, at = self.selection(Unknowns, "bounded or fixed")
        found = np.array(getattr(unknowns, name).flat[at]).reshape(self.shape)
        return found if self.shape else found.item()

    def _set_bound(self, name: str, given: Any) -> None:
        unknowns, at = self.selection(Unknowns, "bounded")
        numbers = operations.fitted(given, self.shape, f"The {name} bound of '{self}'")
        setattr(unknowns, name, numbers if isinstance(at, slice) else _changed(getattr(unknowns, name), at, numbers))

    def __str__(self) -> str:
        return described(self.term)


def _changed(old: Vector, at: Indices | slice, numbers: Any) -> Vector:
    """All entries at once give a new array, so that values which were read before stay as they were."""
    if isinstance(at, slice):
        return np.array(np.broadcast_to(numbers, old.shape), float, order="C")
    new = np.require(old, requirements=["C", "W"])
    new.reshape(-1)[at] = numbers
    return new


def described(term: Term) -> str:
    if isinstance(term, Picked) and isinstance(stored := term.operands[0], Stored) and not term.shape:
        return entry_name(stored.component.name, stored.shape, int(term.index))
    names = dict.fromkeys(below.component.name for below in terms_below(term) if isinstance(below, Stored))
    return f"{f'array{list(term.shape)}' if term.shape else 'number'}({', '.join(names)})"


class Array(Entries):
    __array_priority__ = 1000
    __hash__ = object.__hash__

    def __init__(self, term: Term) -> None:
        self.term = term

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return self.term.size

    @property
    def T(self) -> Any:
        return self.transpose()

    def transpose(self, *axes: Any) -> Any:
        return wrapped(Picked(self.term, positions(self.shape, lambda array: array.transpose(*axes))))

    def reshape(self, *shape: Any) -> Any:
        return wrapped(operations.reshaped(self.term, shape[0] if len(shape) == 1 else shape))

    def ravel(self) -> Any:
        return self.reshape(-1)

    flatten = ravel

    def sum(self, axis: Any = None, keepdims: bool = False) -> Any:
        return wrapped(operations.summed(self.term, axis, keepdims))

    def mean(self, axis: Any = None, keepdims: bool = False) -> Any:
        return wrapped(operations.mean(self.term, axis, keepdims))

    def __getitem__(self, key: Any) -> Any:
        return wrapped(operations.picked(self.term, key))

    def __setitem__(self, key: Any, given: Any) -> None:
        self[key].set_value(given)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

    def __neg__(self) -> Any:
        return applied("negative", self)

    def __pos__(self) -> Any:
        return self

    def __abs__(self) -> Any:
        return applied("absolute", self)

    def __call__(self, exception: bool = True) -> Vector:
        return self.value

    def __float__(self) -> NoReturn:
        raise ModelError(f"'{self}' is no number. Use NumPy's functions on it, as in np.exp(y), or take .sum().")

    def __array__(self, dtype: Any = None, copy: Any = None) -> Vector:
        """One object, which makes a sparse matrix leave its product to this class."""
        if dtype not in (None, object):
            raise ModelError(f"'{self}' is an expression and holds no numbers. Its .value does.")
        holder = np.empty((), object)
        holder[()] = self
        return holder

    def __array_function__(self, function: Any, _types: Any, given: tuple[Any, ...], named: dict[str, Any]) -> Any:
        first, *rest = given
        if function in (np.sum, np.mean, np.reshape):
            return getattr(first, function.__name__)(*rest, **named)
        if function in (np.shape, np.ndim, np.size):
            return function(np.broadcast_to(0, self.shape), *rest, **named)
        if function in JOINING:
            return wrapped(operations.arranged(function, list(map(term_of, first)), *rest, **named))
        if function in MOVING:
            return wrapped(Picked(self.term, positions(self.shape, lambda array: function(array, *rest, **named))))
        raise ModelError(
            f"np.{function.__name__} does not take array expressions. Write it with slices, @ and .sum(), "
            "or apply it to .value."
        )

    def _op(self, function: Any, _: Any) -> Any:
        """Pyomo's own functions, such as pyo.exp, call this on what they do not know."""
        return applied(next(ufunc for ufunc, name in FUNCTIONS.items() if name == function.__name__), self)

    def is_numeric_type(self) -> bool:
        """To Pyomo, whose operators then leave the operation to this class."""
        return False

    def __repr__(self) -> str:
        return f"<{self}>"


class ArrayScalar(Entries, NumericValue):
    """One number of an array expression, as a leaf of Pyomo's expressions."""

    __hash__ = object.__hash__

    def __init__(self, term: Term) -> None:
        self.term = term

    def __call__(self, exception: bool = True) -> float | None:
        if not np.isnan(number := float(current(self.term))):
            return number
        if exception:
            raise ValueError(f"'{self}' has no value.")
        return None

    @property
    def fixed(self) -> bool:
        is_entry = isinstance(self.term, Picked) and isinstance(self.term.operands[0], Unknowns)
        return is_entry and self._read("is_fixed")

    def getname(self, *_: Any, **__: Any) -> str:
        return str(self)

    def to_string(self, *_: Any, **__: Any) -> str:
        return str(self)

    def is_fixed(self) -> bool:
        return not self.term.has_variables

    def is_potentially_variable(self) -> bool:
        return True

    def _compute_polynomial_degree(self, _: Any) -> None:
        return None

    def parent_component(self) -> NoReturn:
        """Pyomo's writers ask this of a leaf that they take for a variable."""
        raise ModelError(
            f"Only 'sp' and 'sp.ipopt' solve arrays such as '{self}'. Apply 'sp.expand' for other solvers."
        )

    def __repr__(self) -> str:
        return f"<{self}>"


class Comparison:
    def __init__(self, relation: Relation) -> None:
        self.relation = relation

    def __bool__(self) -> NoReturn:
        raise ModelError(
            "A comparison of arrays is neither true nor false. For lower <= y <= upper write "
            "sp.ArrayConstraint(expr=(lower, y, upper)); to compare numbers, use .value."
        )

    def is_expression_type(self, *_: Any) -> NoReturn:
        """Pyomo's own components ask this."""
        raise ModelError("A comparison of arrays belongs in an sp.ArrayConstraint.")

    def __repr__(self) -> str:
        return f"<comparison of {described(self.relation.body)}>"


def _operator(name: str, ufunc: str, is_reflected: bool, is_scalar: bool) -> Callable[[Any, Any], Any]:
    def operate(self: Any, other: Any) -> Any:
        if is_scalar and not (isinstance(other, Array) or (isinstance(other, np.ndarray) and other.ndim)):
            return getattr(NumericValue, name)(self, other)
        if ufunc in ("equal", "not_equal") and (other is None or isinstance(other, str)):
            return NotImplemented
        return applied(ufunc, other, self) if is_reflected else applied(ufunc, self, other)

    return operate


def _give_operators(owner: type, ufuncs: dict[str, str]) -> None:
    for short, ufunc in ufuncs.items():
        for side in ("",) if short in (*COMPARISONS, "ne") else ("", "r"):
            name = f"__{side}{short}__"
            setattr(owner, name, _operator(name, ufunc, bool(side), owner is ArrayScalar))


_give_operators(Array, OPERATORS | COMPARISONS | {"matmul": "matmul", "ne": "not_equal"})
_give_operators(ArrayScalar, OPERATORS | COMPARISONS)
