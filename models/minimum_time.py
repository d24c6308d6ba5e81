"""A minimum-time problem: drive a car with air drag from rest to rest.

    minimise    T
    subject to  x' = v,  v' = a − drag·v²,  x(0) = v(0) = v(T) = 0,  x(T) = distance,  −3 ≤ a ≤ 1

Time is scaled by T to [0, 1]. Without drag the optimum is bang-bang with T = √(8·distance/3).
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar


def build(steps: int = 60, distance: float = 100.0, drag: float = 1e-3) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("minimum_time")
    m.t = ContinuousSet(bounds=(0, 1))
    m.duration = pyo.Var(initialize=10.0, bounds=(0, None))
    m.x = pyo.Var(m.t, initialize=lambda m, t: distance * t)
    m.v = pyo.Var(m.t, initialize=5.0)
    m.a = pyo.Var(m.t, initialize=0.0, bounds=(-3, 1))
    m.dx, m.dv = DerivativeVar(m.x), DerivativeVar(m.v)
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.duration * m.v[t] if t > 0 else pyo.Constraint.Skip)
    m.force = pyo.Constraint(
        m.t, rule=lambda m, t: m.dv[t] == m.duration * (m.a[t] - drag * m.v[t] ** 2) if t > 0 else pyo.Constraint.Skip
    )
    for variable, value in ((m.x[0], 0), (m.v[0], 0), (m.x[1], distance), (m.v[1], 0)):
        variable.fix(value)
    m.time = pyo.Objective(expr=m.duration)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=steps)
    return m
