"""Fit Arrhenius' law to batch experiments at several temperatures: one scenario for each.

    A → B → C,   a' = −k₁a²,   b' = k₁a² − k₂b,   log kᵢ = rateᵢ − energyᵢ (350 K / T − 1)

The data are made from `TRUTH`, with noise. `sp.solve_scenarios(build, cases(100), SHARED)` fits them all at once.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy.integrate import solve_ivp

SHARED = ["rate", "energy"]
TRUTH = {"rate": (1.0, -0.5), "energy": (12.0, 18.0)}
TIMES = [0.25, 0.5, 1.0, 1.5, 2.0, 3.0]
NOISE = 0.01


def cases(count: int) -> list[dict[str, Any]]:
    return [{"kelvin": float(kelvin), "seed": seed} for seed, kelvin in enumerate(np.linspace(330, 370, count))]


def build(kelvin: float = 350.0, seed: int = 0, elements: int = 12) -> pyo.ConcreteModel:
    coldness = 350 / kelvin - 1
    true_k = np.exp(np.array(TRUTH["rate"]) - coldness * np.array(TRUTH["energy"]))
    exact = solve_ivp(lambda t, c: _rates(true_k, c), (0, TIMES[-1]), [1, 0], t_eval=TIMES, rtol=1e-9, atol=1e-12).y
    data = (exact + NOISE * np.random.default_rng(seed).standard_normal(exact.shape)).tolist()

    m = pyo.ConcreteModel("experiments")
    m.t, m.species = ContinuousSet(initialize=[0, *TIMES]), pyo.RangeSet(0, 1)
    m.rate, m.energy = pyo.Var(m.species, initialize=0), pyo.Var(m.species, initialize=10)
    m.c = pyo.Var(m.species, m.t, initialize=0.5)
    m.dc = DerivativeVar(m.c, wrt=m.t)
    k = [pyo.exp(m.rate[i] - coldness * m.energy[i]) for i in m.species]
    m.kinetics = pyo.Constraint(m.species, m.t, rule=lambda m, i, t: m.dc[i, t] == _rates(k, [m.c[0, t], m.c[1, t]])[i])
    m.c[0, 0].fix(1)
    m.c[1, 0].fix(0)
    m.cost = pyo.Objective(expr=sum((m.c[i, t] - seen) ** 2 for i in m.species for t, seen in zip(TIMES, data[i])))
    pyo.TransformationFactory("sp.gauss").apply_to(m, nfe=elements, ncp=3)
    return m


def _rates(k: Any, c: Any) -> list[Any]:
    return [-k[0] * c[0] ** 2, k[0] * c[0] ** 2 - k[1] * c[1]]
