"""damping="auto": a line search on a merit function, over subproblems regularised just enough to be trusted."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..problem.arrays import Vector, join, largest
from ..problem.point import Point
from ..problem.status import Halt, Status
from ..problem.subproblem import Fault, Safeguard, Step, SubproblemError
from .anderson import Anderson
from .merit import Merit
from .regularisation import Elastic, Proximal, is_inelastic
from .rule import Move, Propose

FORCING = 0.02  # the inner error as a fraction of the outer one
SHORTEST = 2.0**-10  # rather than damp more than this, pose a more careful subproblem
PATIENCE = 40  # steps that may pass without any gain


class SafeguardedDamping:
    def __init__(self, start: Point, converges_linearly: Callable[[], bool], tol: float) -> None:
        self._converges_linearly, self._tol = converges_linearly, tol
        self._has_nonlinear_rows = bool(start.problem.rows.nonlinear.any())
        self._merit, self._anderson = Merit(), Anderson()
        self._proximal, self._elastic = Proximal(start), Elastic(start.problem)
        self._metric: Vector | None = None
        self._idle_steps, self._least_error = 0, np.inf

    @property
    def _is_first_order(self) -> bool:
        return self._converges_linearly() and self._has_nonlinear_rows

    def advance(self, point: Point, propose: Propose) -> Move:
        self._merit.remember(point)
        while True:
            step = self._solve(point, propose)
            self._merit.aim(point, step)
            for move in self._trials(point, step, propose):
                if self._merit.accepts(move.point, move.damping, monotone=move.damping < 1):
                    self._learn(point, step, move)
                    return move._replace(remark=", ".join(filter(None, [move.remark, *_safeguards_of(step)])))
            self._anderson.reset()
            self._proximal.tighten(10, self._missing_curvature(point, step))
            if point.infeasibility > self._tol:
                self._elastic.engage(point)

    def _solve(self, point: Point, propose: Propose) -> Step:
        """Solve the subproblem, with as much regularisation as that takes."""
        while True:
            forcing = FORCING if self._is_first_order else float(np.clip(point.error, 1e-4, FORCING))
            weight = self._proximal.weight
            proximal = weight * point.metric if weight else None
            try:
                step = propose(Safeguard(forcing, 0.1 * self._tol, proximal, self._elastic.prices))
            except SubproblemError as error:
                if error.fault is Fault.UNSUITED:
                    if self._elastic.prices is None:
                        raise
                    self._elastic.forbid()  # this subsolver has hard rows only, so σ has to do
                elif error.fault is Fault.UNBOUNDED or not self._elastic.widen(point):
                    self._proximal.tighten(10)
                continue
            if not self._elastic.steer(point, step):
                return step

    def _trials(self, point: Point, step: Step, propose: Propose) -> Iterator[Move]:
        """Candidates for the next iterate, from the boldest to the most careful."""
        safeguard = step.subproblem.safeguard
        if self._is_first_order and safeguard.proximal is None and safeguard.elastic is None:
            if self._metric is None:
                self._metric = np.sqrt(point.metric)
            mixed = self._anderson.mix(self._metric * (step.x - point.x), join([step.x, step.multipliers]))
            if mixed is not None:
                yield Move(point.moved(*np.split(mixed, [len(point.x)])), 1.0, "accelerated")
                self._anderson.reset()
        else:
            self._anderson.reset()
        full = point.moved(step.x, step.multipliers)
        yield Move(full, 1.0)
        if not self._is_first_order and full.has_values and self._has_nonlinear_rows:
            yield from self._corrected(point, full, safeguard, propose)
        damping = 0.5
        while damping >= SHORTEST:
            yield Move(point.toward(step.x, step.multipliers, damping), damping)
            damping /= 2

    def _corrected(self, point: Point, full: Point, safeguard: Safeguard, propose: Propose) -> Iterator[Move]:
        """The second-order correction: the same subproblem, with the rows' known curvature along the step."""
        change = full.x - point.x
        departure = full.rows - point.rows - point.jacobian @ change
        if largest(departure / point.sizes.rows) < largest(change):
            try:
                step = propose(replace(safeguard, shift=departure))
            except SubproblemError:
                return
            yield Move(point.moved(step.x, step.multipliers), 1.0, "corrected")

    def _missing_curvature(self, point: Point, step: Step) -> float:
        """The proximal weight that would have predicted the merit of the full step."""
        error = self._merit(point.moved(step.x, step.multipliers)) - self._merit.current + self._merit.predicted
        length = float(point.metric @ (step.x - point.x) ** 2)
        return self._proximal.weight + error / length if np.isfinite(error) and length > 0 else 0.0

    def _learn(self, point: Point, step: Step, move: Move) -> None:
        merit, gain = self._merit, self._merit.current - self._merit(move.point)
        if move.damping == 1:
            is_good = gain > 0.25 * merit.predicted or move.point.error < 0.8 * point.error
            self._proximal.relax(float(np.clip(move.point.error / point.error, 1e-3, 0.2)) if is_good else 1.0)
            if is_inelastic(step):
                self._elastic.release()
        elif move.damping < 0.25 or not self._is_first_order:
            self._proximal.tighten(min(1 / move.damping, 30.0), min(self._missing_curvature(point, step), 1.0))
        # With hard rows a large σ inflates the multipliers, and they the curvature that σ must outweigh.
        if move.damping < (1 if self._proximal.weight > 10 else 0.02) and move.point.infeasibility > self._tol:
            self._elastic.engage(point)

        has_gained = gain > 1e3 * merit.noise or move.point.error < 0.9 * self._least_error
        self._idle_steps = 0 if has_gained else self._idle_steps + 1
        self._least_error = min(self._least_error, move.point.error)
        if self._idle_steps > PATIENCE:
            raise Halt(Status.STALLED, f"The last {PATIENCE} steps made no progress.")


def _safeguards_of(step: Step) -> list[str]:
    safeguard = step.subproblem.safeguard
    return ["proximal"] * (safeguard.proximal is not None) + ["elastic"] * (safeguard.elastic is not None)
