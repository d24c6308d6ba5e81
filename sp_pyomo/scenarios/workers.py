"""Keeps each shard of the scenarios on one worker, and has it built elsewhere when that worker dies."""

import uuid
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import suppress
from typing import Any

import cloudpickle

from ..studies.dispatch import default_workers, local_pool
from ..verdict.status import Halt, Meter, Status
from .messages import Order, Request
from .shard import serve

MOST_DEATHS = 3  # in one task of one shard, which shows that a scenario kills its worker
POLL = 0.2  # seconds between looks at the clock


class Workers:
    """Local processes, a Dask client's workers, or any executor. That last cannot keep a task on one process."""

    def __init__(self, executor: Any, count: int | None, scenarios: int) -> None:
        self._client = executor if hasattr(executor, "nthreads") else None
        self._addresses = [] if self._client is None else sorted(self._client.nthreads())
        self.count = min(count or len(self._addresses) or default_workers(), scenarios)
        self._executor = None if self._client is not None else executor
        self._own: dict[int, Any] = {}
        self._job = uuid.uuid4().hex
        self._running: dict[Future[Any], int] = {}

    def ask(
        self, task: str, requests: list[Request | None], order_of: Callable[[int], Order], meter: Meter
    ) -> list[Any]:
        """Each shard's answer."""
        answers: list[Any] = [None] * self.count
        deaths = [0] * self.count

        def submit(number: int, with_order: bool) -> None:
            order = cloudpickle.dumps(order_of(number)) if with_order else None
            self._running[self._submit(number, task, requests[number], order)] = number

        for number in range(self.count):
            submit(number, task == "open")
        while self._running:
            meter.check()
            for future in wait(self._running, POLL, FIRST_COMPLETED).done:
                number = self._running.pop(future)
                try:
                    answers[number] = future.result()
                except (Exception, CancelledError) as error:
                    if (
                        not isinstance(error, (BrokenExecutor, CancelledError))
                        and type(error).__name__ != "KilledWorker"
                    ):
                        raise
                    deaths[number] += 1
                    self._replace(number, error, deaths[number])
                if answers[number] is None:
                    self._follow_cluster()
                    submit(number, True)
        return answers

    def close(self) -> None:
        for future in self._running:
            future.cancel()
        for pool in self._own.values():
            pool.shutdown(kill_workers=True)
        with suppress(BrokenExecutor, RuntimeError, OSError):  # the caller's own, which may have ended
            if self._client is not None and not self._running:
                self._client.run(serve, self._job, 0, "close", None, None, on_error="ignore")
            elif self._executor is not None:
                for number in range(self.count):
                    self._executor.submit(serve, self._job, number, "close", None, None)

    def _submit(self, number: int, *arguments: Any) -> Future[Any]:
        if self._client is not None:
            home = [self._addresses[number % len(self._addresses)]] if self._addresses else None
            executor = self._client.get_executor(pure=False, workers=home, allow_other_workers=bool(home))
        elif (executor := self._executor) is None:
            executor = self._own[number] = self._own.get(number) or local_pool(1, keeps_state=True)
        try:
            return executor.submit(serve, self._job, number, *arguments)
        except BrokenExecutor as error:
            broken: Future[Any] = Future()
            broken.set_exception(error)
            return broken

    def _replace(self, number: int, error: BaseException, deaths: int) -> None:
        """Local processes also take over from a caller's pool that has broken."""
        if deaths >= MOST_DEATHS:
            raise Halt(Status.INTERRUPTED, f"A worker died {deaths} times over the same scenarios: {error!r}.")
        self._executor = None
        if (pool := self._own.pop(number, None)) is not None:
            pool.shutdown(kill_workers=True)

    def _follow_cluster(self) -> None:
        if self._client is not None and (living := sorted(self._client.nthreads())):
            spare = iter([address for address in living if address not in self._addresses] + living * self.count)
            self._addresses = [own if own in living else next(spare) for own in self._addresses] or living
