"""PDE models that are harder than the gallery's, for the tests that several files share."""

from math import pi, sin

import pyomo.environ as pyo

from sp_pyomo import Grid


def heat_sink(n, share=0.4):
    """Topology optimisation: place a share of good conductor so that a heated plate stays cool."""
    grid = Grid(n)
    m = pyo.ConcreteModel()
    m.nodes = pyo.Set(initialize=grid.nodes)
    m.density = pyo.Var(m.nodes, bounds=(0, 1), initialize=share)
    m.y = pyo.Var(m.nodes, initialize=0.0)

    def conductivity(p):
        return 1e-3 + m.density[p] ** 3

    def balance(m, i, j):
        p, flux = (i, j), 0
        for q in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)):
            if q in m.nodes:
                flux += (conductivity(p) + conductivity(q)) / 2 * (m.y[p] - m.y[q])
            elif q[0] == 0 and abs(j * grid.h - 0.5) <= 0.1:
                flux += conductivity(p) * m.y[p]
        return flux == grid.volume

    m.balance = pyo.Constraint(m.nodes, rule=balance)
    m.material = pyo.Constraint(expr=sum(m.density.values()) <= share * len(m.nodes))
    m.cost = pyo.Objective(expr=grid.integral(lambda p: m.y[p]))
    return m


def radiating_plate(n):
    """Temperatures in kelvin: follow a hot target with a bounded source, below 650 K."""
    grid, dt = Grid(n, "neumann"), 1 / n
    shape = grid.sample(lambda x1, x2: sin(pi * x1) * sin(pi * x2))
    m = pyo.ConcreteModel()
    m.steps, m.nodes = pyo.RangeSet(n), pyo.Set(initialize=grid.nodes)
    m.y = pyo.Var(m.steps, m.nodes, initialize=300.0, bounds=(250, 650))
    m.u = pyo.Var(m.steps, m.nodes, initialize=0.0, bounds=(0, 2000))

    def state(m, k, *p):
        y, before = m.y[k, p], m.y[k - 1, p] if k > 1 else 300
        return (y - before) / dt - 0.05 * grid.laplacian(m.y, p, k) + 2e-9 * (y**4 - 300**4) == m.u[k, p]

    m.state = pyo.Constraint(m.steps, m.nodes, rule=state)
    misfit = sum((m.y[k, p] - 300 - 500 * k * dt * shape[p]) ** 2 for k in m.steps for p in m.nodes)
    m.cost = pyo.Objective(expr=dt * grid.volume * (misfit + 1e-3 * sum(u**2 for u in m.u.values())))
    return m
