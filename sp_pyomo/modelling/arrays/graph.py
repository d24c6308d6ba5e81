"""The nodes of an array expression, and their values. Every shape is known, and checked, as a node is made."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...vectors import Indices, Matrix, Vector

Shape = tuple[int, ...]
# Pyomo's name for each function, by NumPy's.
FUNCTIONS = {name: name for name in ("exp", "log", "log10", "sqrt", "ceil", "floor", "sin", "cos", "tan")}
FUNCTIONS |= {name: name for name in ("sinh", "cosh", "tanh")}
FUNCTIONS |= {f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}


class Term:
    """A node. `operands` are the nodes below it."""

    shape: Shape
    operands: tuple["Term", ...] = ()
    height = 0
    has_variables = False

    def _set_operands(self, shape: Shape, operands: Sequence["Term"]) -> None:
        self.shape = shape
        self.operands = tuple(operands)
        self.height = 1 + max(operand.height for operand in operands)
        self.has_variables = any(operand.has_variables for operand in operands)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def computed(self, *operands: Vector) -> Vector:
        """Its value, from those of its operands."""
        raise NotImplementedError


class Constant(Term):
    def __init__(self, numbers: Vector) -> None:
        self.numbers = numbers
        self.shape = numbers.shape

    def computed(self, *_: Vector) -> Vector:
        return self.numbers


class Scalars(Term):
    """Ordinary Pyomo variables, Params or expressions."""

    def __init__(self, nodes: list[Any], shape: Shape) -> None:
        self.nodes = nodes
        self.shape = shape
        self.has_variables = any(getattr(node, "is_potentially_variable", bool)() for node in nodes)


class Stored(Term):
    """The numbers of a component. NaN stands for no value."""

    is_shared = False  # the user holds `numbers`, so an edit must not write into them
    is_expanded = False  # scalar components stand in its place

    def __init__(self, component: Any, numbers: Vector) -> None:
        self.component = component
        self.numbers = numbers
        self.shape = numbers.shape

    def computed(self, *_: Vector) -> Vector:
        return self.numbers

    def __deepcopy__(self, memo: dict[int, Any]) -> "Stored":
        """The clone of a block shares the components outside it, and so their numbers."""
        if copy.deepcopy(self.component, memo) is self.component:
            return self
        if id(self) not in memo:
            memo[id(self)] = twin = copy.copy(self)
            vars(twin).update(copy.deepcopy(vars(self), memo))
        return memo[id(self)]


class Unknowns(Stored):
    has_variables = True

    def __init__(self, component: Any, numbers: Vector) -> None:
        super().__init__(component, numbers)
        self.lower, self.upper = np.broadcast_to(-np.inf, self.shape), np.broadcast_to(np.inf, self.shape)
        self.is_fixed = np.zeros(self.shape, bool)


class Picked(Term):
    """Any selection or arrangement of an operand's entries: `index` holds their flat positions."""

    index: Indices

    def __init__(self, operand: Term, index: Indices) -> None:
        if isinstance(operand, Picked):
            index = operand.index.reshape(-1)[index]
            operand = operand.operands[0]
        self.index = np.asarray(index, order="C")
        self._set_operands(self.index.shape, [operand])

    def computed(self, *operands: Vector) -> Vector:
        return operands[0].reshape(-1)[self.index.reshape(-1)].reshape(self.shape)


class Joined(Term):
    """The entries of its operands, one after another."""

    def __init__(self, operands: Sequence[Term]) -> None:
        self.starts = np.cumsum([0, *(operand.size for operand in operands)])
        self._set_operands((int(self.starts[-1]),), operands)

    def computed(self, *operands: Vector) -> Vector:
        return np.concatenate(operands, axis=None)


class Mapped(Term):
    """A sparse matrix applied along one axis. A sum is such a matrix too."""

    def __init__(self, matrix: Matrix, operand: Term, axis: int) -> None:
        self.matrix = matrix
        self.axis = axis
        self._set_operands((*operand.shape[:axis], matrix.shape[0], *operand.shape[axis + 1 :]), [operand])

    def computed(self, *operands: Vector) -> Vector:
        moved = np.moveaxis(operands[0], self.axis, 0)
        product = self.times(moved.reshape(len(moved), math.prod(moved.shape[1:])))
        return np.moveaxis(product.reshape(len(product), *moved.shape[1:]), 0, self.axis)

    def times(self, columns: Vector) -> Vector:
        if not columns.dtype.hasobject:
            return self.matrix @ columns
        starts, at, weights = self.matrix.indptr, self.matrix.indices, self.matrix.data.tolist()
        product = np.empty((self.matrix.shape[0], columns.shape[1]), object)
        for row, column in np.ndindex(product.shape):
            product[row, column] = sum(weights[k] * columns[at[k], column] for k in range(starts[row], starts[row + 1]))
        return product


class Elementwise(Term):
    """`ufunc` is NumPy's name for it. Only "add" takes more than two operands."""

    def __init__(self, ufunc: str, operands: Sequence[Term], shape: Shape) -> None:
        self.ufunc = ufunc
        self._set_operands(shape, operands)

    def getname(self) -> str:
        return FUNCTIONS[self.ufunc]

    def computed(self, *operands: Vector) -> Vector:
        if self.ufunc == "add":
            return np.asarray(sum(operands[1:], operands[0]))
        if np.iscomplexobj(operands[0]) and self.ufunc in ("absolute", "ceil", "floor"):  # for the complex step
            real = operands[0].real
            return np.sign(real) * operands[0] if self.ufunc == "absolute" else getattr(np, self.ufunc)(real)
        return np.asarray(getattr(np, self.ufunc)(*operands))


class Norm(Elementwise):
    """The root of a sum of squares. Its square is that sum, which has a derivative at 0."""

    def __init__(self, squares: Term) -> None:
        super().__init__("sqrt", [squares], squares.shape)


class Lifted(Term):
    """Its operand, whose entries get a variable and an equation each, so that what uses them stays sparse."""

    def __init__(self, operand: Term) -> None:
        self._set_operands(operand.shape, [operand])

    def computed(self, *operands: Vector) -> Vector:
        return operands[0]


class Relation(NamedTuple):
    """lower ≤ body ≤ upper, where neither side holds a variable. An equation has one node for both sides."""

    lower: Term | None
    body: Term
    upper: Term | None
    shape: Shape


def terms_below(*roots: Term) -> Iterator[Term]:
    """Each once, operands first."""
    found = list({id(root): root for root in roots}.values())
    seen = set(map(id, found))
    for term in found:  # grows while it is read
        found += [below for below in term.operands if id(below) not in seen and not seen.add(id(below))]  # type: ignore[func-returns-value]
    return iter(sorted(found, key=lambda term: term.height))


def substituted(roots: Sequence[Term], changes: dict[int, Term]) -> list[Term]:
    """With other nodes of the same shapes in the place of those whose ids are given."""
    changes = dict(changes)
    for term in terms_below(*roots):
        if any(id(operand) in changes for operand in term.operands):
            changes[id(term)] = new = copy.copy(term)
            new._set_operands(term.shape, [changes.get(id(operand), operand) for operand in term.operands])
    return [changes.get(id(root), root) for root in roots]


def outline(roots: Sequence[Term]) -> list[Any]:
    """Equal for expressions that do the same to their components and scalars."""
    terms = list(terms_below(*roots))
    places = {id(term): place for place, term in enumerate(terms)}
    steps: list[Any] = [[places[id(root)] for root in roots]]
    for term in terms:
        arrays = [term.numbers] if isinstance(term, Constant) else [term.index] if isinstance(term, Picked) else []
        if isinstance(term, Mapped):
            arrays = [term.matrix.indptr, term.matrix.indices, term.matrix.data, np.array(term.axis)]
        operation = type(term).__name__, getattr(term, "ufunc", ""), term.shape, [each.tobytes() for each in arrays]
        steps.append((operation, [places[id(operand)] for operand in term.operands]))
    return steps


def evaluated(root: Term, compute: Callable[..., Vector]) -> Vector:
    """`compute(term, *operands)` gives each node's value."""
    values: dict[int, Vector] = {}
    with np.errstate(all="ignore"):
        for term in terms_below(root):
            values[id(term)] = compute(term, *(values[id(operand)] for operand in term.operands))
    return values[id(root)]


def positions(shape: Shape, arrange: Callable[[Indices], Indices]) -> Indices:
    """The flat positions of what `arrange` selects from an array, found without numbering all its entries."""
    index = np.zeros(np.shape(arrange(np.broadcast_to(False, shape))), np.intp)
    for axis, length in enumerate(shape):
        along = np.arange(length).reshape(-1, *[1] * (len(shape) - axis - 1))
        index += math.prod(shape[axis + 1 :]) * arrange(np.broadcast_to(along, shape))
    return index


def broadcast_from(own: Shape, shape: Shape, at: Indices) -> Indices:
    """The entries of an operand that broadcasting puts at these positions."""
    if math.prod(own) == math.prod(shape):
        return at
    if math.prod(own) == 1:
        return np.broadcast_to(0, at.shape)
    places = np.unravel_index(at, shape)[len(shape) - len(own) :]
    return np.ravel_multi_index(places, own, mode="clip")


def entry_name(name: str, shape: Shape, at: int) -> str:
    return f"{name}[{', '.join(map(str, np.unravel_index(at, shape)))}]" if shape else name
