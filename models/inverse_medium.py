"""Recover an absorbing inclusion from voltages on the boundary (Coonley, section 2.2.4).

    minimise    ½ Σₛ ∮(yₛ − zₛ)² + ½α∫|∇u|² + β∫|u|
    subject to  −Δyₛ + u·yₛ = 0,   ∂yₛ/∂ν = gₛ on the boundary,   u ≥ 0

The dissertation gives no data. Ours: a unit current gₛ enters through each side s of the square in turn, and
zₛ is the voltage in the boundary cells for u = 5 on a disc and 0 elsewhere, with seeded normal noise.
"""

from math import dist
from typing import Any

import numpy as np
import pyomo.environ as pyo

from sp_pyomo import Grid

CENTRE, RADIUS, ABSORPTION = (0.35, 0.6), 0.18, 5.0


def build(
    n: int = 20, alpha: float = 1e-7, beta: float = 1e-5, noise: float = 1e-4, seed: int = 0
) -> pyo.ConcreteModel:
    grid, rng = Grid(n, "neumann"), np.random.default_rng(seed)
    sides = {"left": (0, 0), "right": (0, n - 1), "bottom": (1, 0), "top": (1, n - 1)}
    current = {s: {p: (p[axis] == end) / grid.h for p in grid.nodes} for s, (axis, end) in sides.items()}
    rim = [p for s in sides for p in grid.nodes if current[s][p]]
    truth = grid.sample(lambda *x: ABSORPTION * (dist(x, CENTRE) < RADIUS))
    z = {s: {p: y + noise * rng.normal() for p, y in grid.solve(current[s], truth).items()} for s in sides}
    guess = {s: grid.solve(current[s], dict.fromkeys(grid.nodes, 0.5)) for s in sides}

    m = pyo.ConcreteModel("inverse_medium")
    m.sides, m.nodes = pyo.Set(initialize=list(sides)), pyo.Set(initialize=grid.nodes)
    m.y = pyo.Var(m.sides, m.nodes, initialize=lambda m, s, *p: guess[s][p])
    m.u = pyo.Var(m.nodes, initialize=0.5, within=pyo.NonNegativeReals)
    m.state = pyo.Constraint(
        m.sides, m.nodes, rule=lambda m, s, *p: -grid.laplacian(m.y, p, s) + m.u[p] * m.y[s, p] == current[s][p]
    )
    misfit = grid.h * sum((m.y[s, p] - z[s][p]) ** 2 for s in sides for p in rim)
    roughness = sum((m.u[p] - m.u[q]) ** 2 for p in grid.nodes for q in grid.neighbours(p) if p < q)
    m.cost = pyo.Objective(expr=misfit / 2 + alpha / 2 * roughness + beta * grid.integral(lambda p: abs(m.u[p])))
    m.sp_picture = draw_inclusion
    return m


def draw_inclusion(m: pyo.ConcreteModel, axes: Any) -> None:
    n, angles = max(m.nodes)[0] + 1, np.linspace(0, 2 * np.pi, 100)
    axes.imshow(np.reshape([u.value for u in m.u.values()], (n, n)).T, origin="lower", extent=(0, 1, 0, 1))
    axes.plot(CENTRE[0] + RADIUS * np.cos(angles), CENTRE[1] + RADIUS * np.sin(angles), "w--")
    axes.set_title("u and the true inclusion")
