"""Control an incompressible flow in a cavity or behind a step (Coonley, sections 5.4 and 7.4).

    minimise    ½∬|u − z|² + ½β∫|v|²   or   ½∬(curl u)² + ½β∫|v|²
    subject to  u_t + u·∇u + ∇p = Δu/Re + f + Σ vₐ(t)·bₐ,   ∇·u = 0,   u = 0 on the walls and at t = 0

on 0 < t < 1. Velocities sit at the corners of the cells and pressures at their centres. Time steps are
Crank-Nicolson, with Adams-Bashforth for the convection. f = force·(x₂ sin πx₁, x₁ sin πx₂) is the dissertation's for
force = 1. Our own choices: four stirrers bₐ, a single eddy as z, and a step that blocks the lower left quarter.
"""

from functools import cache
from math import dist, pi, sin
from typing import Any

import numpy as np
import pyomo.environ as pyo

from sp_pyomo import OptionError

STIRRERS, REACH = {1: (0.28, 0.72), 2: (0.72, 0.72), 3: (0.72, 0.28), 4: (0.5, 0.55)}, 0.25
CORNERS = ((0, 0), (1, 0), (0, 1), (1, 1))
AXES = ((1, 0), (0, 1))


def stirring(a: int, c: int, x: tuple[float, float]) -> float:
    """Component c of a swirling force of compact support."""
    arm = (STIRRERS[a][1] - x[1], x[0] - STIRRERS[a][0])[c] / REACH
    return 4 * arm * max(0.0, 1 - (dist(x, STIRRERS[a]) / REACH) ** 2) ** 2


def eddy(c: int, x: tuple[float, float]) -> float:
    return 0.25 * (1, -1)[c] * sin(pi * x[c]) ** 2 * sin(2 * pi * x[1 - c])


def build(
    domain: str = "cavity",
    cost: str = "tracking",
    n: int = 12,
    steps: int = 16,
    reynolds: float = 100.0,
    beta: float = 1e-3,
    force: float = 3.0,
) -> pyo.ConcreteModel:
    if domain not in ("cavity", "step") or cost not in ("tracking", "vorticity"):
        raise OptionError(f"domain must be cavity or step, and cost tracking or vorticity, not {domain!r}, {cost!r}.")
    h, dt = 1 / n, 1 / steps
    m = pyo.ConcreteModel(f"navier_stokes ({domain}, {cost})")
    m.cells = pyo.Set(
        initialize=[(i, j) for i in range(n) for j in range(n) if domain != "step" or max(i, j) >= n // 2]
    )
    m.nodes = pyo.Set(initialize=[(i, j) for i, j in m.cells if all((i - a, j - b) in m.cells for a, b in CORNERS)])
    m.steps, m.axes, m.stirrers = pyo.RangeSet(steps), pyo.RangeSet(0, 1), pyo.Set(initialize=list(STIRRERS))
    m.u = pyo.Var(m.steps, m.axes, m.nodes, initialize=0.0)
    m.p = pyo.Var(m.steps, m.cells, initialize=0.0)
    m.v = pyo.Var(m.steps, m.stirrers, initialize=0.0)
    unknowns = dict(m.u.items())

    def u(*index: int) -> Any:
        return unknowns.get(index, 0.0)  # on the walls and before the first step

    def slope(field: Any, c: int, i: int, j: int) -> Any:
        """The derivative along axis c, between the four points from (i, j) to (i + 1, j + 1)."""
        return sum((2 * corner[c] - 1) / (2 * h) * field(i + corner[0], j + corner[1]) for corner in CORNERS)

    def derivative(k: int, of: int, along: int, i: int, j: int) -> Any:
        return slope(lambda *node: u(k, of, *node), along, i, j)

    @cache
    def flux(k: int, c: int, d: int, i: int, j: int) -> Any:
        """Of momentum c, from node (i, j) to the next one along axis d."""
        beyond = (i + AXES[d][0], j + AXES[d][1])
        return (u(k, d, i, j) + u(k, d, *beyond)) * (u(k, c, i, j) + u(k, c, *beyond))

    def convection(k: int, c: int, i: int, j: int) -> Any:
        return sum(flux(k, c, d, i, j) - flux(k, c, d, i - a, j - b) for d, (a, b) in enumerate(AXES)) / (4 * h)

    @cache
    def laplacian(k: int, c: int, i: int, j: int) -> Any:
        return (sum(u(k, c, i + s * a, j + s * b) for a, b in AXES for s in (-1, 1)) - 4 * u(k, c, i, j)) / h**2

    def momentum(m: pyo.ConcreteModel, k: int, c: int, i: int, j: int) -> object:
        x, at = (i * h, j * h), (c, i, j)
        inertia = (u(k, *at) - u(k - 1, *at)) / dt + 1.5 * convection(k - 1, *at) - 0.5 * convection(k - 2, *at)
        friction = (laplacian(k, *at) + laplacian(k - 1, *at)) / (2 * reynolds)
        control = sum(weight * m.v[k, a] for a in STIRRERS if (weight := stirring(a, c, x)))
        pressure = slope(lambda *cell: m.p[k, cell], c, i - 1, j - 1)
        return inertia + pressure - friction - control == force * x[1 - c] * sin(pi * x[c])

    m.state = pyo.Constraint(m.steps, m.axes, m.nodes, rule=momentum)
    m.mass = pyo.Constraint(m.steps, m.cells, rule=lambda m, k, *q: sum(derivative(k, c, c, *q) for c in m.axes) == 0)
    # ∇ cannot see a constant or a checkerboard. So one pressure of each colour is fixed, and its cell's row follows.
    for cell in ((n - 1, n - 1), (n - 1, n - 2)):
        m.p[(slice(None), *cell)].fix()
        m.mass[(slice(None), *cell)].deactivate()

    if cost == "tracking":
        errors = [velocity - eddy(c, (i * h, j * h)) for (_, c, i, j), velocity in unknowns.items()]
    else:
        errors = [derivative(k, 1, 0, *q) - derivative(k, 0, 1, *q) for k in m.steps for q in m.cells]
    m.cost = pyo.Objective(expr=dt / 2 * (h**2 * sum(e**2 for e in errors) + beta * sum(v**2 for v in m.v.values())))
    m.sp_picture = draw_streamlines
    return m


def draw_streamlines(m: pyo.ConcreteModel, axes: Any) -> None:
    x = np.linspace(0, 1, max(m.cells)[0] + 2)
    velocity = np.zeros((2, len(x), len(x)))
    for c, i, j in m.axes * m.nodes:
        velocity[c, j, i] = m.u[m.steps.last(), c, i, j].value
    axes.streamplot(x, x, *velocity, color=np.hypot(*velocity), linewidth=0.8, arrowsize=0.7)
    axes.plot(*zip(*STIRRERS.values()), "r+")
    axes.set(title="streamlines at the end", xlim=(0, 1), ylim=(0, 1), aspect="equal")
