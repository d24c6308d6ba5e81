"""Array expressions as nodes of Pyomo's expressions, whose arguments are the components and scalars that they hold."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import value as value_of
from pyomo.core.expr.numeric_expr import NumericExpression

from ...errors import ModelError
from ...lazy import lazy
from ...vectors import Mask, Vector
from .graph import Picked, Relation, Scalars, Stored, Term, Unknowns, entry_name, evaluated, substituted, terms_below
from .operations import ranged, related
from .refusals import EXPAND, Opaque, refuse_tool


def current(term: Term) -> Vector:
    """At the components' values, with NaN where one has none."""

    def compute(below: Term, *operands: Vector) -> Vector:
        if isinstance(below, Scalars):
            return np.array([value_of(node, exception=False) for node in below.nodes], float).reshape(below.shape)
        return below.computed(*operands)

    return evaluated(term, compute)


def described(term: Term) -> str:
    if isinstance(term, Picked) and isinstance(stored := term.operands[0], Stored) and not term.shape:
        return entry_name(stored.component.name, stored.shape, int(term.index))
    names = dict.fromkeys(below.component.name for below in terms_below(term) if isinstance(below, Stored))
    return f"{f'array{list(term.shape)}' if term.shape else 'number'}({', '.join(names)})"


class ArrayNode(NumericExpression):
    __hash__ = object.__hash__
    _compute_polynomial_degree = refuse_tool

    @property
    def roots(self) -> Sequence[Term]:
        raise NotImplementedError

    def rebuilt(self, roots: list[Term]) -> "ArrayNode":
        raise NotImplementedError

    @lazy
    def _leaves(self) -> list[Stored | Scalars]:
        return [term for term in terms_below(*self.roots) if isinstance(term, (Stored, Scalars))]

    @property
    def args(self) -> tuple[Any, ...]:
        parts = (leaf.nodes if isinstance(leaf, Scalars) else [leaf.component] for leaf in self._leaves)
        return (Opaque(self.roots), *(argument for part in parts for argument in part))

    def nargs(self) -> int:
        return len(self.args)

    def create_node_with_local_data(self, args: Sequence[Any], classtype: Any = None) -> "ArrayNode":
        given, changes = iter(args[1:]), dict[int, Term]()
        for leaf in self._leaves:
            if isinstance(leaf, Scalars):
                changes[id(leaf)] = Scalars([next(given) for _ in leaf.nodes], leaf.shape)
            elif (other := next(given)) is not leaf.component:
                if not (isinstance(getattr(other, "term", None), Term) and other.shape == leaf.shape):
                    raise ModelError(f"Only an array of its shape can replace '{leaf.component}'. {EXPAND}")
                changes[id(leaf)] = other.term
        return self.rebuilt(substituted(self.roots, changes))

    def _apply_operation(self, result: Sequence[Any]) -> Any:
        has_scalars = any(isinstance(leaf, Scalars) for leaf in self._leaves)
        return (self.create_node_with_local_data(result) if has_scalars else self)()

    def _is_fixed(self, _: Any) -> bool:
        arrays = (leaf.is_fixed.all() for leaf in self._leaves if isinstance(leaf, Unknowns))
        nodes = (node for leaf in self._leaves if isinstance(leaf, Scalars) for node in leaf.nodes)
        return all(arrays) and all(getattr(node, "is_fixed", lambda: True)() for node in nodes)

    def _to_string(self, *_: Any) -> str:
        return str(self)

    def getname(self, *_: Any, **__: Any) -> str:
        return str(self)

    def __repr__(self) -> str:
        return f"<{self}>"


class Violation(ArrayNode):
    """The largest violation of an ArrayConstraint. To Pyomo the constraint is `violation <= 0`."""

    def __init__(self, relation: Relation, is_on: Mask) -> None:
        self.relation = relation
        self.is_on = is_on

    @property
    def roots(self) -> list[Term]:
        return [term for term in self.relation[:3] if isinstance(term, Term)]

    def rebuilt(self, roots: list[Term]) -> "Violation":
        given = iter(roots)
        lower, body, upper = (None if term is None else next(given) for term in self.relation[:3])
        assert body is not None
        if upper is not None and (lower is None or lower is upper):
            relation = related(body, upper, lower is upper)
        else:
            relation = related(lower, body, False) if lower and upper is None else ranged(lower, body, upper)
        return Violation(relation, self.is_on.copy())

    def __call__(self, exception: bool = True) -> float:
        lower, body, upper, shape = self.relation
        values = current(body)
        sides = (sign * (values - current(side)) for sign, side in ((-1, lower), (1, upper)) if side is not None)
        return float(np.max([0.0, *(np.broadcast_to(side, shape)[self.is_on].max(initial=0.0) for side in sides)]))

    def __str__(self) -> str:
        return f"violation({described(self.relation.body)})"
