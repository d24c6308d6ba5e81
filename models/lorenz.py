"""Steer the Lorenz system to an equilibrium (Coonley, section 7.1).

    minimise    ∫₀ᵀ ½|x − x̂|² + ½βu² dt + ½c|x(T) − x̂|²,   x̂ = (7, 7, −1)
    subject to  x₁' = 4(x₂ − x₁),  x₂' = −x₁x₃ − x₂,  x₃' = x₁x₂ − x₃ − 50 + u,  x(0) = (1, 1, 1),  |u| ≤ bound

The scheme is Runge-Kutta-Gauss. The start is x = x̂, u = 0.
"""

from typing import Any

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

import sp_pyomo  # noqa: F401  (registers sp.gauss)

TARGET = {1: 7.0, 2: 7.0, 3: -1.0}


def build(
    stages: int = 5,
    intervals: int = 20,
    beta: float = 1.0,
    c: float = 1.0,
    bound: float | None = None,
    horizon: float = 5.0,
) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("lorenz")
    m.t = ContinuousSet(bounds=(0, horizon))
    m.axes = pyo.RangeSet(3)
    m.beta = pyo.Param(initialize=beta, mutable=True)
    m.c = pyo.Param(initialize=c, mutable=True)
    m.x = pyo.Var(m.axes, m.t, initialize=lambda m, i, t: TARGET[i])
    m.u = pyo.Var(m.t, initialize=0.0, bounds=(None, None) if bound is None else (-bound, bound))
    m.dx = DerivativeVar(m.x, wrt=m.t, initialize=0.0)

    def dynamics(m: pyo.ConcreteModel, i: int, t: float) -> object:
        x1, x2, x3 = (m.x[k, t] for k in m.axes)
        return m.dx[i, t] == {1: 4 * (x2 - x1), 2: -x1 * x3 - x2, 3: x1 * x2 - x3 - 50 + m.u[t]}[i]

    def distance(m: pyo.ConcreteModel, t: float) -> object:
        return sum((m.x[i, t] - TARGET[i]) ** 2 for i in m.axes)

    m.dynamics = pyo.Constraint(m.axes, m.t, rule=dynamics)
    m.x[:, 0].fix(1.0)
    m.running_cost = Integral(m.t, wrt=m.t, rule=lambda m, t: (distance(m, t) + m.beta * m.u[t] ** 2) / 2)
    m.terminal_distance = pyo.Expression(expr=distance(m, horizon))
    m.cost = pyo.Objective(expr=m.running_cost + m.c * m.terminal_distance / 2)
    pyo.TransformationFactory("sp.gauss").apply_to(m, nfe=intervals, ncp=stages)
    m.sp_picture = draw_orbit
    return m


def draw_orbit(m: pyo.ConcreteModel, axes: Any) -> None:
    axes.plot([m.x[1, t].value for t in m.t], [m.x[3, t].value for t in m.t])
    axes.plot(m.x[1, 0].value, m.x[3, 0].value, "ko", TARGET[1], TARGET[3], "r*")
    axes.set(title="the orbit", xlabel="x[1]", ylabel="x[3]")
