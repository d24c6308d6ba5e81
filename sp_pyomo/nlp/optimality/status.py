"""How a solve ends, and the clock that can end it."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum

from .point import Point

COMPILE_GRACE = 0.5  # seconds for which compiling goes on in any case, so that the result can describe the start


class Status(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    DIVERGED = "diverged"
    STALLED = "stalled"
    ITERATION_LIMIT = "iteration limit"
    TIME_LIMIT = "time limit"
    EVALUATION_ERROR = "evaluation error"
    INTERRUPTED = "interrupted"


class Halt(Exception):
    """Ends the iteration from any depth. `culprit` is the point to blame, if that is not the iterate."""

    def __init__(
        self,
        status: Status,
        reason: str,
        culprit: Point | None = None,
        is_certain: bool = False,
        is_final: bool = False,
    ) -> None:
        super().__init__(reason)
        self.status = status
        self.reason = reason
        self.culprit = culprit
        self.is_certain = is_certain  # of a verdict of infeasibility: whether its minimum has been checked
        self.is_final = is_final  # whether any other method would end the same way
        self.is_doubted = False  # whether some search from another start, or in other units, did not end there
        self.sequel = ""  # what was tried afterwards


class Meter:
    """Times the phases of one solve, counts its inner iterations, and enforces its time limit."""

    def __init__(self, time_limit: float | None = None) -> None:
        self._start = time.perf_counter()
        self._limit = time_limit
        self.timings: dict[str, float] = {}
        self.inner_iterations = 0
        self._is_interrupted = False

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def remaining(self) -> float | None:
        return None if self._limit is None else self._limit - self.elapsed

    @property
    def is_over(self) -> bool:
        return self._limit is not None and self.elapsed > self._limit

    @contextmanager
    def listening(self) -> Iterator[None]:
        """CasADi swallows a KeyboardInterrupt or turns it into another error, so Ctrl-C is also remembered."""

        def interrupt(*_: object) -> None:
            self._is_interrupted = True
            raise KeyboardInterrupt

        is_main = threading.current_thread() is threading.main_thread()
        takes_over = is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        try:
            if takes_over:
                signal.signal(signal.SIGINT, interrupt)
            yield
        except Exception:
            self.check_interrupt()
            raise
        finally:
            if takes_over:
                signal.signal(signal.SIGINT, signal.default_int_handler)

    def check_interrupt(self) -> None:
        if self._is_interrupted:
            raise KeyboardInterrupt from None

    def check(self) -> None:
        self.check_interrupt()
        if self.is_over:
            raise Halt(Status.TIME_LIMIT, f"The time limit of {self._limit:g} s has passed. Raise time_limit.")

    def check_compiling(self) -> None:
        if self._is_interrupted or self.elapsed > COMPILE_GRACE:
            self.check()

    def count(self, iterations: int = 1) -> None:
        self.inner_iterations += iterations
        self.check()

    def phase(self, name: str) -> "_Phase":
        """Book the time under a name, less what phases inside this one book."""
        return _Phase(self.timings, name)


class _Phase:
    def __init__(self, timings: dict[str, float], name: str) -> None:
        self._timings = timings
        self._name = name

    def __enter__(self) -> None:
        self._start = time.perf_counter() - sum(self._timings.values())

    def __exit__(self, *_: object) -> None:
        spent = time.perf_counter() - sum(self._timings.values()) - self._start
        self._timings[self._name] = self._timings.get(self._name, 0.0) + spent
