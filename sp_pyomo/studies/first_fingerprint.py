"""The fingerprint of rows that have no `fingerprints` key. Stored files depend on every byte of it."""

import hashlib
import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from .sources import imported_by, is_users, is_users_module, module_of, names_in

DATA_ENDINGS = (".dat", ".csv", ".tab", ".tsv", ".json", ".yaml", ".yml", ".toml", ".xlsx", ".npy", ".npz", ".py")
DIGITS = 32  # hexadecimal


class FirstFingerprints:
    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, str]] = {}
        self.is_blind = False  # whether it has met a value whose changes it would miss

    def __call__(self, value: Any) -> str:
        try:
            return self._digest(value)
        except RecursionError:  # as in a Pyomo model
            return hashlib.sha256(cloudpickle.dumps(value)).hexdigest()[:DIGITS]

    def _digest(self, value: Any) -> str:
        if id(value) not in self._known:
            self._known[id(value)] = value, "a cycle"
            digest = hashlib.sha256(type(value).__qualname__.encode())
            for part in self._parts(value):
                digest.update(
                    hashlib.sha256(part if isinstance(part, bytes) else part.encode(errors="replace")).digest()
                )
            self._known[id(value)] = value, digest.hexdigest()[:DIGITS]
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> Iterator[str | bytes]:
        if isinstance(value, (str, PurePath)):
            yield ascii(str(value))
            if str(value).lower().endswith(DATA_ENDINGS) and os.path.isfile(value):
                yield Path(value).read_bytes()
        elif value is None or value is Ellipsis or isinstance(value, (int, float, complex, bytes)):
            yield value if isinstance(value, bytes) else repr(value)
        elif isinstance(value, np.ndarray):
            yield f"{value.dtype} {value.shape}"
            yield self._digest(value.tolist()) if value.dtype.hasobject or np.ma.is_masked(value) else value.tobytes()
        elif isinstance(value, (list, tuple)):
            yield from map(self._digest, value)
        elif isinstance(value, (set, frozenset)):
            yield from sorted(map(self._digest, value))
        elif isinstance(value, Mapping):
            self.is_blind |= getattr(value, "default_factory", None) is not None
            yield from sorted(self._digest(key) + self._digest(entry) for key, entry in value.items())
        elif isinstance(value, CodeType):
            yield from (value.co_code, self._digest([value.co_consts, value.co_names, value.co_varnames]))
        elif isinstance(value, (FunctionType, type, ModuleType)):
            yield from self._definition(value)
        else:
            state = _state_of(value)
            is_wrapper = isinstance(state, str) and hasattr(value, "__wrapped__")
            self.is_blind |= is_wrapper or state is None
            yield self._digest(state)

    def _definition(self, value: Any) -> Iterator[str | bytes]:
        """A library's code counts by its name. The user's counts by what it does, and by all that it reads."""
        module = value if isinstance(value, ModuleType) else sys.modules.get(value.__module__)
        file = getattr(module, "__file__", None)
        is_own = is_users(file) if file else module is None or module.__name__ == "__main__"
        yield getattr(value, "__qualname__", value.__name__)
        if isinstance(value, FunctionType):
            cells = [cell.cell_contents for cell in value.__closure__ or () if CellType() != cell]
            yield self._digest([value.__defaults__, value.__kwdefaults__, cells])
            if is_own:
                self.is_blind |= any(True for _ in imported_by(value.__code__, value.__globals__))
                read = {name: value.__globals__[name] for name in names_in(value.__code__) if name in value.__globals__}
                yield self._digest([value.__code__, read])
        elif is_own and isinstance(value, type):
            members = {name: member for name, member in vars(value).items() if name not in CLASS_MACHINERY}
            yield self._digest([value.__bases__, members])
        elif is_own and file:
            self.is_blind |= _reaches_further(value)
            yield Path(file).read_bytes()
        elif isinstance(value, ModuleType):
            self.is_blind |= is_users_module(value) or value.__name__ == "importlib"


CLASS_MACHINERY = ("__dict__", "__weakref__", "__module__", "__slotnames__", "__firstlineno__", "_abc_impl")


def _reaches_further(module: ModuleType) -> bool:
    """Whether a module of the user's holds another one, or a function or class of another."""
    members = [member for member in vars(module).values() if isinstance(member, (ModuleType, FunctionType, type))]
    homes = (member if isinstance(member, ModuleType) else module_of(member.__module__) for member in members)
    return any(home is not module and is_users_module(home) for home in homes)


def _state_of(value: Any) -> Any:
    """What a pickle would hold of an object, or nothing for one that has no content, such as a lock."""
    if isinstance(value, (property, staticmethod, classmethod)):
        return getattr(value, "fget", None) or getattr(value, "__func__", None)
    try:
        recipe = value.__reduce_ex__(4)
    except (TypeError, AttributeError, RuntimeError):
        return None
    return (
        recipe if isinstance(recipe, str) else [list(part) if isinstance(part, Iterator) else part for part in recipe]
    )
