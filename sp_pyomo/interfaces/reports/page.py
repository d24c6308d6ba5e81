"""One self-contained HTML page: no script, and nothing fetched."""

import base64
import io
from html import escape
from typing import Any

from .figures import blank_figure, draw_convergence, draw_variables
from .records import Results, history_table
from .table import Table

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 72rem; margin: 2rem auto;
       padding: 0 1rem }
h2 { margin-top: 2rem; font-size: 1.15rem } h1, li { overflow-wrap: anywhere } img { max-width: 100% }
.wide { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #dde2e8 } th { border-bottom: 2px solid #1c2430 }
summary { cursor: pointer; margin-top: 1.5rem; font-weight: 600 }
"""


def fragment(table: Table, notes: list[str]) -> str:
    """A table and its notes. The classes stop a notebook from reading $…$ in a name as mathematics."""
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    return f'<div class="wide tex2jax_ignore mathjax_ignore">{table.html()}{items and f"<ul>{items}</ul>"}</div>'


def page(results: Results, summary: Table, notes: list[str]) -> str:
    label = next((label for label, result in results.items() if result.converged), next(iter(results)))
    solution = results[label]._solution
    convergence = blank_figure()
    variables = blank_figure()
    draw_convergence(convergence, results)
    title = escape(solution.model.name)
    what = "Solution" if results[label].converged else "Last iterate"
    parts = [f"<h1>{title}</h1>", fragment(summary, notes), "<h2>Convergence</h2>", _image(convergence, "KKT errors")]
    if draw_variables(variables, solution, ()):
        parts += [f"<h2>{what} of {escape(label)}</h2>", _image(variables, "The model's variables")]
    parts.append(f"<details><summary>Iterations</summary>{fragment(history_table(results), [])}</details>")
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{title}</title>'
    body = "\n".join(parts)
    return f'<!doctype html>\n<html lang="en"><head>{head}<style>{STYLE}</style></head><body>\n{body}\n</body></html>\n'


def _image(figure: Any, description: str) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{escape(description)}" width="{round(90 * figure.get_figwidth())}" src="{source}">'
