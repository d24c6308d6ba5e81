"""Read a cost as a constant plus weighted squares of residuals."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr.compare import compare_expressions
from scipy import sparse

from ...modelling.arrays.graph import (
    Constant,
    Elementwise,
    Mapped,
    Picked,
    Scalars,
    Stored,
    Term,
    broadcast_from,
    outline,
    terms_below,
)
from ...modelling.arrays.nodes import current, described
from ...nlp.optimality.sizes import ROUNDING
from ...vectors import Matrix, Vector, join
from ..compile.compiled import CompiledModel
from ..expressions.array_terms import Uses
from ..expressions.kinds import Kind, Node
from ..expressions.leaves import Leaves
from ..expressions.summands import Splitter, Summands
from .quantities import VectorFunction

LARGEST_FORM = 1000  # residuals that a full matrix of weights may couple, whose root is dense
SHOWN = 60  # characters of a term


class OtherForm(Exception):
    """Says which part of the cost is no weighted square."""


class Residuals(NamedTuple):
    """The cost is a constant plus the sum of their squares. Those of weight 0 are left out."""

    values: Vector
    jacobian: Matrix


class _Form(NamedTuple):
    """Σ weights · left · right, where both factors are linear in `base`, as in r @ (W @ r)."""

    uses: Uses
    base: Term
    first: int  # the row of its first entry


class Squares:
    def __init__(self, compiled: CompiledModel) -> None:
        """Raises OtherForm."""
        self._leaves = leaves = Leaves(compiled.model)
        parts = Splitter(leaves)
        parts.split(Summands.of([compiled.objective.expr], weight=compiled.sense))
        if any(len(entries.rows) for entries in parts.linear) or parts.lifted_arrays:
            raise OtherForm("it has a term that is linear in a variable")
        for node in Summands.merge([*parts.absolute, *parts.calls, *parts.tangled]).nodes[:1]:
            raise _no_square(node)
        for uses in parts.absolute_arrays:
            raise _no_square(f"abs of {described(uses.term)}")
        terms = Summands.merge(parts.nonlinear)
        pairs = list(map(self._as_square, terms.nodes))
        self._further = leaves.data.mutable([factor for _, factor in pairs])  # weights that a product holds inside
        self._weights = [(terms.coefficients, terms.factors)]
        count, arrays, forms = len(pairs), [], []
        for uses in (uses for uses in parts.nonlinear_arrays if len(uses.at)):
            if _is_square(uses.term):
                arrays.append(Uses.of(uses.term.operands[0], uses.below(0).at, count))
                self._weights.append((uses.coefficients, uses.factors))
                count += len(uses.at)
            else:
                forms.append(uses)
        self._forms = []
        for uses in forms:
            self._forms.append(_Form(uses, base := _common_base(uses.term), count))
            arrays.append(Uses.of(base, np.arange(base.size), count))
            count += base.size
        self._function = VectorFunction(compiled, leaves, Summands.of([base for base, _ in pairs]), arrays, count)

    def at(self, x: Vector, units: Vector) -> Residuals:
        """Raises OtherForm if the weights are not positive."""
        values, jacobian = self._function.at(x, units)
        data = self._function.data
        weights = join(coefficients * data[factors] for coefficients, factors in self._weights)
        weights[: len(self._further)] *= data[self._further]
        roots = _diagonal_root(weights)
        if self._forms:
            roots = sparse.block_diag([roots, *(_root(_matrix_of(form.uses, data)) for form in self._forms)], "csr")
        return Residuals(roots @ values, roots @ jacobian)

    def _as_square(self, node: Node) -> tuple[Node, Node]:
        """The residual, and a factor on its square."""
        kind = self._leaves.kinds.of(node)
        if kind is Kind.POWER and self._leaves.kinds.of(node.arg(1)) is Kind.NUMBER and node.arg(1) == 2:
            return node.arg(0), 1.0
        if kind is Kind.PRODUCT:
            (left, first), (right, second) = map(self._without_data, node.args)
            if left is right or compare_expressions(left, right):
                return left, first * second
        raise _no_square(node)

    def _without_data(self, node: Node) -> tuple[Node, Node]:
        """The node as a product of a part and data."""
        kind = self._leaves.kinds.of(node)
        if kind in (Kind.PRODUCT, Kind.DIVISION):
            left, right = node.args
            is_data = self._leaves.is_data([left, right])
            if is_data[1] or (is_data[0] and kind is Kind.PRODUCT):
                part, factor = self._without_data(left if is_data[1] else right)
                return part, factor / right if kind is Kind.DIVISION else factor * (right if is_data[1] else left)
        return node, 1.0


def _no_square(term: Any) -> OtherForm:
    text = str(term)
    return OtherForm(f"its term {text if len(text) <= SHOWN else text[: SHOWN - 1] + '…'} is no square")


def _is_square(term: Any) -> bool:
    first, last = term.operands[0], term.operands[-1]
    if term.ufunc == "power":
        return isinstance(last, Constant) and bool((last.numbers == 2).all())
    return term.ufunc == "multiply" and _is_alike(first, last)


def _is_alike(first: Term, second: Term) -> bool:
    def leaves(root: Term) -> Iterator[int]:
        for term in terms_below(root):
            yield from map(id, term.nodes) if isinstance(term, Scalars) else [id(term)] * isinstance(term, Stored)

    return first is second or (list(leaves(first)) == list(leaves(second)) and outline([first]) == outline([second]))


def _common_base(term: Any) -> Term:
    bases = [_linear_map(operand)[0] for operand in term.operands]
    if term.ufunc != "multiply" or not _is_alike(*bases):
        raise _no_square(f"{term.ufunc} of {described(term)}")
    return bases[0]


def _linear_map(term: Term) -> tuple[Term, Matrix]:
    """The node below all selections, matrices and factors of data, and the matrix that gives the term from it."""
    operands, identity = term.operands, sparse.eye_array
    if isinstance(term, Picked):
        below, step = operands[0], identity(operands[0].size, format="csr")[term.index.reshape(-1)]
    elif isinstance(term, Mapped):
        before, after = (int(np.prod(part)) for part in (term.shape[: term.axis], term.shape[term.axis + 1 :]))
        below, step = operands[0], sparse.kron(identity(before), sparse.kron(term.matrix, identity(after)))
    elif _is_scaled(term):
        below, datum = operands if operands[0].has_variables else operands[::-1]
        factors = getattr(np, term.ufunc)(np.ones(term.shape), current(datum))  # type: ignore[attr-defined]
        entries = np.arange(term.size), broadcast_from(below.shape, term.shape, np.arange(term.size))
        step = sparse.csr_array((factors.reshape(-1), entries), (term.size, below.size))
    else:
        return term, identity(term.size, format="csr")
    base, matrix = _linear_map(below)
    return base, sparse.csr_array(step @ matrix)


def _is_scaled(term: Term) -> bool:
    if not isinstance(term, Elementwise):
        return False
    kinds = [operand.has_variables for operand in term.operands]
    return (term.ufunc, kinds) in (("multiply", [False, True]), ("multiply", [True, False]), ("divide", [True, False]))


def _matrix_of(uses: Uses, data: Vector) -> Matrix:
    left, right = (_linear_map(side.term)[1][side.at] for side in map(uses.below, (0, 1)))
    matrix = left.T @ sparse.diags_array(uses.coefficients * data[uses.factors]) @ right
    return sparse.csr_array(matrix + matrix.T) / 2


def _diagonal_root(weights: Vector) -> Matrix:
    if (weights < 0).any():
        raise OtherForm("a square has a negative weight")
    kept = np.flatnonzero(weights)
    return sparse.csr_array((np.sqrt(weights[kept]), kept, np.arange(len(kept) + 1)), (len(kept), len(weights)))


def _root(weights: Matrix) -> Matrix:
    """R with RᵀR = W, and as many rows as W has rank."""
    diagonal = weights.diagonal()
    if weights.count_nonzero() == np.count_nonzero(diagonal):
        return _diagonal_root(diagonal)
    scale = _diagonal_root(diagonal)
    if scale.shape[0] > LARGEST_FORM:
        raise OtherForm(f"a full matrix of weights couples over {LARGEST_FORM:,} residuals")
    inverse = scale.power(-1)
    values, vectors = np.linalg.eigh((inverse @ weights @ inverse.T).toarray())
    noise = ROUNDING * len(values) * values.max(initial=0.0)
    if values.min(initial=0.0) < -noise or abs(weights[diagonal == 0]).sum():
        raise OtherForm("its matrix of weights is not positive semidefinite")
    return sparse.csr_array((vectors[:, values > noise] * np.sqrt(values[values > noise])).T) @ scale
