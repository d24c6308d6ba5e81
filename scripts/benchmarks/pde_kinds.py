"""Kinds of PDE problems that the gallery lacks. `n` is the number of mesh intervals on each axis."""

from math import exp, pi, sin
from typing import Any

import pyomo.environ as pyo
from pyomo import dae
from sp_pyomo.models import thermal_limit

from sp_pyomo import Grid


def end_conditions(n: int) -> Any:
    """More equations than states."""
    m = thermal_limit.build(n, limit=None)
    m.ends = pyo.Constraint([1, 2, 3], rule=lambda m, s: m.y[n, s * n // 4, n // 2] == 0.2 * s)
    return m


def priced_rate(n: int) -> Any:
    """The cost couples the controls in time."""
    m = thermal_limit.build(n, limit=None)
    m.cost.expr += 1e-3 / n * sum((m.u[k, p] - m.u[k - 1, p]) ** 2 for k in m.steps if k > 1 for p in m.nodes)
    return m


def three_sets(n: int) -> Any:
    """Boundary control, with pyomo.dae's differences in time and space."""
    m = pyo.ConcreteModel()
    m.t, m.a, m.b = (dae.ContinuousSet(bounds=(0, 1)) for _ in range(3))
    m.y, m.u = pyo.Var(m.t, m.a, m.b, initialize=0), pyo.Var(m.t, m.b, bounds=(-2, 2), initialize=0)
    m.yt, m.yaa, m.ybb = (dae.DerivativeVar(m.y, wrt=wrt) for wrt in (m.t, (m.a, m.a), (m.b, m.b)))

    def state(m: Any, t: float, a: float, b: float) -> Any:
        y = m.y[t, a, b]
        if t == 0 or a == 1 or b in (0, 1):
            return y == 0
        return y == m.u[t, b] if a == 0 else m.yt[t, a, b] == 0.3 * (m.yaa[t, a, b] + m.ybb[t, a, b]) + y * (1 - y**2)

    m.state = pyo.Constraint(m.t, m.a, m.b, rule=state)
    for axis, scheme in ((m.t, "BACKWARD"), (m.a, "CENTRAL"), (m.b, "CENTRAL")):
        pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=n, wrt=axis, scheme=scheme)
    tracking = sum((m.y[t, a, b] - t * sin(pi * b) * (1 - a)) ** 2 for t, a, b in m.y) / n**3
    m.cost = pyo.Objective(expr=tracking + 1e-3 / n**2 * sum(u**2 for u in m.u.values()))
    return m


def two_species(n: int) -> Any:
    """FitzHugh and Nagumo's medium, with Radau collocation in time."""
    grid, m = Grid(n), pyo.ConcreteModel()
    m.t, m.nodes = dae.ContinuousSet(bounds=(0, 4)), pyo.Set(initialize=grid.nodes)
    m.v, m.w = (pyo.Var(m.t, m.nodes, initialize=0) for _ in range(2))
    m.u = pyo.Var(m.t, m.nodes, bounds=(-0.3, 0.3), initialize=0)
    m.dv, m.dw = dae.DerivativeVar(m.v, initialize=0), dae.DerivativeVar(m.w, initialize=0)

    def fast(m: Any, t: float, *p: int) -> Any:
        v = m.v[t, p]
        return m.dv[t, p] == 0.005 * grid.laplacian(m.v, p, t) + 4 * v * (v - 0.1) * (1 - v) - m.w[t, p] + m.u[t, p]

    m.fast = pyo.Constraint(m.t, m.nodes, rule=fast)
    m.slow = pyo.Constraint(m.t, m.nodes, rule=lambda m, t, *p: m.dw[t, p] == 0.1 * (m.v[t, p] - 2 * m.w[t, p]))
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=n // 3, ncp=3)
    for p, spark in grid.sample(lambda x1, x2: exp(-20 * ((x1 - 0.4) ** 2 + (x2 - 0.5) ** 2))).items():
        m.v[0, p].fix(spark)
        m.w[0, p].fix(0)
    m.cost = pyo.Objective(expr=sum(m.v[p] ** 2 + 0.1 * m.u[p] ** 2 for p in m.v) / n**3)
    return m


def conductivity(n: int) -> Any:
    """Identify a log-conductivity, with an H¹ penalty."""
    grid, m = Grid(n), pyo.ConcreteModel()
    data = grid.sample(lambda x1, x2: 0.7 * sin(pi * x1) * sin(pi * x2) * (1 + 0.3 * sin(2 * pi * x1)))
    m.y, m.q = pyo.Var(grid.nodes, initialize=data), pyo.Var(range(n + 1), range(n + 1), initialize=0)

    def state(m: Any, *p: int) -> Any:
        fluxes = (pyo.exp((m.q[p] + m.q[r]) / 2) * (m.y[p] - (m.y[r] if r in data else 0)) for r in _around(*p))
        return n * n * sum(fluxes) == 10

    m.state = pyo.Constraint(grid.nodes, rule=state)
    roughness = sum((m.q[i, j] - m.q[r]) ** 2 for i, j in m.q for r in ((i + 1, j), (i, j + 1)) if max(r) <= n)
    m.cost = pyo.Objective(expr=grid.integral(lambda p: (m.y[p] - data[p]) ** 2) + 1e-5 * roughness)
    return m


def boundary_control(n: int) -> Any:
    """Maurer and Mittelmann's Dirichlet problem with a state bound (2000), whose cost is 0.196525 at n = 100."""
    grid, m = Grid(n), pyo.ConcreteModel()
    rim = sorted({r for p in grid.nodes for r in _around(*p)} - set(grid.nodes))
    goal = grid.sample(lambda x1, x2: 3 + 5 * x1 * (x1 - 1) * x2 * (x2 - 1))
    m.y, m.u = pyo.Var(grid.nodes, bounds=(None, 3.5), initialize=3), pyo.Var(rim, bounds=(0, 10), initialize=5)
    m.state = pyo.Constraint(
        grid.nodes,
        rule=lambda m, *p: 4 * m.y[p] - sum((m.y if r in goal else m.u)[r] for r in _around(*p)) == 20 / n**2,
    )
    tracking = grid.integral(lambda p: (m.y[p] - goal[p]) ** 2)
    m.cost = pyo.Objective(expr=(tracking + 0.01 / n * sum(u**2 for u in m.u.values())) / 2)
    return m


def both_bounded(n: int) -> Any:
    """Their Ginzburg-Landau problem with state and control bounds (2001), whose cost is 0.0621615 at n = 100."""
    grid, m = Grid(n), pyo.ConcreteModel()
    goal = grid.sample(lambda x1, x2: 1 + 2 * (x1 * (x1 - 1) + x2 * (x2 - 1)))
    m.y = pyo.Var(grid.nodes, bounds=(None, 0.185), initialize=0)
    m.u = pyo.Var(grid.nodes, bounds=(1.5, 4.5), initialize=3)
    m.state = pyo.Constraint(grid.nodes, rule=lambda m, *p: -grid.laplacian(m.y, p) - m.y[p] + m.y[p] ** 3 == m.u[p])
    m.cost = pyo.Objective(expr=grid.integral(lambda p: (m.y[p] - goal[p]) ** 2 + 1e-3 * m.u[p] ** 2) / 2)
    return m


def fastest_heating(n: int) -> Any:
    """Four heaters reach a mean temperature in the least time, under a temperature limit."""
    grid, m = Grid(n), pyo.ConcreteModel()
    m.steps, m.duration = pyo.RangeSet(n), pyo.Var(bounds=(0.01, 10), initialize=1)
    m.y = pyo.Var(m.steps, grid.nodes, bounds=(None, 0.8), initialize=0)
    m.u = pyo.Var(m.steps, [0.3, 0.7], [0.3, 0.7], bounds=(0, 5), initialize=2)

    def state(m: Any, k: int, *p: int) -> Any:
        x1, x2 = grid.position(p)
        heat = sum(exp(-30 * ((x1 - a) ** 2 + (x2 - b) ** 2)) * m.u[k, a, b] for a in (0.3, 0.7) for b in (0.3, 0.7))
        rate = 0.05 * grid.laplacian(m.y, p, k) - m.y[k, p] ** 3 + heat
        return n * (m.y[k, p] - (m.y[k - 1, p] if k > 1 else 0)) == m.duration * rate

    m.state = pyo.Constraint(m.steps, grid.nodes, rule=state)
    m.warm = pyo.Constraint(expr=grid.integral(lambda p: m.y[n, p]) >= 0.3)
    m.cost = pyo.Objective(expr=m.duration)
    return m


def _around(i: int, j: int) -> list[tuple[int, int]]:
    return [(i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)]


def limited_heat(n: int, scheme: str = "euler") -> Any:
    """A temperature limit under "euler", "mass" (bilinear elements), "crank-nicolson" or "periodic" steps.

    "trapezoid" is Crank-Nicolson with the control averaged over both ends too.
    """
    grid, m = Grid(n), pyo.ConcreteModel()
    m.steps = pyo.RangeSet(n)
    m.y = pyo.Var(m.steps, grid.nodes, bounds=(None, 0.6), initialize=0)
    m.u = pyo.Var(m.steps, grid.nodes, initialize=0)
    shape = grid.sample(lambda x1, x2: sin(pi * x1) * sin(pi * x2))
    hat = {-1: 1 / 6, 0: 2 / 3, 1: 1 / 6} if scheme == "mass" else {0: 1}

    def smeared(field: Any, k: int, i: int, j: int) -> Any:
        return sum(hat[a] * hat[b] * field[k, i + a, j + b] for a in hat for b in hat if (i + a, j + b) in shape)

    def rate(k: int, p: tuple[int, ...]) -> Any:
        return 0.05 * grid.laplacian(m.y, p, k) - m.y[k, p] ** 3 if k else 0

    def state(m: Any, k: int, *p: int) -> Any:
        last = n if k == 1 and scheme == "periodic" else k - 1
        change = smeared(m.y, k, *p) - (smeared(m.y, last, *p) if last else 0)
        mean = (rate(k, p) + rate(last, p)) / 2 if scheme in ("crank-nicolson", "trapezoid") else rate(k, p)
        source = (m.u[k, p] + (m.u[last, p] if last else 0)) / 2 if scheme == "trapezoid" else smeared(m.u, k, *p)
        return n * change == mean + source

    m.state = pyo.Constraint(m.steps, grid.nodes, rule=state)
    misses = ((m.y[k, p] - sin(pi * k / n) * shape[p]) ** 2 + 1e-3 * m.u[k, p] ** 2 for k in m.steps for p in shape)
    m.cost = pyo.Objective(expr=sum(misses) / n**3)
    return m
