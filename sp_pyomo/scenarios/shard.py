"""The scenarios of one worker. They are kept to save time only: a process that lacks them builds them again."""

import operator
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import cloudpickle
import numpy as np

from ..errors import ModelError
from ..studies.case import Row, one_at_a_time
from ..vectors import join
from ..verdict.status import Meter
from .messages import Failure, Opening, Order, Reply, Request
from .scenario import Scenario, title

JOBS_KEPT = 2  # on a worker that outlives them, in case it missed their ends
_jobs: dict[str, dict[int, "Shard"]] = {}


def serve(job: str, number: int, task: str, request: Request | None, order: bytes | None) -> Any:
    """The result of a method of the shard, or None if this process needs the order first."""
    with one_at_a_time:
        if task == "close":
            _jobs.pop(job, None)
            return None
        if number not in _jobs.get(job, ()):
            if order is None:
                return None
            for old in [other for other in _jobs if other != job][: 1 - JOBS_KEPT]:
                del _jobs[old]
            _jobs.setdefault(job, {})[number] = Shard(cloudpickle.loads(order))
        return getattr(_jobs[job][number], task)(request)


class Shard:
    def __init__(self, order: Order) -> None:
        self._cases = order.cases
        self._scenarios = []
        for place in range(len(order.cases)):
            with self._naming(place):
                self._scenarios.append(Scenario(order, place))
        self._answered: Request | None = None

    def open(self, _: None) -> Opening:
        return together([scenario.opening for scenario in self._scenarios], self._cases)

    def answer(self, request: Request) -> Reply | Failure:
        meter = Meter(request.seconds)
        self._answered = request
        slopes, gaps = [], []
        sums: list[Any] = []
        for scenario in self._scenarios:
            with self._naming(scenario.place):
                reply = scenario.answer(request, meter.remaining and max(meter.remaining, 0.0))
            if isinstance(reply, Failure):
                return reply
            slopes.append(reply.slopes)
            gaps.append(reply.gaps)
            sums = list(map(operator.add, sums, reply[2:])) if sums else list(reply[2:])
        return Reply(np.vstack(slopes), np.vstack(gaps), *sums)

    def report(self, request: Request | None) -> list[Row]:
        """At the point of this request, which a line search or a lost worker may have left."""
        last, wanted = (
            each and join([each.centre, each.prices, each.penalties]).tobytes() for each in (self._answered, request)
        )
        if request is not None and last != wanted:
            self.answer(request)
        return [scenario.row() for scenario in self._scenarios]

    @contextmanager
    def _naming(self, place: int) -> Iterator[None]:
        try:
            yield
        except ModelError as error:
            raise ModelError(f"{title(self._cases[place])} cannot be used: {error}") from None


def together(openings: Sequence[Opening], cases: Sequence[dict[str, Any]]) -> Opening:
    """`cases` has a scenario of each opening."""
    first = openings[0]
    for other, case in zip(openings, cases):
        for name in (name for name, own in first.layout.items() if other.layout[name] != own):
            raise ModelError(f"{title(case)} gives the shared '{name}' another shape or other indices than the first.")
        if other.sense != first.sense:
            raise ModelError(f"{title(case)} has an objective of another sense than the first.")
    _, _, starts, lower, upper, costs = zip(*openings)
    return Opening(
        first.layout, first.sense, np.vstack(starts), np.max(lower, axis=0), np.min(upper, axis=0), np.hstack(costs)
    )
