"""One table, as terminal text, HTML, CSV or records."""

import csv
import html
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def printable(text: str) -> str:
    """The text with its control characters spelt out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def csv_cell(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    value = str(value) if isinstance(value, list | dict) else value
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(FORMULA_STARTS) else value


@dataclass
class Table:
    columns: Sequence[tuple[str, str]]  # each heading, with the format of its numbers or none for text
    rows: Sequence[Sequence[Any]]

    def __post_init__(self) -> None:
        self._headings = [name for name, _ in self.columns]
        self._formats = [spec for _, spec in self.columns]

    def text(self) -> str:
        lines = [[printable(cell).replace("\n", "\\n") for cell in line] for line in (self._headings, *self._cells())]
        widths = [max(map(len, column)) for column in zip(*lines)]
        lines.insert(1, ["-" * width for width in widths])
        aligns = [str.rjust if spec else str.ljust for spec in self._formats]
        return "\n".join("  ".join(a(c, w) for a, c, w in zip(aligns, line, widths)).rstrip() for line in lines)

    def html(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            aligns = ("right" if spec else "left" for spec in self._formats)
            parts = (f'<{tag} style="text-align:{a}">{html.escape(cell)}</{tag}>' for a, cell in zip(aligns, cells))
            return f"<tr>{''.join(parts)}</tr>"

        body = "".join(line("td", cells) for cells in self._cells())
        return f"<table><thead>{line('th', self._headings)}</thead><tbody>{body}</tbody></table>"

    def csv(self) -> str:
        text = io.StringIO()
        csv.writer(text, lineterminator="\r\n").writerows(map(csv_cell, row) for row in (self._headings, *self.rows))
        return text.getvalue()

    def save_csv(self, path: Path) -> None:
        path.write_text(self.csv(), encoding="utf-8", newline="")

    def records(self) -> list[dict[str, Any]]:
        """For JSON, which has no NaN or infinity."""
        rows = ([None if isinstance(v, float) and not math.isfinite(v) else v for v in row] for row in self.rows)
        return [dict(zip(self._headings, row)) for row in rows]

    def _cells(self) -> list[list[str]]:
        def cell(value: Any, spec: str) -> str:
            return (
                "-"
                if value is None
                else format(value, spec)
                if type(value) is not bool and isinstance(value, int | float)
                else str(value)
            )

        return [list(map(cell, row, self._formats)) for row in self.rows]
