"""damping="auto": Wächter and Biegler's filter line search, Algorithm A of their paper.

A. Wächter, L. T. Biegler: On the implementation of an interior-point filter line-search algorithm for large-scale
nonlinear programming, Math. Program. 106 (2006). It runs on the barrier problem, or on subproblems that keep their
inequalities. `advance` lists its stages.
"""

from collections.abc import Callable

import numpy as np

from ...linalg.direct.saddles import downward_move
from ...nlp.barrier.barrier import PUSH
from ...nlp.optimality.point import Point
from ...nlp.subproblem.scaling import Scaling
from ...nlp.subproblem.subproblem import Fault, Inequalities, SubproblemError
from ...vectors import largest, some
from . import barrier_weight
from .interior import InteriorIterate
from .iterates import FAR, UNBOUNDED_MULTIPLIER, Iterate
from .progress import DISTANT, LASTING, SUDDEN
from .proposals import Proposals
from .recovery import Recovery
from .restoration import CLEARLY_POSITIVE
from .rule import DampingRule, Move, Propose
from .search import Search
from .venture import Venture

SECOND, AGAIN = 0.1, 0.01  # the fall of the KKT error before a second venture, and before each further one
MEASURING_INTERVAL = 25  # steps, after which the sizes that the start suggested give way to those of the iterate
RETRIES = 3  # more careful subproblems, before an infeasible point is restored
FINISH = 1e-5  # the KKT error at which the barrier shows the active set
FINISH_GAIN = 0.1  # of that error, which the active set method must achieve to take over


class LineSearch(DampingRule):
    def __init__(
        self,
        start: Point,
        inequalities: Inequalities,
        recovery: Recovery,
        is_first_order: Callable[[], bool],
        tol: float,
        may_venture: bool,
    ) -> None:
        has_limits = start.problem.bounds.has_inequalities or start.problem.has_kinks
        self._may_use_barrier = has_limits and inequalities is not Inequalities.OWN
        self._may_relax = inequalities is Inequalities.BARRIER or self._may_use_barrier
        self._starts_inside = has_limits and inequalities is Inequalities.BARRIER
        self._recovery = recovery
        self._is_first_order = is_first_order
        self._tol = tol
        self._proposals = Proposals(is_first_order, self._may_use_barrier, tol)
        self._search = Search(self._proposals, is_first_order, tol)
        self._progress = self._search.progress
        self._has_begun = False
        self._venture: Venture | None = None
        self._venture_error = np.inf if may_venture else 0.0  # the KKT error below which the next one begins
        self._has_tried_finish = False
        self._last_reset = np.inf  # the violation then: a reset that has led away from the rows is not repeated
        self._suspect: Iterate | None = None  # whose rows were relaxed on the evidence of their multipliers alone
        self._largest_multiplier = UNBOUNDED_MULTIPLIER

    def advance(self, point: Point, scaling: Scaling, propose: Propose) -> Move:
        """The first of these stages that has a move makes it."""
        self._recovery.check_verdict()
        if (ventured := self._ventured(point, scaling, propose)) is not None:
            return ventured
        if not self._has_begun and (first := self._begin(point, scaling)).point is not point:
            return first
        self._progress.check(point)
        iterate = self._follow(point, scaling)
        move = (
            self._estimate_multipliers(iterate, propose)
            or self._finish(iterate, propose)
            or self._step(iterate, propose)
            or self._escape(iterate)
        )
        is_outdated = move.remark == "restored" or self._progress.steps % MEASURING_INTERVAL == 0
        return move._replace(point=move.point.measured_anew()) if is_outdated else move

    def objection(self, solved: Point) -> Move | None:
        """A venture may not end at a saddle."""
        if (venture := self._venture) is None or (way := downward_move(solved, venture.scaling)) is None:
            return None
        return venture.aside(solved, way) or self._give_up(venture)

    def _ventured(self, point: Point, scaling: Scaling, propose: Propose) -> Move | None:
        """A step of the venture that is under way or due. One that fails leaves the other stages as they were."""
        if (venture := self._venture) is None:
            if point.error >= self._venture_error or self._is_first_order():
                return None
            self._venture_error = min(point.error, 1.0) * (AGAIN if self._has_begun else SECOND)
            venture = self._venture = Venture(point, scaling, self._is_first_order, self._tol)
        if (move := venture.advance(point, scaling, propose)) is not None:
            return move
        back = self._give_up(venture)
        return None if point is venture.origin else back

    def _give_up(self, venture: Venture) -> Move:
        self._venture = None
        return Move(venture.origin, 0.0, "back before the active set")

    def _begin(self, point: Point, scaling: Scaling) -> Move:
        """A-1."""
        self._has_begun = True
        if (solved := self._recovery.solve_square(point)) is not None:
            return self._search.restart(Iterate(solved, scaling), "simulated")
        if self._starts_inside:
            inside = _inside(Iterate(point, scaling), point, barrier_weight.FIRST, in_domain=False)
            return self._search.restart(inside, "moved inside the bounds")
        return self._search.restart(Iterate(point, scaling))

    def _follow(self, point: Point, scaling: Scaling) -> Iterate:
        """A-3: the iterate, as the loop has rescaled or polished it, under a lower barrier if it is ready for one."""
        iterate = self._search.iterate.following(point, scaling)
        if isinstance(iterate, InteriorIterate):
            iterate = barrier_weight.updated(iterate, self._tol, self._progress)
        if iterate is not self._search.iterate:
            self._search.restart(iterate)
        return iterate

    def _estimate_multipliers(self, iterate: Iterate, propose: Propose) -> Move | None:
        """§3.6. Where the cost has no curvature, all of it comes with the multipliers.

        They also balance the proximal term, and so can inflate the very curvature that it has to outweigh.
        """
        point = iterate.point
        if point.has_convex_cost or self._is_first_order() or not point.problem.rows.is_nonlinear:
            return None
        is_inflated = self._progress.last.is_convexified and iterate.largest_multiplier > UNBOUNDED_MULTIPLIER
        if is_inflated and point.infeasibility > CLEARLY_POSITIVE and largest(point.violation) < self._last_reset:
            self._last_reset = largest(point.violation)
            self._proposals.reset()
            return self._search.restart(iterate.with_multipliers(0 * point.multipliers), "multipliers reset")
        if some(point.multipliers) or iterate.model is None:
            return None
        if (multipliers := self._proposals.multipliers(iterate, propose)) is None:
            return None
        return self._search.restart(iterate.with_multipliers(multipliers), "multipliers estimated")

    def _finish(self, iterate: Iterate, propose: Propose) -> Move | None:
        """One try to leave the barrier for the active set that it shows, which gives exact bounds and zeros."""
        point = iterate.point
        if self._has_tried_finish or not isinstance(iterate, InteriorIterate):
            return None
        if point.error > FINISH or not iterate.shows_active_set:
            return None
        self._has_tried_finish = True
        step = self._proposals.finishing_step(point, propose)
        if step is None or (trial := point.moved(step.x, step.multipliers)).error > FINISH_GAIN * point.error:
            return None
        return self._search.restart(Iterate(trial, iterate.scaling), "active set")._replace(damping=1.0)

    def _step(self, iterate: Iterate, propose: Propose) -> Move | None:
        """A-4 to A-8, repeated with a larger δ while no trial passes. None if another stage would do better."""
        point = iterate.point
        is_infeasible = iterate.violation > iterate.noise and point.row_error > self._tol
        is_degenerate = self._is_degenerate(iterate)
        # Rows that yield, and still do not come to hold as μ falls, cannot hold here.
        has_yielded = iterate.is_relaxed and point.infeasibility > CLEARLY_POSITIVE
        jam = SUDDEN if self._has_barrier_in_reserve(iterate) else DISTANT if point.infeasibility > FAR else LASTING
        if self._progress.is_jammed(jam) and (is_infeasible or is_degenerate):
            return None
        if (is_degenerate or has_yielded) and iterate.largest_multiplier > self._largest_multiplier:
            self._suspect = iterate if is_degenerate else self._suspect
            return None
        failures = 0
        while True:
            try:
                step = self._proposals.step(iterate, propose)
            except SubproblemError as error:
                if error.fault is Fault.UNSUITED and not self._has_barrier_in_reserve(iterate):
                    raise
                if error.fault is Fault.INFEASIBLE and self._can_relax(iterate):
                    self._forget()
                    return self._relax(iterate)
                if is_infeasible or self._has_barrier_in_reserve(iterate):
                    return None
            else:
                if (move := self._search.along(step, propose)) is not None:
                    return move
            failures += 1
            is_hopeless = failures > RETRIES or (iterate.is_far and self._may_use_barrier)
            if self._has_barrier_in_reserve(iterate) or (is_infeasible and is_hopeless):
                return None
            self._proposals.convexification.tighten()
            self._search.restart(iterate)

    def _escape(self, iterate: Iterate) -> Move:
        """A-9, from a point where no step is of use: to the barrier, to relaxed rows, or toward feasibility."""
        point = iterate.point
        self._forget()
        if self._has_barrier_in_reserve(iterate):
            return self._search.restart(_inside(iterate, point, barrier_weight.fitting(point)), "barrier")
        if self._is_degenerate(iterate):
            return self._relax(iterate)
        if (suspect := self._suspect) is not None and point.infeasibility > FAR:  # yielding rows have led astray
            self._suspect, self._largest_multiplier = None, np.inf
            return self._search.restart(suspect, "back before the rows were relaxed")
        if point.row_error > self._tol and (simulated := self._recovery.simulate(point)) is not None:
            return self._resume(iterate, simulated, "simulated", keeps=True)
        move = self._recovery.restore(point, iterate.scaling)
        return move if self._recovery.has_verdict else self._resume(iterate, move.point, move.remark)

    def _resume(self, last: Iterate, point: Point, remark: str, keeps: bool = False) -> Move:
        if not isinstance(last, InteriorIterate):
            return self._search.restart(Iterate(point, last.scaling), remark)
        return self._search.restart(
            _inside(last, point, barrier_weight.resumed(last.weight, self._progress.least_error), keeps=keeps), remark
        )

    def _relax(self, iterate: Iterate) -> Move:
        point = iterate.point.with_multipliers(np.zeros(iterate.point.problem.m))
        return self._search.restart(
            _inside(iterate, point, barrier_weight.resumed(iterate.weight, self._progress.least_error), True), "relaxed"
        )

    def _is_degenerate(self, iterate: Iterate) -> bool:
        """Trouble so near to the rows comes from rows that are dependent or leave no interior."""
        return not iterate.is_far and iterate.point.infeasibility < FAR and self._can_relax(iterate)

    def _can_relax(self, iterate: Iterate) -> bool:
        is_open = self._may_relax and not (iterate.is_relaxed or self._has_barrier_in_reserve(iterate))
        return is_open and (iterate.point.problem.rows.is_nonlinear or iterate.model is not None)

    def _has_barrier_in_reserve(self, iterate: Iterate) -> bool:
        return self._may_use_barrier and not isinstance(iterate, InteriorIterate)

    def _forget(self) -> None:
        self._progress.count_escape()
        self._proposals.reset()


def _inside(
    last: Iterate, point: Point, weight: float, relaxes: bool = False, in_domain: bool = True, keeps: bool = False
) -> Iterate:
    """A new barrier problem. After any trouble it also keeps the arguments of roots and logarithms positive."""
    bounds = point.problem.domain_bounds if in_domain else point.problem.bounds
    push = min(PUSH, weight)
    weight = min(weight, barrier_weight.highest(point, last.scaling))
    return InteriorIterate.near(point, last.scaling, bounds, weight, push, relaxes or last.is_relaxed, keeps).yielding()
