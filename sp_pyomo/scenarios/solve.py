"""`sp.solve_scenarios`: checks its arguments, runs the coordinator over the workers, and reports."""

import math
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from numbers import Integral
from typing import Any

import numpy as np

from ..driver.workspace import checked
from ..endings.monitor import write_safely
from ..errors import OptionError
from ..options import is_number
from ..results.history import HEADER, Iteration
from ..studies.case import Row, plain
from ..vectors import Vector
from ..verdict.status import Halt, Meter, Status
from .consensus import Consensus, State
from .messages import Failure, Layout, Opening, Order, Reply, Request
from .result import ScenarioResult
from .scenario import title
from .shard import together

OF_THE_WHOLE = ("tee", "callback", "time_limit", "max_iter")  # the other options are each scenario's
NAMED = 3  # scenarios that disagree most


def solve_scenarios(
    build: Callable[..., Any],
    cases: Iterable[Mapping[str, Any]],
    shared: Sequence[str],
    weights: Sequence[float] | None = None,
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

    from .workers import Workers

    order = _order(build, cases, shared, weights, record, options)
    if not (executor is None or hasattr(executor, "submit")):
        raise OptionError(f"'executor' must be a concurrent.futures executor or a Dask client, not {executor!r}.")
    if not (workers is None or (isinstance(workers, Integral) and workers >= 1)):
        raise OptionError(f"'workers' must be a whole number, 1 or more, not {workers!r}.")
    columns = SpinnerColumn(), TextColumn("{task.description}"), TimeElapsedColumn()
    display = Progress(*columns, console=Console(stderr=True), disable=not progress or bool(options.get("tee")))
    task = display.add_task(f"building {len(order.cases)} scenarios")
    with display, closing(Workers(executor, workers, len(order.cases))) as pool:
        return _Run(order, options, pool, lambda text: display.update(task, description=text)).result()


def _order(build: Any, cases: Any, shared: Any, weights: Any, record: Any, options: dict[str, Any]) -> Order:
    own = {name: value for name, value in options.items() if name not in OF_THE_WHOLE} | {"tol": checked(options).tol}
    if not callable(build):
        raise OptionError(f"Scenarios need a function that builds a model, not {type(build).__name__}.")
    cases = list(cases) if isinstance(cases, Iterable) else []
    if not (cases and all(isinstance(case, Mapping) for case in cases)):
        raise OptionError("'cases' must be a list of dicts, with the builder's arguments for each scenario.")
    shared, record = ([names] if isinstance(names, str) else list(names or ()) for names in (shared, record))
    if not (shared and all(isinstance(name, str) for name in shared)):
        raise OptionError("'shared' must list the names of the variables that the scenarios have in common.")
    weights = [1.0] * len(cases) if weights is None else list(weights) if isinstance(weights, Iterable) else []
    if len(weights) != len(cases) or not all(is_number(weight) and 0 <= weight < math.inf for weight in weights):
        raise OptionError(f"'weights' must hold a number, 0 or more, for each of the {len(cases)} cases.")
    return Order(
        build, list(map(dict, cases)), list(map(float, weights)), list(dict.fromkeys(shared)), tuple(record), own
    )


class _Run:
    """Shard k has the scenarios k, k + count and so on, which spreads a trend in their sizes evenly."""

    def __init__(self, order: Order, options: dict[str, Any], workers: Any, show: Callable[[str], object]) -> None:
        self._order = order
        self._options = checked(options)
        self._workers = workers
        self._show = show
        self._meter = Meter(self._options.time_limit)
        self._shards = [slice(number, None, workers.count) for number in range(workers.count)]
        self._places = np.argsort(np.concatenate([np.arange(len(order.cases))[shard] for shard in self._shards]))
        self._history: list[Iteration] = []
        self._rounds = self._inner = 0
        self._sense = 1.0

    def result(self) -> ScenarioResult:
        opening = consensus = None
        rows: list[Row] = [{"status": "not solved", "message": "", "objective": None, "values": {}}] * len(self._places)
        try:
            opening = self._opening()
            consensus = Consensus(opening, self._options.tol, self._round, self._note)
            try:
                halt = consensus.run()
            except Halt as ending:
                halt = ending
            if halt.status not in (Status.TIME_LIMIT, Status.INTERRUPTED):
                found = [row for own in self._ask("report", getattr(consensus.state, "request", None)) for row in own]
                rows = [found[place] for place in self._places]
        except Halt as ending:
            halt = ending
        except KeyboardInterrupt:
            halt = Halt(Status.INTERRUPTED, "Interrupted from the keyboard.")
        rows = [{"parameters": plain(case), **row} for case, row in zip(self._order.cases, rows)]
        if opening is None or consensus is None or (state := consensus.state) is None:
            return ScenarioResult(halt.status.value, halt.reason, np.nan, np.inf, {}, rows, [], self._rounds)
        shared = _by_name(opening.layout, np.clip(state.request.centre, opening.lower, opening.upper))
        message = " ".join([halt.reason, *self._remarks(halt, state)])
        figures = self._sense * state.reply.cost, state.error
        return ScenarioResult(halt.status.value, message, *figures, shared, rows, self._history, self._rounds)

    def _remarks(self, halt: Halt, state: State) -> Iterable[str]:
        if halt.status is Status.INFEASIBLE:
            for place in np.argsort(-state.gaps)[:NAMED]:
                if state.gaps[place] > self._options.tol:
                    yield f"{title(self._order.cases[place])} stays {np.abs(state.reply.gaps[place]).max():.3g} away."
        if state.reply.fallbacks:
            yield f"In the last round, {state.reply.fallbacks} scenarios fell back on direct Ipopt."

    def _opening(self) -> Opening:
        opening = together(self._ask("open", None), self._order.cases)
        self._sense = opening.sense
        return opening

    def _round(self, request: Request) -> Reply | Failure:
        self._rounds += 1
        replies = self._ask("answer", request)
        self._meter.check()
        for failure in (reply for reply in replies if isinstance(reply, Failure)):
            if failure.status == Status.INTERRUPTED.value:
                raise KeyboardInterrupt
            return failure
        slopes, gaps, *sums = zip(*replies)
        reply = Reply(
            np.vstack(slopes)[self._places],
            np.vstack(gaps)[self._places],
            *(sum(parts[1:], parts[0]) for parts in sums),
        )
        self._inner += reply.iterations
        return reply

    def _ask(self, task: str, request: Request | None) -> list[Any]:
        def order_of(number: int) -> Order:
            shard = self._shards[number]
            return self._order._replace(cases=self._order.cases[shard], weights=self._order.weights[shard])

        left = self._meter.remaining
        requests = [request and request._replace(prices=request.prices[shard], seconds=left) for shard in self._shards]
        return self._workers.ask(task, requests, order_of, self._meter)

    def _note(self, state: State, length: float, remark: str) -> None:
        options, count = self._options, len(self._history)
        figures = self._sense * state.reply.cost, float(state.gaps.max()), state.error, length
        entry = Iteration(count, *figures, self._inner, self._meter.elapsed, "newton", "scenarios", remark, {})
        self._history.append(entry)
        self._inner = 0
        self._show(f"round {self._rounds}: cost {entry.objective:.9g}, KKT error {entry.kkt_error:.1e}")
        if options.tee:
            write_safely(
                options.tee if hasattr(options.tee, "write") else sys.stdout, f"{HEADER}\n" * (not count) + f"{entry}\n"
            )
        try:
            if options.callback is not None:
                options.callback(entry)
        except Exception as error:
            raise Halt(Status.INTERRUPTED, f"The callback raised {error!r}.") from error
        if count >= options.max_iter and state.error > options.tol:
            raise Halt(Status.ITERATION_LIMIT, f"The limit of {count} iterations is reached. Raise max_iter.")


def _by_name(layout: Layout, values: Vector) -> dict[str, Any]:
    shared: dict[str, Any] = {}
    for name, form in layout.items():
        count = 1 if form is None else len(form) if isinstance(form, list) else math.prod(form)
        own, values = np.split(values, [count])
        shared[name] = (
            own.item()
            if form is None
            else dict(zip(form, own.tolist()))
            if isinstance(form, list)
            else own.reshape(form)
        )
    return shared
