"""A study's file: a header, then a line of JSON for each case as it finishes. docs/formats.md describes it."""

import codecs
import json
from pathlib import Path
from typing import Any

from ..errors import OptionError
from .case import MEASURES, Row

FORMAT, VERSION = "sp-pyomo study", 1
FIELDS = {"parameters", "method", "start", "status", "message", "values", *MEASURES}


def key(row: Row) -> str:
    return json.dumps([row["parameters"], row["method"], row["start"]], sort_keys=True)


class Journal:
    def __init__(self, path: Path, settings: dict[str, Any]) -> None:
        """Read the rows that the file holds. `settings` are what all rows of one file must have in common."""
        self._path, self.rows = path, dict[str, Row]()
        content = path.read_bytes() if path.exists() else b""
        is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        self._encoding = "utf-8" if not is_wide else "utf-16-le" if content[0] == 0xFF else "utf-16-be"
        text = content.decode(self._encoding, errors="replace").lstrip("\ufeff")
        lines = [line for line in text.replace("\r", "\n").split("\n") if line.strip()]
        if not lines:
            self._write(json.dumps({"format": FORMAT, "version": VERSION, "settings": settings}) + "\n")
            return
        header, *records = map(_parsed, lines)
        self._check(header, settings)
        # A line that an interruption cut short is no row, so its case runs again.
        self.rows = {key(record): record for record in records if record.keys() >= FIELDS}
        if not text.endswith("\n"):
            self._write("\n")

    def add(self, row: Row) -> None:
        self._write(json.dumps(row) + "\n")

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
