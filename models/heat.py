"""Distributed control of a semilinear heat equation.

    minimise    ½∬(y − z)² + ½β∬u²,   z = (1 − t)y₀ + t sin 2πx₁ sin πx₂
    subject to  y_t − νΔy + y³ = u,   y = 0 on the boundary,   y(0) = y₀ = sin πx₁ sin πx₂,   |u| ≤ bound

Five-point differences and backward Euler on the unit square and 0 < t ≤ 1, with h = Δt = 1/n.
"""

from math import pi, sin

import pyomo.environ as pyo

from sp_pyomo import Grid


def build(n: int = 16, nu: float = 0.05, beta: float = 1e-3, bound: float | None = None) -> pyo.ConcreteModel:
    grid, dt = Grid(n), 1 / n
    y0 = grid.sample(lambda x1, x2: sin(pi * x1) * sin(pi * x2))
    final = grid.sample(lambda x1, x2: sin(2 * pi * x1) * sin(pi * x2))

    m = pyo.ConcreteModel("heat")
    m.steps = pyo.RangeSet(n)
    m.nodes = pyo.Set(initialize=grid.nodes)
    m.beta = pyo.Param(initialize=beta, mutable=True)
    m.y = pyo.Var(m.steps, m.nodes, initialize=lambda m, k, *p: y0[p])
    m.u = pyo.Var(m.steps, m.nodes, initialize=0.0, bounds=(None, None) if bound is None else (-bound, bound))

    def state(m: pyo.ConcreteModel, k: int, *p: int) -> object:
        y, before = m.y[k, p], m.y[k - 1, p] if k > 1 else y0[p]
        return (y - before) / dt - nu * grid.laplacian(m.y, p, k) + y**3 == m.u[k, p]

    def misfit(k: int) -> pyo.Expression:
        return grid.integral(lambda p: (m.y[k, p] - ((1 - k * dt) * y0[p] + k * dt * final[p])) ** 2)

    m.state = pyo.Constraint(m.steps, m.nodes, rule=state)
    effort = grid.volume * sum(u**2 for u in m.u.values())
    m.cost = pyo.Objective(expr=dt / 2 * (sum(misfit(k) for k in m.steps) + m.beta * effort))
    return m
