"""NumPy's operations as nodes. Each says at once what is wrong with its operands, and what to write instead."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.exceptions import AxisError
from pyomo.core.base.indexed_component import IndexedComponent
from scipy import sparse

from ...errors import ModelError
from ...vectors import Vector
from .graph import Constant, Elementwise, Joined, Mapped, Norm, Picked, Relation, Scalars, Shape, Term, positions


def numbers_of(given: Any, what: str) -> Vector:
    """A copy, as floats."""
    given = given.toarray() if sparse.issparse(given) else given
    try:
        if np.iscomplexobj(given) or np.ma.is_masked(given) or np.asarray(given).dtype.kind in "SU":
            raise TypeError
        numbers = np.array(given, float)
    except (TypeError, ValueError):
        raise ModelError(f"{what} must hold real numbers, and this {type(given).__name__} does not.") from None
    if np.isnan(numbers).any():
        where = f" at {tuple(np.argwhere(np.isnan(numbers))[0].tolist())}" if numbers.ndim else ""
        raise ModelError(f"{what} holds NaN{where}. Replace it by a number, or leave that entry out by an index.")
    return numbers


def fitted(given: Any, shape: Shape, what: str) -> Vector:
    """A view that is broadcast to the shape."""
    numbers = numbers_of(given, what)
    try:
        return np.broadcast_to(numbers, shape)
    except ValueError:
        raise ModelError(f"{what} has the shape {numbers.shape}, which does not broadcast to {shape}.") from None


def term_of(given: Any) -> Term:
    if isinstance(own := getattr(given, "term", given), Term):
        return own
    if sparse.issparse(given):
        raise ModelError("A sparse matrix can only multiply an array expression, as in K @ y.")
    if isinstance(given, np.matrix):
        raise ModelError("An np.matrix gives * and ** another meaning, and always has two axes. Use np.asarray of it.")
    if isinstance(given, IndexedComponent) and given.is_indexed():
        given = _members_of(given)
    if getattr(given, "is_numeric_type", bool)():
        return Scalars([given], ())
    if isinstance(given, (list, tuple, np.ndarray)) and (array := np.asarray(given)).dtype.hasobject:
        nodes = array.reshape(-1).tolist()
        if any(hasattr(node, "is_numeric_type") for node in nodes):
            if not all(getattr(node, "is_numeric_type", lambda: True)() for node in nodes):
                raise ModelError("A list of array expressions is no array. Join them with np.stack or np.concatenate.")
            return Scalars(nodes, array.shape)
    return Constant(numbers_of(given, "An operand of an array expression"))


def _members_of(component: Any) -> Vector:
    """Each at its index, as Pyomo hands them to NumPy."""
    with suppress(AttributeError, IndexError, TypeError):
        if (members := np.asarray(component.__array__())).size == len(component):
            return members
    raise ModelError(
        f"'{component.name}' has no place for each member in an array, which takes the indices 0, 1, 2 and so on. "
        f"For the order of its set, use np.array(list({component.name}.values()))."
    )


def common_shape(terms: Sequence[Term]) -> Shape:
    try:
        return np.broadcast_shapes(*(term.shape for term in terms))
    except ValueError:
        shapes = " and ".join(str(term.shape) for term in terms)
        raise ModelError(
            f"The shapes {shapes} do not broadcast together. Slice one, transpose it, or add an axis as in a[:, None]."
        ) from None


def elementwise(ufunc: str, *operands: Term) -> Term:
    shape = common_shape(operands)
    first, last = operands[0], operands[-1]
    if ufunc == "divide" and isinstance(last, Constant) and not last.numbers.all():
        raise ModelError("An array expression is divided by 0. Leave those entries out by an index.")
    if ufunc == "power" and isinstance(last, Constant) and shape == first.shape:
        if (last.numbers == 1).all():
            return first
        if isinstance(first, Norm) and (last.numbers == 2).all():
            return first.operands[0]
    if ufunc == "add" and isinstance(first, Elementwise) and first.ufunc == "add":  # so that a long sum is not deep
        operands = (*first.operands, last)
    return Elementwise(ufunc, operands, shape)


def reshaped(term: Term, shape: Any, order: Any = "C") -> Term:
    try:
        return Picked(term, np.arange(term.size).reshape(term.shape).reshape(shape, order=order))
    except ValueError:
        raise ModelError(f"The {term.size} entries of the shape {term.shape} do not fill the shape {shape}.") from None


def picked(term: Term, key: Any) -> Term:
    return Picked(term, positions(term.shape, lambda array: array[key]))


def summed(term: Term, axis: Any, keepdims: bool = False) -> Term:
    try:
        every = np.arange(len(term.shape))
        axes = every.tolist() if axis is None else every[np.atleast_1d(axis)].tolist()
    except IndexError:
        raise AxisError(f"an array of the shape {term.shape} has no axis {axis}") from None
    if len(set(axes)) < len(axes):
        raise ModelError(f"The axes {axis} name one axis twice.")
    shape = [1 if at in axes else length for at, length in enumerate(term.shape) if keepdims or at not in axes]
    if len(axes) == len(term.shape):
        term, axes = Joined([term]), [0]
    for at in axes:
        count = term.shape[at]
        term = Mapped(sparse.csr_array((np.ones(count), np.arange(count), [0, count]), (1, count)), term, at)
    return reshaped(term, shape)


def product(left: Any, right: Any) -> Term:
    """left @ right, where each is a node or a sparse matrix."""
    if not (left.shape and right.shape) or left.shape[-1] != right.shape[-min(len(right.shape), 2)]:
        raise ModelError(
            f"The shapes {left.shape} and {right.shape} do not fit for @, which sums over the last axis of the first "
            "and the second to last of the second. Transpose one with .T, or write * for a product by entries."
        )
    if (matrix := _as_matrix(left)) is not None:
        term, axis = Mapped(matrix, right, max(len(right.shape) - 2, 0)), max(len(right.shape) - 2, 0)
        return term if len(left.shape) == 2 else picked(term, (*[slice(None)] * axis, 0))
    if (matrix := _as_matrix(right)) is not None:
        is_vector = len(right.shape) == 1
        term = Mapped(matrix if is_vector else matrix.T.tocsr(), left, len(left.shape) - 1)
        return picked(term, (..., 0)) if is_vector else term
    if len(right.shape) == 1:
        return summed(elementwise("multiply", left, right), -1)
    right = right if len(left.shape) == 1 else picked(right, (..., None, slice(None), slice(None)))
    return summed(elementwise("multiply", picked(left, (..., None)), right), -2)


def _as_matrix(operand: Any) -> Any:
    if isinstance(operand, Constant) and len(operand.shape) <= 2:
        return sparse.csr_array(np.atleast_2d(operand.numbers))
    if not sparse.issparse(operand):
        return None
    matrix = sparse.csr_array(operand.reshape(1, -1) if len(operand.shape) == 1 else operand, copy=True)
    matrix.data = numbers_of(matrix.data, "A sparse matrix's list of entries")
    matrix.eliminate_zeros()
    return matrix


def related(left: Term, right: Term, is_equation: bool) -> Relation:
    """left = right or left ≤ right. As in Pyomo, the body is the side with variables, which sets the dual's sign."""
    shape = common_shape([left, right])
    if left.has_variables and right.has_variables:
        left, right = elementwise("subtract", left, right), Constant(np.zeros(()))
    if right.has_variables:
        return Relation(left, right, left if is_equation else None, shape)
    return Relation(right if is_equation else None, left, right, shape)


def ranged(lower: Term | None, body: Term, upper: Term | None) -> Relation:
    sides = [side for side in (lower, upper) if side is not None]
    if any(side.has_variables for side in sides):
        raise ModelError("An ArrayConstraint takes no variable in the sides of (lower, body, upper). Write two.")
    return Relation(lower, body, upper, common_shape([body, *sides]))
