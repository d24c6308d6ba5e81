"""The search along one step: A-5 of Wächter and Biegler's Algorithm A, with all that it remembers of earlier ones."""

from collections.abc import Callable, Iterator

import numpy as np

from ...backtracking import backtracking
from ...nlp.subproblem.subproblem import Step, SubproblemError
from ...vectors import join, largest
from .anderson import Anderson
from .chord import continued
from .filter import Filter
from .iterates import Iterate, Ray
from .progress import Progress
from .proposals import Proposals
from .rule import Move, Propose

# Wächter and Biegler's, under their symbols.
P_MAX, KAPPA_SOC = 4, 0.99  # the most second-order corrections, and the share of the violation that each must reach
# Ours, in place of their least step length (23).
HALVINGS = 16  # of the longest step, after which a direction is given up


class Search:
    iterate: Iterate

    def __init__(
        self, proposals: Proposals, is_first_order: Callable[[], bool], tol: float, progress: Progress
    ) -> None:
        self.proposals = proposals
        self.progress = progress
        self._is_first_order = is_first_order
        self._tol = tol
        self._anderson = Anderson()

    def restart(self, iterate: Iterate, remark: str = "") -> Move:
        """θ and φ have a new meaning, so what was remembered of them is void."""
        self.iterate = iterate
        self._filter = Filter(iterate.violation)
        self._anderson.reset()
        return Move(iterate.point, 0.0, remark, is_step=False)

    def along(self, step: Step, propose: Propose) -> Move | None:
        """None if no trial passes."""
        iterate = self.iterate
        ray = iterate.ray(step)
        for trial, length, remark in self._trials(step, ray, propose):
            if self._filter.admits(iterate, trial, length, ray.slope):
                proximal = self.proposals.convexification.weight
                self.iterate = trial
                size = largest(step.change / iterate.scaling.units)
                self.progress.count(length, size, proximal > 0, self._is_first_order())
                self.proposals.learn(step, ray, length, trial.point)
                measures = {"barrier": iterate.weight, "proximal": proximal}
                return Move(trial.point, length, remark, {name: value for name, value in measures.items() if value})
        return None

    def _trials(self, step: Step, ray: Ray, propose: Propose) -> Iterator[tuple[Iterate, float, str]]:
        """Candidates for the next iterate, from the boldest to the most careful."""
        length = ray.longest
        if (mixed := self._accelerated(step, length)) is not None:
            yield mixed, 1.0, "accelerated"
            self._anderson.reset()
        trial = ray.at(length)
        if step.face is not None and length == 1:
            further = continued(trial.point, step.subproblem, step.face, self._tol)
            if further is not trial.point:
                yield Iterate(further, trial.scaling), length, "continued"
        yield trial, length, ""
        for corrected in self._corrections(step, trial, propose):
            yield corrected, length, "corrected"
        for length in backtracking(HALVINGS if ray.longest > 0 else 0, ray.longest / 2):
            yield ray.at(length), length, ""

    def _accelerated(self, step: Step, length: float) -> Iterate | None:
        """Of a first-order method. Once it is stationary and only infeasible, older steps would add errors."""
        iterate = self.iterate
        point = iterate.point
        safeguard = step.subproblem.safeguard
        is_plain = length == 1 and safeguard.proximal is None and safeguard.barrier is None
        if not (is_plain and self._is_first_order() and point.dual_error > self._tol):
            self._anderson.reset()
            return None
        mixed = self._anderson.mix(step.change, join([step.x, step.multipliers]), lambda: iterate.scaling.metric(point))
        return None if mixed is None else Iterate(point.moved(*np.split(mixed, [len(point.x)])), iterate.scaling)

    def _corrections(self, step: Step, trial: Iterate, propose: Propose) -> Iterator[Iterate]:
        """A-5.5 to A-5.9: second-order corrections bend a step that left curved constraints back to them."""
        iterate = self.iterate
        if self._is_first_order() or not iterate.point.problem.constraints.is_nonlinear:
            return
        worst = np.inf
        for _ in range(P_MAX if trial.point.has_values and trial.violation >= iterate.violation else 0):
            if not (trial.point.has_values and trial.violation < KAPPA_SOC * worst):
                return
            worst = trial.violation
            try:
                ray = iterate.ray(propose(iterate.point, step.correction(trial.point)))
            except SubproblemError:
                return
            yield (trial := ray.at(ray.longest))
