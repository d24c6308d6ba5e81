"""A Mayer problem with a path constraint: the best temperature profile for A → B → C in a batch reactor.

    maximise    b(1)
    subject to  a' = −k₁a²,  b' = k₁a² − k₂b,  a(0) = 1,  b(0) = 0,  298 ≤ T ≤ 398,  k₁a² ≤ rate_limit

with k₁ = 4000 exp(−2500/T) and k₂ = 620000 exp(−5000/T), the textbook data. The limit on the rate of
the first reaction stands for the cooling capacity, and is our own choice.
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar


def build(elements: int = 20, rate_limit: float = 1.5) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("reactor")
    m.t = ContinuousSet(bounds=(0, 1))
    m.a = pyo.Var(m.t, initialize=1.0, bounds=(0, 1))
    m.b = pyo.Var(m.t, initialize=0.0, bounds=(0, 1))
    m.temperature = pyo.Var(m.t, initialize=340.0, bounds=(298, 398))
    m.da, m.db = DerivativeVar(m.a), DerivativeVar(m.b)
    m.first = pyo.Expression(m.t, rule=lambda m, t: 4000 * pyo.exp(-2500 / m.temperature[t]) * m.a[t] ** 2)
    m.second = pyo.Expression(m.t, rule=lambda m, t: 620000 * pyo.exp(-5000 / m.temperature[t]) * m.b[t])
    m.a_balance = pyo.Constraint(m.t, rule=lambda m, t: m.da[t] == -m.first[t])
    m.b_balance = pyo.Constraint(m.t, rule=lambda m, t: m.db[t] == m.first[t] - m.second[t])
    m.cooling = pyo.Constraint(m.t, rule=lambda m, t: m.first[t] <= rate_limit)
    m.a[0].fix(1.0)
    m.b[0].fix(0.0)
    m.product = pyo.Objective(expr=m.b[1], sense=pyo.maximize)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=3)
    return m
