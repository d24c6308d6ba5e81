"""Turn a robot arm in the least time, with three bang-bang controls.

    minimise    T
    subject to  5ρ'' = u_ρ,  I sin²φ θ'' = u_θ,  I φ'' = u_φ,  I = ((5 − ρ)³ + ρ³)/3,  |u| ≤ 1

The arm rests at ρ = 4.5 and φ = π/4 at both ends, and θ goes from 0 to `turn`. Problem 8 of Dolan, Moré and Munson:
Benchmarking Optimization Software with COPS 3.0 (2004), with its trapezoid rule and its starting guess. T is 9.141.
"""

from math import pi

import pyomo.environ as pyo

LIMITS = {"reach": (0, 5), "turn": (-pi, pi), "tilt": (0, pi)}


def build(steps: int = 400, turn: float = 2 * pi / 3) -> pyo.ConcreteModel:
    def guess(m: pyo.ConcreteModel, joint: str, k: int) -> float:
        return {"reach": 4.5, "turn": turn * (k / steps) ** 2, "tilt": pi / 4}[joint]

    m = pyo.ConcreteModel("robot_arm")
    m.joints, m.nodes, m.steps = pyo.Set(initialize=list(LIMITS)), pyo.RangeSet(0, steps), pyo.RangeSet(steps)
    m.duration = pyo.Var(bounds=(0, None), initialize=1.0)
    m.position = pyo.Var(m.joints, m.nodes, bounds=lambda m, joint, k: LIMITS[joint], initialize=guess)
    m.speed = pyo.Var(m.joints, m.nodes, initialize=lambda m, joint, k: 2 * turn * k / steps * (joint == "turn"))
    m.force = pyo.Var(m.joints, m.nodes, bounds=(-1, 1), initialize=0.0)

    def acceleration(joint: str, k: int) -> pyo.Expression:
        if joint == "reach":
            return m.force[joint, k] / 5
        inertia = ((5 - m.position["reach", k]) ** 3 + m.position["reach", k] ** 3) / 3
        return m.force[joint, k] / (inertia * pyo.sin(m.position["tilt", k]) ** 2 if joint == "turn" else inertia)

    def moves(m: pyo.ConcreteModel, joint: str, k: int) -> object:
        mean = (m.speed[joint, k - 1] + m.speed[joint, k]) / 2
        return m.position[joint, k] == m.position[joint, k - 1] + m.duration / steps * mean

    def accelerates(m: pyo.ConcreteModel, joint: str, k: int) -> object:
        mean = (acceleration(joint, k - 1) + acceleration(joint, k)) / 2
        return m.speed[joint, k] == m.speed[joint, k - 1] + m.duration / steps * mean

    m.motion = pyo.Constraint(m.joints, m.steps, rule=moves)
    m.dynamics = pyo.Constraint(m.joints, m.steps, rule=accelerates)
    for k in (0, steps):
        m.position[:, k].fix()
        m.speed[:, k].fix(0.0)
    m.time = pyo.Objective(expr=m.duration)
    return m
