"""The coordinator: the method of multipliers on the agreement of the copies, with Newton's method in the shared z.

A scenario's penalised minimum exists for every z, also one that it cannot meet, and is continuously differentiable.
D. P. Bertsekas: Constrained Optimization and Lagrange Multiplier Methods (1982), §2.2 and §2.4.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..vectors import Vector, between, largest
from ..verdict.reference import NEGLIGIBLE
from ..verdict.status import Halt, Status
from .messages import Failure, Opening, Reply, Request

STIFFNESS = 1e4  # the first ρ, in typical costs for a move by a variable's size
GROWTH, FAST = 100.0, 1e-2  # ρ grows by the first, unless an update has cut the gaps to the second
UNMOVED, GROWTHS = 0.9, 3  # gaps that stay above this share through so many growths,
OVERWHELMING = 1e6  # and whose penalty is then this many times the cost, are at a minimum of their own
CLEARLY_POSITIVE = 1e-6  # a relative gap that no tolerance explains
SOLVED = 0.1  # of the root of the gaps: a Newton step this short leaves an error far below them
LEAST_CURVATURE = 1e-12  # of the largest, after equilibration
RADIUS_GROWTH = 4.0  # of the longest step, in sizes, after one that long was taken
ARMIJO = 1e-4
TRIALS = 12  # along one direction
MARGIN = 0.01  # of an interval, at either end, that a trial keeps off
PATIENCE = 60  # rounds without a new low of the error


@dataclass(frozen=True)
class State:
    request: Request
    reply: Reply
    sizes: Vector  # of the shared variables

    @property
    def slope(self) -> Vector:
        return self.reply.slopes.sum(axis=0)

    @property
    def gaps(self) -> Vector:
        """Of each scenario."""
        return (np.abs(self.reply.gaps) / self._floors).max(axis=1)

    @property
    def error(self) -> float:
        """Of the KKT conditions that join the scenarios.

        Beside a scenario's limit the slope is ρ times a tiny distance. It then counts by the step that would remove it.
        """
        slope = largest(self.slope / self.reply.terms)
        return max(largest(self.gaps), min(slope, max(self.distance, slope**2)))

    @property
    def distance(self) -> float:
        return largest(self.newton(self.slope) / self._floors)

    def newton(self, slope: Vector) -> Vector:
        """With each negative curvature turned over."""
        curvature = self.reply.curvature
        scale = 1 / np.sqrt(np.maximum(np.abs(curvature.diagonal()), NEGLIGIBLE * self.reply.terms / self.sizes))
        values, vectors = np.linalg.eigh(curvature * np.outer(scale, scale))
        values = np.maximum(np.abs(values), LEAST_CURVATURE * max(largest(values), 1.0))
        return -scale * (vectors @ (vectors.T @ (scale * slope) / values))

    @property
    def _floors(self) -> Vector:
        return np.maximum(np.abs(self.request.centre), NEGLIGIBLE * self.sizes)


class Consensus:
    def __init__(
        self,
        opening: Opening,
        tol: float,
        ask: Callable[[Request], Reply | Failure],
        note: Callable[[State, float, str], None],
    ) -> None:
        """`ask` is one round. `note` sees each iterate, with its step length and a remark."""
        self._tol = tol
        self._ask = ask
        self._note = note
        centre = _first_centre(opening)
        widths = np.where(opening.upper > opening.lower, opening.upper - opening.lower, 1.0)
        self._first_sizes = np.where(centre == 0, np.minimum(widths, 1.0), np.abs(centre))
        costs = np.abs(opening.costs[np.isfinite(opening.costs)])
        unit = float(costs.mean()) if costs.any() else 1.0
        self._first = Request(
            centre, np.zeros(opening.starts.shape), STIFFNESS * unit / self._first_sizes**2, unit, None
        )
        self._radius = 1.0
        self._gap = np.inf  # at the last update
        self._growths = 0
        self._failure: Failure | None = None  # of the last trial that had one
        self.state: State | None = None

    def run(self) -> Halt:
        state, length, remark = self._required(self._first), 0.0, ""
        least, idle = np.inf, 0
        while True:
            self.state = state
            self._note(state, length, remark)
            if state.error <= self._tol:
                return Halt(Status.OPTIMAL, f"The KKT conditions hold to {self._tol:g}.")
            least, idle = (state.error, 0) if state.error < UNMOVED * least else (least, idle + 1)
            if idle > PATIENCE:
                return Halt(Status.STALLED, f"The last {idle} rounds made no progress.")
            gap = largest(state.gaps)
            is_solved = state.distance <= SOLVED * np.sqrt(gap) or largest(state.slope / state.reply.terms) <= self._tol
            if (is_solved and gap > self._tol) or (found := self._searched(state)) is None:
                state, length, remark = self._updated(state), 1.0, "prices updated"
            else:
                (state, length), remark = found, ""

    def _searched(self, state: State) -> tuple[State, float] | None:
        step = state.newton(state.slope)
        longest = length = min(1.0, self._radius / largest(step / state.sizes))
        slope = float(state.slope @ step)
        noise = self._tol * (state.reply.magnitude + abs(state.reply.value))
        for _ in range(TRIALS):
            trial = self._tried(state.request._replace(centre=state.request.centre + length * step))
            if trial is None:
                length /= RADIUS_GROWTH
            elif trial.reply.value <= state.reply.value + ARMIJO * length * slope + noise:
                if length < longest:
                    self._radius = max(RADIUS_GROWTH * length * largest(step / state.sizes), NEGLIGIBLE)
                elif length < 1:
                    self._radius *= RADIUS_GROWTH
                return trial, length
            else:
                length = _shortened(length, slope, trial.reply.value - state.reply.value, trial, step)
        if largest(state.gaps) <= self._tol:
            raise Halt(
                Status.STALLED, f"No step makes progress. {self._failure.message if self._failure else ''}".strip()
            )
        return None

    def _updated(self, state: State) -> State:
        """λ takes the multipliers of the ties, and z the step that this asks for."""
        request, reply = state.request, state.reply
        gap = largest(state.gaps)
        self._growths = self._growths + 1 if gap > UNMOVED * self._gap else 0
        is_overwhelming = (reply.gaps**2 @ request.penalties).sum() > OVERWHELMING * reply.magnitude
        if self._growths > GROWTHS and is_overwhelming and gap > CLEARLY_POSITIVE:
            raise Halt(Status.INFEASIBLE, "No values of the shared variables near these suit all scenarios.")
        penalties = request.penalties * (GROWTH if gap > FAST * self._gap else 1.0)
        self._gap = gap
        step = state.newton(state.slope - reply.drift)
        step *= min(1.0, self._radius / max(largest(step / state.sizes), self._tol))
        unit = reply.magnitude / len(reply.gaps) or request.unit
        updated = request._replace(prices=-reply.slopes, penalties=penalties, unit=max(unit, NEGLIGIBLE * request.unit))
        return self._tried(updated._replace(centre=request.centre + step)) or self._required(updated)

    def _tried(self, request: Request) -> State | None:
        if isinstance(reply := self._ask(request), Failure):
            self._failure = reply
            return None
        return State(request, reply, np.maximum(np.abs(request.centre), self._first_sizes))

    def _required(self, request: Request) -> State:
        if (state := self._tried(request)) is not None:
            return state
        assert self._failure is not None
        status = Status(self._failure.status)
        is_doubtful = status is Status.INFEASIBLE and self.state is not None  # it has been feasible
        raise Halt(Status.STALLED if is_doubtful else status, self._failure.message)


def _shortened(length: float, slope: float, change: float, trial: State, step: Vector) -> float:
    """A trial beyond a scenario's limit sees the penalty's wall, and Newton's step back from there finds its foot.

    Without such curvature, the tangents at both ends meet near a kink.
    """
    rise, bend = float(trial.slope @ step), float(step @ trial.reply.curvature @ step)
    if rise <= 0:
        return length / 2
    back = length - rise / bend if rise < length * bend else (length * rise - change) / (rise - slope)
    return between(back, MARGIN * length, (1 - MARGIN) * length)


def _first_centre(opening: Opening) -> Vector:
    """The mean of the scenarios' values. Without any: midway between two bounds, 1 inside a single one, or 0."""
    lower, upper = opening.lower, opening.upper
    counts = np.isfinite(opening.starts).sum(axis=0)
    with np.errstate(invalid="ignore"):
        guesses = np.where(np.isfinite(upper - lower), (lower + upper) / 2, np.clip(0.0, lower + 1, upper - 1))
    means = np.nansum(opening.starts, axis=0) / np.maximum(counts, 1)
    return np.clip(np.where(counts > 0, means, guesses), lower, upper)
