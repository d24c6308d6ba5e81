"""Keeps each share of the scenarios in one process: a local one, a Dask worker, or one of the caller's executor."""

import uuid
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, CancelledError, wait
from contextlib import suppress
from typing import Any, Protocol

import cloudpickle
import numpy as np

from ...frontend.compile.compiled import paused_collector
from ...nlp.optimality.status import Meter
from ..studies.case import one_at_a_time
from ..studies.dispatch import local_pool
from .joined import Joined, Order
from .share import Share

POLL = 0.2  # seconds between looks at the clock and at the cluster
JOBS_KEPT = 2  # on a worker that outlives them, in case it missed their ends
_jobs: dict[str, dict[int, Share]] = {}


class WorkerLost(Exception):
    """With it, its share's iterate is lost."""


def serve(job: str, number: int, order: bytes | None, task: str, *given: Any, **named: Any) -> Any:
    """Runs on a worker: a method of the share, which is built first if its order comes along."""
    with one_at_a_time, np.errstate(all="ignore"):
        if order is not None:
            for old in [other for other in _jobs if other != job][: 1 - JOBS_KEPT]:
                del _jobs[old]
            _jobs.setdefault(job, {})[number] = Share(cloudpickle.loads(order))
        if number not in _jobs.get(job, ()):
            raise WorkerLost("It has been restarted.")
        with paused_collector():
            return getattr(_jobs[job][number], task)(*given, **named)


def solve_alone(order: bytes, **options: Any) -> Any:
    """Runs on a worker that keeps nothing."""
    with one_at_a_time:
        joined = Joined(cloudpickle.loads(order))
        return joined.complete(Meter()), joined.solve(**options)


def forget(job: str) -> None:
    _jobs.pop(job, None)


class Places(Protocol):
    def choose(self, count: int, meter: Meter) -> int:
        """Find a process for each of so many shares, or for fewer, and say for how many."""

    def submit(self, number: int, function: Any, *given: Any, **named: Any) -> Any: ...

    def wait(self, futures: list[Any]) -> bool:
        """For a moment. Whether all are done; raises the first error."""

    def close(self, job: str) -> None: ...


class Processes:
    """Local ones. The caller's executor cannot keep a task on one process, so it gets all scenarios in one task."""

    def __init__(self, executor: Any) -> None:
        self._executor = executor
        self._pools: list[Any] = []

    def choose(self, count: int, meter: Meter) -> int:
        if self._executor is not None:
            return 1
        self.close("")
        self._pools = [local_pool(1, keeps_state=True) for _ in range(count)]
        return count

    def submit(self, number: int, function: Any, *given: Any, **named: Any) -> Any:
        try:
            return (self._executor or self._pools[number]).submit(function, *given, **named)
        except BrokenExecutor as error:
            raise self._lost(error) from None

    def wait(self, futures: list[Any]) -> bool:
        done = wait(futures, POLL, "FIRST_EXCEPTION").done
        try:
            for future in done:
                future.result()
        except (BrokenExecutor, CancelledError) as error:
            raise self._lost(error) from None
        return len(done) == len(futures)

    def close(self, job: str) -> None:
        while self._pools:
            self._pools.pop().shutdown(kill_workers=True)

    def _lost(self, error: BaseException) -> WorkerLost:
        """Local processes also take over from a caller's pool that has broken."""
        self._executor = None
        return WorkerLost(type(error).__name__)


class Cluster:
    """Each task is restricted to one worker's address. So Dask does not repeat it elsewhere after a death."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._addresses: list[str] = []

    def choose(self, count: int, meter: Meter) -> int:
        self._addresses = []
        while not (tasks := self._client.processing()):
            demand = [self._client.submit(int, pure=False)]  # which wakes an adaptive cluster
            while not self.wait(demand):
                meter.check()
        self._addresses = sorted(tasks, key=lambda address: len(tasks[address]))[:count]
        return len(self._addresses)

    def submit(self, number: int, function: Any, *given: Any, **named: Any) -> Any:
        return self._client.submit(function, *given, pure=False, workers=[self._addresses[number]], **named)

    def wait(self, futures: list[Any]) -> bool:
        import distributed

        try:
            distributed.wait(futures, POLL)
        except TimeoutError:
            for address in set(self._addresses) - set(self._client.nthreads()):
                raise WorkerLost(f"{address} has left the cluster.") from None
        except CancelledError as error:
            raise WorkerLost(repr(error)) from None
        for future in (future for future in futures if future.status == "error"):
            if isinstance(error := future.exception(), distributed.KilledWorker):  # type: ignore[misc]
                raise WorkerLost(repr(error))
            future.result()
        return all(future.status == "finished" for future in futures)

    def close(self, job: str) -> None:
        """Without waiting, since a worker may be busy with another job."""
        import distributed

        with suppress(RuntimeError, OSError):  # the caller's own client, which may have ended
            for address in set(self._addresses) & set(self._client.nthreads()):
                distributed.fire_and_forget(self._client.submit(forget, job, pure=False, workers=[address]))


class Workers:
    def __init__(self, executor: Any, meter: Meter) -> None:
        self._places: Places = Cluster(executor) if hasattr(executor, "nthreads") else Processes(executor)
        self._meter = meter
        self._job = uuid.uuid4().hex
        self.count = self.rounds = 0

    def choose(self, count: int) -> int:
        """What earlier shares held is given up."""
        self.close()
        self._job = uuid.uuid4().hex
        self.count = self._places.choose(count, self._meter)
        return self.count

    def open(self, orders: Sequence[Order]) -> list[Any]:
        """The outline of each share."""
        return self._results(
            [(serve, self._job, k, cloudpickle.dumps(order), "outline") for k, order in enumerate(orders)]
        )

    def ask(self, task: str, *given: Any) -> list[Any]:
        return self._results([(serve, self._job, number, None, task, *given) for number in range(self.count)])

    def solve_alone(self, order: Order, **options: Any) -> Any:
        return self._results([(solve_alone, cloudpickle.dumps(order))], **options)[0]

    def close(self) -> None:
        self._places.close(self._job)

    def _results(self, calls: list[tuple], **named: Any) -> list[Any]:
        self.rounds += 1
        futures = [self._places.submit(number, *call, **named) for number, call in enumerate(calls)]
        try:
            while not self._places.wait(futures):
                self._meter.check()
        except BaseException:
            for future in futures:
                future.cancel()
            raise
        return [future.result() for future in futures]
