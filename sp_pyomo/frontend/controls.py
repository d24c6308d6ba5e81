"""The `controls` option as a mask over the problem's columns."""

from collections.abc import Iterable

import numpy as np
from pyomo.core import Var
from pyomo.core.pyomoobject import PyomoObject

from ..errors import OptionError
from ..problem.arrays import Mask
from .compiled import CompiledModel
from .kinds import Node


def control_columns(compiled: CompiledModel, controls: Node) -> Mask | None:
    """`controls` is a variable, an indexed variable, a slice or a name, or several of those."""
    if controls is None:
        return None
    chosen = {id(variable) for variable in _variables(compiled.model, controls)}
    return np.fromiter(map(chosen.__contains__, map(id, compiled.columns)), bool, len(compiled.columns))


def _variables(model: Node, entry: Node) -> list[Node]:
    component = model.find_component(entry) if isinstance(entry, str) else entry
    if isinstance(component, PyomoObject) or not isinstance(component, Iterable):
        if getattr(component, "ctype", None) is not Var or component.model() is not model.model():
            name = getattr(component, "name", entry)
            raise OptionError(f"Option 'controls' holds {name!r}, which is not a variable of the model.")
        return list(component.values()) if component.is_indexed() else [component]
    return [variable for member in component for variable in _variables(model, member)]
