"""Read and write Pyomo suffixes."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from pyomo.core import Suffix

from ...vectors import Vector
from ..expressions.internals import is_kernel, number
from ..expressions.kinds import Node


def suffix_entries(model: Node, name: str) -> dict[int, Node]:
    """Of the suffixes of this name, by the id of their component. An outer block's entry wins."""
    entries: dict[int, Node] = {}
    for suffix in model.component_objects(Suffix, active=True):
        if suffix.local_name == name:
            for component, entry in suffix.items():
                entries.setdefault(id(component), entry)
    return entries


def has_entries(suffixes: Iterable[Node], name: str) -> bool:
    return any(suffix.local_name == name and len(suffix) for suffix in suffixes)


def read_suffix(model: Node, name: str, components: Sequence[Node]) -> Vector | None:
    """Each component's entry, NaN where it has none; None if there is none at all.

    An entry for an indexed component covers its members.
    """
    if not (entries := {key: number(entry) for key, entry in suffix_entries(model, name).items()}):
        return None
    parents = (getattr(component, "parent_component", lambda: None)() for component in components)
    return np.array([entries.get(id(c), entries.get(id(p), np.nan)) for c, p in zip(components, parents)])


def import_suffixes(model: Node) -> list[Node]:
    return [suffix for suffix in model.component_objects(Suffix, active=True) if _imports(suffix, model)]


def _imports(suffix: Node, model: Node) -> bool:
    return bool(suffix.direction & suffix.IMPORT) if is_kernel(model) else suffix.import_enabled()


def write_suffixes(model: Node, contents: Mapping[str, Iterable[tuple[Node, float]]]) -> None:
    """Replace the entries of the outermost import suffix of each name, and clear those further in."""
    written = set()
    for suffix in import_suffixes(model):
        if suffix.local_name in contents:
            suffix.clear()
            if suffix.local_name not in written:
                # The first `update` of a process takes a millisecond to find that these pairs are no Mapping.
                for component, entry in contents[suffix.local_name]:
                    suffix[component] = entry
                written.add(suffix.local_name)
