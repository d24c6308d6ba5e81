"""One solve of scenarios: in this process, on one worker, or in common steps on several."""

import sys
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...algorithm.start import NARROW
from ...algorithm.termination.history import HEADER, Iteration
from ...algorithm.termination.monitor import write_safely
from ...frontend.compile.array_parts import array_variables
from ...nlp.optimality.status import Halt, Meter, Status
from ...options import Options
from ...vectors import Vector
from ..studies.dispatch import default_workers
from .joined import Joined, Order, Outcome, Outline
from .schur import Coordinator, State
from .workers import WorkerLost, Workers

WORTH_WORKERS = 50_000  # variables in all, from which two workers make up for their start: see docs/performance.md
MOST_DEATHS = 3  # without a step in between, which show that a scenario kills its worker


class Run:
    outline: Outline | None = None
    joined: Joined | None = None  # if this process holds all scenarios

    def __init__(self, order: Order, options: Options, show: Callable[[str], object]) -> None:
        self._order = order
        self._options = options
        self._show = show
        self._meter = Meter(options.time_limit)
        self._history: list[Iteration] = []
        self._state: State | None = None
        self._deaths = 0
        self.rounds = 0

    def outcome(self, executor: Any, count: int | None) -> Outcome:
        try:
            if executor is None and count is None and (joined := self._small()) is not None:
                self.joined, self.outline = joined, joined.complete(self._meter)
                self.rounds = 1
                return joined.solve(**self._limits(), callback=self._note)
            with closing(Workers(executor, self._meter)) as workers:
                is_cluster = hasattr(executor, "nthreads")
                count = count or (len(self._order.cases) if is_cluster else default_workers())
                try:
                    return self._surviving(workers, min(count, len(self._order.cases)))
                finally:
                    self.rounds = workers.rounds
        except Halt as halt:
            return self._ended(halt)
        except KeyboardInterrupt:
            return self._ended(Halt(Status.INTERRUPTED, "Interrupted from the keyboard."))

    def _small(self) -> Joined | None:
        """Judged by the first scenario."""
        joined = Joined(self._order)
        joined.add(0)
        arrays = sum(array.size for array in array_variables(joined.model))
        size = arrays + sum(map(len, joined.model.component_objects(pyo.Var)))
        count = len(self._order.cases)
        return joined if size * count < WORTH_WORKERS or min(count, default_workers()) == 1 else None

    def _surviving(self, workers: Workers, count: int) -> Outcome:
        """After a death all shares are built again, and start from the last shared values."""
        remark = ""
        while True:
            try:
                if workers.choose(count) == 1:
                    return self._alone(workers, remark)
                if isinstance(found := self._together(workers), Outcome):
                    return found
                count, remark = 1, f"The workers' common steps were given up, and one solved the joined model. {found}"
            except WorkerLost as lost:
                self._deaths += 1
                if self._deaths >= MOST_DEATHS:
                    raise Halt(Status.INTERRUPTED, f"A worker died {MOST_DEATHS} times in a row: {lost}") from None

    def _alone(self, workers: Workers, remark: str) -> Outcome:
        self._show(f"solving {len(self._order.cases)} scenarios on one worker")
        self.outline, outcome = workers.solve_alone(self._order, **self._limits())
        for entry in outcome.history:
            self._note(replace(entry, iteration=len(self._history)))
        return outcome._replace(message=f"{outcome.message} {remark}".strip(), history=self._history)

    def _together(self, workers: Workers) -> Outcome | str:
        """Or why the steps stalled. Share k has the scenarios k, k + count and so on, which evens out a trend."""
        places = list(self._order.cases)
        orders = [self._order.of(places[number :: workers.count]) for number in range(workers.count)]
        outline = self.outline = reduce(Outline.merged, workers.open(orders))
        tol = self._options.tol
        halt = Halt(Status.OPTIMAL, f"The KKT conditions hold to {tol:g}.")
        try:
            Coordinator(workers.ask, tol).run(_start(outline) if self._state is None else self._state.z, self._reach)
        except Halt as ending:
            if ending.status is Status.STALLED:
                return ending.reason
            if ending.status is not Status.ITERATION_LIMIT:
                raise
            halt = ending
        rows = {place: row for own in workers.ask("rows", halt.status.value) for place, row in own.items()}
        return self._ended(halt)._replace(rows=rows)

    def _reach(self, state: State, length: float, weights: dict[str, float]) -> None:
        self._state, count = state, len(self._history)
        self._deaths *= length == 0
        figures = self._sense * state.cost, state.infeasibility, state.error, length, int(length > 0)
        self._note(Iteration(count, *figures, self._meter.elapsed, "sp2", "scenarios", "", weights))
        self._meter.check()
        if count >= self._options.max_iter and state.error > self._options.tol:
            raise Halt(Status.ITERATION_LIMIT, f"The limit of {count} iterations is reached. Raise max_iter.")

    def _note(self, entry: Iteration) -> None:
        tee, callback = self._options.tee, self._options.callback
        self._show(f"step {entry.iteration}: cost {entry.objective:.9g}, KKT error {entry.kkt_error:.1e}")
        if tee:
            write_safely(
                tee if hasattr(tee, "write") else sys.stdout, f"{HEADER}\n" * (not self._history) + f"{entry}\n"
            )
        self._history.append(entry)
        try:
            if callback is not None:
                callback(entry)
        except Exception as error:
            if self.joined is not None:
                raise  # which the ordinary solve reports
            raise Halt(Status.INTERRUPTED, f"The callback raised {error!r}.") from error

    def _limits(self) -> dict[str, Any]:
        left = self._meter.remaining
        return {"time_limit": left and max(left, 0.0), "max_iter": max(self._options.max_iter - len(self._history), 0)}

    @property
    def _sense(self) -> float:
        return (self.outline and self.outline.sense) or 1.0

    def _ended(self, halt: Halt) -> Outcome:
        if (state := self._state) is None:
            return Outcome(halt.status.value, halt.reason, np.nan, np.inf, np.zeros(0), {}, self._history)
        return Outcome(
            halt.status.value, halt.reason, self._sense * state.cost, state.error, state.z, {}, self._history
        )


def _start(outline: Outline) -> Vector:
    """Without any value: midway between two near bounds, 1 inside others, or 0."""
    lower, upper = outline.lower, outline.upper
    with np.errstate(invalid="ignore"):
        guesses = np.where(upper - lower <= NARROW, (lower + upper) / 2, np.clip(0.0, lower + 1, upper - 1))
    return np.clip(np.where(outline.counts > 0, outline.start, guesses), lower, upper)
