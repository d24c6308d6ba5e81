"""Keeps the history of a solve, shows it as it grows, and enforces the iteration limit."""

import sys
from collections.abc import Callable
from typing import TextIO

import numpy as np

from ...nlp.optimality.point import Point
from ...nlp.optimality.sizes import ROUNDING
from ...nlp.optimality.status import Halt, Meter, Status
from ...options import Options
from ...vectors import every, largest
from ..globalisation.rule import Move
from .acceptance import Acceptance
from .history import HEADER, Iteration
from .runaway import ASTRAY

HEADER_INTERVAL = 25  # lines, about a screen


class Monitor:
    def __init__(self, options: Options, meter: Meter, sense: float, start: Point, acceptance: Acceptance) -> None:
        self.tol = options.tol
        self.meter = meter
        self._options = options
        self._sense = sense
        self.point = start
        self.acceptance = acceptance
        self.history: list[Iteration] = []
        self.iterations_left = int(options.max_iter) + 1  # the start is recorded too
        self.has_been_feasible = False
        self.lowest: Point | None = (
            None  # of the points whose constraints hold relative to their own terms, with no floor
        )
        self._least_cost = np.inf
        self.confirms: Callable[[Point], bool] = acceptance.confirms  # a further test of a point that meets `tol`
        self._counted = 0

    def is_solved(self, point: Point) -> bool:
        return point.error <= self.tol and self.confirms(point)

    def notice(self, point: Point) -> None:
        """Any point of the model that the solve has seen."""
        is_lower = point.cost < self._least_cost
        if (is_lower or not self.has_been_feasible) and point.constraint_error <= self.tol:
            is_near = largest(point.x) <= ASTRAY * largest(point.reference.variables)
            self.has_been_feasible |= is_near
            if is_lower and is_near and every(ROUNDING * point.violation <= self.tol * point.sizes.constraint_noise):
                self.lowest = Point(point.problem, point.x, point.multipliers, point.reference)
                self._least_cost = point.cost

    def lowest_below(self, cost: float) -> Point | None:
        return self.lowest if self._least_cost < cost else None

    def record(self, move: Move, method: str, subsolver: str = "", remark: str = "") -> None:
        point = self.point = move.point
        self.notice(point)
        self.acceptance.count(point)
        self.iterations_left -= 1
        inner = self.meter.inner_iterations - self._counted
        self._counted = self.meter.inner_iterations
        entry = Iteration(
            iteration=len(self.history),
            objective=self._sense * point.cost + 0.0,
            infeasibility=point.infeasibility,
            kkt_error=point.error,
            damping=float(move.damping),
            inner_iterations=inner,
            time=self.meter.elapsed,
            method=method,
            subsolver=subsolver,
            remark="; ".join(filter(None, [move.remark, remark])),
            measures=move.measures or {},
        )
        self.history.append(entry)
        if self._options.tee:
            self.show(f"{HEADER}\n{entry}" if entry.iteration % HEADER_INTERVAL == 0 else str(entry))
        if self._options.callback is not None:
            try:
                self._options.callback(entry)
            except Exception as error:
                raise Halt(Status.INTERRUPTED, f"The callback raised {error!r}.") from error

    def check_limits(self) -> None:
        if self.acceptance.has_lasted and self.acceptance.allows(self.point):
            raise Halt(Status.OPTIMAL, self.acceptance.message)
        self.meter.check()
        if self.iterations_left <= 0:
            limit = int(self._options.max_iter)
            raise Halt(Status.ITERATION_LIMIT, f"The limit of {limit} iterations is reached. Raise max_iter.")

    def show(self, text: str) -> None:
        if tee := self._options.tee:
            stream = tee if hasattr(tee, "write") else sys.stdout
            write_safely(stream, text + "\n")
            if hasattr(stream, "flush"):
                stream.flush()


def write_safely(stream: TextIO, text: str) -> None:
    """A name that the stream's encoding lacks is escaped, and does not end the solve."""
    try:
        stream.write(text)
    except UnicodeEncodeError:
        stream.write(text.encode(stream.encoding, "backslashreplace").decode(stream.encoding))
