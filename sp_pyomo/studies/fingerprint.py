"""A digest of a value's content, which is the same in every process and differs when anything in the value does.

What it cannot see into gets a random digest, and so never equals a stored one.
"""

import copyreg
import hashlib
import os
import uuid
from collections.abc import ItemsView, Iterator, KeysView, ValuesView
from functools import cached_property
from pathlib import Path, PurePath
from types import CellType, CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from .sources import RUN_TIME_LOOKUPS, imported_by, is_users_module, module_of, names_in

# A path with such an ending stands for the file's content. Others may be logs, which change as a study runs.
DATA_ENDINGS = (
    *(".dat", ".csv", ".tab", ".tsv", ".json", ".yaml", ".yml", ".toml", ".xlsx", ".npy", ".npz", ".py"),
    *(".xls", ".mat", ".h5", ".hdf5", ".parquet", ".pkl"),
)
DIGITS = 32  # hexadecimal
SCALARS = (type(None), type(...), bool, int, float, complex)
MACHINERY = (  # of classes and modules: none of it changes what they do, and some of it differs between processes
    *("__dict__", "__weakref__", "__module__", "__slotnames__", "__firstlineno__", "__static_attributes__", "__doc__"),
    *("__annotations__", "__annotate_func__", "__annotations_cache__", "_abc_impl", "__warningregistry__"),
    *("__builtins__", "__loader__", "__spec__", "__file__", "__cached__", "__path__"),
)


class Opaque(Exception):
    """Names what cannot be seen into."""


class Fingerprint(NamedTuple):
    digest: str
    unseen: str = ""  # a part of the value that could not be read
    has_cycle: bool = False


class Fingerprints:
    """Remembers the objects that it has seen, so a table that many cases share is read once."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, Fingerprint]] = {}
        # The digest of a part of a cycle depends on where the walk came in, so it holds for one walk only.
        self._of_this_walk: dict[int, tuple[Any, Fingerprint]] = {}

    def __call__(self, value: Any) -> str:
        return self.of(value).digest

    def of(self, value: Any) -> Fingerprint:
        self._of_this_walk = {}
        try:
            return self._walk(value)
        except RecursionError:
            self._known[id(value)] = value, Fingerprint(uuid.uuid4().hex, "an object that is nested too deeply")
            return self._known[id(value)][1]

    def _walk(self, value: Any) -> Fingerprint:
        if type(value) in SCALARS:
            return Fingerprint(repr(value))
        if known := self._known.get(id(value)) or self._of_this_walk.get(id(value)):
            return known[1]
        self._of_this_walk[id(value)] = value, Fingerprint(f"cycle {len(self._of_this_walk)}", has_cycle=True)
        try:
            found = _joined(type(value).__qualname__, list(self._parts(value)))
        except Opaque as what:
            found = Fingerprint(uuid.uuid4().hex, str(what))
        del self._of_this_walk[id(value)]
        (self._of_this_walk if found.has_cycle else self._known)[id(value)] = value, found
        return found

    def _parts(self, value: Any) -> Iterator[Fingerprint | bytes]:
        kind = type(value)
        if kind is str or isinstance(value, PurePath):
            yield ascii(str(value)).encode()
            if str(value).lower().endswith(DATA_ENDINGS) and os.path.isfile(value):
                yield Path(value).read_bytes()
        elif kind is bytes:
            yield value
        elif kind is np.ndarray:
            yield f"{value.dtype} {value.shape}".encode()
            yield self._walk(value.tolist()) if value.dtype.hasobject else value.tobytes()
        elif isinstance(value, (set, frozenset)):
            yield from sorted(map(self._walk_apart, value))
            yield self._walk(getattr(value, "__dict__", None))
        else:
            yield from map(self._walk, _contents(value))

    def _walk_apart(self, member: Any) -> Fingerprint:
        """Of a set, whose order differs between processes and so must leave no trace."""
        before = self._of_this_walk
        self._of_this_walk = before.copy()
        found = self._walk(member)
        self._of_this_walk = before
        return found


def _joined(kind: str, parts: list[Fingerprint | bytes]) -> Fingerprint:
    digest = hashlib.sha256(kind.encode())
    for part in parts:
        digest.update(hashlib.sha256(part if isinstance(part, bytes) else part.digest.encode()).digest())
    walked = [part for part in parts if isinstance(part, Fingerprint)]
    unseen = next((part.unseen for part in walked if part.unseen), "")
    return Fingerprint(digest.hexdigest()[:DIGITS], unseen, any(part.has_cycle for part in walked))


def _contents(value: Any) -> list[Any]:
    """The values that make up this one, in order."""
    if type(value) in (list, tuple) or isinstance(value, (KeysView, ValuesView, ItemsView)):
        return list(value)
    if type(value) in (dict, MappingProxyType):
        return [part for entry in value.items() for part in entry]
    if isinstance(value, CodeType):
        arguments = [value.co_argcount, value.co_kwonlyargcount, value.co_varnames, value.co_freevars]
        return [value.co_code, getattr(value, "co_exceptiontable", None), value.co_consts, value.co_names, *arguments]
    if isinstance(value, FunctionType):
        return _of_function(value)
    if isinstance(value, ModuleType):
        return [value.__name__, *(_members(value) if is_users_module(value) else [])]
    if isinstance(value, type):
        is_own = is_users_module(module_of(value.__module__))
        return [value.__qualname__, *([value.__bases__, *_members(value)] if is_own else [value.__module__])]
    if isinstance(value, (property, staticmethod, classmethod, cached_property)):
        return [getattr(value, name, None) for name in ("fget", "fset", "__func__", "func")]
    return _recipe(value)


def _members(owner: Any) -> list[Any]:
    return [part for name in sorted(vars(owner)) if name not in MACHINERY for part in (name, vars(owner)[name])]


def _of_function(function: FunctionType) -> list[Any]:
    """A library's counts by its name and what it was given. The user's counts by its code, and by all that it reads."""
    scope, code = function.__globals__, function.__code__
    cells = [cell.cell_contents for cell in function.__closure__ or () if CellType() != cell]
    given = [function.__qualname__, function.__defaults__, function.__kwdefaults__, cells]
    if not is_users_module(module_of(scope.get("__name__"))):
        return [*given, scope["__name__"], code if code.co_name == "<lambda>" else None]
    names = sorted(names_in(code))
    for lookup in (name for name in RUN_TIME_LOOKUPS if name in names and name not in scope):
        raise Opaque(f"what '{function.__qualname__}' finds through '{lookup}'")
    read = {name: scope[name] for name in names if name in scope and name not in MACHINERY}
    try:
        return [*given, code, vars(function), read, list(imported_by(code, scope))]
    except Exception as error:  # importing runs the user's code
        raise Opaque(f"a module that '{function.__qualname__}' imports ({error})") from None


def _recipe(value: Any) -> list[Any]:
    """What a pickle would hold."""
    try:
        reduce = copyreg.dispatch_table.get(type(value))
        recipe = value.__reduce_ex__(4) if reduce is None else reduce(value)
        if not isinstance(recipe, str):
            return [list(part) if at > 2 and isinstance(part, Iterator) else part for at, part in enumerate(recipe)]
        if hasattr(value, "__wrapped__"):  # as by a cache, which a pickle would know by its name
            return [value.__wrapped__]
        if not all(map(str.isidentifier, recipe.split("."))):
            raise TypeError("it has no name to be found by")
        is_own = is_users_module(module_of(type(value).__module__))
        home = getattr(value, "__module__", None) or value.__doc__  # SciPy's ufuncs have no module
        return [recipe, home, *([type(value), getattr(value, "__dict__", None)] if is_own else [])]
    except RecursionError:
        raise
    except Exception:  # an object may refuse in any way
        raise Opaque(f"an object of the type '{type(value).__qualname__}'") from None
