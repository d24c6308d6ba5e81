"""One scenario on its worker: the user's model, tied to the shared values by a penalty and solved again each round."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.block import BlockData

from ..arrays.components import ArrayVar
from ..driver.solver import Solver
from ..errors import ModelError
from ..frontend.census import Census
from ..frontend.checks import single_objective
from ..frontend.internals import number
from ..frontend.linearized import store
from ..linalg.direct.active import ActiveSystem, NoDerivative
from ..linalg.direct.factorization import KktFactorization
from ..studies.case import Row, plain, value_of
from ..subproblem.subproblem import SubproblemError
from ..vectors import Vector
from ..verdict.point import Point
from .messages import Failure, Layout, Opening, Order, Reply, Request

TIGHTENING = 0.1  # of the tolerance, since the scenarios' errors add up in the slope of the whole


def title(case: dict[str, Any]) -> str:
    given = ", ".join(
        f"{name}={text if len(text := repr(value)) <= 40 else text[:39] + '…'}" for name, value in case.items()
    )
    return f"The scenario ({given})"


class Scenario:
    def __init__(self, order: Order, place: int) -> None:
        self.place = place
        self._case, weight = order.cases[place], order.weights[place]
        try:
            self._model = model = order.build(**self._case)
        except Exception as error:
            raise ModelError(f"its builder raised {type(error).__name__}: {error}") from None
        if not isinstance(model, BlockData):
            raise ModelError(f"its builder returned {type(model).__name__}, not a Pyomo model.")
        self._record = order.record
        for name in (name for name in order.record if model.find_component(name) is None):
            raise ModelError(f"it has no component '{name}' to record.")
        layout, self._copies = _shared_in(model, order.shared)
        own = single_objective(Census(model))
        self._cost = 0.0 if own is None else own.expr
        sense = 1.0 if own is None else float(own.sense)
        self._weight = sense * weight
        starts, lower, upper = np.array([(v.value, v.lb, v.ub) for v in self._copies], float).T
        limits = np.fmax(lower, -np.inf), np.fmin(upper, np.inf)
        self.opening = Opening(layout, sense, starts[None], *limits, np.array([weight * number(self._cost)]))
        if own is not None:
            own.deactivate()
        self._tie = self._tied()
        self._tol = order.options["tol"]
        self._solver = Solver(model, **order.options | {"tol": TIGHTENING * self._tol})
        self._factorization = KktFactorization()
        self._is_fresh = True
        self._outcome = {"status": "not solved", "message": ""}

    def answer(self, request: Request, seconds: float | None) -> Reply | Failure:
        tie = self._tie
        gives = np.sqrt(request.unit / request.penalties)  # e = give · gap, so that the gap has a unit near 1
        prices = request.prices[self.place]
        tie.unit = request.unit
        for param, values in ((tie.centre, request.centre), (tie.give, gives), (tie.price, prices * gives)):
            store(param, values)
        for copy, value in zip(self._copies, request.centre.tolist()) if self._is_fresh else ():
            if not copy.fixed:
                copy.set_value(value, skip_validation=True)
        result = self._solver._solve(time_limit=seconds)
        self._outcome = {"status": result.status, "message": result.message}
        if not (result.converged or (result.status == "stalled" and result.kkt_error <= self._tol)):
            return Failure(
                self.place, result.status, f"{title(self._case)} ended as '{result.status}'. {result.message}"
            )
        self._outcome = {"status": "optimal", "message": f"The KKT conditions hold to {self._tol:g}."}
        self._is_fresh = False
        result.load()
        compiled = self._solver._workspace.compiled
        point = result._solution.point_in(compiled)
        rows = len(compiled.constraints) - len(gives) + np.arange(len(gives))  # its block is the last
        gaps = np.array([gap.value for gap in tie.gap.values()]) * gives
        cost = result.objective - float(prices @ gaps + request.penalties @ gaps**2 / 2)
        with np.errstate(all="ignore"):
            curvature = self._curvature(point, rows)
            terms = _terms(point, rows)
        # A warm start may pass with ties that are off by the tolerance, which a large ρ makes a large force.
        misses = point.residual[rows]
        forces = curvature @ misses
        gaps += forces / request.penalties
        slopes = -(point.multipliers[rows] + forces)
        fallbacks = int(result.method == "ipopt" != result.history[0].method)
        figures = result.objective - float(slopes @ misses), cost, abs(cost), result.iterations, fallbacks
        return Reply(slopes[None], gaps[None], curvature, curvature @ gaps, terms, *figures)

    def row(self) -> Row:
        cost = number(self._cost)
        values = {name: value_of(self._model, name) for name in self._record}
        return self._outcome | {"objective": cost if np.isfinite(cost) else None, "values": plain(values)}

    def _curvature(self, point: Point, rows: Vector) -> Vector:
        try:
            return -ActiveSystem(point, self._factorization).inverse(len(point.x) + rows)
        except (NoDerivative, SubproblemError):
            return np.zeros((len(rows), len(rows)))  # the line search makes up for it

    def _tied(self) -> Any:
        tie = pyo.Block(concrete=True)
        self._model.add_component(unique_component_name(self._model, "shared_variables"), tie)
        places = range(len(self._copies))
        tie.centre, tie.give, tie.price = (pyo.Param(places, mutable=True, initialize=1.0) for _ in range(3))
        tie.unit = pyo.Param(mutable=True, initialize=1.0)
        tie.gap = pyo.Var(places, initialize=0.0)
        tie.agree = pyo.Constraint(places)
        for j, copy in enumerate(self._copies):
            tie.agree[j] = copy - tie.give[j] * tie.gap[j] == tie.centre[j]
        penalty = sum(tie.price[j] * gap + tie.unit / 2 * gap**2 for j, gap in tie.gap.items())
        tie.cost = pyo.Objective(expr=self._weight * self._cost + penalty)
        return tie


def _terms(point: Point, rows: Vector) -> Vector:
    """The size of the slopes in each copy: that of the two variables of its row which asks for more."""
    entries = point.jacobian[rows]
    return np.minimum.reduceat(point.sizes.slopes[entries.indices] / np.abs(entries.data), entries.indptr[:-1])


def _shared_in(model: Any, names: list[str]) -> tuple[Layout, list[Any]]:
    layout: Layout = {}
    copies = []
    for name in names:
        component = model.find_component(name)
        if isinstance(component, ArrayVar):
            layout[name] = component.shape
            copies += list(component.ravel())
        elif getattr(component, "ctype", None) is pyo.Var:
            layout[name] = list(component) if component.is_indexed() else None
            copies += list(component.values()) if component.is_indexed() else [component]
        else:
            raise ModelError(f"it has no variable '{name}' to share.")
    if not copies:
        raise ModelError("its shared variables have no members.")
    return layout, copies
