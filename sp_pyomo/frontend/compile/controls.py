"""What the model says of the problem's columns: which are controls, which are states, and which belong together."""

from collections.abc import Iterable

import numpy as np
from pyomo.core import Param, Var
from pyomo.core.pyomoobject import PyomoObject
from pyomo.dae import DerivativeVar

from ...errors import OptionError
from ...modelling.arrays.expressions import Entries
from ...modelling.arrays.graph import Stored, Unknowns
from ...vectors import Indices, Mask, join
from ..expressions.internals import index_place
from ..expressions.kinds import Node
from .compiled import CompiledModel


def control_columns(compiled: CompiledModel, controls: Node) -> Mask | None:
    if controls is None:
        return None
    return _columns(compiled, members(compiled.model, controls, (Var,), "The control", "a variable"))


def differential_columns(compiled: CompiledModel, among: Indices | slice = slice(None)) -> Mask:
    """The DerivativeVars, and what they differentiate but for its initial values."""
    found = []
    for derivative in compiled.model.component_objects(Var):
        if isinstance(derivative, DerivativeVar):
            state = derivative.get_state_var()
            domain = derivative.get_continuousset_list()[0]
            place = index_place(state, domain)
            first = domain.first()
            found += [v for index, v in state.items() if (index[place] if type(index) is tuple else index) != first]
            found += derivative.values()
    return _columns(compiled, found)[among]


def column_families(compiled: CompiledModel, among: Indices | slice = slice(None)) -> Indices:
    """A number for each column, which those of one indexed variable share."""
    parents = np.fromiter((id(v.parent_component()) for v in compiled.scalars), np.int64, len(compiled.scalars))
    parents = join([parents, *(np.full(len(span.at), id(span.term)) for span in compiled.arrays)], int)
    return np.unique(parents[among], return_inverse=True)[1]


def members(model: Node, entry: Node, kinds: tuple[type, ...], role: str, wanted: str) -> list[Node]:
    """`entry` is a component, an indexed one, a slice or a name, or several of those."""
    component = model.find_component(entry) if isinstance(entry, str) else entry
    if isinstance(component, Entries):  # stays whole
        stored, _ = component.selection(Stored if Param in kinds else Unknowns, f"used as {wanted}")
        if stored.component.model() is not model.model():
            raise OptionError(f"{role} '{component}' is not {wanted} of the model.")
        return [component]
    if isinstance(component, Iterable) and not isinstance(component, PyomoObject):
        return [found for part in component for found in members(model, part, kinds, role, wanted)]
    is_known = getattr(component, "ctype", None) in kinds and component.model() is model.model()
    if not (is_known and getattr(component.parent_component(), "mutable", True)):
        raise OptionError(f"{role} {getattr(component, 'name', entry)!r} is not {wanted} of the model.")
    return list(component.values()) if component.is_indexed() else [component]


def entry_columns(compiled: CompiledModel, entries: Entries) -> Indices:
    """In their shape, with −1 for an entry that has no column."""
    unknowns, at = entries.selection(Unknowns, "looked up")
    columns = np.full(unknowns.size, -1)
    for span in (span for span in compiled.arrays if span.term is unknowns):
        columns[span.at] = span.first + np.arange(len(span.at))
    return np.reshape(columns[at], entries.shape)


def _columns(compiled: CompiledModel, variables: list[Node]) -> Mask:
    is_chosen = np.zeros(compiled.problem.n + 1, bool)
    if chosen := set(map(id, variables)):
        scalars = compiled.scalars
        is_chosen[: len(scalars)] = np.fromiter(map(chosen.__contains__, map(id, scalars)), bool, len(scalars))
    for entries in (each for each in variables if compiled.arrays and isinstance(each, Entries)):
        is_chosen[entry_columns(compiled, entries)] = True
    return is_chosen[:-1]
