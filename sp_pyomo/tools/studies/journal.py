"""A study's file: a header, then a line of JSON for each case as it finishes. docs/formats.md describes it."""

import json
import logging
import re
from pathlib import Path
from typing import Any

from ...errors import OptionError
from .case import MEASURES, Row

logger = logging.getLogger("sp_pyomo")

FORMAT, VERSION = "sp-pyomo study", 1
FIELDS = {"parameters", "method", "start", "status", "message", "values", *MEASURES}
BOOKKEEPING = ("digest", "inputs", "fingerprints")  # the keys of a line that are no part of its row


def without_addresses(text: str) -> str:
    return re.sub(r" at 0x[0-9a-fA-F]+", "", text)


def row_of(line: Row) -> Row:
    return {key: value for key, value in line.items() if key not in BOOKKEEPING}


def read(path: Path) -> tuple[dict[str, Any] | None, list[Row]]:
    """The settings, which are None in an empty file, and the lines of the rows."""
    try:
        text = path.read_text(encoding="utf-8-sig")
    except UnicodeDecodeError:
        raise OptionError(f"'{path}' is not UTF-8. If it is the file of a study, save it as UTF-8.") from None
    lines = [(number, _parsed(line)) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if not lines:
        return None, []
    header = lines[0][1]
    if header.get("format") != FORMAT or not isinstance(header.get("settings"), dict):
        raise OptionError(f"'{path}' exists and is not the file of a study. Choose another name.")
    if header.get("version") != VERSION:
        raise OptionError(f"'{path}' has version {header.get('version')!r}. This release reads {VERSION}.")
    for number, line in lines[1 : None if text.endswith("\n") else -1]:  # an interruption may cut the last one short
        if not line.keys() >= FIELDS:
            logger.warning("Line %d of '%s' is damaged, and is passed over.", number, path)
    return header["settings"], [line for _, line in lines[1:] if line.keys() >= FIELDS]


class Journal:
    def __init__(self, path: Path, settings: dict[str, Any]) -> None:
        """`settings` are what all rows of one file must have in common."""
        self._path = path
        stored, lines = read(path) if path.exists() else (None, [])
        for name, value in () if stored is None else settings.items():
            if stored is not None and stored.get(name) != value:
                raise OptionError(
                    f"'{path}' holds a study with {name} = {stored.get(name)!r}, not {value!r}. Choose another file."
                )
        self._lines: dict[str, list[Row]] = {}
        for line in lines:
            self._lines.setdefault(_label(line), []).append(line)
        self._is_line_open = path.exists() and path.read_bytes()[-1:] not in (b"", b"\n")
        if stored is None:
            self._write({"format": FORMAT, "version": VERSION, "settings": settings})

    def lines_like(self, identity: Row) -> list[Row]:
        """Those that show these parameters, method and start, in their order. Their models may differ."""
        return self._lines.get(_label(identity), [])

    def add(self, line: Row) -> None:
        self._write(line)

    def _write(self, record: dict[str, Any]) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write("\n" * self._is_line_open + json.dumps(record) + "\n")
        self._is_line_open = False


def _label(row: Row) -> str:
    return without_addresses(json.dumps([row["parameters"], row["method"], row["start"]], sort_keys=True))


def _parsed(line: str) -> dict[str, Any]:
    try:
        record = json.loads(line)
    except ValueError:
        return {}
    return record if isinstance(record, dict) else {}
