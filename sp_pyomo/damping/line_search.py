"""damping="auto": a filter line search, on the barrier problem or on subproblems that keep their inequalities."""

from collections.abc import Callable, Iterator

import numpy as np

from ..problem.arrays import Vector, join, largest
from ..problem.barrier import PUSH
from ..problem.point import Point
from ..problem.scaling import Scaling
from ..problem.subproblem import Inequalities, Step
from . import barrier_weight
from .anderson import Anderson
from .filter import Filter
from .iterates import InteriorIterate, Iterate, Ray
from .progress import Progress
from .proposals import Proposals
from .recovery import Recovery
from .rule import Move, Propose

SHORTEST = 1e-5  # of the longest step; below this a direction is given up
TINY_STEP = 1e-7  # a Newton step this short, in the variables' units, has solved the barrier problem
WANDER = 100.0  # times the KKT error of a nearly optimal point: a step that breaks the rows by more is steadied
RETRIES = 3  # more careful subproblems, before a point near feasibility is restored
FINISH = 1e-5  # the KKT error at which the barrier shows the active set
FINISH_GAIN = 0.1  # of that error, which the active set method must achieve to take over


class LineSearch:
    def __init__(
        self,
        start: Point,
        inequalities: Inequalities,
        recovery: Recovery,
        is_first_order: Callable[[], bool],
        tol: float,
    ) -> None:
        has_limits = start.problem.bounds.has_inequalities or start.problem.has_kinks
        self._may_use_barrier = has_limits and inequalities is not Inequalities.OWN
        self._starts_inside = has_limits and inequalities is Inequalities.BARRIER
        self._recovery = recovery
        self._is_first_order = is_first_order
        self._tol = tol
        self._proposals = Proposals(is_first_order, self._may_use_barrier, tol)
        self._progress = Progress()
        self._anderson = Anderson()
        self._iterate: Iterate | None = None
        self._metric: Vector | None = None
        self._first_units: Vector | None = None
        self._may_finish = self._may_steady = True
        self._keeps_domain = self._has_settled = False
        self._newton_length = 0.0

    def advance(self, point: Point, scaling: Scaling, propose: Propose) -> Move:
        self._recovery.check_verdict()
        if self._iterate is None and (move := self._begin(point, scaling)).point is not point:
            return move
        iterate = self._follow(point, scaling)
        self._progress.check(point)
        if (finish := self._finish(iterate, propose)) is not None:
            return finish
        is_infeasible = iterate.violation > iterate.noise and point.row_error > self._tol
        if is_infeasible and iterate.is_far and self._progress.is_jammed:
            return self._escape(iterate)
        attempt = 0
        self._may_steady = True
        while True:
            step = self._proposals.step(iterate, propose)
            if step is not None and (taken := self._search(iterate, step)) is not None:
                return taken
            is_hopeless = step is None or attempt >= RETRIES or (iterate.is_far and self._may_use_barrier)
            if self._has_barrier_in_reserve(iterate) or (is_infeasible and is_hopeless):
                return self._escape(iterate)
            self._proposals.convexification.tighten()
            self._restart(iterate)
            attempt += 1

    def _begin(self, point: Point, scaling: Scaling) -> Move:
        if (simulated := self._recovery.solve_square(point)) is not None:
            return self._restart(Iterate(simulated, scaling), "simulated")
        if self._starts_inside:
            return self._restart(self._inside(point, scaling, barrier_weight.FIRST), "moved inside the bounds")
        return self._restart(Iterate(point, scaling))

    def _follow(self, point: Point, scaling: Scaling) -> Iterate:
        """The iterate, as the loop has rescaled or polished it, and under a lower barrier if it is ready for one."""
        iterate = self._iterate
        assert iterate is not None
        if iterate.point is not point:
            iterate = Iterate(point, scaling)
        elif iterate.scaling is not scaling:
            iterate = iterate.rescaled(scaling)
        if isinstance(iterate, InteriorIterate):
            was_convexified = self._proposals.convexification.was_used
            iterate = barrier_weight.lowered(
                iterate, self._tol, was_convexified, self._has_settled, self._newton_length
            )
        if iterate is not self._iterate:
            self._restart(iterate)
        return iterate

    def _search(self, iterate: Iterate, step: Step) -> Move | None:
        ray = iterate.ray(step)
        convexification = self._proposals.convexification
        for trial, length, remark in self._trials(iterate, step, ray):
            if _is_wandering(iterate, trial) and self._may_steady:
                self._may_steady = False
                return None
            if self._filter.accepts(iterate, trial, length, ray.slope):
                measures = {"barrier": iterate.weight, "proximal": convexification.weight}
                self._iterate = trial
                self._newton_length = 0.0 if self._is_first_order() else length
                self._has_settled = (
                    not convexification.weight and largest(step.change / iterate.scaling.units) < TINY_STEP
                )
                self._progress.count(iterate, trial, 0.0 if self._proposals.was_inconsistent else length)
                self._proposals.learn(step, ray, length, trial.point)
                return Move(trial.point, length, remark, {name: value for name, value in measures.items() if value})
            if not (trial.point.has_values or self._keeps_domain) and isinstance(iterate, InteriorIterate):
                self._keeps_domain = True
                problem = iterate.point.problem
                if (problem.domain_bounds.lower > problem.bounds.lower).any():
                    return self._restart(
                        self._inside(iterate.point, iterate.scaling, iterate.weight), "kept in the domain"
                    )
        return None

    def _trials(self, iterate: Iterate, step: Step, ray: Ray) -> Iterator[tuple[Iterate, float, str]]:
        """Candidates for the next iterate, from the boldest to the most careful."""
        point = iterate.point
        safeguard = step.subproblem.safeguard
        length = ray.longest
        if self._is_accelerating(point) and length == 1 and safeguard.proximal is None and safeguard.barrier is None:
            if self._metric is None:
                self._metric = np.sqrt(iterate.scaling.metric(point))
            mixed = self._anderson.mix(self._metric * step.change, join([step.x, step.multipliers]))
            if mixed is not None:
                yield Iterate(point.moved(*np.split(mixed, [len(point.x)])), iterate.scaling), 1.0, "accelerated"
                self._anderson.reset()
        else:
            self._anderson.reset()
        shortest = SHORTEST * length
        while length >= shortest > 0:
            yield ray.at(length), length, ""
            length /= 2

    def _finish(self, iterate: Iterate, propose: Propose) -> Move | None:
        """One try to leave the barrier for the active set that it shows, which gives exact bounds and zeros."""
        is_ready = isinstance(iterate, InteriorIterate) and iterate.point.error <= FINISH and iterate.shows_active_set
        if not (self._may_finish and is_ready):
            return None
        self._may_finish = False
        point = iterate.point
        step = self._proposals.finishing_step(point, propose)
        if step is None or (trial := point.moved(step.x, step.multipliers)).error > FINISH_GAIN * point.error:
            return None
        return self._restart(Iterate(trial, iterate.scaling), "active set")._replace(damping=1.0)

    def _escape(self, iterate: Iterate) -> Move:
        """From a point where no step is of use: to the barrier, or else toward feasibility."""
        point = iterate.point
        scaling = iterate.scaling
        self._progress.count_escape()
        self._proposals.reset()
        self._newton_length = 0.0
        if self._has_barrier_in_reserve(iterate):
            return self._restart(self._inside(point, scaling, barrier_weight.fitting(point)), "barrier")
        move = self._recovery.recover(point, scaling)
        if self._recovery.has_verdict:
            return move
        self._proposals.has_dependent_rows = self._recovery.has_dependent_rows
        following = Iterate(move.point, scaling)
        if isinstance(iterate, InteriorIterate):
            following = self._inside(move.point, scaling, barrier_weight.resumed(iterate.weight))
        move = self._restart(following, move.remark)
        self._filter.keep_below(iterate.violation)
        return move

    def _is_accelerating(self, point: Point) -> bool:
        """Once only the rows are short of the tolerance, older steps would only add their errors."""
        return self._is_first_order() and point.dual_error > self._tol

    def _has_barrier_in_reserve(self, iterate: Iterate) -> bool:
        return self._may_use_barrier and not isinstance(iterate, InteriorIterate)

    def _inside(self, point: Point, scaling: Scaling, weight: float) -> InteriorIterate:
        bounds = point.problem.domain_bounds if self._keeps_domain else point.problem.bounds
        is_product = (
            point.problem.may_vanish & (point.problem.rows.degrees == 2) & (bounds.row_lower == bounds.row_upper)
        )
        if self._first_units is None:
            self._first_units = scaling.units
        push = min(PUSH, weight)
        weight = min(weight, barrier_weight.highest(point, scaling))
        return InteriorIterate.near(point, scaling, bounds, weight, push, is_product, self._first_units).with_leeway()

    def _restart(self, iterate: Iterate, remark: str = "") -> Move:
        """θ and φ have a new meaning, so what was remembered of them is void."""
        self._iterate = iterate
        self._filter = Filter(iterate)
        self._anderson.reset()
        return Move(iterate.point, 0.0, remark)


def _is_wandering(iterate: Iterate, trial: Iterate) -> bool:
    """Where a whole set of points is optimal, Newton's step along it is arbitrary and undoes what was gained."""
    error = iterate.point.error
    is_level = error < FINISH and abs(trial.merit - iterate.merit) < error
    return is_level and trial.point.has_derivatives and trial.point.infeasibility > WANDER * error
