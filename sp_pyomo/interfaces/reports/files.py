"""Results as files. docs/formats.md describes them."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from ...errors import OptionError
from .page import page
from .records import Results, history_table, solution_table
from .table import Table

FORMAT, VERSION = "sp-pyomo results", 1


@dataclass
class Report:
    results: Results
    summary: Table
    notes: list[str]

    def save(self, file: str | PathLike[str], kind: str | None = None) -> None:
        """`kind` is html, json or csv; by default the file's ending says which."""
        path = Path(file)
        writers: dict[str, Callable[[Path], None]] = {"html": self._html, "json": self._json, "csv": self._csv}
        kind = kind or path.suffix.lower().removeprefix(".")
        if kind not in writers:
            raise OptionError(f"The file '{file}' must end in .html, .json or .csv.")
        writers[kind](path)

    def _html(self, path: Path) -> None:
        path.write_text(page(self.results, self.summary, self.notes), encoding="utf-8")

    def _json(self, path: Path) -> None:
        content = {"format": FORMAT, "version": VERSION, "table": self.summary.records(), "notes": self.notes}
        content |= {"history": history_table(self.results).records()}
        content |= {"solution": solution_table(self.results).records()}
        path.write_text(json.dumps(content, allow_nan=False) + "\n", encoding="utf-8")

    def _csv(self, path: Path) -> None:
        tables = self.summary, history_table(self.results), solution_table(self.results)
        for table, file in zip(tables, csv_files(path)):
            table.save_csv(file)


def csv_files(path: Path) -> list[Path]:
    return [path.with_name(path.stem + ending + path.suffix) for ending in ("", "-history", "-solution")]
