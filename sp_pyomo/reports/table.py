"""One table, as terminal text, HTML, CSV or records."""

import csv
import html
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def printable(text: str) -> str:
    """The text with its control characters spelt out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def csv_cell(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(FORMULA_STARTS) else value


@dataclass
class Table:
    formats: dict[str, str]  # of each column's numbers; a column without one holds text
    rows: Sequence[Sequence[Any]]

    def text(self) -> str:
        lines = [[printable(cell).replace("\n", "\\n") for cell in line] for line in (self.formats, *self._cells())]
        widths = [max(map(len, column)) for column in zip(*lines)]
        lines.insert(1, ["-" * width for width in widths])
        aligns = [str.rjust if spec else str.ljust for spec in self.formats.values()]
        return "\n".join("  ".join(a(c, w) for a, c, w in zip(aligns, line, widths)).rstrip() for line in lines)

    def html(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            aligns = ("right" if spec else "left" for spec in self.formats.values())
            parts = (f'<{tag} style="text-align:{a}">{html.escape(cell)}</{tag}>' for a, cell in zip(aligns, cells))
            return f"<tr>{''.join(parts)}</tr>"

        body = "".join(line("td", cells) for cells in self._cells())
        return f"<table><thead>{line('th', list(self.formats))}</thead><tbody>{body}</tbody></table>"

    def csv(self) -> str:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(csv_cell, row) for row in (self.formats, *self.rows))
        return text.getvalue()

    def records(self) -> list[dict[str, Any]]:
        """For JSON, which has no NaN or infinity."""
        rows = ([None if isinstance(v, float) and not math.isfinite(v) else v for v in row] for row in self.rows)
        return [dict(zip(self.formats, row)) for row in rows]

    def _cells(self) -> list[list[str]]:
        def cell(value: Any, spec: str) -> str:
            return "-" if value is None else format(value, spec) if isinstance(value, int | float) else str(value)

        return [list(map(cell, row, self.formats.values())) for row in self.rows]
