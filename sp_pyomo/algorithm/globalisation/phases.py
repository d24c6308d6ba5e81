"""The phases of the line search. Each takes steps of one kind, and says why when it cannot.

They are A-4 to A-8 of Wächter and Biegler's Algorithm A. line_search.py has the hand-overs between them.
"""

from enum import Enum, auto

from ...nlp.subproblem.subproblem import Fault, SubproblemError
from .iterates import CLEARLY_POSITIVE, FAR, UNBOUNDED_MULTIPLIER, Iterate
from .progress import DISTANT, LASTING, SUDDEN
from .rule import Move, Propose
from .search import Search

# Ours, from runs on public problems.
RETRIES = 3  # subproblems with a larger δ, before an infeasible point is restored


class Reason(Enum):
    SHORT_STEPS = auto()
    UNBOUNDED_MULTIPLIERS = auto()
    INCONSISTENT_CONSTRAINTS = auto()  # as they are linearized
    NO_ACCEPTABLE_STEP = auto()


class Phase:
    def __init__(self, search: Search, tol: float, has_barrier: bool, may_regularise: bool) -> None:
        """`has_barrier` says whether the problem has limits that the subsolver lets a barrier take."""
        self._search = search
        self._tol = tol
        self._has_barrier = has_barrier
        self._may_regularise = may_regularise
        self.heeds_multipliers = True

    def step(self, iterate: Iterate, propose: Propose) -> Move | Reason:
        """With a larger δ for as long as no trial passes."""
        search, is_infeasible = self._search, self._is_infeasible(iterate)
        is_degenerate = self.is_degenerate(iterate)
        short = DISTANT if iterate.point.infeasibility > FAR else LASTING
        if search.progress.has_short_steps(short) and (is_infeasible or is_degenerate):
            return Reason.SHORT_STEPS
        is_suspect = self.heeds_multipliers and self._suspects_multipliers(iterate)
        if is_suspect and iterate.largest_multiplier > UNBOUNDED_MULTIPLIER:
            return Reason.UNBOUNDED_MULTIPLIERS
        failures = 0
        while True:
            try:
                if (move := search.along(search.proposals.step(iterate, propose), propose)) is not None:
                    return move
            except SubproblemError as error:
                if error.fault is Fault.UNSUITED:
                    raise
                if error.fault is Fault.INFEASIBLE and self.can_regularise(iterate):
                    return Reason.INCONSISTENT_CONSTRAINTS
                if is_infeasible:
                    return Reason.NO_ACCEPTABLE_STEP
            failures += 1
            if is_infeasible and (failures > RETRIES or (iterate.is_far and self._has_barrier)):
                return Reason.NO_ACCEPTABLE_STEP
            search.proposals.convexification.tighten()
            search.restart(iterate)

    def can_regularise(self, iterate: Iterate) -> bool:
        return self._may_regularise

    def is_degenerate(self, iterate: Iterate) -> bool:
        """Trouble so near to the constraints comes from ones that are dependent or leave no interior."""
        return not iterate.is_far and iterate.point.infeasibility < FAR and self.can_regularise(iterate)

    def _suspects_multipliers(self, iterate: Iterate) -> bool:
        return self.is_degenerate(iterate)

    def _is_infeasible(self, iterate: Iterate) -> bool:
        return iterate.violation > iterate.noise and iterate.point.constraint_error > self._tol


class Newton(Phase):
    """The problem has equations only, or its subsolver always keeps the inequalities, as Ipopt does."""

    def can_regularise(self, iterate: Iterate) -> bool:
        return self._may_regularise and iterate.point.problem.constraints.is_nonlinear


class ActiveSet(Phase):
    """The subproblems keep the inequalities. The barrier is in reserve, so the first trouble ends this phase."""

    def step(self, iterate: Iterate, propose: Propose) -> Move | Reason:
        search = self._search
        if search.progress.has_short_steps(SUDDEN) and self._is_infeasible(iterate):
            return Reason.SHORT_STEPS
        try:
            return search.along(search.proposals.step(iterate, propose), propose) or Reason.NO_ACCEPTABLE_STEP
        except SubproblemError:
            return Reason.NO_ACCEPTABLE_STEP


class Barrier(Phase):
    """The inequalities are part of the cost, and each step is one of Newton's."""


class RegularisedBarrier(Phase):
    """All constraints are regularised too: see interior.py."""

    def can_regularise(self, iterate: Iterate) -> bool:
        return False

    def _suspects_multipliers(self, iterate: Iterate) -> bool:
        """Constraints that still do not come to hold as μ falls cannot hold here."""
        return iterate.point.infeasibility > CLEARLY_POSITIVE
