"""One Ipopt problem, set up once and solved many times."""

import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from enum import IntEnum
from importlib import import_module
from typing import Any

import numpy as np

from ...errors import OptionError
from ...vectors import Indices, Vector, join
from . import casadi_library
from .nlp import Duals, Nlp

QUIET = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or it would read ipopt.opt, past the checks of its options
    "check_derivatives_for_naninf": "yes",  # MUMPS may crash on a NaN
}


class Code(IntEnum):
    """Those of Ipopt's return codes that are told apart here."""

    SOLVED = 0
    ACCEPTABLE = 1
    INFEASIBLE = 2
    TINY_STEP = 3
    DIVERGING = 4
    STOPPED = 5
    FEASIBLE_POINT = 6
    ITERATION_LIMIT = -1
    RESTORATION_FAILED = -2
    CPU_TIME = -4
    WALL_TIME = -5
    TOO_FEW_DEGREES_OF_FREEDOM = -10
    INVALID_OPTION = -12
    INVALID_NUMBER = -13


SUCCESSES = (Code.SOLVED, Code.ACCEPTABLE, Code.TINY_STEP, Code.FEASIBLE_POINT)


def describe(code: int) -> str:
    reason = Code(code).name.lower().replace("_", " ") if code in list(Code) else "failure"
    return f"Ipopt ended with code {code} ({reason})"


@dataclass
class Outcome:
    code: int
    x: Vector
    multipliers: Vector

    @property
    def has_point(self) -> bool:
        """After its worse failures, and after being stopped, Ipopt returns none."""
        return self.code >= Code.RESTORATION_FAILED and self.code != Code.STOPPED


def resolve_binding(binding: str) -> str:
    """cyipopt when it imports, else CasADi's wheel."""
    if binding != "casadi":
        try:
            import_module("cyipopt")
            return "cyipopt"
        except (ImportError, OSError, ValueError) as error:  # ValueError: built against another NumPy
            if binding == "cyipopt":
                raise OptionError(f"ipopt_binding='cyipopt' needs the cyipopt package: {error}.") from None
    try:
        casadi_library.library()
    except (ImportError, OSError) as error:
        raise OptionError(f"Ipopt cannot be loaded from CasADi: {error}. Install cyipopt.") from None
    return "casadi"


def ipopt_version(binding: str) -> tuple[int, ...]:
    return tuple(import_module("cyipopt").IPOPT_VERSION) if binding == "cyipopt" else casadi_library.ipopt_version()


class _Callbacks:
    """Evaluates for Ipopt, and holds an exception back until Ipopt has returned."""

    def __init__(self, nlp: Nlp) -> None:
        self._nlp = nlp
        pattern = nlp.hessian_pattern
        self._triangle = np.flatnonzero(pattern.rows >= pattern.columns)
        # Ipopt wants at least one Jacobian entry when there are rows.
        self._padding = np.zeros(int(nlp.bounds.constraint_lower.size > 0 and nlp.jacobian_entries[0].size == 0), int)
        self.raised: BaseException | None = None
        self.on_iteration: Callable[[int, float], bool] = lambda *_: True

    def _guarded(self, size: int, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            if self.raised is None:
                return function(*arguments)
        except BaseException as error:
            self.raised = error
        return np.full(size, np.nan)

    def objective(self, x: Vector) -> float:
        return float(np.sum(self._guarded(1, self._nlp.objective, x)))

    def gradient(self, x: Vector) -> Vector:
        return self._guarded(len(x), self._nlp.gradient, x)

    def constraints(self, x: Vector) -> Vector:
        return self._guarded(len(self._nlp.bounds.constraint_lower), self._nlp.constraints, x)

    def jacobian(self, x: Vector) -> Vector:
        values = self._guarded(len(self._nlp.jacobian_entries[0]), self._nlp.jacobian, x)
        return np.zeros(1) if self._padding.size else values

    def jacobianstructure(self) -> tuple[Indices, ...]:
        return tuple(join([indices, self._padding], int) for indices in self._nlp.jacobian_entries)

    def hessian(self, x: Vector, multipliers: Vector, weight: float) -> Vector:
        return self._guarded(self._nlp.hessian_pattern.size, self._nlp.hessian, x, multipliers, weight)[self._triangle]

    def hessianstructure(self) -> tuple[Indices, Indices]:
        return self._nlp.hessian_pattern.rows[self._triangle], self._nlp.hessian_pattern.columns[self._triangle]

    def intermediate(self, _mode: int, iteration: int, *progress: float) -> bool:
        *_, length, _trials = progress
        proceed = self._guarded(0, self.on_iteration, iteration, length)
        return self.raised is None and bool(proceed)

    @contextmanager
    def deferring_interrupts(self) -> Iterator[None]:
        """Ctrl-C must not unwind through Ipopt's own stack."""

        handler = signal.getsignal(signal.SIGINT)
        if threading.current_thread() is not threading.main_thread() or not callable(handler):
            yield
            return

        def remember(*arguments: Any) -> None:
            try:
                handler(*arguments)
            except BaseException as error:
                self.raised = error

        signal.signal(signal.SIGINT, remember)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, handler)


class Session:
    def __init__(self, binding: str, nlp: Nlp) -> None:
        bounds = nlp.bounds
        self._callbacks = _Callbacks(nlp)
        create = import_module("cyipopt").Problem if binding == "cyipopt" else casadi_library.Problem
        self._problem = create(
            n=len(bounds.lower),
            m=len(bounds.constraint_lower),
            problem_obj=self._callbacks,
            lb=bounds.lower,
            ub=bounds.upper,
            cl=bounds.constraint_lower,
            cu=bounds.constraint_upper,
        )
        self.set_options(QUIET)

    def set_options(self, options: Mapping[str, Any]) -> None:
        """Options stay set for later solves."""
        for name, value in options.items():
            try:
                self._problem.add_option(name, value)
            except (TypeError, OverflowError):
                raise OptionError(f"Ipopt does not accept the option '{name}' with the value {value!r}.") from None

    def solve(self, x: Vector, duals: Duals, on_iteration: Callable[[int, float], bool]) -> Outcome:
        """`on_iteration` gets the iteration's number and step length, and returns whether to go on."""
        callbacks = self._callbacks
        callbacks.raised = None
        callbacks.on_iteration = on_iteration
        with callbacks.deferring_interrupts():
            x, info = self._problem.solve(x, lagrange=duals.rows, zl=duals.lower, zu=duals.upper)
        if callbacks.raised is not None:
            raise callbacks.raised
        return Outcome(info["status"], x, info["mult_g"])

    def current_iterate(self) -> tuple[Vector, Vector] | None:
        """x and the multipliers, from inside `on_iteration`. An Ipopt older than 3.14 does not tell."""
        try:
            iterate = self._problem.get_current_iterate()
        except RuntimeError:
            return None
        return None if iterate is None else (iterate["x"], iterate["mult_g"])
