#!/usr/bin/env python3
"""Solve a model by SP and by direct Ipopt, side by side. Copy this file and put your own model in it."""

import pyomo.environ as pyo

import sp_pyomo as sp

# Steer y' = u − y³ from y = 1 toward 0, in 50 backward Euler steps.
steps, dt = range(1, 51), 0.02
model = pyo.ConcreteModel()
model.y = pyo.Var(range(51), initialize=1.0)
model.u = pyo.Var(steps, initialize=0.0, bounds=(-2, 2))
model.y[0].fix()
model.state = pyo.Constraint(steps, rule=lambda m, k: (m.y[k] - m.y[k - 1]) / dt == m.u[k] - m.y[k] ** 3)
model.cost = pyo.Objective(expr=dt * sum(model.y[k] ** 2 + 0.01 * model.u[k] ** 2 for k in steps))

comparison = sp.compare(model, ["auto", "sp1", "sp2", "ipopt"])  # leaves the model as it was
print(comparison)

comparison["auto"].load()
print(f"y(1) = {model.y[50].value:.6f}")
