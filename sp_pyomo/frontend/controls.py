"""What the model says of the problem's columns: which are controls, which are states, and which belong together."""

from collections.abc import Iterable

import numpy as np
from pyomo.core import Var
from pyomo.core.pyomoobject import PyomoObject
from pyomo.dae import DerivativeVar

from ..errors import OptionError
from ..vectors import Indices, Mask
from .compiled import CompiledModel
from .internals import index_place
from .kinds import Node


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
    parents = np.fromiter((id(v.parent_component()) for v in compiled.columns), np.uint64, len(compiled.columns))
    return np.unique(parents[among], return_inverse=True)[1]


def members(model: Node, entry: Node, kinds: tuple[type, ...], role: str, wanted: str) -> list[Node]:
    """`entry` is a component, an indexed one, a slice or a name, or several of those."""
    component = model.find_component(entry) if isinstance(entry, str) else entry
    if isinstance(component, Iterable) and not isinstance(component, PyomoObject):
        return [found for part in component for found in members(model, part, kinds, role, wanted)]
    is_known = getattr(component, "ctype", None) in kinds and component.model() is model.model()
    if not (is_known and getattr(component.parent_component(), "mutable", True)):
        raise OptionError(f"{role} {getattr(component, 'name', entry)!r} is not {wanted} of the model.")
    return list(component.values()) if component.is_indexed() else [component]


def _columns(compiled: CompiledModel, variables: Iterable[Node]) -> Mask:
    chosen = set(map(id, variables))
    if not chosen:
        return np.zeros(len(compiled.columns), bool)
    return np.fromiter(map(chosen.__contains__, map(id, compiled.columns)), bool, len(compiled.columns))
