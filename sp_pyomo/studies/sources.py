"""Which code is the user's own, and which names and modules a function reaches."""

import dis
import os
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

LIBRARIES = {Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")}
LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
RUN_TIME_LOOKUPS = ("globals", "exec", "__import__", "import_module", "run_path")


def is_users(file: str, folder: Path | None = None) -> bool:
    """Whether a source file is the user's own, within a folder if one is given, and no library's or this solver's."""
    return not _is_foreign(file) and os.path.isfile(file) and (folder is None or folder in Path(file).resolve().parents)


def module_of(name: Any) -> ModuleType | None:
    return sys.modules.get(name)


def is_users_module(module: ModuleType | None) -> bool:
    """Code without a module was typed in, or run from a file."""
    if module is None or module.__name__ in ("__main__", "__mp_main__"):
        return True
    file = vars(module).get("__file__")
    places = [file] if file else vars(module).get("__path__", ())
    return any(os.path.exists(place) and not _is_foreign(place) for place in places)


def names_in(code: CodeType) -> set[str]:
    return {name for part in _with_inner(code) for name in part.co_names}


def imported_by(code: CodeType, scope: dict[str, Any]) -> Iterator[ModuleType]:
    """The user's modules that a function imports as it runs."""
    for part in _with_inner(code):
        steps = [step for step in dis.get_instructions(part) if step.opname != "EXTENDED_ARG"]
        for level, members, step in zip(steps, steps[1:], steps[2:]):
            if step.opname == "IMPORT_NAME" and (level.argval or _is_users_package(step.argval.partition(".")[0])):
                yield __import__(step.argval, scope, None, members.argval, level.argval)


def _is_users_package(name: str) -> bool:
    if name in sys.modules:
        return is_users_module(sys.modules[name])
    if (spec := find_spec(name)) is None:
        return False
    places = [spec.origin] if spec.has_location else spec.submodule_search_locations or []
    return not all(map(_is_foreign, places))


@cache
def _is_foreign(place: str) -> bool:
    folders = set(Path(place).resolve().parents)
    is_installed = folders & LIBRARIES or any(folder.name in LIBRARY_FOLDERS for folder in folders)
    return bool(is_installed or Path(__file__).resolve().parents[1] in folders)


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)
