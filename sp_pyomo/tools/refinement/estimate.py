"""The relative error of each element, from a solution's polynomials at the stages of a rule of higher order.

The residual of the dynamics there is the estimate of M. A. Patterson, W. W. Hager, A. V. Rao: A ph mesh refinement
method for optimal control, Optim. Control Appl. Methods 36 (2015). Limits, integrals and switches are checked too.
"""

from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from ...frontend.compile.compiled import CompiledModel
from ...frontend.compile.element_ends import members_over
from ...frontend.solution.quantities import scalar_columns
from ...vectors import Vector, magnitudes, reciprocal, times
from .discretized import Discretized
from .phase import Phase, Side

LEAST_SIZE = 1e-3  # of a variable's typical size: a path below it is what the solver has left of a zero
LEAST_INTEGRAL = 1e-12  # below this, an integral is what the solver has left of a zero
BLIND = 2.0  # over the squared stages: the share of an element, at its ends, that no stage sees
BETWEEN = np.linspace(0, 1, 41)  # of each element: where a limit on states is checked


class Errors(NamedTuple):
    """Of one phase."""

    local: Vector  # of each element
    jumps: Vector  # at both ends of each element, as if that were one time constant long
    paces: Vector  # the elements' lengths in time constants, at most 1

    @property
    def of_switches(self) -> Vector:
        """A switch near a boundary settles on it. A control that is off over a time h moves the cost by O(h²)."""
        return self.jumps.max(axis=1) * self.paces**2

    @property
    def total(self) -> Vector:
        return np.maximum(self.local, self.of_switches)


class Residuals:
    """A solution in the constraints of `check`, which is the same model on the same meshes with more stages."""

    def __init__(self, solved: Discretized, check: Discretized, typical: dict[int, float]) -> None:
        """`typical` has sizes by the variables' ids."""
        check.follow(solved)
        self.compiled = compiled = CompiledModel(check.model, lift_abs=False, lift_sums=False)
        self.inside = compiled.problem.bounds.clip(np.nan_to_num(compiled.values()))
        with np.errstate(all="ignore"), compiled.blaming_external_code():
            self.jacobian = compiled.problem.constraints.jacobian(self.inside)
        self.jacobian.data = np.nan_to_num(self.jacobian.data, posinf=0.0, neginf=0.0)
        self.phases = [PhaseResiduals(self, *pair, check.scheme, typical) for pair in zip(solved.phases, check.phases)]
        self.rows = {side: self._rows_at(side) for side in ("left", "right")}

    def _rows_at(self, side: Any) -> Vector:
        x, problem = self.inside.copy(), self.compiled.problem
        for phase in self.phases:
            values = phase.values[side][phase.paths, phase.points] / self.compiled.units[phase.columns]
            x[phase.columns] = np.where(np.isfinite(values), values, x[phase.columns])
        with np.errstate(all="ignore"), self.compiled.blaming_external_code():
            rows = problem.constraints.values(x)
            # Where x has left a function's domain, its bounds bring it back.
            return np.where(np.isfinite(rows), rows, problem.constraints.values(problem.bounds.clip(x)))


class PhaseResiduals:
    def __init__(
        self, whole: Residuals, solved: Phase, check: Phase, scheme: set[int], typical: dict[int, float]
    ) -> None:
        self._whole, self.solved, self.check = whole, solved, check
        compiled = whole.compiled
        floors = LEAST_SIZE * np.minimum(solved.table([typical.get(id(v), 1.0) for v in solved.variables], 0.0), 1.0)
        self.sizes = np.fmax(np.abs(solved.values), floors).max(axis=1, initial=0.0)
        sides: tuple[Side, Side] = ("left", "right")
        self.values = {side: solved.at(check.points, side) for side in sides}
        columns = scalar_columns(compiled, check.variables)
        self.columns, self.paths, self.points = (own[columns >= 0] for own in (columns, check.path_of, check.point_of))
        numbers = {id(row): number for number, row in enumerate(compiled.constraints)}
        keys: dict[tuple, int] = {}
        found = [
            (
                numbers[id(row)],
                keys.setdefault(key, len(keys)),
                check.place_of[point],
                id(row.parent_component()) in scheme,
            )
            for key, point, row in members_over(check.model, check.domain, pyo.Constraint)
            if id(row) in numbers
        ]
        self.rows, self._families, self.row_points, is_scheme = np.array(found, int).reshape(-1, 4).T
        self._weigh(is_scheme == 0)

    def errors(self) -> Errors:
        local = [
            self._of_rows("left"),
            self._of_rows("right"),
            self._of_limits(),
            _quadrature_errors(self.solved, self.check),
        ]
        return Errors(np.max(local, axis=0), _jumps(self.solved, self.sizes), self._paces)

    def _weigh(self, is_own: Vector) -> None:
        """Each residual is relative to its constraint's terms."""
        check, paths, count = self.check, self.paths, self.check.stages + 1
        bounds, units = self._whole.compiled.problem.bounds, self._whole.compiled.units[self.columns]
        slopes = magnitudes(self._whole.jacobian)[self.rows]

        def through(own: Vector, others: Vector | float = 0.0) -> Vector:
            moves = np.zeros(slopes.shape[1]) + others
            moves[self.columns] = own / units
            return slopes @ moves

        is_rate = check.state_of[paths] >= 0
        lengths = check.lengths[np.minimum(self.points // count, len(check.lengths) - 1)]
        rates = through(is_rate * self.sizes[check.state_of[paths]] / lengths)
        terms = through(~is_rate * self.sizes[paths], np.abs(self._whole.inside))
        weights = reciprocal(rates + terms) * is_own
        is_inner = self.row_points % count > 0
        self._paces = check.lengths / (check.mesh[-1] - check.mesh[0])
        np.maximum.at(self._paces, self.row_points[is_inner] // count, ((rates > 0) * terms * weights)[is_inner])

        # A constraint without a derivative acts on the states only over time, unless it holds nothing else.
        is_equation = bounds.is_equation[self.rows]
        has_controls = through(check.is_control[paths].astype(float)) > 0
        self._powers = ((rates == 0) & has_controls) * np.where(is_equation, 1, 2)
        self._limit_weights = weights * (~is_equation & (rates == 0) & ~has_controls)
        # A residual of the dynamics changes its sign at each stage. One at a boundary shows data that jump beside it.
        at_ends = _blind_share(check) * is_equation * ~check.is_break[self.row_points // count]
        self._weights = weights * np.where(is_inner, np.where(rates > 0, 1 / check.stages, 1.0), at_ends)

    def _of_rows(self, side: Side) -> Vector:
        bounds = self._whole.compiled.problem.bounds
        violations = bounds.violation(self._whole.rows[side])[self.rows]
        residuals = np.nan_to_num(times(self._weights, violations), nan=1.0)
        elements = np.clip((self.row_points - (side == "left")) // (self.check.stages + 1), 0, len(self._paces) - 1)
        errors = np.zeros(len(self._paces))
        np.maximum.at(errors, elements, residuals * self._paces[elements] ** self._powers)
        return errors

    def _of_limits(self) -> Vector:
        """On states, between the stages too: by the polynomial through a limit's margins."""
        check, bounds = self.check, self._whole.compiled.problem.bounds
        states, (lower, upper) = self.values["right"], check.bounds
        margins = [(side / self.sizes[:, None])[check.is_state] for side in (lower - states, states - upper)]
        rows, is_limit = self._whole.rows["right"], self._limit_weights > 0
        for side in (bounds.constraint_lower - rows, rows - bounds.constraint_upper) if is_limit.any() else ():
            families, numbers = np.unique(self._families[is_limit], return_inverse=True)
            margins.append(np.full((len(families), len(check.points)), np.nan))
            margins[-1][numbers, self.row_points[is_limit]] = side[self.rows[is_limit]] * self._limit_weights[is_limit]
        table = np.vstack(margins)
        own = np.dstack([check.by_element(table), table[:, check.stages + 1 :: check.stages + 1]])
        with np.errstate(invalid="ignore"):  # a limit that holds at some points only is checked at those
            between = (own @ check.rule.through_ends(BETWEEN).T) * ~(check.is_break[:-1] | check.is_break[1:])[:, None]
            inner = own[..., 1:-1] @ check.rule.bases(BETWEEN)[1].T
        found = np.dstack(
            [own[..., 1:-1], np.where((check.is_break[:-1] | check.is_break[1:])[:, None], inner, between)]
        )
        return np.nan_to_num(found, posinf=0.0).max(axis=(0, 2), initial=0.0)


def differences(first: Phase, second: Phase, sizes: Vector) -> tuple[float, Vector]:
    """Of two solutions on one mesh: the largest in a state, and each element's part of their squared distance."""
    gaps = np.nan_to_num((first.at(second.points) - second.values) * reciprocal(sizes)[:, None])
    shares = (second.at_stages(gaps[second.state_of < 0]) ** 2 @ second.rule.weights).sum(axis=0) * second.lengths
    return float(np.abs(gaps[second.is_state]).max(initial=0.0)), shares


def _blind_share(phase: Phase) -> float:
    return BLIND / phase.stages**2


def _jumps(solved: Phase, sizes: Vector) -> Vector:
    """Of the controls at the start and at the end of each element, times the squared share that hides a switch."""
    stages = solved.at_stages(solved.values / sizes[:, None])[solved.is_control & ~solved.is_singular]
    jumps = np.nan_to_num(np.abs(stages[:, :-1] @ solved.rule.control_end - stages[:, 1:] @ solved.rule.control_start))
    largest = np.pad(np.minimum(jumps.max(axis=0, initial=0.0), 1.0), 1) * _blind_share(solved) ** 2
    return np.column_stack([largest[:-1], largest[1:]])


def _quadrature_errors(solved: Phase, check: Phase) -> Vector:
    """With each control held at its mean, since a polynomial through a switch would add wiggles of its own."""
    means = solved.at_stages(solved.values) @ solved.rule.weights
    own, finer = (each.integrands(means, each.at_stages(np.arange(len(each.points)))) for each in (solved, check))
    parts = own @ solved.rule.weights
    gaps = np.abs(finer @ check.rule.weights - parts)
    ends = np.arange(0, len(check.points), check.stages + 1)
    sides: list[tuple[Side, slice, Any]] = [
        ("right", slice(-1), check.rule.control_start),
        ("left", slice(1, None), check.rule.control_end),
    ]
    for side, own_ends, weights in sides:
        misses = np.abs(check.integrands(means, ends[own_ends], side) - finer @ weights)
        gaps = np.fmax(gaps, _blind_share(check) * misses * ~check.is_break[own_ends])
    sizes = np.maximum(np.abs(parts) @ check.lengths, LEAST_INTEGRAL)
    return np.nan_to_num(gaps * check.lengths / sizes[:, None]).max(axis=0, initial=0.0)
