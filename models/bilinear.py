"""Control in the coefficient of an elliptic equation (Ito and Kunisch, section 4).

    minimise    ½∫(y − z)² + ½β∫u² + β₂∫|u|
    subject to  −μΔy + g(y) + uy = f  in the unit square or cube

`case` picks the data from the table below; the other arguments override it. With C = Π cos πxᵢ and
S = sin 4x₁ sin 3x₂, the Neumann cases have z = C + offset + δS and f = (1 + μπ²)C + offset. The Dirichlet
cases have f = sin π(x₁ + x₂) and −Δz + (1 + f)z = f. The start is y = z, and u = 0 (1 with an L¹ cost).
The paper has no 3-D example; ours multiplies S by sin 2x₃.
"""

from math import cos, pi, prod, sin
from typing import Any

import pyomo.environ as pyo

from sp_pyomo import Grid, OptionError

DEFAULTS: dict[str, Any] = {"mu": 1e-2, "beta": 1e-4, "beta2": 0.0, "delta": 0.5, "boundary": "neumann"}
CUBIC: dict[str, Any] = {"boundary": "dirichlet", "g": lambda y: -(y**3)}
CASES: dict[str, dict[str, Any]] = {
    "a": {"offset": lambda *x: 2.0},
    "b": {},
    "c": {"delta": 2.0},
    "d": {"beta": 0.01, "mu": 1e-4},
    "e": {"beta": 0.1, "mu": 1e-4},
    "f": {"g": abs},
    "g": CUBIC,
    "h": CUBIC | {"mu": 0.1},
    "i": {"offset": lambda *x: x[0] * x[1], "beta": 0.01, "beta2": 0.05},
    "j": {"offset": lambda *x: x[0] * x[1], "beta": 1e-5, "beta2": 5e-5},
}


def build(
    case: str = "b",
    n: int = 64,
    dimension: int = 2,
    mu: float | None = None,
    beta: float | None = None,
    beta2: float | None = None,
    delta: float | None = None,
) -> pyo.ConcreteModel:
    if case not in CASES:
        raise OptionError(f"case must be one of {', '.join(CASES)}, not {case!r}.")
    given = {"mu": mu, "beta": beta, "beta2": beta2, "delta": delta}
    data: dict[str, Any] = DEFAULTS | CASES[case] | {name: value for name, value in given.items() if value is not None}
    grid, g = Grid(n, data["boundary"], dimension), data.get("g", lambda y: 0)
    z, f = _target_and_source(grid, data)

    m = pyo.ConcreteModel(f"bilinear ({case})")
    m.nodes = pyo.Set(initialize=grid.nodes)
    m.y = pyo.Var(m.nodes, initialize=z)
    m.u = pyo.Var(m.nodes, initialize=1.0 if data["beta2"] else 0.0)
    m.state = pyo.Constraint(
        m.nodes, rule=lambda m, *p: -data["mu"] * grid.laplacian(m.y, p) + g(m.y[p]) + m.u[p] * m.y[p] == f[p]
    )
    cost = grid.integral(lambda p: (m.y[p] - z[p]) ** 2) / 2 + data["beta"] / 2 * grid.integral(lambda p: m.u[p] ** 2)
    if data["beta2"]:
        cost += data["beta2"] * grid.integral(lambda p: abs(m.u[p]))
    m.cost = pyo.Objective(expr=cost)
    return m


def _target_and_source(grid: Grid, data: dict[str, Any]) -> tuple[dict, dict]:
    if data["boundary"] == "dirichlet":
        f = grid.sample(lambda *x: sin(pi * sum(x)))
        return grid.solve(f, {node: 1 + f[node] for node in f}), f
    offset = grid.sample(data.get("offset", lambda *x: 0.0))
    wave = grid.sample(lambda *x: prod(cos(pi * xi) for xi in x))
    noise = grid.sample(lambda *x: prod(sin(k * xi) for k, xi in zip((4, 3, 2), x)))
    z = {p: wave[p] + offset[p] + data["delta"] * noise[p] for p in grid.nodes}
    return z, {p: (1 + data["mu"] * pi**2) * wave[p] + offset[p] for p in grid.nodes}
