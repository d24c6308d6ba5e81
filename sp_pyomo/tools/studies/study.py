"""`sp.study`: every combination of parameters, methods and starts."""

import itertools
import logging
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

from ...errors import OptionError
from ...interfaces.reports.page import fragment
from ...interfaces.reports.table import Table, printable
from ...options import is_number
from ..comparison import labelled_options
from .case import FREE_TO_CHANGE, MEASURES, Case, Row, plain
from .journal import Journal, read, row_of, without_addresses

logger = logging.getLogger("sp_pyomo")

IDENTITY = ("parameters", "method", "start")
UNFINISHED = ("error", "worker died", "interrupted")  # a resumed study runs these again


@dataclass(frozen=True, repr=False)
class Study:
    """`rows` has a dict for each case, in the order of the grid. docs/formats.md lists its keys."""

    rows: list[Row]

    def save(self, file: str | PathLike[str]) -> None:
        """Write the table as CSV."""
        self._table(with_messages=True).save_csv(Path(file))

    def __repr__(self) -> str:
        faults = dict.fromkeys(row["message"] for row in self.rows if row["status"] in UNFINISHED)
        return "\n".join([self._table().text(), *map(printable, faults)])

    def _repr_html_(self) -> str:
        return fragment(self._table(), [])

    def _table(self, with_messages: bool = False) -> Table:
        given, recorded = (list({n: None for row in self.rows for n in row[part]}) for part in ("parameters", "values"))
        columns = [(name, "g") for name in given] + [("method", ""), ("start", "d"), ("status", "")]
        columns += [*zip(("cost", "KKT error", "outer", "time (s)"), (".9g", ".1e", "d", ".3f"))]
        columns += [(name, ".6g") for name in recorded] + [("message", "")] * with_messages
        rows = [
            [*map(row["parameters"].get, given), *map(row.get, ("method", "start", "status", *MEASURES)),
             *map(row["values"].get, recorded), *[row["message"]] * with_messages]
            for row in self.rows
        ]  # fmt: skip
        return Table(columns, rows)


def study(
    build: Callable[..., Any],
    grid: Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]] | None = None,
    methods: Sequence[str | Mapping[str, Any]] | None = None,
    executor: Any = None,
    *,
    workers: int | None = None,
    starts: int = 0,
    seed: int = 0,
    spread: float = 1.0,
    record: Sequence[str] = (),
    file: str | PathLike[str] | None = None,
    progress: bool = True,
    **options: Any,
) -> Study:
    """Solve `build(**parameters)` for each point of a grid, by each method. docs/studies.md explains the arguments."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from .dispatch import Dispatcher

    executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor  # a Dask client
    _check(build, executor, workers, starts, seed, spread)
    record = (record,) if isinstance(record, str) else tuple(record)
    variants = labelled_options([options.get("method") or "auto"] if methods is None else methods, options)
    cases = [
        Case(build, parameters, method, own, start, seed, spread, record)
        for parameters in _points(grid)
        for start in (range(1, starts + 1) if starts else [0])
        for method, own in variants.items()
    ]
    common = {name: value for name, value in options.items() if name not in (*FREE_TO_CHANGE, "method")}
    settings = plain({"model": _name_of(build), "options": common, "seed": seed, "spread": spread, "record": record})
    journal = None if file is None else Journal(Path(file), settings)
    if journal is not None:
        cases = [replace(case, stored=frozenset(_finished(journal.lines_like(case.identity)))) for case in cases]
    identities = {case: case.identity for case in cases}  # before a builder on a thread changes its parameters
    rows, reasons = {}, Counter[str]()

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    bar = Progress(*columns, console=Console(stderr=True), disable=not progress)
    task = bar.add_task("study", total=len(cases))
    with bar, closing(Dispatcher(executor, workers).rows(cases)) as finished:
        for case, outcome in finished:
            earlier = [] if journal is None else journal.lines_like(identities[case])
            if "status" not in outcome:
                outcome = _finished(earlier)[outcome["digest"]]
            elif journal is not None:
                journal.add(identities[case] | outcome)
                reasons.update(_reason(line, outcome) for line in earlier[-1:])
            rows[case] = identities[case] | {key: own for key, own in row_of(outcome).items() if key not in IDENTITY}
            bar.advance(task)
    for reason, count in reasons.items():
        logger.warning("%s again, because %s.", "1 case ran" if count == 1 else f"{count} cases ran", reason)
    return Study([rows[case] for case in cases])


def read_study(file: str | PathLike[str]) -> Study:
    """Every row of a study's file, in the order in which they were written. Nothing is built or solved."""
    return Study(list(map(row_of, read(Path(file))[1])))


def _finished(lines: list[Row]) -> dict[str, Row]:
    """By the digests of their models."""
    return {line["digest"]: line for line in lines if line.get("digest") and line["status"] not in UNFINISHED}


def _reason(last: Row, outcome: Row) -> str:
    if last["status"] in UNFINISHED:
        return f"the last run ended as '{last['status']}'"
    if "digest" not in last:
        return "an earlier release stored no digest of the model"
    if "digest" in outcome and outcome["digest"] is None:
        return "external functions, grey boxes and solver objects cannot be compared"
    return "the model or an option has changed"


def _check(build: Any, executor: Any, workers: Any, starts: Any, seed: Any, spread: Any) -> None:
    if not callable(build):
        raise OptionError(f"A study needs a function that builds a model, not {type(build).__name__}.")
    if not (executor is None or hasattr(executor, "submit")):
        raise OptionError(f"'executor' must be a concurrent.futures executor or a Dask client, not {executor!r}.")
    counts = (("workers", 1 if workers is None else workers, 1), ("starts", starts, 0), ("seed", seed, 0))
    for name, value, least in counts:
        if not (isinstance(value, Integral) and int(value) >= least):
            raise OptionError(f"'{name}' must be a whole number, {least} or more, not {value!r}.")
    if not (is_number(spread) and 0 < spread < float("inf")):
        raise OptionError(f"'spread' must be a positive number, not {spread!r}.")


def _points(grid: Any) -> list[dict[str, Any]]:
    if grid is None or isinstance(grid, Mapping):
        axes = {name: values if _is_axis(values) else [values] for name, values in (grid or {}).items()}
        points = [dict(zip(axes, values)) for values in itertools.product(*axes.values())]
    else:
        points = list(grid) if isinstance(grid, Iterable) else []
    if not points or not all(isinstance(point, Mapping) for point in points):
        raise OptionError("'grid' must map names to non-empty lists of values, or be a list of dicts.")
    return [dict(point) for point in points]


def _is_axis(values: Any) -> bool:
    """A table would yield the names of its columns."""
    return isinstance(values, Iterable) and not isinstance(values, str) and not hasattr(values, "columns")


def _name_of(build: Any) -> Any:
    if isinstance(build, partial):
        return [_name_of(build.func), build.args, build.keywords]
    if hasattr(build, "__qualname__"):
        return f"{build.__module__}.{build.__qualname__}"
    return without_addresses(str(build))
