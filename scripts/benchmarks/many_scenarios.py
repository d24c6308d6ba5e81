"""One problem of many scenarios: as one model, and across workers."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import psutil
import pyomo.environ as pyo
from sp_pyomo.models import experiments

import sp_pyomo as sp


def tank(load: float, steps: int = 20) -> Any:
    """A design under uncertainty: a reactor must stay below a temperature, which a small one cannot at a high load."""
    m, dt = pyo.ConcreteModel(), 2 / steps
    m.volume, m.cooling = pyo.Var(bounds=(0.1, 10), initialize=1), pyo.Var(bounds=(0, 3), initialize=1)
    m.heat = pyo.Var(range(steps + 1), bounds=(None, 0.6), initialize=0)
    m.feed = pyo.Var(range(1, steps + 1), bounds=(0.3, 2), initialize=1)
    m.heat[0].fix()

    def balance(m: Any, k: int) -> Any:
        gain = load * m.feed[k] * pyo.exp(m.heat[k] / 2) - m.cooling * m.heat[k]
        return m.volume * (m.heat[k] - m.heat[k - 1]) == dt * gain

    m.balance = pyo.Constraint(m.feed.index_set(), rule=balance)
    m.cost = pyo.Objective(expr=m.volume**2 + 2 * m.cooling**2 + dt * sum((u - 1) ** 2 for u in m.feed.values()))
    return m


def whole(build: Callable[..., Any], cases: Sequence[Any], shared: Sequence[str], weights: Any = None) -> Any:
    """A block for each scenario, with its shared variables tied to those of the first."""
    m, costs = pyo.ConcreteModel(), []
    m.ties = pyo.ConstraintList()
    for place, case in enumerate(cases):
        m.add_component(f"s{place}", block := build(**case))
        block.cost.deactivate()
        costs.append(block.cost.expr * (1 if weights is None else weights[place]))
        for name in shared if place else ():
            for index, own in block.component(name).items():
                m.ties.add(own == m.s0.component(name)[index])
    m.cost = pyo.Objective(expr=sum(costs))
    return m


def time_scenarios() -> bool:
    agreed = True
    costs: dict[int, float] = {}
    for workers in (2, 1, 0):  # 0 for one model, which comes last since it fills this process's memory
        for count, elements in ((100, 12), (1000, 12), (60, 600)):
            cases = [case | {"elements": elements} for case in experiments.cases(count)]
            start = time.perf_counter()
            result: Any = (
                sp.solve_scenarios(
                    experiments.build, cases, experiments.SHARED, workers=workers, progress=False, fallback=False
                )
                if workers
                else sp.solve(whole(experiments.build, cases, experiments.SHARED), fallback=False)
            )
            seconds = time.perf_counter() - start
            agreed &= result.converged
            megabytes = psutil.Process().memory_info().rss / 2**20
            rounds = f"{result.rounds} rounds, coordinator {megabytes:.0f} MB" if workers else "as one model"
            print(
                f"scenarios: {count} of {elements} elements, {workers} workers: {seconds:.1f} s, {rounds}",
                flush=True,
            )
            agreed &= bool(np.isclose(costs.setdefault(count, result.objective), result.objective, rtol=1e-6))
    return agreed
