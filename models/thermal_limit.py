"""Heat a plate toward a moving target, under a temperature limit that is active on a part of it.

    minimise    ∬(y − z)² + β∬u²,   z = sin ½πt sin 2πx₁ sin πx₂
    subject to  y_t − 0.05Δy + y³ = u,   y = 0 on the boundary and at t = 0,   y ≤ limit,   ∬u² ≤ budget

Five-point differences and backward Euler on the unit square and 0 < t ≤ 1, with h = Δt = 1/n.
"""

from math import pi, sin

import pyomo.environ as pyo

from sp_pyomo import Grid


def build(n: int = 16, limit: float | None = 0.6, budget: float | None = None, beta: float = 1e-3) -> pyo.ConcreteModel:
    grid, dt = Grid(n), 1 / n
    shape = grid.sample(lambda x1, x2: sin(2 * pi * x1) * sin(pi * x2))

    m = pyo.ConcreteModel("thermal limit")
    m.steps = pyo.RangeSet(n)
    m.nodes = pyo.Set(initialize=grid.nodes)
    m.y = pyo.Var(m.steps, m.nodes, initialize=0.0, bounds=(None, limit))
    m.u = pyo.Var(m.steps, m.nodes, initialize=0.0)

    def state(m: pyo.ConcreteModel, k: int, *p: int) -> object:
        y, before = m.y[k, p], m.y[k - 1, p] if k > 1 else 0
        return (y - before) / dt - 0.05 * grid.laplacian(m.y, p, k) + y**3 == m.u[k, p]

    def misfit(k: int) -> pyo.Expression:
        return grid.integral(lambda p: (m.y[k, p] - sin(pi * k * dt / 2) * shape[p]) ** 2)

    m.state = pyo.Constraint(m.steps, m.nodes, rule=state)
    m.effort = pyo.Expression(expr=dt * grid.volume * sum(u**2 for u in m.u.values()))
    if budget is not None:
        m.budget = pyo.Constraint(expr=m.effort <= budget)
    m.cost = pyo.Objective(expr=dt * sum(misfit(k) for k in m.steps) + beta * m.effort)
    return m
