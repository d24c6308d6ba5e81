"""Control of Poisson's equation under an upper bound (Bergounioux, Ito and Kunisch, section 5).

    minimise    ½∫(y − z)² + ½α∫(u − u_d)²
    subject to  −Δy = u,   y = 0 on the boundary,   u ≤ b

`case` names the paper's example, and `n` counts the interior nodes along each side. The start is
u = b with its state. In case 2 the bound is active everywhere with a zero multiplier.
"""

from math import exp, pi, sin

import pyomo.environ as pyo

from sp_pyomo import Grid, OptionError


def wave(x1: float, x2: float) -> float:
    return sin(2 * pi * x1) * sin(2 * pi * x2) * exp(2 * x1) / 6


def bumps(x1: float, x2: float) -> float:
    return 200 * (x1 if x1 <= 0.5 else x1 - 1) * x2 * (x1 - 0.5) ** 2 * (1 - x2)


CASES = {  # z, u_d, b, α
    "1a": (wave, 0.0, 0.0, 1e-2),
    "1b": (wave, 1.0, 0.0, 1e-6),
    "2": (wave, None, 0.0, 1e-2),
    "3a": (bumps, 0.0, 1.0, 1e-6),
    "3b": (bumps, 0.0, 1.0, 1e-10),
}


def build(case: str = "1a", n: int = 50, alpha: float | None = None) -> pyo.ConcreteModel:
    if str(case) not in CASES:
        raise OptionError(f"case must be one of {', '.join(CASES)}, not {case!r}.")
    target, level, bound, default = CASES[str(case)]
    alpha, grid = default if alpha is None else alpha, Grid(n + 1)
    z = grid.sample(target)
    wanted = {p: -value / alpha for p, value in grid.solve(z).items()} if level is None else dict.fromkeys(z, level)

    m = pyo.ConcreteModel(f"poisson ({case})")
    m.nodes = pyo.Set(initialize=grid.nodes)
    m.y = pyo.Var(m.nodes, initialize=grid.solve(dict.fromkeys(z, bound)))
    m.u = pyo.Var(m.nodes, initialize=bound, bounds=(None, bound))
    m.state = pyo.Constraint(m.nodes, rule=lambda m, *p: -grid.laplacian(m.y, p) == m.u[p])
    m.cost = pyo.Objective(expr=grid.integral(lambda p: (m.y[p] - z[p]) ** 2 + alpha * (m.u[p] - wanted[p]) ** 2) / 2)
    return m
