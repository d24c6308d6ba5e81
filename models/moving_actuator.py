"""Move a damper along a vibrating string to calm it (Coonley, sections 4.3.1 and 7.3).

    minimise    ½∬(y_x² + y_t²) + ½α∫u²
    subject to  y_tt + γ(x − w)·y_t + sine_gordon·sin y = y_xx,   y = 0 at x = 0 and 1,   w' = u,   w(0) = 0.3

on 0 < t < 2, with the Gaussian γ(x) = strength·exp(−500x²). In sine modes, y = Σ aᵢ sin iπx and y_t = Σ bᵢ sin iπx,
damping couples modes i and j by c(i − j) − c(i + j), where c(k) = ∫γ(x − w) cos kπx has a closed form over the
whole line. The midpoint rule integrates in time. The start is the string at rest. The listing has 49 modes, 100 steps.
"""

from math import exp, pi, sin, sqrt
from typing import Any

import numpy as np
import pyomo.environ as pyo

DISPLACEMENT, VELOCITY, POSITION = {1: 1.0, 2: 0.5, 3: 0.25}, {1: 1.0, 2: 0.25}, 0.3
HORIZON, SHARPNESS = 2.0, 500


def build(
    modes: int = 10,
    steps: int = 60,
    alpha: float = 1.0,
    strength: float = 10.0,
    sine_gordon: float = 0.0,
    moving: bool = True,
) -> pyo.ConcreteModel:
    dt, m = HORIZON / steps, pyo.ConcreteModel("moving_actuator")
    m.times, m.steps, m.modes = pyo.RangeSet(0, steps), pyo.RangeSet(steps), pyo.RangeSet(modes)
    m.a, m.b = pyo.Var(m.times, m.modes, initialize=0.0), pyo.Var(m.times, m.modes, initialize=0.0)
    m.w, m.u = pyo.Var(m.times, initialize=POSITION), pyo.Var(m.steps, initialize=0.0)
    m.w[0].fix()
    for i in m.modes:
        m.a[0, i].fix(DISPLACEMENT.get(i, 0.0))
        m.b[0, i].fix(VELOCITY.get(i, 0.0))
    if not moving:
        m.u.fix()

    a, b = ({(k, i): (v[k - 1, i] + v[k, i]) / 2 for k in m.steps for i in m.modes} for v in (m.a, m.b))
    weights = [strength * sqrt(pi / SHARPNESS) * exp(-((j * pi) ** 2) / (4 * SHARPNESS)) for j in range(2 * modes + 1)]
    c = {(k, j): c0 * pyo.cos(j * pi / 2 * (m.w[k - 1] + m.w[k])) for k in m.steps for j, c0 in enumerate(weights)}
    if sine_gordon:  # sin y is projected by the discrete sine transform, from y at as many points as there are modes
        shape = {(i, q): sin(pi * i * q / (modes + 1)) for i in m.modes for q in m.modes}
        m.y = pyo.Var(m.steps, m.modes, initialize=0.0)
        m.string = pyo.Constraint(
            m.steps, m.modes, rule=lambda m, k, q: m.y[k, q] == sum(shape[i, q] * a[k, i] for i in m.modes)
        )

    def wave(m: pyo.ConcreteModel, k: int, i: int) -> object:
        force = (i * pi) ** 2 * a[k, i] + sum((c[k, abs(i - j)] - c[k, i + j]) * b[k, j] for j in m.modes)
        if sine_gordon:
            force += 2 * sine_gordon / (modes + 1) * sum(shape[i, q] * pyo.sin(m.y[k, q]) for q in m.modes)
        return (m.b[k, i] - m.b[k - 1, i]) / dt + force == 0

    m.state = pyo.Constraint(m.steps, m.modes, rule=wave)
    m.velocity = pyo.Constraint(m.steps, m.modes, rule=lambda m, k, i: (m.a[k, i] - m.a[k - 1, i]) / dt == b[k, i])
    m.motion = pyo.Constraint(m.steps, rule=lambda m, k: (m.w[k] - m.w[k - 1]) / dt == m.u[k])
    energy = sum((i * pi) ** 2 * a[k, i] ** 2 + b[k, i] ** 2 for k, i in a) / 4
    m.cost = pyo.Objective(expr=dt * (energy + alpha / 2 * sum(u**2 for u in m.u.values())))
    m.sp_picture = draw_path
    return m


def draw_path(m: pyo.ConcreteModel, axes: Any) -> None:
    t, x = np.linspace(0, HORIZON, len(m.times)), np.linspace(0, 1, 101)
    speed = np.reshape([b.value for b in m.b.values()], (len(t), -1)) @ np.sin(pi * np.outer(list(m.modes), x))
    axes.pcolormesh(t, x, speed.T, cmap="RdBu_r", vmin=-abs(speed).max(), vmax=abs(speed).max(), shading="gouraud")
    axes.plot(t, [w.value for w in m.w.values()], "k")
    axes.set(title="the damper's path over $y_t$", xlabel="t", ylabel="x")
