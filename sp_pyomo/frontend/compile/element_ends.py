"""Values for the controls at the ends of `sp.gauss`'s elements, where the scheme does not use them.

A row that ties such a control to its stages is added only where it cannot restrict anything: the control is not in the
cost, and every row that holds it defines a variable that nothing else needs. The model itself gets no such rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pyomo.core import Block, Var
from pyomo.dae import ContinuousSet, DerivativeVar

from ...nlp.functions.terms import ONE
from ...vectors import Indices, Mask, Vector, join
from ..expressions import internals
from ..expressions.kinds import Column, Node, take
from ..expressions.leaves import Leaves
from ..expressions.summands import Summands
from .census import Census

END_WEIGHTS = "sp.gauss end weights"  # in a set's discretization info: of the stages, at the start and at the end
Path = dict[float, Node]


@dataclass(frozen=True)
class Incidence:
    """Each appearance of a leaf in a row."""

    rows: Indices
    leaves: Indices
    degrees: Indices  # of the term that holds it
    is_equation: Mask  # of each row
    is_needed: Mask  # of each leaf: whether it is in the cost, or inside a long sum or an external function


@dataclass(frozen=True)
class _Ends:
    """Of one ContinuousSet. Each array has a row for each variable at an end."""

    leaves: Indices
    stages: Indices  # the leaves at the stages of its element, the nearest last
    weights: Vector


class ElementEnds:
    def __init__(self, census: Census, leaves: Leaves) -> None:
        domains = () if census.is_kernel else census.of(ContinuousSet)
        domains = [domain for domain in domains if END_WEIGHTS in domain.get_discretization_info()]
        homes = _homes(census) if len(domains) > 1 else {}
        found = [_ends_of(homes.get(id(domain), [census.model]), domain, leaves) for domain in domains]
        self._leaves = leaves
        self._sets = [ends for ends in found if len(ends.leaves)]
        self._limits: list[tuple[Mask, Mask]] = []

    def __bool__(self) -> bool:
        return bool(self._sets)

    def is_current(self) -> bool:
        """Whether the bounds still are of the kinds for which the ties were chosen."""
        return all(np.array_equal(old, self._kinds_of_limits(ends)) for old, ends in zip(self._limits, self._sets))

    def ties(self, incidence: Incidence, first_row: int) -> tuple[Summands, int]:
        """The summands of the new rows, each of which is to vanish, and their number."""
        variables = self._leaves.variables
        fixed = self._leaves.fixed
        count = 0
        self._limits = [self._kinds_of_limits(ends) for ends in self._sets]
        is_loose = np.zeros(len(fixed), bool)
        for ends, (is_unbounded, _) in zip(self._sets, self._limits):
            is_loose[ends.leaves] = is_unbounded
        is_spare = _spare_leaves(incidence, is_loose, variables) & ~fixed
        has_value = fixed | incidence.is_needed | (np.bincount(incidence.leaves, minlength=len(fixed)) > 0)
        is_polynomial = np.bincount(incidence.leaves, incidence.degrees > 2, len(fixed)) == 0
        parts = []
        for ends, (is_unbounded, covers) in zip(self._sets, self._limits):
            tied = np.flatnonzero(is_spare[ends.leaves] & has_value[ends.stages].all(axis=1) & (is_unbounded | covers))
            is_spare[ends.leaves[tied]] = False
            # The polynomial could overshoot a bound or leave a function's domain. The nearest stage does not.
            is_continued = (is_unbounded & is_polynomial[ends.leaves])[tied, None]
            weights = np.where(is_continued, ends.weights[tied], np.eye(ends.weights.shape[1])[-1])
            weights = np.column_stack([np.ones(len(tied)), -weights])
            rows, places = np.nonzero(weights)
            members = np.column_stack([ends.leaves[tied], ends.stages[tied]])[rows, places]
            nodes = take(variables, members)
            parts.append(Summands(nodes, first_row + count + rows, weights[rows, places], np.full(len(rows), ONE)))
            count += len(tied)
        return Summands.merge(parts), count

    def _kinds_of_limits(self, ends: _Ends) -> tuple[Mask, Mask]:
        """Which variables at the ends have no bound, and which have none that the nearest stage lacks."""
        variables = self._leaves.variables
        lower, upper = internals.bounds_of(take(variables, ends.leaves))
        stage_lower, stage_upper = internals.bounds_of(take(variables, ends.stages[:, -1]))
        covers = (lower <= stage_lower) & (upper >= stage_upper) & ~self._leaves.fixed[ends.stages[:, -1]]
        return np.isinf(lower) & np.isinf(upper), covers


def _spare_leaves(incidence: Incidence, is_loose: Mask, variables: Column) -> Mask:
    """Take away each equation that a loose variable can always meet by itself. Spare leaves then are in no row."""
    rows = incidence.rows
    leaves = incidence.leaves
    is_left = np.ones(len(incidence.is_equation), bool)
    is_open = ~incidence.is_needed
    is_derivative = np.zeros(len(is_open), bool)
    loose = np.flatnonzero(is_loose)
    is_derivative[loose] = [isinstance(v.parent_component(), DerivativeVar) for v in take(variables, loose)]
    can_define = (incidence.degrees == 1) & incidence.is_equation[rows] & is_loose[leaves]
    while True:
        uses = np.bincount(leaves, is_left[rows], len(is_open))
        entries = np.flatnonzero(can_define & is_left[rows] & is_open[leaves] & (uses[leaves] == 1))
        if not len(entries):
            return is_open & (uses == 0)
        entries = entries[np.argsort(~is_derivative[leaves[entries]], kind="stable")]
        entries = entries[np.unique(rows[entries], return_index=True)[1]]
        is_left[rows[entries]] = False
        is_open[leaves[entries]] = False


def _homes(census: Census) -> dict[int, list[Node]]:
    """By the id of each set, the blocks that hold something indexed by it. One walk serves any number of sets."""
    homes: dict[int, dict[int, Node]] = {}
    for component in (*census.of(Var), *census.of(Block)):
        for subset in component.index_set().subsets() if component.is_indexed() else ():
            homes.setdefault(id(subset), {})[id(component.parent_block())] = component.parent_block()
    return {key: list(blocks.values()) for key, blocks in homes.items()}


def _ends_of(blocks: list[Node], domain: Node, leaves: Leaves) -> _Ends:
    info = domain.get_discretization_info()
    points = list(domain)
    start_weights, end_weights = info[END_WEIGHTS]
    count = info["ncp"]
    paths: dict[object, Path] = {}
    for block in blocks:
        for key, point, variable in members_over(block, domain, Var):
            paths.setdefault((id(block), key), {})[point] = variable
    whole = [[path[point] for point in points] for path in paths.values() if len(path) == len(points)]
    grid = np.unique(leaves.indices([v for path in whole for v in path]).reshape(-1, len(points)), axis=0)
    ends = np.arange(0, len(points), count + 1)
    stages = np.vstack([np.arange(count, 0, -1), ends[1:, None] - np.arange(count, 0, -1)])
    weights = np.vstack([start_weights[::-1], np.tile(end_weights, (len(ends) - 1, 1))])
    return _Ends(join([grid[:, ends]], int), grid[:, stages].reshape(-1, count), np.tile(weights, (len(grid), 1)))


def members_over(
    block: Node, domain: Node, ctype: type, key: tuple = (), point: float | None = None
) -> Iterator[tuple[tuple, float, Node]]:
    """Each variable or row that the set indexes, itself or through its block: the rest of its name, and its point."""
    for component in block.component_objects((ctype, Block), descend_into=False):
        place = place_of(domain, component)
        name = component.local_name
        if place is None and point is None and component.ctype is ctype:
            continue
        for index, member in component.items():
            at = point
            rest = index
            if place is not None:
                at, rest = (index[place], index[:place] + index[place + 1 :]) if type(index) is tuple else (index, ())
            if component.ctype is Block:
                yield from members_over(member, domain, ctype, (*key, name, rest), at)
            elif at is not None:
                yield (*key, name, rest), at, member


def place_of(domain: Node, component: Node) -> int | None:
    """The position of a set's point in a component's index."""
    place = 0
    for subset in component.index_set().subsets() if component.is_indexed() else ():
        if subset is domain:
            return place
        if not isinstance(subset.dimen, int):
            break
        place += subset.dimen
    return None
