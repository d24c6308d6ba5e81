"""How often the 95% intervals of a fit cover the truth: A → B → C, with noise of 0.02 on A and B at eight times."""

import argparse

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

import sp_pyomo as sp

RATES, NOISE = (1.0, 0.4), 0.02
TIMES = [0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 5.0, 8.0]


def exact(times: np.ndarray) -> np.ndarray:
    first, second = RATES
    a = np.exp(-first * times)
    return np.array([a, first / (second - first) * (a - np.exp(-second * times))])


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.t, m.k = ContinuousSet(initialize=[0, *TIMES]), pyo.Var([0, 1], initialize=0.7, bounds=(0, None))
    m.c = pyo.Var([0, 1], m.t, initialize=0.3, bounds=(0, None))
    m.dc = DerivativeVar(m.c, wrt=m.t)
    m.seen = pyo.Param([0, 1], TIMES, initialize=0.0, mutable=True)
    m.first = pyo.Constraint(m.t, rule=lambda m, t: m.dc[0, t] == -m.k[0] * m.c[0, t])
    m.second = pyo.Constraint(m.t, rule=lambda m, t: m.dc[1, t] == m.k[0] * m.c[0, t] - m.k[1] * m.c[1, t])
    m.c[0, 0].fix(1)
    m.c[1, 0].fix(0)
    m.cost = pyo.Objective(expr=sum((m.c[key] - seen) ** 2 for key, seen in m.seen.items()))
    pyo.TransformationFactory("sp.gauss").apply_to(m, nfe=len(TIMES), ncp=3)
    return m


def coverage(repeats: int, seed: int = 0) -> dict[str, float]:
    m, rng = build(), np.random.default_rng(seed)
    solver, truth, hits = sp.Solver(m), np.array([*RATES, exact(np.array(2.0))[1], RATES[0]]), []
    for _ in range(repeats):
        data = exact(np.array(TIMES)) + NOISE * rng.standard_normal((2, len(TIMES)))
        m.seen.store_values(dict(zip(m.seen, data.ravel().tolist())))
        result = solver.solve()
        low, high = np.vstack([result.covariance(m.k, m.c[1, 2.0]).intervals, result.profile(m.k[0]).interval]).T
        hits.append((low <= truth) & (truth <= high))
    return dict(zip(("k[0]", "k[1]", "B at t = 2", "k[0] by its profile"), np.mean(hits, axis=0).tolist()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=1000)
    for name, share in coverage(parser.parse_args().repeats).items():
        print(f"{name:22}{100 * share:.1f}%")
