"""`sp.solve_scenarios`: checks its arguments, runs the solve, and reports."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

from ...errors import OptionError
from ...interfaces.driver.workspace import checked
from ...options import is_number
from ..studies.case import plain
from .joined import Joined, Order
from .result import ScenarioResult

OF_THE_WHOLE = ("tee", "callback", "time_limit", "max_iter")  # the other options go to the workers
NOT_SOLVED = {"status": "not solved", "message": "", "objective": None}


def solve_scenarios(
    build: Callable[..., Any],
    cases: Iterable[Mapping[str, Any]],
    shared: Sequence[str],
    weights: Sequence[float] | Mapping[int, float] | None = None,
    executor: Any = None,
    *,
    workers: int | None = None,
    record: Sequence[str] = (),
    progress: bool = True,
    **options: Any,
) -> ScenarioResult:
    """Minimise the weighted sum of the costs of `build(**case)`, whose `shared` variables have one value in all.

    docs/scenarios.md explains the arguments.
    """
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    from .run import Run

    order = _order(build, cases, shared, weights, record, options)
    if not (executor is None or hasattr(executor, "submit")):
        raise OptionError(f"'executor' must be a concurrent.futures executor or a Dask client, not {executor!r}.")
    if not (workers is None or (isinstance(workers, Integral) and workers >= 1)):
        raise OptionError(f"'workers' must be a whole number, 1 or more, not {workers!r}.")
    columns = SpinnerColumn(), TextColumn("{task.description}"), TimeElapsedColumn()
    display = Progress(*columns, console=Console(stderr=True), disable=not progress or bool(options.get("tee")))
    task = display.add_task(f"building {len(order.cases)} scenarios")
    with display:
        run = Run(order, checked(options), lambda text: display.update(task, description=text))
        found = run.outcome(executor, workers)
    rows = [
        {"parameters": plain(case), **found.rows.get(k, NOT_SOLVED | {"values": {}})} for k, case in order.cases.items()
    ]
    values = run.outline.by_name(found.values) if run.outline and len(found.values) else {}
    figures = found.status, found.message, found.objective, found.kkt_error
    return ScenarioResult(
        *figures, values, rows, found.history, run.rounds, (run.joined or Joined(order), found.values)
    )


def _order(build: Any, cases: Any, shared: Any, weights: Any, record: Any, options: dict[str, Any]) -> Order:
    own = {name: value for name, value in options.items() if name not in OF_THE_WHOLE}
    if not callable(build):
        raise OptionError(f"Scenarios need a function that builds a model, not {type(build).__name__}.")
    cases = list(cases) if isinstance(cases, Iterable) else []
    if not (cases and all(isinstance(case, Mapping) for case in cases)):
        raise OptionError("'cases' must be a list of dicts, with the builder's arguments for each scenario.")
    shared, record = ([names] if isinstance(names, str) else list(names or ()) for names in (shared, record))
    if not (shared and all(isinstance(name, str) for name in shared)):
        raise OptionError("'shared' must list the names of the variables that the scenarios have in common.")
    by_place = dict(enumerate(map(dict, cases)))
    return Order(build, by_place, _weights(weights, len(cases)), list(dict.fromkeys(shared)), tuple(record), own)


def _weights(given: Any, count: int) -> dict[int, float]:
    if isinstance(given, Mapping):
        if set(given) != set(range(count)):
            raise OptionError(f"The keys of 'weights' must be the positions of the cases, from 0 to {count - 1}.")
        given = [given[place] for place in range(count)]
    is_ordered = isinstance(given, Iterable) and not isinstance(given, (set, frozenset))
    weights = [1.0] * count if given is None else list(given) if is_ordered else []
    if len(weights) != count or not all(is_number(weight) and 0 <= weight < math.inf for weight in weights):
        raise OptionError(f"'weights' must hold a number, 0 or more, for each of the {count} cases.")
    if not any(weights):
        raise OptionError("The 'weights' are all 0, which leaves no cost to minimise.")
    return dict(enumerate(map(float, weights)))
