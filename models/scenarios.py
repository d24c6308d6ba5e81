"""One control for many scenarios of an uncertain diffusion coefficient.

    minimise    the mean over s of ∫(y_s − z)², plus β∫u²,   z = sin πx₁ sin 2πx₂
    subject to  −exp(½ sin(s + 3x₁)) Δy_s + exp(y_s) = u,   y_s = 0 on the boundary,   |u| ≤ bound

Each scenario is a Block, with five-point differences on the unit square.
"""

from math import exp, pi, sin

import pyomo.environ as pyo

from sp_pyomo import Grid


def build(n: int = 16, count: int = 8, beta: float = 1e-5, bound: float = 30.0) -> pyo.ConcreteModel:
    grid = Grid(n)
    target = grid.sample(lambda x1, x2: sin(pi * x1) * sin(2 * pi * x2))

    m = pyo.ConcreteModel("scenarios")
    m.nodes = pyo.Set(initialize=grid.nodes)
    m.u = pyo.Var(m.nodes, initialize=0.0, bounds=(-bound, bound))

    def scenario(b: pyo.Block, s: int) -> None:
        diffusion = grid.sample(lambda x1, x2: exp(sin(s + 3 * x1) / 2))
        b.y = pyo.Var(m.nodes, initialize=0.0)
        b.state = pyo.Constraint(
            m.nodes, rule=lambda b, *p: -diffusion[p] * grid.laplacian(b.y, p) + pyo.exp(b.y[p]) == m.u[p]
        )
        b.misfit = pyo.Expression(expr=grid.integral(lambda p: (b.y[p] - target[p]) ** 2))

    m.scenario = pyo.Block(range(count), rule=scenario)
    mean = sum(b.misfit for b in m.scenario.values()) / count
    m.cost = pyo.Objective(expr=mean + beta * grid.integral(lambda p: m.u[p] ** 2))
    return m
