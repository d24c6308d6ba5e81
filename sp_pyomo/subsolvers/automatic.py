"""subsolver="auto": the fastest subsolver that the problem's size and structure allow, with others behind it."""

from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np

from ..problem.status import Meter
from ..problem.subproblem import Fault, Step, Subproblem, SubproblemError, Subsolver
from .context import Context

SMALL = 3000  # equations below which nothing beats a factorization of the whole system
THIN = 45  # nor on a mesh with a cross-section of fewer points
TRIES = 2  # failures after which a subsolver of large problems is given up
SHORT_STEPS = 4  # convexified steps without gain, after which Ipopt tries a subproblem as it stands


class Automatic:
    def __init__(self, context: Context, table: Mapping[str, Callable[[Context], Subsolver]]) -> None:
        self._context, self._table = context, table
        self._chain: list[Subsolver] = []
        self._failures: Counter[str] = Counter()
        self.name = "auto"
        self._short_steps, self._patience, self._last_error = 0, SHORT_STEPS, np.inf

    def solve(self, subproblem: Subproblem, meter: Meter) -> Step:
        if not self._chain:
            self._chain = [self._table[name](self._context) for name in self._choose(subproblem)]
        step, error = self._solve_by_chain(subproblem, meter), subproblem.point.error
        is_short = subproblem.was_convexified and subproblem.safeguard.proximal is None
        self._short_steps = self._short_steps + 1 if is_short and error > 0.8 * self._last_error else 0
        self._last_error = error
        if self._short_steps >= self._patience:
            self._short_steps = 0
            try:
                step, self.name = self._chain[-1].solve(subproblem, meter), self._chain[-1].name
            except SubproblemError:
                self._patience *= 4
        return step

    def _solve_by_chain(self, subproblem: Subproblem, meter: Meter) -> Step:
        *fast, last = self._chain
        for subsolver in fast:
            if self._failures[subsolver.name] >= TRIES and subsolver.name != "kkt":
                continue
            try:
                step = subsolver.solve(subproblem, meter)
            except SubproblemError as error:
                self._failures[subsolver.name] += error.fault is Fault.UNSOLVED
                if self._is_final(subsolver, error, subproblem):
                    raise
            else:
                self._failures[subsolver.name], self.name = 0, subsolver.name
                return step
        self.name = last.name
        return last.solve(subproblem, meter)

    def _is_final(self, subsolver: Subsolver, error: SubproblemError, subproblem: Subproblem) -> bool:
        """Under damping="auto" a safeguard cures a faulty subproblem more cheaply than Ipopt would confirm it."""
        if not subproblem.safeguard.is_checked:
            return False
        if subsolver.name == "kkt":
            return error.fault is not Fault.UNSOLVED or self._failures["kkt"] < 4
        return error.fault is Fault.UNBOUNDED and not subproblem.bounds.has_inequalities

    def _choose(self, subproblem: Subproblem) -> list[str]:
        problem, structure, hessian = self._context.problem, self._context.structure, subproblem.point.cost_hessian
        if np.count_nonzero(problem.bounds.row_lower == problem.bounds.row_upper) < SMALL:
            return ["kkt", "ipopt"]
        try:
            split = structure.split(subproblem.matrix, hessian.diagonal())
        except SubproblemError:
            return ["kkt", "ipopt"]
        if split.width < THIN:
            return ["kkt", "ipopt"]
        # QDLDL has no dense kernels, so in three dimensions Ipopt's MUMPS factors faster.
        direct = ["ipopt"] if split.is_three_dimensional else ["kkt", "ipopt"]
        is_stationary = structure.blocks(split).largest_block > len(split.states) / 2
        if is_stationary and len(split.controls) >= len(split.states) / 2:
            return ["schur-cg", *(["reduced-cg"] if split.is_three_dimensional else []), *direct]
        return ["reduced-cg", *direct]
