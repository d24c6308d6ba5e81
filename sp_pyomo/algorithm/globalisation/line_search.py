"""damping="auto": Wächter and Biegler's filter line search, with the hand-overs between its phases.

A. Wächter, L. T. Biegler: On the implementation of an interior-point filter line-search algorithm for large-scale
nonlinear programming, Math. Program. 106 (2006). A-1 to A-9 are the steps of their Algorithm A.

    from             when                                               to                    in
    the start        the model is small and has inequalities            dense SQP             DenseTrials
    dense SQP        it makes no progress                               where it began        DenseTrials
    the start        the model has no freedom                           simulation            _begin
    the start        the subsolver asks for it                          barrier               _begin
    the start        else                                               active set or Newton  _begin
    barrier          it shows the active set                            active set            _finish
    active set       any Reason                                         barrier               _hand_over
    barrier, Newton  inconsistent constraints; any Reason near to them  regularised barrier   _hand_over
    regularised      any Reason, far from the constraints               where that began      _roll_back
    any other        any Reason, if the dynamics mend the violation     simulation, and back  _hand_over
    any other        any Reason                                         restoration, and back _hand_over
"""

from collections.abc import Callable

import numpy as np

from ...nlp.barrier.barrier import PUSH
from ...nlp.optimality.point import Point
from ...nlp.optimality.status import Halt, Status
from ...nlp.subproblem.scaling import Scaling
from ...nlp.subproblem.subproblem import Inequalities
from ...vectors import largest, some
from . import barrier_weight
from .dense_sqp import DenseTrials
from .interior import InteriorIterate
from .iterates import CLEARLY_POSITIVE, FAR, UNBOUNDED_MULTIPLIER, Iterate
from .phases import ActiveSet, Barrier, Newton, Phase, Reason, RegularisedBarrier
from .progress import Progress
from .proposals import Proposals
from .recovery import Recovery
from .rule import DampingRule, Move, Propose
from .search import Search

# Ours, from runs on public problems.
MEASURING_INTERVAL = 25  # steps, after which the sizes that the start suggested give way to those of the iterate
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
        may_try_dense: bool,
        progress: Progress,
    ) -> None:
        has_bounds = start.problem.bounds.has_inequalities or start.problem.has_kinks
        has_barrier = has_bounds and inequalities is not Inequalities.OWN
        self._starts_inside = has_bounds and inequalities is Inequalities.BARRIER
        self._recovery = recovery
        self._is_first_order = is_first_order
        self._tol = tol
        self._proposals = Proposals(is_first_order, has_barrier, tol)
        self._search = Search(self._proposals, is_first_order, tol, progress)
        self._progress = progress
        settings = self._search, tol, has_barrier, has_barrier or inequalities is Inequalities.BARRIER
        self._outer = (ActiveSet if has_barrier else Newton)(*settings)
        self._barrier, self._regularised = Barrier(*settings), RegularisedBarrier(*settings)
        self._dense = DenseTrials(is_first_order, tol, may_try_dense)
        self._has_begun = self._has_tried_finish = False
        self._last_reset = np.inf  # the violation then: a reset that has led away from the constraints is not repeated
        self._suspect: Iterate | None = None  # whose multipliers alone had the constraints regularised

    def advance(self, point: Point, scaling: Scaling, propose: Propose) -> Move:
        self._recovery.check_verdict()
        if (dense := self._dense.advance(point, scaling, propose, self._has_begun)) is not None:
            return dense
        if not self._has_begun and (first := self._begin(point, scaling)).point is not point:
            return first
        if not self._progress.continues(point):
            raise Halt(Status.STALLED, "The last steps made no progress.")
        iterate = self._follow(point, scaling)
        phase = self._phase_of(iterate)
        move = (
            self._reset_multipliers(iterate)
            or self._estimate_multipliers(iterate, propose)
            or self._finish(iterate, propose)
            or phase.step(iterate, propose)
        )
        if isinstance(move, Reason):
            move = self._hand_over(phase, move, iterate)
        is_outdated = move.remark == "restored" or self._progress.steps % MEASURING_INTERVAL == 0
        return move._replace(point=move.point.measured_anew()) if is_outdated else move

    def objection(self, solved: Point) -> Move | None:
        return self._dense.objection(solved)

    def _phase_of(self, iterate: Iterate) -> Phase:
        if not isinstance(iterate, InteriorIterate):
            return self._outer
        return self._regularised if iterate.is_regularised else self._barrier

    def _begin(self, point: Point, scaling: Scaling) -> Move:
        """A-1."""
        self._has_begun = True
        if (solved := self._recovery.solve_square(point)) is not None:
            return self._search.restart(Iterate(solved, scaling), "simulated")._replace(is_step=True)
        if self._starts_inside:
            inside = _inside(Iterate(point, scaling), point, barrier_weight.MU_0, in_domain=False)
            return self._search.restart(inside, "moved inside the bounds")
        return self._search.restart(Iterate(point, scaling))

    def _follow(self, point: Point, scaling: Scaling) -> Iterate:
        """A-3: the iterate, as the loop has rescaled or polished it, under a lower barrier if it is ready for one."""
        iterate = self._search.iterate.following(point, scaling)
        if isinstance(iterate, InteriorIterate):
            iterate = barrier_weight.updated(iterate, self._tol, self._progress.last)
        if iterate is not self._search.iterate:
            self._search.restart(iterate)
        return iterate

    def _reset_multipliers(self, iterate: Iterate) -> Move | None:
        """They balance the proximal term too, and so can inflate the very curvature that it has to outweigh."""
        point = iterate.point
        if not (self._progress.last.is_convexified and self._curves_by_multipliers(point)):
            return None
        is_inflated = iterate.largest_multiplier > UNBOUNDED_MULTIPLIER and point.infeasibility > CLEARLY_POSITIVE
        if not (is_inflated and largest(point.violation) < self._last_reset):
            return None
        self._last_reset = largest(point.violation)
        self._proposals.reset()
        return self._search.restart(iterate.with_multipliers(0 * point.multipliers), "multipliers reset")

    def _estimate_multipliers(self, iterate: Iterate, propose: Propose) -> Move | None:
        """§3.6."""
        if some(iterate.point.multipliers) or not self._curves_by_multipliers(iterate.point) or iterate.model is None:
            return None
        if (multipliers := self._proposals.multipliers(iterate, propose)) is None:
            return None
        return self._search.restart(iterate.with_multipliers(multipliers), "multipliers estimated")

    def _curves_by_multipliers(self, point: Point) -> bool:
        return point.problem.constraints.is_nonlinear and not (point.has_convex_cost or self._is_first_order())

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
        return self._search.restart(Iterate(trial, iterate.scaling), "active set")._replace(damping=1.0, is_step=True)

    def _hand_over(self, phase: Phase, reason: Reason, iterate: Iterate) -> Move:
        """A-9."""
        point, restart = iterate.point, self._search.restart
        self._progress.count_hand_over()
        self._proposals.reset()
        if isinstance(phase, ActiveSet):
            return restart(_inside(iterate, point, barrier_weight.fitting(point)), "barrier")
        weight = barrier_weight.resumed(iterate.weight, self._progress.least_error)
        if reason is Reason.INCONSISTENT_CONSTRAINTS or phase.is_degenerate(iterate):
            self._suspect = iterate if reason is Reason.UNBOUNDED_MULTIPLIERS else self._suspect
            unpriced = point.with_multipliers(np.zeros(point.problem.m))
            return restart(_inside(iterate, unpriced, weight, regularises=True), "constraints regularised")
        if (back := self._roll_back(point)) is not None:
            return back
        simulated = self._recovery.simulate(point) if point.constraint_error > self._tol else None
        move = self._recovery.restore(point, iterate.scaling) if simulated is None else Move(simulated, 0, "simulated")
        if self._recovery.has_verdict:
            return move
        if isinstance(iterate, InteriorIterate):
            resumed = _inside(iterate, move.point, weight, keeps=simulated is not None)
        else:
            resumed = Iterate(move.point, iterate.scaling)
        return restart(resumed, move.remark)._replace(is_step=True)

    def _roll_back(self, point: Point) -> Move | None:
        """Huge multipliers may be due to units. If regularising on their evidence has led astray, it is undone."""
        if (suspect := self._suspect) is None or point.infeasibility <= FAR:
            return None
        self._suspect = None
        for phase in (self._outer, self._barrier, self._regularised):
            phase.heeds_multipliers = False
        return self._search.restart(suspect, "back before the constraints were regularised")


def _inside(
    last: Iterate, point: Point, weight: float, regularises: bool = False, in_domain: bool = True, keeps: bool = False
) -> Iterate:
    """A new barrier problem. After any trouble it also keeps the arguments of roots and logarithms positive."""
    bounds = point.problem.domain_bounds if in_domain else point.problem.bounds
    push = min(PUSH, weight)
    weight = min(weight, barrier_weight.highest(point, last.scaling))
    is_regularised = regularises or last.is_regularised
    return InteriorIterate.near(point, last.scaling, bounds, weight, push, is_regularised, keeps).regularised()
