"""Sparse control in the coefficient of a semilinear equation (Coonley, section 7.2).

    minimise    ½·fidelity·∫(y − z)² + ½α∫u² + β∫|u|
    subject to  −εΔy + g(y) + uy = f = sin π(x₁ + x₂),   y = 0 on the boundary

with −Δz + (1 + f)z = f, and g(y) = |y|, −y³ or −exp(y). ε is 0.1, or 0.01 for the exponential, whose state
blows up without control. The start is u = 1 with (−εΔ + 1)y = f. The dissertation uses n = 100.
"""

from math import pi, sin
from typing import Any

import pyomo.environ as pyo

from sp_pyomo import Grid, OptionError

NONLINEARITIES: dict[str, Any] = {"abs": abs, "cubic": lambda y: -(y**3), "exp": lambda y: -pyo.exp(y)}


def build(
    nonlinearity: str = "cubic",
    n: int = 32,
    fidelity: float = 1.0,
    alpha: float = 1e-5,
    beta: float = 5e-5,
    epsilon: float | None = None,
) -> pyo.ConcreteModel:
    if nonlinearity not in NONLINEARITIES:
        raise OptionError(f"nonlinearity must be one of {', '.join(NONLINEARITIES)}, not {nonlinearity!r}.")
    grid, g = Grid(n), NONLINEARITIES[nonlinearity]
    eps = epsilon or (0.01 if nonlinearity == "exp" else 0.1)
    f = grid.sample(lambda x1, x2: sin(pi * (x1 + x2)))
    z = grid.solve(f, {p: 1 + f[p] for p in f})

    m = pyo.ConcreteModel(f"coefficient ({nonlinearity})")
    m.nodes = pyo.Set(initialize=grid.nodes)
    m.y = pyo.Var(m.nodes, initialize=grid.solve({p: f[p] / eps for p in f}, dict.fromkeys(f, 1 / eps)))
    m.u = pyo.Var(m.nodes, initialize=1.0)
    m.state = pyo.Constraint(
        m.nodes, rule=lambda m, *p: -eps * grid.laplacian(m.y, p) + g(m.y[p]) + m.u[p] * m.y[p] == f[p]
    )
    m.misfit = pyo.Expression(m.nodes, rule=lambda m, *p: m.y[p] - z[p])
    m.cost = pyo.Objective(
        expr=grid.integral(lambda p: fidelity / 2 * m.misfit[p] ** 2 + alpha / 2 * m.u[p] ** 2 + beta * abs(m.u[p]))
    )
    m.sp_picture = draw_sparsity
    return m


def draw_sparsity(m: pyo.ConcreteModel, axes: Any) -> None:
    acting = [p for p in m.nodes if m.u[p].value != 0]
    side = max(m.nodes)[0] + 1
    axes.scatter([i for i, _ in acting], [j for _, j in acting], s=(110 / side) ** 2, marker="s", linewidths=0)
    axes.set(title=f"u ≠ 0 at {len(acting) / len(m.nodes):.0%} of the nodes", xlim=(0, side), ylim=(0, side))
