"""Results as tables."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeAlias

from .table import Table

if TYPE_CHECKING:
    from ..driver.result import Result

Results: TypeAlias = Mapping[str, "Result"]

HISTORY = {"iteration": "d", "objective": ".9e", "infeasibility": ".2e", "kkt_error": ".2e", "damping": ".3g"}
HISTORY |= {"inner_iterations": "d", "time": ".3f", "method": "", "subsolver": "", "remark": ""}


def summary_table(results: Results, distances: Mapping[str, float | None]) -> Table:
    columns = {"method": "", "status": "", "cost": ".9g", "KKT error": ".1e", "outer": "d", "inner": "d"}
    columns |= {"time (s)": ".3f", "distance": ".1e", "used": ""}
    rows = [
        [label, r.status, r.objective, r.kkt_error, r.iterations, r.inner_iterations, r.timings["total"],
         distances.get(label), " + ".join(filter(None, [r.method, r.subsolver]))]
        for label, r in results.items()
    ]  # fmt: skip
    return Table(list(columns.items()), rows)


def history_table(results: Results) -> Table:
    rows = [[label, *(getattr(entry, name) for name in HISTORY)] for label, r in results.items() for entry in r.history]
    return Table([("run", ""), *HISTORY.items()], rows)


def solution_table(results: Results) -> Table:
    """A row for each variable of the solve, and a column for each result."""
    variables = next(iter(results.values()))._solution.variables
    columns = [[variable.name for variable in variables], *(r._solution.values.tolist() for r in results.values())]
    return Table([("variable", ""), *((label, ".9g") for label in results)], list(zip(*columns)))
