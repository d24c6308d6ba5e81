"""Swing a pendulum up by pushing its cart, with a bounded force.

    minimise    ∫₀ᵀ u²
    subject to  s" = (u + m sin θ (l θ'² + g cos θ)) / (M + m sin² θ),   θ" = −(s" cos θ + g sin θ) / l,   |u| ≤ force,
                from rest at s = θ = 0 to rest at s = 1, θ = π

Gauss collocation. The masses M = 1 and m = 0.3, the length l = 0.5 and T = 1.5 are our own choices.
"""

from math import pi

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

import sp_pyomo  # noqa: F401  (registers sp.gauss)

CART, BOB, LENGTH, GRAVITY, HORIZON = 1.0, 0.3, 0.5, 9.81, 1.5
GOAL = {"position": 1.0, "angle": pi, "speed": 0.0, "spin": 0.0}


def build(intervals: int = 40, stages: int = 3, force: float = 15.0) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("cart-pole")
    m.t = ContinuousSet(bounds=(0, HORIZON))
    m.parts = pyo.Set(initialize=list(GOAL))
    m.x = pyo.Var(m.parts, m.t, initialize=lambda m, part, t: GOAL[part] * t / HORIZON)
    m.u = pyo.Var(m.t, bounds=(-force, force), initialize=0.0)
    m.dx = DerivativeVar(m.x, initialize=0.0)

    def motion(m: pyo.ConcreteModel, part: str, t: float) -> object:
        sin, cos, spin = pyo.sin(m.x["angle", t]), pyo.cos(m.x["angle", t]), m.x["spin", t]
        push = (m.u[t] + BOB * sin * (LENGTH * spin**2 + GRAVITY * cos)) / (CART + BOB * sin**2)
        turn = -(push * cos + GRAVITY * sin) / LENGTH
        return m.dx[part, t] == {"position": m.x["speed", t], "angle": spin, "speed": push, "spin": turn}[part]

    m.motion = pyo.Constraint(m.parts, m.t, rule=motion)
    m.effort = Integral(m.t, rule=lambda m, t: m.u[t] ** 2)
    m.cost = pyo.Objective(rule=lambda m: m.effort)
    pyo.TransformationFactory("sp.gauss").apply_to(m, nfe=intervals, ncp=stages)
    for part, goal in GOAL.items():
        m.x[part, 0].fix(0.0)
        m.x[part, HORIZON].fix(goal)
    return m
