"""Ways to write a model that could make compiling take more than linear time. Each takes a size."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo


def _with_variables(count: int) -> Any:
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), initialize=0.5)
    m.nearness = pyo.Expression(expr=sum((x - 1) ** 2 for x in m.x.values()))
    return m


def chained_powers(size: int) -> Any:
    m = _with_variables(3)
    m.p, last = pyo.Param(mutable=True, initialize=0.9), 1 + m.x[0] ** 2
    for k in range(size):
        last = last**m.p + 0.1 * m.x[k % 3] ** 2
    m.cost = pyo.Objective(expr=m.nearness + last)
    return m


def shared_recursion(size: int) -> Any:
    m, y = _with_variables(size), 1.0
    for x in m.x.values():
        y = 0.9 * y + (x - y) / size
    m.end, m.cost = pyo.Constraint(expr=y == 0), pyo.Objective(expr=m.nearness)
    return m


def nested_branches(size: int) -> Any:
    """A table of square roots, written as a chain of Expr_if."""
    m = _with_variables(1)
    table = x = m.x[0]
    for k in reversed(range(size)):
        table = pyo.Expr_if(x <= -1 - k, pyo.sqrt(-1 - k - x), table)
    m.cost = pyo.Objective(expr=m.nearness + table)
    return m


def squared_mean(size: int) -> Any:
    m = _with_variables(size)
    m.cost = pyo.Objective(expr=m.nearness + (sum(m.x.values()) / size) ** 2)
    return m


def norm_of_all(size: int) -> Any:
    m = _with_variables(size)
    m.cost = pyo.Objective(expr=m.nearness + pyo.sqrt(sum(x**2 for x in m.x.values())))
    return m


def dense_fit(size: int) -> Any:
    """A linear least-squares fit of 200 unknowns to `size` data."""
    m = _with_variables(200)
    rows = np.random.default_rng(0).normal(size=(size, 200)).tolist()
    m.cost = pyo.Objective(expr=sum((sum(a * x for a, x in zip(row, m.x.values())) - 1) ** 2 for row in rows))
    return m


PATTERNS: dict[Callable[[int], Any], int] = {  # each with its smaller size
    chained_powers: 300,
    shared_recursion: 300,
    nested_branches: 300,
    squared_mean: 10_000,
    norm_of_all: 10_000,
    dense_fit: 400,
}
