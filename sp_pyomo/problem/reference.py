"""How large the variables, the rows and the cost typically are, as far as the starting point shows it.

Every estimate scales with the units of what it describes. Only where the model shows nothing does 1 stand in.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .arrays import Matrix, Vector, largest, magnitudes, reciprocal
from .problem import Problem

ROUNDS = 3  # each carries sizes one row further into a part of the model that starts at zero
REACH_EXCESS = 100.0  # a control enters a step of length h, so its reach overstates its size by about 1/h
DECADES = 1e-6  # of its start, down to which a large variable that cannot change sign is measured by its own value
FAINT = 1e-14  # a value below this is taken for a rounded zero, such as sin π
SMALL = 1e-2  # a variable that may be this large is left in the units that the model gives it
SMALL_REACH = 1e-4  # and so is one that starts at 0 with this reach, which a difference quotient shortens
PROBES = (0.5, 0.9)  # the range of the shares of its room that a probe takes, which stays off the bounds


@dataclass(frozen=True)
class Reference:
    variables: Vector  # how far each may have to move: its value, or its reach if that is more
    units: Vector  # the least unit in which the iteration measures each
    strides: Vector  # the same, but at least 1 from a start of 0, where a fine mesh makes the reach far too short
    rows: Vector  # by how much each row changes over such moves
    cost: float  # and the cost, for one variable
    row_units: Vector  # by how much each row changes over moves of a unit, if that is more
    largest_row: float = 1e4  # constr_viol_tol / tol: a row with larger terms must still hold as written

    @classmethod
    def at(
        cls, problem: Problem, x: Vector, rows: Vector, cost: float, gradient: Vector, jacobian: Matrix
    ) -> "Reference":
        """A variable's reach is the change that would alter one of its functions by that function's whole size."""
        bounds = problem.bounds
        evidence = _Evidence(problem, gradient, jacobian, problem.cost_hessian(x).diagonal())
        anchors = problem.anchors(rows)
        anchors[anchors < FAINT * (evidence.slopes @ np.ones(problem.n))] = 0.0
        x = np.where(np.abs(x) < FAINT, 0.0, x)
        share = abs(cost) / max(problem.cost.pattern.size, 1)
        extent = np.maximum(np.abs(bounds.lower), np.abs(bounds.upper))
        known = np.abs(x)
        reach = np.full(problem.n, np.inf)
        for _ in range(ROUNDS):
            row_sizes = np.maximum(evidence.slopes @ known, anchors)
            cost_size = max(evidence.influence(known), share)
            reach = np.where(reach < np.inf, reach, evidence.reach(row_sizes, cost_size))
            is_new = (known == 0) & (reach < np.inf)
            known = np.where(is_new, np.minimum(reach, extent), known)
            if known.all() or not is_new.any():
                break

        # A slope that vanishes at x says nothing of the reach. A probe at the distance h does, exactly so for a square.
        is_doubtful = problem.is_curved & (np.minimum(reach, extent) > REACH_EXCESS * np.abs(x))
        nearby = evidence
        if is_doubtful.any():
            moves = _probing_moves(problem, x, np.where(reach < np.inf, reach, 1.0)) * is_doubtful
            probe = x + moves
            nearby = _Evidence(problem, problem.gradient(probe), problem.rows.jacobian(probe), evidence.curvature)
            probed = np.sqrt(np.abs(moves) * nearby.reach(row_sizes, cost_size))
            reach = np.where(is_doubtful, np.fmin(reach, probed), reach)

        # Wide bounds are often a way to write "none", so they only limit a size and never set one.
        reach = np.where((reach > 0) & (reach < np.inf), reach, np.where(x == 0, 1.0, np.abs(x)))
        sizes = np.maximum(np.abs(x), np.minimum(reach, extent))
        sizes[sizes == 0] = 1.0
        is_small = (sizes < np.where(x == 0, SMALL_REACH, SMALL)) | (extent < SMALL)
        units = np.where(is_small, sizes, np.maximum(np.minimum(reach / REACH_EXCESS, extent), 1.0))
        keeps_sign = (x != 0) & ((bounds.lower >= 0) | (bounds.upper <= 0))
        units = np.where(keeps_sign, np.minimum(units, np.maximum(DECADES * np.abs(x), 1.0)), units)
        here, there = evidence.slopes @ sizes, nearby.slopes @ sizes
        rows = _first_positive(np.where(problem.may_vanish, np.maximum(here, there), here), there, anchors)
        influence = _first_positive(*(np.array(each.influence(sizes)) for each in (evidence, nearby)))
        return cls(
            variables=sizes,
            units=units,
            strides=np.maximum(units, x == 0),
            rows=rows,
            cost=float(influence),
            row_units=np.fmax(rows, evidence.slopes @ units),
        )


class _Evidence:
    """The magnitudes of the derivatives at one point."""

    def __init__(self, problem: Problem, gradient: Vector, jacobian: Matrix, curvature: Vector) -> None:
        self.gradient = np.abs(gradient)
        self.slopes = magnitudes(jacobian)
        self.curvature = np.where(np.isfinite(curvature), np.abs(curvature), 0.0)
        self._transpose = problem.rows.pattern.transpose(self.slopes.data)

    def influence(self, moves: Vector) -> float:
        """The most that one variable's move changes the cost."""
        return max(largest(self.gradient * moves), largest(self.curvature * moves**2))

    def reach(self, row_sizes: Vector, cost_size: float) -> Vector:
        """The move of each variable that changes its functions by their sizes; infinite if it changes none."""
        weight = 1 / cost_size if cost_size > 0 else 0.0
        effects = self._transpose @ reciprocal(row_sizes) + weight * self.gradient + np.sqrt(weight * self.curvature)
        return np.where(effects == 0, np.inf, reciprocal(effects))


def _probing_moves(problem: Problem, x: Vector, distances: Vector) -> Vector:
    """Toward the side with more room, and unequal, so that differences of variables change too."""
    above, below = problem.bounds.upper - x, x - problem.bounds.lower
    lengths = np.minimum(distances, np.maximum(above, below)) * _probing_shares(len(x))
    return np.where(above >= below, lengths, -lengths)


@lru_cache(1)
def _probing_shares(count: int) -> Vector:
    return np.random.default_rng(0).uniform(*PROBES, count)


def _first_positive(*candidates: Vector) -> Vector:
    """A constant has the size 1."""
    sizes = np.ones(candidates[0].shape)
    for each in reversed(candidates):
        sizes = np.where((each > 0) & (each < np.inf), each, sizes)
    return sizes
