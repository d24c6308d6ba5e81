"""One worker's scenarios in a Newton step on the barrier problem of all, whose shared variables z are its border."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from ...algorithm.globalisation import barrier_weight
from ...algorithm.globalisation.filter import Pair
from ...algorithm.globalisation.interior import InteriorIterate
from ...algorithm.subsolvers.barrier import barrier_system
from ...frontend.solution.solution import Solution
from ...interfaces.driver.workspace import Workspace, checked
from ...linalg.direct.factorization import KktFactorization
from ...nlp.barrier.barrier import PUSH
from ...nlp.optimality.conditions import Conditions
from ...nlp.optimality.point import Point
from ...nlp.optimality.status import Meter
from ...nlp.subproblem.costs import LagrangianCost
from ...nlp.subproblem.scaling import Scaler, Scaling
from ...nlp.subproblem.subproblem import Safeguard, Subproblem, SubproblemError
from ...vectors import Vector
from ..studies.case import Row
from .joined import Joined, Order, Outline

TIE_REGULARISATION = 1e-10  # scaled δ_c of the ties: with z given, a constraint on shared variables alone repeats them


class Totals(NamedTuple):
    """What a share needs to know of all."""

    cost: float
    cost_size: float  # of the KKT error
    cost_unit: float  # of the scaling


class Measures(NamedTuple):
    """Of a share's iterate. Its errors leave out z, whose gradient is the sum over all shares."""

    totals: Totals  # its own
    z: Vector
    gradient: Vector  # of the Lagrangian in z,
    terms: Vector  # the size of its terms,
    noise: Vector  # and their rounding
    infeasibility: float
    error: float  # of the constraints, stationarity and complementarity
    cost_error: float
    barrier_error: float
    gap: float  # Σ gap · dual
    limits: int
    is_rescaled: bool


class Complement(NamedTuple):
    """The share's part of the equation  matrix · dz + gradient = 0."""

    matrix: Vector
    gradient: Vector
    pair: Pair  # of the iterate


class Direction(NamedTuple):
    longest: float  # the step length that the limits allow
    slope: float  # of the merit
    residual: Vector  # the share's part of what is left of the equation for dz


class Share:
    """The coordinator calls each public method on all shares, in the order in which they stand here."""

    _iterate: InteriorIterate
    _trial: InteriorIterate
    _step: tuple[Vector, Vector]

    def __init__(self, order: Order) -> None:
        self._joined = Joined(order)
        self._outline = self._joined.complete(Meter())
        self._options = checked(self._joined.options)
        self._factorization = KktFactorization()

    def outline(self) -> Outline:
        return self._outline

    def compile(self, z: Vector) -> tuple[Totals, float] | None:
        """The start's totals and its first μ; None if it cannot be evaluated."""
        joined = self._joined
        joined.start_at(z)
        model = joined.model
        model.border = pyo.Var(range(len(z)), initialize=dict(enumerate(z.tolist())))
        model.ties = pyo.Constraint(range(len(z)), rule=lambda m, j: m.shared[j] == m.border[j])
        workspace = Workspace(model)
        with joined.naming():
            workspace.prepare(self._options, Meter())
        compiled = self._compiled = workspace.compiled
        self._columns = np.array([compiled.scalar_places[id(variable)] for variable in model.border.values()])
        self._is_tie = np.zeros(compiled.problem.m, bool)
        self._is_tie[: len(compiled.constraints)] = np.isin(
            list(map(id, compiled.constraints)), list(map(id, model.ties.values()))
        )
        start = self._start = workspace.start(workspace.own_start(self._options), self._options)
        if not start.has_derivatives:
            return None
        self._scaler = Scaler()
        scaling = self._own_scaling = self._scaler.at(start)
        return self._totals(start), barrier_weight.highest(start, scaling)

    def begin(self, totals: Totals, weight: float) -> None:
        point, z = self._start, self._columns
        bounds = replace(
            point.problem.bounds, lower=point.problem.bounds.lower.copy(), upper=point.problem.bounds.upper.copy()
        )
        bounds.lower[z] = bounds.upper[z] = point.x[z]
        scaling = _with_cost_unit(self._own_scaling, totals.cost_unit)
        self._trial = InteriorIterate.near(point, scaling, bounds, weight, PUSH).regularised()

    def advance(self, totals: Totals, measures_anew: bool) -> Measures:
        """The last trial becomes the iterate."""
        iterate = self._trial
        point = iterate.point.measured_anew() if measures_anew else iterate.point
        scaling, own = iterate.scaling, self._scaler.at(point)
        if is_rescaled := own is not self._own_scaling or scaling.cost != 1 / totals.cost_unit:
            self._own_scaling, scaling = own, _with_cost_unit(own, totals.cost_unit)
        followed = iterate.following(point, scaling)
        assert isinstance(followed, InteriorIterate)
        iterate = self._iterate = self._trial = followed
        z, barrier, gradient = self._columns, iterate.barrier, point.lagrangian_gradient.copy()
        gradient[z] = 0.0
        sizes = replace(point.sizes, cost=max(point.sizes.cost, totals.cost_size))
        conditions = Conditions(
            point.problem.bounds, sizes, point.x, point.constraints, point.multipliers, gradient, point.kinks
        )
        return Measures(
            self._totals(point),
            z=point.x[z],
            gradient=point.lagrangian_gradient[z],
            terms=sizes.gradients[z],
            noise=sizes.gradient_noise[z],
            infeasibility=point.infeasibility,
            error=max(point.constraint_error, conditions.dual_error()),
            cost_error=conditions.cost_error(totals.cost, point.residual, point.infeasibility),
            barrier_error=iterate.error,
            gap=float(barrier.gaps @ barrier.duals),
            limits=len(barrier.gaps),
            is_rescaled=is_rescaled,
        )

    def factor(self, weight: float, convexification: float) -> Complement | None:
        """The Schur complement on z. None if the share's own block is not that of a minimum."""
        iterate = self._iterate = self._iterate.weighted(weight)
        point, scaling, z = iterate.point, iterate.scaling, self._columns
        proximal = convexification * scaling.metric(point) if convexification else None
        safeguard = Safeguard(1.0, 0.0, proximal, barrier=iterate.model)
        sub = self._subproblem = Subproblem(point, LagrangianCost(point), scaling, safeguard)
        system, top, self._bottom = barrier_system(sub, iterate.model)
        free = system.free.copy()
        free[z] = False
        system = replace(system, free=free, softness=system.softness + TIE_REGULARISATION * self._is_tie)
        self._system, self._top, self._border = system, top * free, sub.matrix[:, z].tocsc()
        try:
            if not self._factorization.factor(system):
                return None
        except SubproblemError:
            return None
        columns = (self._border[:, [j]].toarray().ravel() for j in range(len(z)))
        matrix = -np.array([self._border.T @ self._solved(0 * top, column)[1] for column in columns])
        self._gradient = -top[z]
        gradient = self._gradient + self._border.T @ self._solved(self._top, self._bottom)[1]
        units = scaling.units[z]
        return Complement((matrix + matrix.T) / 2 / np.outer(units, units), gradient / units, _pair(iterate))

    def direction(self, dz: Vector, is_correction: bool) -> Direction:
        """The share's step for this change of z, or for so much more than the last."""
        sub, z = self._subproblem, self._columns
        units, weight = sub.scaling.units[z], float(not is_correction)
        change, more = self._solved(weight * self._top, weight * self._bottom - self._border @ (dz / units))
        change[z] = dz / units
        if is_correction:
            change, more = change + self._step[0], more + self._step[1]
        self._step = change, more
        self._ray = self._iterate.ray(sub.newton_step(change, (sub.multipliers + more) * self._system.active))
        return Direction(self._ray.longest, self._ray.slope, (self._gradient + self._border.T @ more) / units)

    def trial(self, length: float) -> Pair:
        trial = self._ray.at(length)
        assert isinstance(trial, InteriorIterate)
        self._trial = trial
        return _pair(trial) if trial.point.has_derivatives else Pair(np.inf, np.inf)

    def rows(self, status: str) -> dict[int, Row]:
        Solution(self._compiled, self._iterate.point).load()
        return self._joined.rows(status)

    def _solved(self, top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
        change, more = self._factorization.refined(self._system, top, bottom)
        return change * self._system.free, more * self._system.active

    def _totals(self, point: Point) -> Totals:
        return Totals(point.cost, point.sizes.cost, 1 / self._own_scaling.cost)


def _pair(iterate: InteriorIterate) -> Pair:
    return Pair(iterate.violation, iterate.merit)


def _with_cost_unit(scaling: Scaling, unit: float) -> Scaling:
    return Scaling(scaling.problem, 1 / unit, scaling.constraints, scaling.units)
