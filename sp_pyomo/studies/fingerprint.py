"""A digest of a value's content, which is the same in every process and differs when anything in the value does."""

import hashlib
import os
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

# A path with such an ending stands for the file's content. Others may be logs, which change as a study runs.
DATA_ENDINGS = (".dat", ".csv", ".tab", ".tsv", ".json", ".yaml", ".yml", ".toml", ".xlsx", ".npy", ".npz", ".py")
LIBRARIES = {Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")}
DIGITS = 32  # hexadecimal


def is_users(file: str, folder: Path | None = None) -> bool:
    """Whether a source file is the user's own, within a folder if one is given, and no library's or this solver's."""
    folders = set(Path(file).resolve().parents)
    is_foreign = folders & LIBRARIES or Path(__file__).resolve().parents[1] in folders
    return not is_foreign and os.path.isfile(file) and (folder is None or folder in folders)


class Fingerprints:
    """Remembers the objects that it has seen, so a table that many cases share is read once."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, str]] = {}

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
            yield from sorted(self._digest(key) + self._digest(entry) for key, entry in value.items())
        elif isinstance(value, CodeType):
            yield from (value.co_code, self._digest([value.co_consts, value.co_names, value.co_varnames]))
        elif isinstance(value, (FunctionType, type, ModuleType)):
            yield from self._definition(value)
        else:
            yield self._digest(_state_of(value))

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
                read = {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}
                yield self._digest([value.__code__, read])
        elif is_own and isinstance(value, type):
            members = {name: member for name, member in vars(value).items() if name not in CLASS_MACHINERY}
            yield self._digest([value.__bases__, members])
        elif is_own and file:
            yield Path(file).read_bytes()


CLASS_MACHINERY = ("__dict__", "__weakref__", "__module__", "__slotnames__", "__firstlineno__", "_abc_impl")


def _names(code: CodeType) -> set[str]:
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*map(_names, inner))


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
