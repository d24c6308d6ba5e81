"""Boundary control of Burgers' equation (Volkwein and Weiser, section 7).

    minimise    ½∬(y − z)² + ½∫(αu² + βv²)
    subject to  y_t − νy_xx + yy_x = 0,   νy_x + σ₀y = u at x = 0,   νy_x + σ₁y = v at x = 1,   y(0) = z

on 0 < x, t < 1, with z = 1 for x ≤ ½ and 0 beyond. Linear finite elements and backward Euler. The defaults are
a reconstruction of Run 7.1, whose data our copy of the paper lacks. σ₀ ≤ 0 ≤ σ₁ gives stable Robin conditions.
"""

import pyomo.environ as pyo


def build(
    n: int = 50,
    steps: int = 50,
    nu: float = 0.1,
    alpha: float = 0.01,
    beta: float = 0.01,
    sigma0: float = 0.0,
    sigma1: float = 0.0,
    controlled: bool = True,
) -> pyo.ConcreteModel:
    h, dt = 1 / n, 1 / steps
    z = [float(2 * i <= n) for i in range(n + 1)]

    m = pyo.ConcreteModel("burgers")
    m.steps, m.nodes = pyo.RangeSet(steps), pyo.RangeSet(0, n)
    m.y = pyo.Var(m.steps, m.nodes, initialize=lambda m, k, i: z[i])
    m.u, m.v = pyo.Var(m.steps, initialize=0.0), pyo.Var(m.steps, initialize=0.0)
    if not controlled:
        m.u.fix()
        m.v.fix()

    def change(k: int, i: int) -> pyo.Expression:
        return (m.y[k, i] - (m.y[k - 1, i] if k > 1 else z[i])) / dt

    def weak_form(m: pyo.ConcreteModel, k: int, i: int) -> object:
        """The equation tested with node i's hat function, an element at a time."""
        y, residual = m.y[k, i], 0
        for j in (i - 1, i + 1):
            if 0 <= j <= n:
                other = m.y[k, j]
                residual += h * (2 * change(k, i) + change(k, j)) / 6 + nu * (y - other) / h
                residual += (j - i) / 6 * ((other - y) * (2 * y + other))
        return residual == {0: sigma0 * y - m.u[k], n: m.v[k] - sigma1 * y}.get(i, 0)

    def misfit(k: int, i: int) -> pyo.Expression:
        left, right = m.y[k, i] - z[i], m.y[k, i + 1] - z[i + 1]
        return h / 3 * (left**2 + left * right + right**2)

    m.state = pyo.Constraint(m.steps, m.nodes, rule=weak_form)
    effort = sum(alpha * m.u[k] ** 2 + beta * m.v[k] ** 2 for k in m.steps)
    m.cost = pyo.Objective(expr=dt / 2 * (sum(misfit(k, i) for k in m.steps for i in range(n)) + effort))
    return m
