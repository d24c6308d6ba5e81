"""subsolver="auto": the fastest subsolver that the problem's size and structure allow, with others behind it."""

from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np

from ..problem.point import Point
from ..problem.status import Meter
from ..problem.subproblem import Fault, Inequalities, Step, Subproblem, SubproblemError, Subsolver
from .context import Context

SMALL = 3000  # equations below which nothing beats a factorization of the whole system
THIN = 45  # nor on a mesh with a cross-section of fewer points
DOUBTFUL = 120  # collocation makes the band of an ODE about this wide,
SPARSE = 10.0  # but its factor still has fewer entries than this for each state
TRIES = 2  # failures after which an iterative subsolver is given up


class Automatic:
    def __init__(self, context: Context, table: Mapping[str, Callable[[Context], Subsolver]]) -> None:
        self._context, self._table = context, table
        self._iterative: list[Subsolver] | None = None
        self._factorization, self._ipopt = table["kkt"](context), table["ipopt"](context)
        self._is_three_dimensional = False
        self._failures: Counter[str] = Counter()
        self.name = "auto"

    def inequalities(self, start: Point) -> Inequalities:
        """With bounds on the controls of a PDE, the active set settles in as few steps on any mesh."""
        if self._iterative is None:
            self._iterative = [self._table[name](self._context) for name in self._choose(start)]
            self.name = (self._iterative or [self._factorization])[0].name
        return Inequalities.ACTIVE_SET if self._iterative else Inequalities.BARRIER

    def solve(self, subproblem: Subproblem, meter: Meter) -> Step:
        *fast, last = self._chain(subproblem)
        for subsolver in fast:
            try:
                step = subsolver.solve(subproblem, meter)
            except SubproblemError as error:
                self._failures[subsolver.name] += error.fault is Fault.UNSOLVED
                # A proximal term cures this more cheaply than the next subsolver would confirm it.
                if error.fault is Fault.UNBOUNDED and subproblem.safeguard.is_checked:
                    raise
            else:
                self._failures[subsolver.name], self.name = 0, subsolver.name
                return step
        self.name = last.name
        return last.solve(subproblem, meter)

    def _chain(self, subproblem: Subproblem) -> list[Subsolver]:
        safeguard = subproblem.safeguard
        chain = [each for each in self._iterative or [] if self._failures[each.name] < TRIES]
        if safeguard.barrier is not None:
            return [*([] if subproblem.bounds.has_inequality_rows else chain), self._factorization]
        if safeguard.passes is not None:  # the barrier takes over if these fail
            return chain or [self._factorization]
        if self._is_three_dimensional:  # QDLDL has no dense kernels, so Ipopt's MUMPS factors faster
            return [*chain, self._ipopt]
        return [*chain, self._factorization, *([] if safeguard.is_checked else [self._ipopt])]

    def _choose(self, start: Point) -> list[str]:
        bounds, structure = start.problem.bounds, self._context.structure
        if np.count_nonzero(bounds.row_lower == bounds.row_upper) < SMALL:
            return []
        try:
            split = structure.split(start.jacobian, start.cost_hessian.diagonal())
        except SubproblemError:
            return []
        if split.width < THIN or (split.width < DOUBTFUL and split.fill < SPARSE):
            return []
        self._is_three_dimensional = split.is_three_dimensional
        is_stationary = structure.blocks(split).largest_block > len(split.states) / 2
        if is_stationary and len(split.controls) >= len(split.states) / 2:
            return ["schur-cg", *(["reduced-cg"] if split.is_three_dimensional else [])]
        return ["reduced-cg"]
