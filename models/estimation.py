"""A parameter estimation: fit the four rates of a predator-prey model to noisy counts.

    minimise    Σₖ (prey(tₖ) − preyₖ)² + (predators(tₖ) − predatorsₖ)²
    subject to  prey' = (p₁ − p₂·predators)·prey,   predators' = (p₃·prey − p₄)·predators

The counts are simulated from the rates in RATES, with seeded normal noise.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy.integrate import solve_ivp

RATES = (1.1, 0.8, 0.6, 0.9)
START = (2.0, 0.7)


def growth(rates: list, prey: object, predators: object) -> list:
    return [(rates[0] - rates[1] * predators) * prey, (rates[2] * prey - rates[3]) * predators]


def build(samples: int = 20, noise: float = 0.03, seed: int = 0) -> pyo.ConcreteModel:
    times = np.linspace(0, 10, samples + 1).round(6)
    exact = solve_ivp(lambda t, x: growth(list(RATES), *x), (0, 10), START, t_eval=times, rtol=1e-10, atol=1e-12).y
    counts = exact + noise * np.random.default_rng(seed).standard_normal(exact.shape)

    m = pyo.ConcreteModel("estimation")
    m.t = ContinuousSet(initialize=times.tolist())
    m.species = pyo.Set(initialize=[0, 1])
    m.rate = pyo.Var(range(4), initialize=0.5, bounds=(0, 10))
    m.count = pyo.Var(m.species, m.t, initialize=lambda m, i, t: float(np.interp(t, times, counts[i])))
    m.change = DerivativeVar(m.count, wrt=m.t)
    m.dynamics = pyo.Constraint(
        m.species, m.t, rule=lambda m, i, t: m.change[i, t] == growth(list(m.rate.values()), *m.count[:, t])[i]
    )
    m.misfit = pyo.Objective(
        expr=sum((m.count[i, t] - counts[i, k]) ** 2 for i in m.species for k, t in enumerate(times.tolist()))
    )
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=samples, ncp=3)
    return m
