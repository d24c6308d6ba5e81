"""The coordinator: a filter line search on the barrier problem of all shares, which take each Newton step together.

Each share factors its own block and returns its Schur complement on the shared variables z, as in J. Kang, Y. Cao,
D. P. Word, C. D. Laird: An interior-point method for efficient solution of block-structured NLP problems using an
implicit Schur-complement decomposition, Comput. Chem. Eng. 71 (2014), and in Parapint.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...algorithm.globalisation import barrier_weight
from ...algorithm.globalisation.convexification import Convexification
from ...algorithm.globalisation.filter import Filter, Pair
from ...algorithm.globalisation.interior import S_MAX
from ...algorithm.globalisation.line_search import MEASURING_INTERVAL
from ...algorithm.globalisation.progress import LASTING, Progress
from ...algorithm.globalisation.proposals import FINEST_FORCING, INNER_TOLERANCE
from ...algorithm.globalisation.search import HALVINGS
from ...backtracking import backtracking
from ...nlp.optimality.status import Halt, Status
from ...nlp.subproblem.scaling import DRIFT
from ...vectors import Vector, largest, shrink
from .share import Complement, Measures, Totals

Ask = Callable[..., list[Any]]  # calls a method of every share
LEAST_EIGENVALUE = 1e-14  # of the equilibrated complement: below this, rounding decides the sign
REFINEMENTS = 3  # of a step: an active limit makes the complement stiff, and magnifies the rounding of dz
SADDLE_TEST = 1e-6  # δ that has to make a solution's matrix that of a minimum


class State(NamedTuple):
    z: Vector
    cost: float
    infeasibility: float
    error: float  # the KKT error of the joined model
    barrier_error: float
    needs_lower_barrier: bool  # whether the shares' own errors are above the tolerance
    complementarity: float  # the mean of gap · dual, scaled


class Coordinator:
    """Raises Halt with the status `stalled` wherever the ordinary solve would need more than Newton steps."""

    def __init__(self, ask: Ask, tol: float) -> None:
        self._ask = ask
        self._tol = tol
        self._convexification = Convexification()
        self._filter: Filter | None = None
        self._progress = Progress()

    def run(self, z: Vector, note: Callable[[State, float, dict[str, float]], None]) -> None:
        """Returns at a solution. `note` sees each iterate, with its step length and the weights μ and δ."""
        self._begin(z)
        length, weights, progress = 0.0, dict[str, float](), self._progress
        while True:
            state = self._advance(progress.steps % MEASURING_INTERVAL == MEASURING_INTERVAL - 1)
            if state.error <= self._tol:  # in the sizes that the point itself shows, too
                state = self._advance(True)
            note(state, length, weights)
            if state.error <= self._tol:
                if not progress.last.is_newtons and self._newton_step(SADDLE_TEST) is None:
                    raise Halt(Status.STALLED, "The steps have led to a saddle point.")
                return
            continues = progress.continues_at(state.error, state.infeasibility, state.cost, self._totals.cost_size)
            if not continues or progress.has_short_steps(LASTING):
                raise Halt(Status.STALLED, "The steps make no progress.")
            self._lower_barrier(state)
            length, weights = self._step()

    def _begin(self, z: Vector) -> None:
        starts = self._ask("compile", z)
        if None in starts:
            raise Halt(Status.STALLED, "A scenario cannot be evaluated at the start.")
        totals, weights = zip(*starts)
        self._totals, self._weight = _summed(totals), min(weights)
        self._ask("begin", self._totals, self._weight)

    def _advance(self, measures_anew: bool) -> State:
        shares = self._ask("advance", self._totals, measures_anew)
        fields: Any = zip(*shares)
        each: Any = Measures(*fields)
        unit = self._totals.cost_unit
        gradient = shrink(np.sum(each.gradient, axis=0), np.sum(each.noise, axis=0))
        terms, z = np.sum(each.terms, axis=0), shares[0].z
        own = max(*each.error, np.sum(each.cost_error))
        error = max(own, largest(gradient / terms))
        floors = np.maximum(terms / S_MAX, unit / np.maximum(np.abs(z), 1.0))
        barrier_error = max(np.max(each.barrier_error), largest(gradient / floors))
        self._allowed = max(FINEST_FORCING * min(error, 1.0), INNER_TOLERANCE * self._tol) * terms / unit
        if any(share.is_rescaled for share in shares):
            self._filter = None
        following = _summed([share.totals for share in shares])
        self._totals = following._replace(cost_unit=unit)
        complementarity = np.sum(each.gap) / max(np.sum(each.limits), 1) / unit
        if not 1 / DRIFT < following.cost_unit / unit < DRIFT:
            self._totals, self._weight = following, self._weight * unit / following.cost_unit
            return self._advance(False)
        return State(
            z, self._totals.cost, np.max(each.infeasibility), error, barrier_error, own > self._tol, complementarity
        )

    def _lower_barrier(self, state: State) -> None:
        weight = self._weight
        is_due = self._progress.last.is_newtons and weight > state.barrier_error**2
        if state.needs_lower_barrier and (is_due or state.barrier_error <= barrier_weight.KAPPA_EPSILON * weight):
            self._weight = min(weight, barrier_weight.lowered(weight, state.complementarity))
            self._filter = None

    def _step(self) -> tuple[float, dict[str, float]]:
        convexification = self._convexification
        while (found := self._newton_step(convexification.weight)) is None or not (length := self._search(*found)):
            convexification.tighten()
        weights = {"barrier": self._weight, "proximal": convexification.weight}
        self._progress.count(length, np.inf, convexification.weight > 0)
        convexification.relax()
        return length, {name: weight for name, weight in weights.items() if weight}

    def _newton_step(self, convexification: float) -> tuple[Vector, Vector, Pair] | None:
        """The complement's inverse and gradient.

        The whole matrix is that of a minimum if each block is, and the complement is positive definite.
        """
        parts: list[Complement] = self._ask("factor", self._weight, convexification)
        if any(part is None for part in parts):
            return None
        matrix, gradient, pair = (np.sum(each, axis=0) for each in zip(*parts))
        if not (np.isfinite(matrix).all() and np.isfinite(gradient).all() and (matrix.diagonal() > 0).all()):
            return None
        scale = 1 / np.sqrt(matrix.diagonal())
        values, vectors = np.linalg.eigh(matrix * np.outer(scale, scale))
        if values[0] < LEAST_EIGENVALUE:
            return None
        factor = scale[:, None] * vectors
        return factor / values @ factor.T, gradient, Pair(*pair)

    def _search(self, inverse: Vector, residual: Vector, current: Pair) -> float:
        """The length of the step, or 0 if no trial passes."""
        self._filter = self._filter or Filter(current.violation)
        for count in range(1 + REFINEMENTS):
            longest, slopes, residuals = zip(*self._ask("direction", -inverse @ residual, count > 0))
            if largest((residual := np.sum(residuals, axis=0)) / self._allowed) <= 1:
                break
        for length in backtracking(1 + HALVINGS, min(longest)):
            if self._filter.accepts(current, Pair(*np.sum(self._ask("trial", length), axis=0)), length, sum(slopes)):
                return length
        return 0.0


def _summed(totals: Any) -> Totals:
    costs, sizes, units = zip(*totals)
    return Totals(sum(costs), max(sizes), max(units))
