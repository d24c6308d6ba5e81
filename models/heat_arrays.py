"""The model `heat`, written in arrays.

Row k of `y` is the state at time k/n, over the nodes of the grid. Its first row is fixed.
"""

import numpy as np
import pyomo.environ as pyo

import sp_pyomo as sp


def build(n: int = 16, nu: float = 0.05, beta: float = 1e-3, bound: float | None = None) -> pyo.ConcreteModel:
    grid, dt = sp.Grid(n), 1 / n
    x1, x2 = np.pi * grid.coordinates()
    first, final = np.sin(x1) * np.sin(x2), np.sin(2 * x1) * np.sin(x2)
    t = dt * np.arange(1, n + 1)[:, None]

    m = pyo.ConcreteModel("heat_arrays")
    m.beta = pyo.Param(initialize=beta, mutable=True)
    m.target = sp.ArrayParam((1 - t) * first + t * final)
    m.y = sp.ArrayVar((n + 1, len(first)), initialize=first)
    m.u = sp.ArrayVar((n, len(first)), initialize=0, bounds=None if bound is None else (-bound, bound))
    m.y[0].fix()
    y = m.y[1:]
    m.state = sp.ArrayConstraint(expr=(y - m.y[:-1]) / dt - y @ (nu * grid.laplacian_matrix()) + y**3 == m.u)
    m.cost = pyo.Objective(expr=dt * grid.volume / 2 * (((y - m.target) ** 2).sum() + m.beta * (m.u**2).sum()))
    return m
