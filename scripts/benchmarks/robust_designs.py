"""Generated problems whose scenarios have active limits, on workers against the joined model."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

import sp_pyomo as sp

from .many_scenarios import tank, whole

Design = tuple[Callable[..., Any], list[dict[str, Any]], list[str], list[float]]


def plan(drain: float, steps: int, brim: float) -> Any:
    """One plan of inflows for tanks that must not overflow."""
    m = pyo.ConcreteModel()
    m.u = pyo.Var(range(steps), bounds=(0, 2), initialize=0.5)
    m.x = pyo.Var(range(steps + 1), bounds=(0, brim), initialize=0.2)
    m.x[0].fix()
    m.level = pyo.Constraint(
        range(steps), rule=lambda m, i: m.x[i + 1] == m.x[i] + 0.3 * (m.u[i] - drain * m.x[i + 1] ** 2)
    )
    m.cost = pyo.Objective(expr=sum((m.x[i + 1] - 1.1) ** 2 + 0.01 * m.u[i] ** 2 for i in range(steps)))
    return m


def portfolio(returns: list[float], tail: float) -> Any:
    """The least CVaR: a linear program, whose budget is repeated in every scenario."""
    m = pyo.ConcreteModel()
    m.w, m.level = pyo.Var(range(len(returns)), bounds=(0, 1), initialize=0.25), pyo.Var(initialize=0)
    m.excess = pyo.Var(bounds=(0, None), initialize=0)
    m.budget = pyo.Constraint(expr=sum(m.w.values()) == 1)
    m.loss = pyo.Constraint(expr=m.excess >= -sum(r * w for r, w in zip(returns, m.w.values())) - m.level)
    m.cost = pyo.Objective(expr=m.level + m.excess / tail)
    return m


def batch(rates: list[float], waste: float, stages: int) -> Any:
    """A → B → C under one profile of the temperature, with a limit on C."""
    m = pyo.ConcreteModel()
    m.t, m.heat = ContinuousSet(bounds=(0, 1)), pyo.Var(range(stages), bounds=(-1, 1), initialize=0)
    m.a, m.b = pyo.Var(m.t, bounds=(0, 1), initialize=1), pyo.Var(m.t, bounds=(0, 1), initialize=0)
    m.da, m.db = DerivativeVar(m.a), DerivativeVar(m.b)

    def rate(k: int, t: float) -> Any:
        return rates[k] * pyo.exp((k + 1) * m.heat[min(int(t * stages - 1e-9), stages - 1)])

    m.first = pyo.Constraint(m.t, rule=lambda m, t: m.da[t] == -rate(0, t) * m.a[t] ** 2)
    m.second = pyo.Constraint(m.t, rule=lambda m, t: m.db[t] == rate(0, t) * m.a[t] ** 2 - rate(1, t) * m.b[t])
    m.purity = pyo.Constraint(m.t, rule=lambda m, t: 1 - m.a[t] - m.b[t] <= waste)
    m.a[0].fix()
    m.b[0].fix()
    m.cost = pyo.Objective(expr=-m.b[1])
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=stages, ncp=3)
    return m


def corner(seed: int, size: int) -> Any:
    """A projection onto limits that all meet in one point, so that no multipliers are unique."""
    m, random = pyo.ConcreteModel(), np.random.default_rng(seed)
    m.z, m.y = pyo.Var(range(size), bounds=(None, 1), initialize=0), pyo.Var(range(size), initialize=0)
    mixing, goals = random.uniform(0, 1, (size, size)), random.uniform(0.5, 4, size) * size
    m.mixed = pyo.Constraint(range(size), rule=lambda m, i: m.y[i] == sum(mixing[i, j] * m.z[j] for j in m.z))
    m.limit = pyo.Constraint(range(size), rule=lambda m, i: m.y[i] <= mixing[i].sum())
    m.cost = pyo.Objective(expr=sum((m.y[i] - goals[i] / 2) ** 2 + abs(m.z[i]) for i in m.z))
    return m


def generated(seed: int) -> Design:
    random = np.random.default_rng(seed)
    count, size = int(random.integers(3, 13)), int(random.integers(3, 9))
    weights, shares = random.dirichlet(np.full(count, 5.0)).tolist(), random.uniform(0, 1, count).tolist()
    level = random.uniform()
    returns = 0.05 + random.standard_normal((3 * count, size)) * np.linspace(0.05, 0.2, size)
    return [
        (tank, [{"load": 0.5 + 4 * share, "steps": 3 * size} for share in shares], ["volume", "cooling"], weights),
        (
            plan,
            [{"drain": 0.6 + share, "steps": 2 * size, "brim": 0.8 + level / 4} for share in shares],
            ["u"],
            weights,
        ),
        (
            portfolio,
            [{"returns": own, "tail": 0.1 + level / 4} for own in returns.tolist()],
            ["w", "level"],
            [1.0] * 3 * count,
        ),
        (
            batch,
            [{"rates": [2 + share, 1 - share / 2], "waste": 0.07 + level / 10, "stages": size} for share in shares],
            ["heat"],
            weights,
        ),
        (corner, [{"seed": seed + k, "size": size} for k in range(count)], ["z"], weights),
    ][seed % 5]  # type: ignore[return-value]


def count_designs(executor: Any = None, seeds: range = range(100)) -> bool:
    start, joined, same, alone, false = time.perf_counter(), 0, 0, 0, 0
    for seed in seeds:
        design = generated(seed)
        truth = sp.solve(whole(*design))
        found = sp.solve_scenarios(*design, executor, workers=2, progress=False, fallback=False)
        agrees = found.converged and abs(found.objective - truth.objective) <= 1e-6 * abs(truth.objective)
        joined, same, false = joined + truth.converged, same + agrees, false + (found.converged and not agrees)
        alone += "given up" in found.message
        if not agrees or "given up" in found.message:
            print(f"  seed {seed}: {found.objective:.9g} against {truth.objective:.9g}. {found.message}", flush=True)
    seconds = time.perf_counter() - start
    print(f"designs: {joined} solve as one model, and {same} reach that cost on two workers, {alone} by one alone;")
    print(f"  {false} are optimal at another cost; {seconds:.0f} s")
    return not false
