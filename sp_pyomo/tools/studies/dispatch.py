"""Run cases on an executor, so that a worker's death costs only the case that caused it."""

import math
import os
import threading
import time
from collections import deque
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import suppress
from typing import Any

import cloudpickle
import loky
import psutil

from .case import Case, Row, failure, run_case

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
WATCH_INTERVAL = 0.5  # seconds between a worker's looks at its study


class Dispatcher:
    """A death takes other cases down with it. Each of those runs once more, alone, which finds the guilty one."""

    def __init__(self, executor: Executor | None, workers: int | None) -> None:
        self._executor: Any = executor
        self._is_own = False
        self._workers = workers or default_workers()
        self._running: dict[Future[Row], Case] = {}

    def rows(self, cases: list[Case]) -> Generator[tuple[Case, Row], None, None]:
        """In the order in which they finish."""
        self._workers = max(1, min(self._workers, len(cases)))
        try:
            suspects = []
            for case, outcome in self._outcomes(cases, alone=False):
                if isinstance(outcome, dict):
                    yield case, outcome
                else:
                    suspects.append(case)
            for case, outcome in self._outcomes(suspects, alone=True):
                yield case, outcome if isinstance(outcome, dict) else failure("worker died", _summary(outcome))
        finally:
            for future in self._running:
                future.cancel()
            self._retire()

    def _outcomes(self, cases: list[Case], alone: bool) -> Generator[tuple[Case, Row | BaseException], None, None]:
        waiting = deque(cases)
        running = self._running
        while waiting or running:
            if self._executor is None:  # also in place of a caller's pool that has broken
                self._is_own = True
                self._executor = local_pool(self._workers)
            room = 1 if alone else self._workers if self._is_own else len(cases)
            is_broken = False
            try:
                while waiting and len(running) < room:
                    running[self._executor.submit(run_case, cloudpickle.dumps(waiting[0]))] = waiting[0]
                    waiting.popleft()
            except BrokenExecutor:
                is_broken = True
            done = wait(running, return_when=FIRST_COMPLETED).done
            if is_broken or any(isinstance(_outcome(future), BrokenExecutor) for future in done):
                done = wait(running).done
                self._retire()
            for future in done:
                yield running.pop(future), _outcome(future)

    def _retire(self) -> None:
        if self._is_own:
            self._executor.shutdown(kill_workers=bool(self._running))
        self._executor = None
        self._is_own = False


def default_workers() -> int:
    return int(loky.cpu_count())


def local_pool(workers: int, keeps_state: bool = False) -> Any:
    return loky.ProcessPoolExecutor(workers, env=ONE_THREAD, initializer=_prepare, initargs=(os.getpid(), keeps_state))


def _prepare(parent: int, keeps_state: bool) -> None:
    if keeps_state:  # loky takes 300 MB of growth for a leak, and replaces the worker
        vars(loky.process_executor)["_MAX_MEMORY_LEAK_SIZE"] = math.inf
    _end_with(parent)


def _end_with(study: int) -> None:
    """A study that is killed cannot end its workers, so each of them watches it."""

    def watch() -> None:
        with suppress(psutil.Error):
            process = psutil.Process(study)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(WATCH_INTERVAL)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _outcome(future: Future[Row]) -> Row | BaseException:
    return RuntimeError("The case was cancelled.") if future.cancelled() else future.exception() or future.result()


def _summary(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())}"
