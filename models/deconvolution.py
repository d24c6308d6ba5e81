"""Recover a sparse signal from a blurred and noisy one (Coonley, section 2.2.3). There is no state equation.

    minimise    ½∫(Ku − y)² + ½α∫u'² + β∫|u|
    subject to  |u| ≤ bound

The dissertation gives no data. Ours: K convolves with a Gaussian, cut off at four standard deviations, and y is
K times three pulses on the unit interval, with seeded normal noise.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

PULSES = ((0.15, 0.3, 1.0), (0.45, 0.5, -0.8), (0.7, 0.85, 0.5))  # from, to, height


def signal(x: float) -> float:
    return sum(height for start, end, height in PULSES if start <= x < end)


def build(
    n: int = 200,
    width: float = 0.02,
    alpha: float = 1e-7,
    beta: float = 5e-3,
    bound: float = 1.0,
    noise: float = 0.01,
    seed: int = 0,
) -> pyo.ConcreteModel:
    h = 1 / n
    x = h * (np.arange(n) + 0.5)
    offsets = np.subtract.outer(x, x) / width
    kernel = h * np.exp(-(offsets**2) / 2) / (width * np.sqrt(2 * np.pi)) * (np.abs(offsets) < 4)
    observed = kernel @ [signal(xi) for xi in x] + noise * np.random.default_rng(seed).standard_normal(n)

    m = pyo.ConcreteModel("deconvolution")
    m.cells = pyo.RangeSet(0, n - 1)
    m.observed = pyo.Param(m.cells, initialize=dict(enumerate(observed.tolist())))
    m.u = pyo.Var(m.cells, initialize=0.0, bounds=(-bound, bound))
    m.blurred = pyo.Expression(
        m.cells, rule=lambda m, i: sum(k * m.u[j] for j, k in enumerate(kernel[i].tolist()) if k)
    )
    misfit = h * sum((m.blurred[i] - m.observed[i]) ** 2 for i in m.cells)
    roughness = sum((m.u[i + 1] - m.u[i]) ** 2 for i in range(n - 1)) / h
    m.cost = pyo.Objective(expr=misfit / 2 + alpha / 2 * roughness + beta * h * sum(abs(u) for u in m.u.values()))
    m.sp_picture = draw_signals
    return m


def draw_signals(m: pyo.ConcreteModel, axes: Any) -> None:
    x = [(i + 0.5) / len(m.cells) for i in m.cells]
    axes.plot(x, [m.observed[i] for i in m.cells], ".", color="0.65", markersize=3, label="observed")
    axes.plot(x, [signal(xi) for xi in x], "k--", linewidth=1, label="true")
    axes.plot(x, [u.value for u in m.u.values()], label="recovered")
    axes.set(title="the signal", xlabel="x")
    axes.legend(fontsize="small")
