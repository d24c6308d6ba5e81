"""Goddard's rocket: the thrust that reaches the greatest height, with a free final time and a singular arc.

    maximise    h(T)
    subject to  h' = v,  v' = (F − D)/m − 1/h²,  m' = −2F,  D = 310 v² exp(−500 (h − 1)),  0 ≤ F ≤ 3.5,
                h(0) = m(0) = 1,  v(0) = 0,  m(T) = final_mass

Problem 10 of Dolan, Moré and Munson: Benchmarking Optimization Software with COPS 3.0 (2004), with its trapezoid
rule and its starting guess. The greatest height is 1.01283.
"""

import pyomo.environ as pyo


def build(steps: int = 400, final_mass: float = 0.6) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("rocket")
    m.nodes, m.steps = pyo.RangeSet(0, steps), pyo.RangeSet(steps)
    m.duration = pyo.Var(bounds=(0, None), initialize=1.0)
    m.height = pyo.Var(m.nodes, bounds=(1, None), initialize=1.0)
    m.speed = pyo.Var(m.nodes, bounds=(0, None), initialize=lambda m, k: k / steps * (1 - k / steps))
    m.mass = pyo.Var(m.nodes, bounds=(final_mass, 1), initialize=lambda m, k: 1 - (1 - final_mass) * k / steps)
    m.thrust = pyo.Var(m.nodes, bounds=(0, 3.5), initialize=1.75)

    def acceleration(k: int) -> pyo.Expression:
        drag = 310 * m.speed[k] ** 2 * pyo.exp(-500 * (m.height[k] - 1))
        return (m.thrust[k] - drag) / m.mass[k] - 1 / m.height[k] ** 2

    rates = {"height": lambda k: m.speed[k], "speed": acceleration, "mass": lambda k: -2 * m.thrust[k]}

    def trapezoid(m: pyo.ConcreteModel, name: str, k: int) -> object:
        state, rate = m.component(name), rates[name]
        return state[k] == state[k - 1] + m.duration / (2 * steps) * (rate(k - 1) + rate(k))

    m.dynamics = pyo.Constraint(list(rates), m.steps, rule=trapezoid)
    for variable in (m.height[0], m.speed[0], m.mass[0]):
        variable.fix()
    m.mass[steps].fix(final_mass)
    m.summit = pyo.Objective(expr=m.height[steps], sense=pyo.maximize)
    return m
