"""The structure of controls that enter linearly: their switches, and their singular arcs."""

from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from ...frontend.compile.compiled import CompiledModel
from ...frontend.solution.quantities import scalar_columns
from ...nlp.optimality.point import Point
from ...vectors import Mask, Vector
from .discretized import Discretized
from .phase import Phase

OFF_BOUND = 1e-2  # of a control's range: an element whose mean is farther from both bounds is not a bang
ACTIVE = 1e-4  # the relative distance from a limit within which the barrier leaves what that holds
DROPPED_DEGREES = 2  # on a singular arc. The states at the stages do not see the highest, so nothing holds it.
LONG = 0.03  # of an arc: in a shorter element the cost is too flat to hold anything but the mean
SETTLED = 1e-3  # of an element: a switch that is nearer to its end lies there
SHARP = 0.3  # of a control's size: a change across one element that counts as a switch


def singular_arcs(phase: Phase, compiled: CompiledModel, point: Point) -> Mask:
    """For each path and element: whether it is a linear control that no limit holds there, nor in a neighbour."""
    columns = scalar_columns(compiled, phase.variables)

    def at_stages(of_columns: Mask) -> Mask:
        return phase.at_stages(phase.table(np.append(of_columns, False)[columns], 0.0)) > 0

    is_free = at_stages(np.ones(compiled.problem.n, bool)).all(axis=(1, 2))
    is_linear = phase.is_control & is_free & ~at_stages(_curved_columns(compiled)).any(axis=(1, 2))
    is_held = at_stages(_held_columns(point)).mean(axis=2) > 0.5
    lower, upper, means = (phase.at_stages(each) @ phase.rule.weights for each in (*phase.bounds, phase.values))
    is_inside = is_linear[:, None] & (np.minimum(means - lower, upper - means) > OFF_BOUND * (upper - lower))
    is_inside &= ~(is_held | is_held[phase.is_state].any(axis=0))
    padded = np.pad(is_inside, ((0, 0), (1, 1)))
    return is_inside & (padded[:, :-2] | padded[:, 2:])


def _curved_columns(compiled: CompiledModel) -> Mask:
    """By a second derivative, or by a kink in themselves or in an argument that holds them."""
    problem = compiled.problem
    is_curved = np.isin(np.arange(problem.n), problem.kinked_columns)
    lifted = problem.constraints.pattern.matrix(np.ones(problem.constraints.pattern.size))[compiled.lifted_constraints]
    is_curved |= lifted.T @ (lifted @ is_curved) > 0
    for rows, columns in (problem.cost.curvature_entries, problem.constraints.curvature_entries):
        is_curved[rows[rows == columns]] = True
    return is_curved


def _held_columns(point: Point) -> Mask:
    """Those at a bound, or in an active inequality."""
    bounds, sizes = point.problem.bounds, point.sizes
    gaps = np.minimum(point.x - bounds.lower, bounds.upper - point.x)
    slacks = np.minimum(point.constraints - bounds.constraint_lower, bounds.constraint_upper - point.constraints)
    is_active = ~bounds.is_equation & (slacks < ACTIVE * sizes.constraints)
    is_at_bound = gaps < ACTIVE * np.minimum(sizes.variables, np.maximum(np.abs(point.x), 1.0))
    return is_at_bound | (abs(point.jacobian).T @ is_active > 0)


def lower_degrees(discretized: Discretized, guide: Discretized, arcs: list[Mask]) -> None:
    """Of the controls that have singular arcs in the guide, where they would chatter.

    In the long elements inside an arc they lose their highest degrees, and in all others they are constant.
    """
    if not any(map(np.any, arcs)):
        return
    rows: Any = pyo.ConstraintList()
    discretized.model.add_component(unique_component_name(discretized.model, "sp_singular_arcs"), rows)
    for phase, old, own in zip(discretized.phases, guide.phases, arcs):
        numbers = phase.at_stages(phase.table(np.arange(len(phase.variables)), 0)).astype(int)
        padded = np.pad(own, ((0, 0), (1, 1)), "edge")
        is_inner = (own & padded[:, :-2] & padded[:, 2:])[
            :, old.elements_of(phase.mesh[:-1] + phase.lengths / 2, "right")
        ]
        is_long = is_inner & (phase.lengths > LONG * (own @ old.lengths)[:, None])
        phase.is_singular = own.any(axis=1)
        phase.is_constant = phase.is_singular[:, None] & ~is_long
        for stages in numbers[is_long].tolist():
            for mode in phase.rule.modes[-DROPPED_DEGREES:].tolist():
                rows.add(sum(weight * phase.variables[at] for weight, at in zip(mode, stages)) == 0)
        for stages in numbers[phase.is_constant].tolist():
            for first, second in pairwise(stages):
                rows.add(phase.variables[first] == phase.variables[second])
    discretized.scheme.add(id(rows))


def hamiltonian_gaps(solved: Discretized, compiled: CompiledModel, point: Point) -> list[Vector]:
    """For each phase and element: what the cost would gain, to first order, if its constant controls were free."""
    if not solved.has_singular_arcs:
        return [np.zeros(len(phase.lengths)) for phase in solved.phases]
    is_own = np.arange(len(point.multipliers)) < compiled.lifted_constraints.stop  # the rest tie the ends of elements
    is_own[: len(compiled.constraints)] = [
        id(row.parent_component()) not in solved.scheme for row in compiled.constraints
    ]
    slopes = point.with_multipliers(
        point.multipliers * is_own
    ).lagrangian_gradient  # of the controls: their switching functions
    gains = np.append(np.abs(slopes) * np.nan_to_num(compiled.problem.bounds.room(point.x, slopes), posinf=0.0), 0.0)
    tables = (phase.table(gains[scalar_columns(compiled, phase.variables)], 0.0) for phase in solved.phases)
    return [
        (own.at_stages(table).sum(axis=2) * own.is_constant).sum(axis=0) for own, table in zip(solved.phases, tables)
    ]


def switch_times(phase: Phase, sizes: Vector, arcs: Mask) -> Vector:
    """For each element, where a step between its neighbours' levels would have its mean; NaN if it has no switch."""
    values = phase.at_stages(phase.values / sizes[:, None])[phase.is_control & ~arcs.any(axis=1)]
    means = np.nan_to_num(values @ phase.rule.weights)
    if not len(means):
        return np.full(len(phase.lengths), np.nan)
    before = np.column_stack([values[:, 0, 0], np.median(values[:, :-1], axis=2)])
    after = np.column_stack([np.median(values[:, 1:], axis=2), values[:, -1, -1]])
    with np.errstate(all="ignore"):
        shares = (after - means) / (after - before)
        is_step = np.abs(np.diff(values, axis=2)).max(axis=2) > SHARP * np.minimum(shares, 1 - shares) * np.abs(
            after - before
        )
    heights = np.nan_to_num(np.abs(after - before)) * ((np.minimum(shares, 1 - shares) > SETTLED) & is_step)
    chosen = heights.argmax(axis=0), np.arange(len(phase.lengths))
    return np.where(heights[chosen] > SHARP / 3, phase.mesh[:-1] + shares[chosen] * phase.lengths, np.nan)
