"""The heat model from the first line of its build to its solution: in arrays, in scalars, and in CasADi's arrays."""

import time
from collections.abc import Callable
from typing import Any

import casadi
import numpy as np
from scipy import sparse
from sp_pyomo.models import heat, heat_arrays

import sp_pyomo as sp

from .isolation import Run, isolated

SIZES = (48, 80, 172)
LIMIT = 600.0
TUNED = {"mumps_pivot_order": 5, "mumps_permuting_scaling": 0, "mumps_scaling": 0, "constr_mult_init_max": 0}


def with_casadi(n: int, nu: float = 0.05, beta: float = 1e-3) -> float:
    grid, dt = sp.Grid(n), 1 / n
    x1, x2 = np.pi * grid.coordinates()
    first, t = np.sin(x1) * np.sin(x2), dt * np.arange(1, n + 1)
    target = np.outer(first, 1 - t) + np.outer(np.sin(2 * x1) * np.sin(x2), t)
    y, u = casadi.MX.sym("y", len(first), n), casadi.MX.sym("u", len(first), n)
    laplacian = casadi.DM(sparse.csc_matrix(nu * grid.laplacian_matrix()))
    rows = (y - casadi.horzcat(first, y[:, :-1])) / dt - laplacian @ y + y**3 - u
    problem = {
        "x": casadi.veccat(y, u),
        "f": (casadi.sumsqr(y - target) + beta * casadi.sumsqr(u)) / 2,
        "g": casadi.vec(rows),
    }
    ipopt = casadi.nlpsol(
        "ipopt", "ipopt", problem, {"ipopt": TUNED | {"print_level": 0, "sb": "yes"}, "print_time": False}
    )
    return dt * grid.volume * float(ipopt(x0=np.append(np.tile(first, n), np.zeros(target.size)), lbg=0, ubg=0)["f"])


WAYS: dict[str, Callable[[int], float]] = {
    "arrays": lambda n: sp.solve(heat_arrays.build(n), fallback=False).objective,
    "scalars": lambda n: sp.solve(heat.build(n), fallback=False).objective,
    "CasADi and Ipopt": with_casadi,
}


def time_arrays() -> bool:
    agreed = True
    for n in SIZES:
        count, costs = 2 * n * (n - 1) ** 2, []
        for name in WAYS if n == SIZES[0] else ["arrays"]:

            def timed(size: Any, name: str = name) -> Run:
                start = time.perf_counter()
                cost = WAYS[name](size if isinstance(size, int) else 4)  # the first call only loads the libraries
                return Run(time.perf_counter() - start, "optimal", cost)

            costs.append((run := isolated(timed, n, LIMIT)).cost)
            each = f"{1e6 * run.seconds / count:.0f} µs and {run.megabytes * 2**20 / count:,.0f} bytes for each"
            print(f"heat-{n} in {name}: {count:,} variables, {run.seconds:.3g} s, {each}", flush=True)
        agreed &= bool(np.allclose(costs, costs[0], rtol=1e-4))
    return agreed
