"""Control problems whose optimal costs are known. Each function returns a model that is not discretized."""

from collections.abc import Callable
from math import cosh, e, sinh, sqrt, tanh
from typing import Any

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from scipy.integrate import quad


def system(horizon: float, start: list[float], rates: Callable[..., list[Any]], bounds: Any = None) -> Any:
    """x' = rates(m, t), with one control."""
    m = pyo.ConcreteModel()
    m.t, m.states = ContinuousSet(bounds=(0, horizon)), pyo.RangeSet(0, len(start) - 1)
    m.x = pyo.Var(m.states, m.t, initialize=lambda m, i, t: start[i])
    m.u, m.dx = pyo.Var(m.t, initialize=0, bounds=bounds), DerivativeVar(m.x, wrt=m.t)
    m.duration = pyo.Var(bounds=(0.1, None), initialize=1)
    m.motion = pyo.Constraint(m.states, m.t, rule=lambda m, i, t: m.dx[i, t] == rates(m, t)[i])
    m.x[:, 0].fix()
    return m


def minimising(m: Any, integrand: Callable[[Any, float], Any]) -> Any:
    m.loss = Integral(m.t, rule=integrand)
    m.cost = pyo.Objective(expr=m.loss)
    return m


def regulator() -> Any:
    return minimising(system(2, [1], lambda m, t: [m.u[t]]), lambda m, t: m.x[0, t] ** 2 + m.u[t] ** 2)


def state_limit(limit: float = 1 / 9) -> Any:
    """Bryson and Denham's problem, whose cost is 4 / (9 limit)."""
    m = system(1, [0, 1], lambda m, t: [m.x[1, t], m.u[t]])
    m.x[0, 1].fix(0)
    m.x[1, 1].fix(-1)
    m.limit = pyo.Constraint(m.t, rule=lambda m, t: m.x[0, t] <= limit)
    return minimising(m, lambda m, t: m.u[t] ** 2 / 2)


def least_time(brake: float = 2.0) -> Any:
    """From rest to rest over the distance 1, with one switch and a free final time."""
    m = system(1, [0, 0], lambda m, t: [m.duration * m.x[1, t], m.duration * m.u[t]], (-brake, 1))
    m.x[0, 1].fix(1)
    m.x[1, 1].fix(0)
    m.cost = pyo.Objective(expr=m.duration)
    return m


def harvest(horizon: float = 2.0 + 0.004) -> Any:
    """Invest until one unit of time is left, and then consume. The switch lies just beside a point of an even mesh."""
    m = system(horizon, [1], lambda m, t: [m.u[t] * m.x[0, t]], (0, 1))
    return minimising(m, lambda m, t: (m.u[t] - 1) * m.x[0, t])


def stiff_start(horizon: float = 1000.0) -> Any:
    """Rao and Mease's hypersensitive problem. Over so long a horizon, its two transients do not meet."""
    m = system(horizon, [1], lambda m, t: [m.u[t] - m.x[0, t] ** 3])
    m.x[0, horizon].fix(1.5)
    return minimising(m, lambda m, t: m.x[0, t] ** 2 + m.u[t] ** 2)


def saturated() -> Any:
    """The regulator from 2 with |u| ≤ 1, which leaves its bound on the way."""
    return minimising(system(30, [2], lambda m, t: [m.u[t]], (-1, 1)), lambda m, t: m.x[0, t] ** 2 + m.u[t] ** 2)


def algebraic() -> Any:
    """The regulator, with its rate behind a nonlinear algebraic equation."""
    m = system(2, [1], lambda m, t: [m.u[t]])
    m.z = pyo.Var(m.t, initialize=1)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: pyo.log(m.z[t]) == m.u[t])
    return minimising(m, lambda m, t: m.x[0, t] ** 2 + pyo.log(m.z[t]) ** 2)


def mayer() -> Any:
    """Hager's problem, with its cost as a second state."""
    m = system(1, [1, 0], lambda m, t: [m.x[0, t] / 2 + m.u[t], m.x[0, t] ** 2 + m.u[t] ** 2 / 2])
    m.cost = pyo.Objective(expr=m.x[1, 1])
    return m


def least_fuel() -> Any:
    """Push, coast and brake."""
    m = system(3, [0, 0], lambda m, t: [m.x[1, t], m.u[t]], (-1, 1))
    m.x[0, 3].fix(1)
    m.x[1, 3].fix(0)
    return minimising(m, lambda m, t: abs(m.u[t]))


def _transient(end: float, sign: float) -> float:
    return float(quad(lambda x: 2 * (sqrt(x**6 + x**2) + sign * x**3), 0, end, epsabs=1e-13)[0])


OPTIMA: dict[Callable[[], Any], float] = {
    regulator: tanh(2),
    state_limit: 4.0,
    least_time: sqrt(3),
    harvest: -(e**1.004),
    least_fuel: 3 - sqrt(5),
    stiff_start: _transient(1, -1) + _transient(1.5, 1),
    saturated: 13 / 3,
    algebraic: tanh(2),
    mayer: sinh(1.5) / (1.5 * cosh(1.5) - 0.5 * sinh(1.5)),
}
