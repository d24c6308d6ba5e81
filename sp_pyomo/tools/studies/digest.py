"""A digest of a built model: all that a solve and its record read of it, the same in every process."""

import hashlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.core.expr import ExternalFunctionExpression, UnaryFunctionExpression
from pyomo.dae import ContinuousSet

from ...frontend.compile.grey_box import grey_blocks
from ...modelling.arrays.components import ArrayConstraint
from ...modelling.arrays.expressions import Entries
from ...modelling.arrays.graph import Stored, Unknowns, outline
from ...modelling.arrays.nodes import ArrayNode

DIGITS = 32  # hexadecimal


class _CallsCode(Exception):
    """What an external function or a grey box returns may depend on anything."""


def digest_of(model: Any, recorded: Iterable[Any], settings: Any) -> str | None:
    """`recorded` are members of components. None for a model that cannot be compared."""
    digest = _Digest()
    try:
        if grey_blocks(model):
            raise _CallsCode
        digest.add(settings)
        for component in model.component_objects(active=True):
            digest.add_component(component)
        for member in recorded:
            digest.add_expression(getattr(member, "expr", member))
    except _CallsCode:
        return None
    return digest.text()


class _Digest:
    def __init__(self) -> None:
        self._hash = hashlib.sha256()
        self._seen: dict[int, tuple[int, Any]] = {}  # the number of each node, which is kept alive for its id

    def text(self) -> str:
        return self._hash.hexdigest()[:DIGITS]

    def add(self, *parts: Any) -> None:
        for part in parts:
            is_array = isinstance(part, np.ndarray)
            self._hash.update(repr(part.shape).encode() + part.tobytes() if is_array else ascii(part).encode())
            self._hash.update(b";")

    def add_component(self, component: Any) -> None:
        ctype = component.ctype
        self.add(ctype.__name__, component.name)
        if isinstance(component, ArrayConstraint):
            relation = component.relation
            self.add(component.is_on, np.asarray(component.dual), relation.lower is None, relation.upper is None)
        if isinstance(component, Entries):
            self.add_expression(component)
        elif ctype is pyo.Suffix:
            self.add(int(component.direction))
            for owner, entry in component.items():
                self.add(getattr(owner, "name", owner))
                self.add_expression(entry)
        elif ctype is ContinuousSet:
            self.add(list(component), component.get_discretization_info().get("scheme"))
        elif ctype is not pyo.Param:  # which counts where it is used
            for index, member in component.items() if component.is_indexed() else [(None, component)]:
                self.add(index)
                if getattr(member, "active", True) and (hasattr(member, "expr") or hasattr(member, "fixed")):
                    self.add(int(getattr(member, "sense", 0)))
                    self.add_expression(member if hasattr(member, "fixed") else member.expr)

    def add_expression(self, root: Any) -> None:
        """In prefix notation. A node that recurs is written as its number."""
        stack = [root]
        while stack:
            node = stack.pop()
            if type(node) in native_types or not hasattr(node, "is_expression_type"):
                self.add(node)
            elif id(node) in self._seen:
                self.add(["node", self._seen[id(node)][0]])
            else:
                self._seen[id(node)] = len(self._seen), node
                stack.extend(self._add_node(node))

    def _add_node(self, node: Any) -> Iterator[Any]:
        """Yields its arguments."""
        self.add(type(node).__name__)
        if isinstance(node, ExternalFunctionExpression):
            raise _CallsCode
        if isinstance(node, ArrayNode):
            self.add(outline(node.roots))
            yield from node.args[1:]
        elif isinstance(node, Entries):
            term: Any = node.term
            if not isinstance(term, Stored):  # a recorded slice
                self.add(outline([term]))
                yield term.operands[0].component
                return
            self.add(term.numbers, *((term.lower, term.upper, term.is_fixed) if isinstance(term, Unknowns) else ()))
        elif node.is_expression_type():
            function = node.getname() if isinstance(node, UnaryFunctionExpression) else None
            self.add(node.nargs(), function, getattr(node, "strict", None))
            yield from node.args
        elif node.is_variable_type() and hasattr(node, "bounds"):
            self.add(node.value, node.fixed, node.bounds, node.is_continuous())
        else:
            self.add(pyo.value(node, exception=False))
