"""NumPy's functions on nodes, under NumPy's own names of the arguments. Any other function or argument is refused."""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.exceptions import AxisError
from scipy import sparse

from ...errors import ModelError
from .graph import Constant, Joined, Lifted, Mapped, Norm, Picked, Term, positions
from .operations import common_shape, elementwise, picked, product, reshaped, summed, term_of

BLOCK = 8  # entries of a cumulative sum that are added directly, which bounds the length of a Jacobian's row


def call(function: Any, *given: Any, **named: Any) -> Term:
    name = f"np.{function.__name__}"
    if function not in FUNCTIONS:
        raise ModelError(
            f"{name} does not take array expressions. Write it with slices, @ and .sum(), or apply it to .value."
        )
    try:
        inspect.signature(FUNCTIONS[function]).bind(*given, **named)
    except TypeError as error:
        raise ModelError(f"{name} takes fewer arguments on array expressions: {error}.") from None
    return FUNCTIONS[function](*given, **named)


def _check_defaults(dtype: Any = None, out: Any = None, order: Any = "C") -> None:
    if out is not None or not (dtype is None or np.dtype(dtype) in (np.dtype(float), np.dtype(object))):
        raise ModelError("An array expression holds floats and is never written into. Leave out dtype and out.")
    if order not in ("C", "F", "c", "f", None):
        raise ModelError(f"An array expression has no layout in memory, so its order is 'C' or 'F', not {order!r}.")


def _axis_of(term: Term, axis: int) -> int:
    if not -len(term.shape) <= axis < len(term.shape):
        raise AxisError(axis, len(term.shape))
    return axis % len(term.shape)


def _along(term: Term, axis: int, key: Any) -> Term:
    return picked(term, (*[slice(None)] * _axis_of(term, axis), key))


def _number(value: float) -> Term:
    return Constant(np.array(value, float))


def _sum(a: Any, axis: Any = None, dtype: Any = None, out: Any = None, keepdims: bool = False) -> Term:
    _check_defaults(dtype, out)
    return summed(term_of(a), axis, keepdims)


def _mean(a: Any, axis: Any = None, dtype: Any = None, out: Any = None, keepdims: bool = False) -> Term:
    total = _sum(a, axis, dtype, out, keepdims)
    return elementwise("divide", total, _number(term_of(a).size / max(total.size, 1)))


def _reshape(a: Any, shape: Any = None, order: Any = "C", *, newshape: Any = None) -> Term:
    _check_defaults(order=order)
    return reshaped(term_of(a), newshape if shape is None else shape, order)


def _ravel(a: Any, order: Any = "C") -> Term:
    return _reshape(a, -1, order)


def _moved(function: Any, *given: Any, **named: Any) -> Term:
    """By a function that only moves the entries of its first argument."""
    first, *rest = given or [named.pop(next(iter(inspect.signature(function).parameters)))]
    _check_defaults(out=named.get("out"))
    term = term_of(first)
    return Picked(term, positions(term.shape, lambda array: function(array, *rest, **named)))


def _arranged(arrange: Callable[[list[Any]], Any], arrays: Any) -> Term:
    """`arrange` only moves the entries of several arrays."""
    terms = list(map(term_of, arrays))
    joined = Joined(terms)
    numbers = [start + np.arange(term.size).reshape(term.shape) for start, term in zip(joined.starts, terms)]
    try:
        return Picked(joined, arrange(numbers))
    except ValueError as error:
        raise ModelError(f"The shapes {', '.join(str(term.shape) for term in terms)} do not fit: {error}") from None


def _joined(function: Any, arrays: Any, axis: Any = 0) -> Term:
    return _arranged(partial(function, axis=axis), arrays)


def _where(condition: Any, x: Any, y: Any) -> Term:
    """An entry that is not chosen takes no part, so it may be undefined."""
    if np.asarray(condition).dtype.kind not in "biuf":
        raise ModelError("np.where needs a constant mask. A choice by the variables has no derivative.")
    return _arranged(lambda numbers: np.where(condition, *numbers), [x, y])


def _dot(a: Any, b: Any) -> Term:
    left, right = (each if sparse.issparse(each) else term_of(each) for each in (a, b))
    if not (left.shape and right.shape):
        return elementwise("multiply", term_of(a), term_of(b))
    if len(left.shape) > 1 and len(right.shape) > 2:
        raise ModelError("np.dot of an array of three axes or more is not taken. Use @, which broadcasts.")
    return product(left, right)


def _outer(a: Any, b: Any) -> Term:
    return elementwise("multiply", reshaped(term_of(a), (-1, 1)), _ravel(b))


def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Term:
    term = term_of(a)
    axis = _axis_of(term, axis)
    if n < 0:
        raise ModelError(f"The order of np.diff must be 0 or more, not {n}.")
    if n and (prepend is not None or append is not None):
        end = (*term.shape[:axis], 1, *term.shape[axis + 1 :])
        parts = [term_of(part) for part in (prepend, term, append) if part is not None]
        term = _joined(np.concatenate, [p if p.shape else _moved(np.broadcast_to, p, end) for p in parts], axis)
    for _ in range(n):
        term = elementwise("subtract", _along(term, axis, slice(1, None)), _along(term, axis, slice(-1)))
    return term


def _cumsum(a: Any, axis: int | None = None, dtype: Any = None, out: Any = None) -> Term:
    """By blocks. The blocks' totals and their own cumulative sum, which is shorter, become variables."""
    _check_defaults(dtype, out)
    term = _ravel(a) if axis is None else term_of(a)
    axis = _axis_of(term, axis or 0)
    count = term.shape[axis]
    blocks = math.ceil(count / BLOCK)
    within = sparse.csr_array(sparse.kron(sparse.eye_array(blocks or 1), np.tri(BLOCK)))[:count, :count]
    within.eliminate_zeros()
    if blocks <= 1:
        return Mapped(within, term, axis)
    totals = Lifted(Mapped(within[BLOCK - 1 : count - 1 : BLOCK], term, axis))
    ends = Lifted(_cumsum(totals, axis))
    later = np.arange(BLOCK, count)
    carried = sparse.csr_array((np.ones(len(later)), (later, later // BLOCK - 1)), (count, blocks - 1))
    return elementwise("add", Mapped(within, term, axis), Mapped(carried, ends, axis))


def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Term:
    term = term_of(y)
    axis = _axis_of(term, axis)
    widths = term_of(dx if x is None else x)
    if x is not None and len(widths.shape) == 1:
        widths = reshaped(widths, [-1 if at == axis else 1 for at in range(len(term.shape))])
    widths = widths if x is None else _diff(widths, axis=axis - len(term.shape))
    heights = elementwise("add", _along(term, axis, slice(1, None)), _along(term, axis, slice(-1)))
    return summed(elementwise("multiply", elementwise("multiply", heights, _number(0.5)), widths), axis)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Term:
    term = term_of(x)
    axes = len(term.shape) if axis is None else np.size(axis)
    if ord is None or (ord, axes) in ((2, 1), ("fro", 2)):
        return Norm(summed(elementwise("power", term, _number(2)), axis, keepdims))
    if axes != 1 or isinstance(ord, str) or not 1 <= ord < np.inf:
        raise ModelError(
            "np.linalg.norm takes a vector's p-norm with 1 <= p < inf, or a matrix's Frobenius norm. "
            "For the maximum norm, bound the entries by a new variable."
        )
    powers = elementwise("power", elementwise("absolute", term), _number(ord))
    return elementwise("power", summed(powers, axis, keepdims), _number(1 / ord))


def _cross(a: Any, b: Any, *, axis: int = -1) -> Term:
    left, right = (_moved(np.moveaxis, each, axis, -1) for each in (a, b))
    if left.shape[-1] != 3 or right.shape[-1] != 3:
        raise ModelError(f"np.cross needs vectors of three entries, and got the shapes {left.shape} and {right.shape}.")
    common_shape([left, right])
    turns = ([1, 2, 0], [2, 0, 1])
    products = (
        elementwise("multiply", _along(left, -1, own), _along(right, -1, other)) for own, other in (turns, turns[::-1])
    )
    return _moved(np.moveaxis, elementwise("subtract", *products), -1, axis)


MOVING: tuple[Any, ...] = (np.transpose, np.roll, np.flip, np.moveaxis, np.swapaxes, np.squeeze, np.expand_dims)
MOVING += (np.take, np.tile, np.repeat, np.broadcast_to, np.diagonal)
FUNCTIONS: dict[Any, Callable[..., Term]] = {
    **{function: partial(_moved, function) for function in MOVING},
    **{function: partial(_joined, function) for function in (np.concatenate, np.stack)},
    **{function: partial(_arranged, function) for function in (np.vstack, np.hstack, np.column_stack)},
    **{np.sum: _sum, np.mean: _mean, np.reshape: _reshape, np.ravel: _ravel, np.where: _where, np.dot: _dot},
    **{np.outer: _outer, np.diff: _diff, np.cumsum: _cumsum, np.linalg.norm: _norm, np.cross: _cross},
    **{vars(np)[name]: _trapezoid for name in ("trapezoid", "trapz") if name in vars(np)},  # renamed in NumPy 2
}
