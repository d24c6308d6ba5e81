"""A study's file: a header, then a line of JSON for each case as it finishes. docs/formats.md describes it."""

import codecs
import json
import logging
import re
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import OptionError
from .case import MEASURES, Row

logger = logging.getLogger("sp_pyomo")

FORMAT, VERSION = "sp-pyomo study", 1
FIELDS = {"parameters", "method", "start", "status", "message", "values", *MEASURES}


def label(row: Row) -> str:
    """What a row shows of its case. Different inputs can show alike."""
    return json.dumps([row["parameters"], row["method"], row["start"]], sort_keys=True)


class Stored(NamedTuple):
    row: Row
    inputs: str | None  # the fingerprint of its case
    parts: dict[str, str] | None  # and those of the builder, the parameters and the options


class Journal:
    def __init__(self, path: Path, settings: dict[str, Any]) -> None:
        """Read the rows that the file holds. `settings` are what all rows of one file must have in common."""
        self._path = path
        self._by_inputs: dict[str, Stored] = {}
        self._by_label: dict[str, list[Stored]] = {}
        content = path.read_bytes() if path.exists() else b""
        is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        self._encoding = "utf-8" if not is_wide else "utf-16-le" if content[0] == 0xFF else "utf-16-be"
        text = content.decode(self._encoding, errors="replace").lstrip("\ufeff")
        lines = [(number, line) for number, line in enumerate(re.split("\r\n|\r|\n", text), 1) if line.strip()]
        if not lines:
            self._write(json.dumps({"format": FORMAT, "version": VERSION, "settings": settings}) + "\n")
            return
        self._check(_parsed(lines[0][1]), settings)
        for number, line in lines[1:]:
            if (row := _parsed(line)).keys() >= FIELDS:
                self._remember(row)
            elif number != lines[-1][0]:  # an interruption may have cut the last one short
                logger.warning("Line %d of '%s' is damaged. If it held a case, that runs again.", number, path)
        if not text.endswith("\n"):
            self._write("\n")

    @property
    def has_rows(self) -> bool:
        return bool(self._by_label)

    def find(self, inputs: str) -> Stored | None:
        return self._by_inputs.get(inputs)

    def labelled(self, shown: str) -> list[Stored]:
        """The rows that show alike, from the first that was written to the last."""
        return self._by_label.get(shown, [])

    def add(self, row: Row, inputs: str, parts: dict[str, str]) -> None:
        self._write(json.dumps(row | {"inputs": inputs, "fingerprints": parts}) + "\n")

    def _remember(self, row: Row) -> None:
        inputs, parts = row.pop("inputs", None), row.pop("fingerprints", None)
        stored = Stored(row, inputs, parts if isinstance(parts, dict) else None)
        self._by_inputs[str(inputs)] = stored
        self._by_label.setdefault(label(row), []).append(stored)

    def _write(self, text: str) -> None:
        with self._path.open("a", encoding=self._encoding) as file:
            file.write(text)

    def _check(self, header: dict[str, Any], settings: dict[str, Any]) -> None:
        if header.get("format") != FORMAT or not isinstance(header.get("settings"), dict):
            raise OptionError(f"'{self._path}' exists and is not the file of a study. Choose another name.")
        if header.get("version") != VERSION:
            raise OptionError(f"'{self._path}' has version {header.get('version')!r}. This release reads {VERSION}.")
        for name, value in settings.items():
            if (stored := header["settings"].get(name)) != value:
                raise OptionError(
                    f"'{self._path}' holds a study with {name} = {stored!r}, not {value!r}. Choose another file."
                )


def _parsed(line: str) -> dict[str, Any]:
    try:
        record = json.loads(line)
    except ValueError:
        return {}
    return record if isinstance(record, dict) else {}
