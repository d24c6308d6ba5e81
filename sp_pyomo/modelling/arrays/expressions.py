"""What users hold: arrays that follow NumPy, single numbers of them that Pyomo can use, and comparisons."""

import sys
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from pyomo.core.expr import EqualityExpression, InequalityExpression
from pyomo.core.expr.numvalue import NumericValue
from scipy import sparse

from ...errors import ModelError
from ...vectors import Vector
from . import numpy_functions, operations
from .editing import Editable
from .graph import FUNCTIONS, Constant, Norm, Relation, Shape, Term
from .nodes import ArrayNode, described
from .operations import term_of
from .refusals import Closed

ARITHMETIC = ("add", "subtract", "multiply", "divide", "power", "negative", "absolute")
POWERS = {"square": 2.0, "reciprocal": -1.0, "positive": 1.0}
ALIASES = {"fabs": "absolute", "float_power": "power"}
OPERATORS = {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "pow": "power"}
COMPARISONS = {"eq": "equal", "le": "less_equal", "ge": "greater_equal", "lt": "less", "gt": "greater"}
# The methods that are NumPy's functions of the same names.
METHODS = ("sum", "mean", "cumsum", "dot", "ravel", "squeeze", "swapaxes", "take", "repeat", "diagonal")


def wrapped(term: Term) -> Any:
    return Array(term) if term.shape else ArrayScalar(term) if term.has_variables else ArrayDatum(term)


def applied(ufunc: str, *given: Any) -> Any:
    ufunc = ALIASES.get(ufunc, ufunc)
    if ufunc == "matmul":
        if all(len(getattr(each, "shape", ())) == 2 for each in given):  # then an np.matrix means what an array does
            given = tuple(np.asarray(each) if isinstance(each, np.matrix) else each for each in given)
        return wrapped(operations.product(*(each if sparse.issparse(each) else term_of(each) for each in given)))
    terms = list(map(term_of, given))
    if ufunc in ("equal", "less_equal", "greater_equal"):
        left, right = terms[::-1] if ufunc == "greater_equal" else terms
        if left.shape or right.shape:
            return Comparison(left, right, ufunc == "equal")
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


class Entries(Editable, Closed):
    """What arrays and their single numbers share."""

    __pandas_priority__ = 5000  # above a DataFrame's, whose operators then leave the operation to this class

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *given: Any, **keywords: Any) -> Any:
        if method != "__call__" or keywords:
            raise ModelError(
                f"np.{ufunc.__name__} cannot reduce or write into an array here. Use .sum(), or a = a + b."
            )
        return applied(ufunc.__name__, *given)

    def __array_function__(self, function: Any, _types: Any, given: tuple[Any, ...], named: dict[str, Any]) -> Any:
        if function in (np.shape, np.ndim, np.size) and given:
            return function(np.broadcast_to(0, self.shape), *given[1:], **named)
        return wrapped(numpy_functions.call(function, *given, **named))

    @property
    def shape(self) -> Shape:
        return self.term.shape

    def __str__(self) -> str:
        return described(self.term)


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
        return wrapped(numpy_functions.call(np.transpose, self, axes[0] if len(axes) == 1 else axes or None))

    def reshape(self, *shape: Any, **named: Any) -> Any:
        return wrapped(numpy_functions.call(np.reshape, self, shape[0] if len(shape) == 1 else shape, **named))

    def flatten(self, order: str = "C") -> Any:
        return self.ravel(order)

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
        """NumPy calls this wherever it does not leave the operation to this class."""
        caller = sys._getframe(1)
        if caller.f_globals.get("__name__", "").startswith("scipy.sparse") and "matmul" in caller.f_code.co_name:
            return np.array(None)  # one object is the only sign by which a sparse matrix leaves K @ y to y
        raise ModelError(
            f"'{self}' is an expression, which NumPy and pandas cannot convert; its .value holds its numbers. Write "
            "A @ y for A.dot(y), with a NumPy array or a sparse matrix A, and np.stack([y, z]) for a list of arrays."
        )

    def nargs(self) -> int:
        """Pyomo's quicksum returns a sum of more than one argument as it is."""
        return 2

    def _op(self, function: Any, _: Any) -> Any:
        """Pyomo's own functions, such as pyo.exp, call this on what they do not know."""
        return applied(next(ufunc for ufunc, name in FUNCTIONS.items() if name == function.__name__), self)

    def is_numeric_type(self) -> bool:
        """To Pyomo, whose operators then leave the operation to this class."""
        return False

    def is_expression_type(self, *_: Any) -> bool:
        """Pyomo's own components ask this."""
        raise ModelError(f"Pyomo needs one number in the place of '{self}'. Take an entry or .sum().")

    def __repr__(self) -> str:
        return f"<{self}>"


class ArrayScalar(Entries, ArrayNode):
    """One number of an array expression, as a node of Pyomo's expressions."""

    __hash__ = object.__hash__

    def __init__(self, term: Term) -> None:
        self.term = term

    @property
    def roots(self) -> list[Term]:
        return [self.term]

    def rebuilt(self, roots: list[Term]) -> Any:
        return wrapped(*roots)

    def __call__(self, exception: bool = True) -> float | None:
        if not np.isnan(number := float(self.value)):
            return number
        if exception:
            raise ValueError(f"'{self}' has no value.")
        return None

    def _is_fixed(self, values: Any) -> bool:
        return self.fixed if self.is_variable_entry else super()._is_fixed(values)


class ArrayDatum(ArrayScalar):
    """One without variables. Pyomo tells data by their class, and moves them to a constraint's side."""

    __hash__ = object.__hash__

    def is_potentially_variable(self) -> bool:
        return False


class Comparison:
    """left = right, or left ≤ right."""

    def __init__(self, left: Term, right: Term, is_equation: bool) -> None:
        self._sides = left, right
        self.relation: Relation = operations.related(left, right, is_equation)

    def up_to(self, upper: Any) -> "Comparison":
        """left ≤ right ≤ upper."""
        self.relation = operations.ranged(*self._sides, term_of(upper))
        return self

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
        is_array = isinstance(other, (list, tuple)) or bool(getattr(other, "ndim", 0))
        if is_scalar and not (is_array or (ufunc == "power" and isinstance(self.term, Norm))):
            return getattr(NumericValue, name)(self, other)
        if ufunc in ("equal", "not_equal") and (other is None or isinstance(other, str)):
            return NotImplemented
        return applied(ufunc, other, self) if is_reflected else applied(ufunc, self, other)

    return operate


def _method(function: Any) -> Callable[..., Any]:
    return lambda *given, **named: wrapped(numpy_functions.call(function, *given, **named))


def _give_operators(owner: type, ufuncs: dict[str, str]) -> None:
    for short, ufunc in ufuncs.items():
        for side in ("",) if short in (*COMPARISONS, "ne") else ("", "r"):
            name = f"__{side}{short}__"
            setattr(owner, name, _operator(name, ufunc, bool(side), owner is ArrayScalar))


_give_operators(Array, OPERATORS | COMPARISONS | {"matmul": "matmul", "ne": "not_equal"})
_give_operators(Array, {"floordiv": "floor_divide", "mod": "remainder"})  # to refuse them by name
_give_operators(ArrayScalar, OPERATORS | COMPARISONS)
for _name in METHODS:
    setattr(Array, _name, _method(getattr(np, _name)))
