"""Refuse, before a solve, an output that would replace an input or another output."""

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from ...errors import OptionError
from ...interfaces.reports.files import csv_files
from .arguments import OUTPUTS, grid, settings

_listeners: list[list[Any]] = []


@contextmanager
def guarding_inputs(arguments: argparse.Namespace) -> Iterator[None]:
    """Around the building of a model. Its inputs are the files that are named, and those that Python opens for it."""
    outputs = list(_outputs(arguments))
    for place, (flag, path) in enumerate(outputs):
        if path.is_dir() or not path.parent.is_dir():
            raise OptionError(f"--{flag} needs a file in a folder that exists, not '{path}'.")
        for other in (other for other, earlier in outputs[:place] if _is_same_file(path, earlier)):
            raise OptionError(f"--{other} and --{flag} would both write '{path}'. Give each a file of its own.")
    varied = [value for values in grid(arguments).values() for value in values] if "vary" in arguments else []
    inputs = [arguments.data, *settings(arguments).values(), *varied]
    _listen()
    _listeners.append(inputs)
    try:
        yield
    finally:
        _listeners.pop()
    inputs += [getattr(module, "__file__", None) for module in list(sys.modules.values())]
    files = [Path(os.fsdecode(name)) for name in inputs if isinstance(name, (str, bytes, os.PathLike))]
    for flag, path in outputs:
        if path.exists() and any(_is_same_file(path, file) for file in files if os.path.isfile(file)):
            raise OptionError(f"--{flag} would write into '{path}', which the model is read from. Choose another name.")


def _outputs(arguments: argparse.Namespace) -> Iterator[tuple[str, Path]]:
    for flag in ("file", *OUTPUTS, "plot"):
        if (name := getattr(arguments, flag, None)) is not None:
            name += ".png" * (flag == "plot" and not Path(name).suffix)  # as Matplotlib does
            is_three = flag == "csv" and arguments.command != "study" and Path(name).name
            yield from ((flag, path) for path in (csv_files(Path(name)) if is_three else [Path(name)]))


def _is_same_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return str(first.resolve()).casefold() == str(second.resolve()).casefold()  # as some file systems have it


@cache
def _listen() -> None:
    """Once, since an audit hook cannot be removed."""

    def note(event: str, details: tuple[Any, ...]) -> None:
        if _listeners and event == "open":
            _listeners[-1].append(details[0])

    sys.addaudithook(note)
