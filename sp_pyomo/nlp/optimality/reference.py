"""How large the variables, the constraints and the cost typically are, as far as one point shows it.

A variable's *length scale* is the move that would change one of its functions by that function's whole size. It goes
with the variable's unit, and only where the model shows nothing does 1 stand in.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...lazy import lazy
from ...vectors import (
    Mask,
    Matrix,
    Pattern,
    Vector,
    every,
    greatest,
    is_finite,
    join,
    largest,
    reciprocal,
    scattered,
    some,
)
from ..problem.problem import Problem

ROUNDS = 3  # each carries sizes one constraint further into a part of the model that is at zero
DOUBT = 100.0  # the factor by which one may be off: a control that enters a step of length h shows 1/h
CONFIRMED = 10.0  # times an earlier size: a length scale up to this is not due to a derivative that vanishes
FADED = 1e-6  # of the move that changes a function by 1: a smaller value is what a solve has left of a zero
SMALL = 1e-4  # a length scale that shows a small unit, where the value is zero and cannot confirm it
NEGLIGIBLE = 1e-3  # a variable counts as at least this fraction of its typical size
ASSEMBLY_NOISE = 1e-12  # of the entries beside it: the rounding of coordinates over the size of a fine mesh's cell
LEAST_LEVEL = 1e-20  # of the data, beside 1: a state that is regulated to 0 decays without end
PROBING_SHARES = 0.5, 0.9  # of the room, so that a probe stays off the bounds
SHORT_MOVE = 0.3  # of each variable's size: it changes no size by much


@dataclass(frozen=True)
class Reference:
    origin: Vector  # the point that showed them
    variables: Vector  # how far each may have to move: its value, or its length scale if that is more
    units: Vector  # the least unit in which the iteration measures each: 1, unless that is clearly off
    is_zero: Mask  # at the origin, so that nothing confirms a small unit: a fine mesh shortens the length scale too
    constraints: Vector  # by how much each constraint changes over such moves
    cost: float  # and the cost, for one variable
    largest_terms: float = 1e4  # constr_viol_tol / tol: a constraint with larger terms must still hold as written

    @classmethod
    @np.errstate(divide="ignore", invalid="ignore")
    def at(
        cls,
        problem: Problem,
        x: Vector,
        constraints: Vector,
        cost: float,
        gradient: Vector,
        jacobian: Matrix,
        earlier: "Reference | None" = None,
    ) -> "Reference":
        """`earlier` is of a solve that ended here. A length scale that it confirms needs no probe."""
        curvature = problem.cost_curvature(x)
        here = _Derivatives(problem, gradient, jacobian, curvature)
        extent = np.maximum(np.abs(problem.bounds.lower), np.abs(problem.bounds.upper))
        anchors, ones = problem.anchors(constraints), np.full(problem.m, 1.0)
        # A small value shows a small unit only if the derivatives are steep to match.
        least = own = np.minimum(here.length_scales(ones, 1.0), np.minimum(extent, 1.0))
        if (level := _data_level(problem, here, least)) < 1:
            ones = level * ones
            least = own = np.minimum(here.length_scales(ones, level**2), np.minimum(extent, 1.0))
        values = np.abs(x) * (np.abs(x) >= FADED * least)
        anchors[anchors < FADED * here.changes(least)] = 0.0
        share = abs(cost) / max(problem.cost.pattern.size, 1)
        share *= share >= FADED * here.influence(least)

        known = values
        scales = np.full(problem.n, np.inf)
        for _ in range(ROUNDS):
            constraint_sizes, cost_size = np.maximum(here.changes(known), anchors), max(here.influence(known), share)
            scales = np.where(scales < np.inf, scales, here.length_scales(constraint_sizes, cost_size))
            is_new = (known == 0) & (scales < np.inf)
            known = np.where(is_new, np.minimum(scales, extent), known)
            if every(known) or not some(is_new):
                break

        # A function that shows no size is taken to be as large as the others, or as 1.
        if not every(is_shown := constraint_sizes > 0):
            constraint_sizes = np.where(
                is_shown, constraint_sizes, np.median(constraint_sizes[is_shown]) if some(is_shown) else 1.0
            )
        cost_size = cost_size or 1.0
        if not is_finite(scales):
            scales = np.where(scales < np.inf, scales, here.length_scales(constraint_sizes, cost_size))

        # A derivative that vanishes at x shows no length scale. A probe at the distance h does, exactly for a square.
        is_doubtful = problem.is_curved & (np.minimum(scales, extent) > DOUBT * values)
        if earlier is not None and not problem.has_vanishing_constraints:
            is_doubtful &= np.minimum(scales, extent) > CONFIRMED * earlier.variables
        nearby = here
        distances = np.minimum(scales, 1.0)
        for _ in range(ROUNDS if some(is_doubtful) else 0):
            moves = _probing_moves(problem, x, distances) * is_doubtful
            nearby = _Derivatives(
                problem, problem.gradient(x + moves), problem.constraints.jacobian(x + moves), here.curvature
            )
            probed = np.fmin(scales, np.sqrt(np.abs(moves) * nearby.length_scales(constraint_sizes, cost_size)))
            least = np.where(
                is_doubtful, np.fmin(own, np.sqrt(np.abs(moves) * nearby.length_scales(ones, level**2))), own
            )
            last, distances = distances, np.where(is_doubtful & (probed > 0) & (probed < np.inf), probed, distances)
            if largest(np.log(distances / last)) < np.log(DOUBT):
                break
        scales = np.where(is_doubtful, distances, scales)

        # Wide bounds are often a way to write "none", so they only limit a size and never set one.
        scales = np.where((scales > 0) & (scales < np.inf), scales, np.where(values == 0, 1.0, values))
        sizes = np.maximum(np.maximum(values, least), np.minimum(scales, extent))
        sizes[sizes == 0] = 1.0
        is_small = (sizes < np.where(values == 0, SMALL, 1 / DOUBT)) | (extent < 1 / DOUBT)
        units = np.where(is_small, sizes, np.maximum(np.minimum(scales / DOUBT, extent), 1.0))
        changes = [here.changes(sizes)]
        if nearby is not here:
            further = nearby.changes(sizes)
            changes = [np.where(problem.may_vanish, np.fmax(changes[0], further), changes[0]), further]
        influences = (each.influence(sizes) for each in (here, nearby))
        influence = next((each for each in influences if 0 < each < np.inf), 1.0)
        return cls(x, sizes, units, values == 0, _first_positive(*changes, anchors, ones), influence)

    @lazy
    def strides(self) -> Vector:
        """The least size against which a step of each variable counts as long."""
        return np.maximum(self.units, self.is_zero)

    @lazy
    def constraint_floors(self) -> Vector:
        """The most that a constraint's size may exceed its terms."""
        return np.minimum(NEGLIGIBLE * self.constraints, 1.0)

    def holds_at(self, x: Vector) -> bool:
        return every(np.abs(x - self.origin) <= SHORT_MOVE * self.variables)

    def tightened(self, later: "Reference") -> "Reference":
        """With no floor that is clearly above the later point's. That of a derivative falls as its variable grows."""
        constraints, cost = np.minimum(self.constraints, DOUBT * later.constraints), min(self.cost, DOUBT * later.cost)
        variables = np.maximum(self.variables, later.variables / DOUBT)
        return replace(self, origin=later.origin, variables=variables, constraints=constraints, cost=cost)


class _Derivatives:
    """The magnitudes of the derivatives at one point."""

    def __init__(self, problem: Problem, gradient: Vector, jacobian: Matrix, curvature: Vector) -> None:
        self.gradient = np.abs(gradient)
        self.curvature = curvature
        self._is_curved = some(curvature)
        self._pattern = problem.constraints.pattern
        self._constraints = _without_rounding(self._pattern, np.abs(jacobian.data))

    def changes(self, moves: Vector) -> Vector:
        """The most that these moves change each constraint."""
        return self._pattern.product(self._constraints, moves)

    def influence(self, moves: Vector) -> float:
        """The most that one variable's move changes the cost."""
        return max(largest(self.gradient * moves), largest(self.curvature * moves**2) if self._is_curved else 0.0)

    def length_scales(self, constraint_sizes: Vector, cost_size: float) -> Vector:
        """The move of each variable that changes its functions by their sizes; infinite if it changes none."""
        weight = 1 / cost_size if cost_size > 0 else 0.0
        effects = (
            self._pattern.transposed_product(self._constraints, reciprocal(constraint_sizes)) + weight * self.gradient
        )
        return 1.0 / (effects + np.sqrt(weight * self.curvature) if self._is_curved else effects)


def _data_level(problem: Problem, here: _Derivatives, moves: Vector) -> float:
    """The size that stands in for 1: less if all of the model's data are small, as concentrations in mol/l are.

    The data are what drives the variables away from 0, as a share of these moves.
    """
    reaches = reciprocal(here.changes(moves))
    if not (level := largest(problem.anchors(np.zeros(problem.m)) * reaches)) < 1 / DOUBT:
        return 1.0
    origin = problem.bounds.clip(np.zeros(problem.n))
    gradient = np.abs(problem.gradient(origin))
    pulls = np.where(gradient == 0, 0.0, gradient / (here.curvature * moves))
    level = max(largest(join([pulls, problem.constraints.values(origin) * reaches])), level)
    return max(level, LEAST_LEVEL) if 0 < level < 1 / DOUBT else 1.0


def _without_rounding(pattern: Pattern, sizes: Vector) -> Vector:
    """Assembly leaves tiny entries for zeros. Unlike those of a small unit, they are tiny in their row and column."""
    if not some((sizes < ASSEMBLY_NOISE * greatest(sizes)) & (sizes > 0)):
        return sizes
    columns = np.zeros(pattern.shape[1])
    np.maximum.at(columns, pattern.columns, sizes)
    return sizes * (
        sizes >= ASSEMBLY_NOISE * np.minimum(pattern.row_maxima(sizes)[pattern.rows], columns[pattern.columns])
    )


def _probing_moves(problem: Problem, x: Vector, distances: Vector) -> Vector:
    """Toward the side with more room, and unequal, so that differences of variables change too."""
    above, below = problem.bounds.upper - x, x - problem.bounds.lower
    lengths = np.minimum(distances, np.maximum(above, below)) * scattered(len(x), *PROBING_SHARES)
    return np.where(above >= below, lengths, -lengths)


def _first_positive(*candidates: Vector) -> Vector:
    sizes = candidates[0]
    for each in candidates[1:]:
        if every(is_known := (sizes > 0) & (sizes < np.inf)):
            break
        sizes = np.where(is_known, sizes, each)
    return sizes
