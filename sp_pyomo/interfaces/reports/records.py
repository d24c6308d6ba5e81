"""Results as tables."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

from ...frontend.solution.solution import Solution
from .table import Table


class Reported(Protocol):
    """What tables and pictures read of a result."""

    @property
    def status(self) -> str: ...
    @property
    def converged(self) -> bool: ...
    @property
    def objective(self) -> float: ...
    @property
    def kkt_error(self) -> float: ...
    @property
    def iterations(self) -> int: ...
    @property
    def inner_iterations(self) -> int: ...
    @property
    def method(self) -> str: ...
    @property
    def subsolver(self) -> str: ...
    @property
    def timings(self) -> Mapping[str, float]: ...
    @property
    def history(self) -> Sequence[Any]: ...
    @property
    def _solution(self) -> Solution: ...


Results: TypeAlias = Mapping[str, Reported]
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
    solutions = [result._solution for result in results.values()]
    names = max(solutions, key=lambda solution: len(solution.values)).names()
    columns = [names, *(solution.values.tolist() or [None] * len(names) for solution in solutions)]
    return Table([("variable", ""), *((label, ".9g") for label in results)], list(zip(*columns)))
