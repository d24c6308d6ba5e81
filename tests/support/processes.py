"""Process and trajectory models as their users write them: in natural units, and from flat starts."""

import math

import numpy as np
import pyomo.environ as pyo
from pyomo import dae

import sp_pyomo as sp

# Enthalpy of formation, entropy, heat capacity and atoms.
GASES = {
    "H2": (0, 131, 30, {"H": 2}),
    "N2": (0, 192, 32, {"N": 2}),
    "O2": (0, 205, 34, {"O": 2}),
    "CH4": (-75e3, 186, 65, {"C": 1, "H": 4}),
    "CO": (-111e3, 198, 32, {"C": 1, "O": 1}),
    "CO2": (-394e3, 214, 53, {"C": 1, "O": 2}),
    "H2O": (-242e3, 189, 42, {"H": 2, "O": 1}),
}
FEED = {"CH4": 30, "O2": 40, "N2": 150, "H2": 10}


def standard_potential(gas, kelvin):
    enthalpy, entropy, capacity, _ = GASES[gas]
    return enthalpy + capacity * (kelvin - 298) - kelvin * (entropy + capacity * math.log(kelvin / 298))


def equilibrium(kelvin):
    m = pyo.ConcreteModel()
    m.y, m.flow = pyo.Var(list(GASES), bounds=(1e-12, 1), initialize=1 / 7), pyo.Var(bounds=(0, None), initialize=230)
    m.potential, m.g = pyo.Var(list("CHON"), initialize=100), pyo.Var(list(GASES), initialize=0)
    m.rows = pyo.ConstraintList()
    for gas, (*_, atoms) in GASES.items():
        m.rows.add(m.g[gas] == standard_potential(gas, kelvin) + 8.314 * kelvin * pyo.log(m.y[gas]))
        m.rows.add(m.g[gas] + sum(count * m.potential[element] for element, count in atoms.items()) == 0)
    for element in "CHON":
        fed = sum(GASES[gas][3].get(element, 0) * amount for gas, amount in FEED.items())
        m.rows.add(m.flow * sum(GASES[gas][3].get(element, 0) * m.y[gas] for gas in GASES) == fed)
    m.rows.add(sum(m.y.values()) == 1)
    return m


def cell_culture(litre=1.0):
    """Cells are counted for each litre, 2e8 at the start. `litre` changes that unit."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 120))
    m.cells = pyo.Var(m.t, bounds=(0, None), initialize=2e8 * litre)
    m.sugar, m.waste = (pyo.Var(m.t, bounds=(0, None), initialize=value) for value in (20, 0))
    m.feed = pyo.Var(m.t, bounds=(0, 0.5), initialize=0.1)
    m.dc, m.ds, m.dw = (dae.DerivativeVar(x) for x in (m.cells, m.sugar, m.waste))
    m.mu = pyo.Expression(m.t, rule=lambda m, t: 0.04 * m.sugar[t] / (1 + m.sugar[t]) * 100 / (100 + m.waste[t]))
    m.growth = pyo.Constraint(m.t, rule=lambda m, t: m.dc[t] == (m.mu[t] - 0.005) * m.cells[t])
    m.uptake = pyo.Constraint(m.t, rule=lambda m, t: m.ds[t] == m.feed[t] - m.mu[t] * m.cells[t] / (2e8 * litre))
    m.release = pyo.Constraint(m.t, rule=lambda m, t: m.dw[t] == 1e-8 / litre * m.mu[t] * m.cells[t])
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=40)
    for state in (m.cells, m.sugar, m.waste):
        state[0].fix()
    effort = 1.5 * sum(f**2 for f in m.feed.values())
    m.cost = pyo.Objective(expr=m.cells[120] / (1e9 * litre) - effort, sense=pyo.maximize)
    return m


def arrhenius(factor, energy):
    """Decay curves from the factor 5e9 and the energy 6e4, without noise."""
    temperatures, times = (300, 320, 340), [0.25 * k for k in range(9)]
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(initialize=times)
    m.factor, m.energy = (pyo.Var(bounds=(0, None), initialize=value) for value in (factor, energy))
    m.c = pyo.Var(temperatures, m.t, initialize=1)
    m.dc = dae.DerivativeVar(m.c, wrt=m.t)
    m.decay = pyo.Constraint(
        temperatures, m.t, rule=lambda m, k, t: m.dc[k, t] == -m.factor * pyo.exp(-m.energy / (8.314 * k)) * m.c[k, t]
    )
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=8, ncp=3)
    m.c[:, 0].fix(1)
    misfits = (m.c[k, t] - math.exp(-5e9 * math.exp(-6e4 / (8.314 * k)) * t) for k in temperatures for t in times)
    m.cost = pyo.Objective(expr=sum(misfit**2 for misfit in misfits))
    return m


def epidemic(people, budget=None):
    """SIR by implicit Euler: a simulation, or with a budget the lockdown that spares the most people."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 100))
    m.s, m.i = (pyo.Var(m.t, bounds=(0, None), initialize=share * people) for share in (0.99, 0.01))
    m.u = pyo.Var(m.t, bounds=(0, 0.5), initialize=0)
    m.ds, m.di = dae.DerivativeVar(m.s), dae.DerivativeVar(m.i)
    m.new = pyo.Expression(m.t, rule=lambda m, t: 0.5 * (1 - m.u[t]) * m.s[t] * m.i[t] / people)
    m.infection = pyo.Constraint(m.t, rule=lambda m, t: m.ds[t] == -m.new[t])
    m.recovery = pyo.Constraint(m.t, rule=lambda m, t: m.di[t] == m.new[t] - 0.25 * m.i[t])
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=100)
    m.s[0].fix()
    m.i[0].fix()
    if budget is None:
        m.u.fix()
    else:
        m.budget = pyo.Constraint(expr=sum(m.u[t] for t in m.t if t > 0) <= budget)
    m.cost = pyo.Objective(expr=people - m.s[100])
    return m


def race_car(drag):
    """The least time for 120 m, with no starting values at all."""
    m = pyo.ConcreteModel()
    m.t, m.duration = dae.ContinuousSet(bounds=(0, 1)), pyo.Var(within=pyo.NonNegativeReals)
    m.x, m.v, m.a = (pyo.Var(m.t, bounds=limits) for limits in ((0, 150), (0, None), (-3, 1)))
    m.dx, m.dv = dae.DerivativeVar(m.x), dae.DerivativeVar(m.v)
    m.move = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.duration * m.v[t])
    m.push = pyo.Constraint(m.t, rule=lambda m, t: m.dv[t] == m.duration * (m.a[t] - drag * m.v[t] ** 2))
    scheme = pyo.TransformationFactory("dae.collocation")
    scheme.apply_to(m, nfe=20, ncp=3)
    scheme.reduce_collocation_points(m, var=m.a, ncp=1, contset=m.t)
    for variable, value in ((m.x[0], 0), (m.v[0], 0), (m.x[1], 120), (m.v[1], 0)):
        variable.fix(value)
    m.cost = pyo.Objective(expr=m.duration)
    return m


def stirred_tank():
    """Monod kinetics: five equations, whose unknowns range from 1e-7 to 2.5."""
    m = pyo.ConcreteModel()
    m.food, m.oxygen, m.cells = (pyo.Var(initialize=value, bounds=(0, None)) for value in (0.015, 4e-4, 2.5))
    m.rate, m.growth, m.rows = pyo.Var(initialize=0), pyo.Var(initialize=0), pyo.ConstraintList()
    m.rows.add(m.rate == 4 / 86400 * m.food / (0.01 + m.food) * m.oxygen / (2e-4 + m.oxygen) * m.cells)
    m.rows.add(m.growth == 1000 * m.rate)
    for balance in (0.015 - m.food - 1.5 * m.growth, 4e-4 - m.oxygen - 0.5 * m.growth, 2.5 - m.cells + m.growth):
        m.rows.add(100 * balance == 0)
    return m


def attitude(with_norms):
    """The midpoint rule keeps |q| = 1, so rows that say so are redundant."""
    m, steps, dt = pyo.ConcreteModel(), range(20), 0.2
    m.q = pyo.Var(range(21), range(4), initialize=lambda m, k, i: float(i == 0))
    m.w = pyo.Var(steps, range(3), bounds=(-1, 1), initialize=0.0)
    m.q[0, :].fix()

    def turn(m, k, i):
        (a, b, c, d), (x, y, z) = [(m.q[k, j] + m.q[k + 1, j]) / 2 for j in range(4)], m.w[k, :]
        rates = (-b * x - c * y - d * z, a * x + c * z - d * y, a * y - b * z + d * x, a * z + b * y - c * x)
        return m.q[k + 1, i] == m.q[k, i] + dt / 2 * rates[i]

    m.turn = pyo.Constraint(steps, range(4), rule=turn)
    if with_norms:
        m.unit = pyo.Constraint(steps, rule=lambda m, k: sum(q**2 for q in m.q[k + 1, :]) == 1)
    m.cost = pyo.Objective(
        expr=dt * sum((q - 0.5) ** 2 for q in m.q.values()) + dt / 10 * sum(w**2 for w in m.w.values())
    )
    return m


def neurons(seed, as_equations):
    """Four rectifiers as complementarity rows. Returns the model, and its cost as a function of x."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    layer, weights = rng.normal(size=(4, 3)).round(1), rng.normal(size=4).round(1)
    m.x, m.z = pyo.Var(range(2), bounds=(-2, 2), initialize=0), pyo.Var(range(4), initialize=0)
    m.rows = pyo.ConstraintList()
    for z, (a, b, c) in zip(m.z.values(), layer.tolist()):
        signal = a * m.x[0] + b * m.x[1] + c
        m.rows.add(z >= 0)
        m.rows.add(z >= signal)
        m.rows.add(z * (z - signal) == 0 if as_equations else z * (z - signal) <= 0)
    output = sum(weight * z for weight, z in zip(weights.tolist(), m.z.values()))
    m.cost = pyo.Objective(expr=output + 0.05 * (m.x[0] ** 2 + m.x[1] ** 2))
    return m, lambda x: weights @ np.maximum(layer @ [*x, 1], 0) + 0.05 * x @ x


def trapezoid(m, steps, duration, rates):
    """`rates(k)` pairs each state with its derivative at node k."""
    m.dynamics, table = pyo.ConstraintList(), [rates(k) for k in range(steps + 1)]
    for k in range(steps):
        for (state, before), (_, after) in zip(table[k], table[k + 1]):
            m.dynamics.add(state[k + 1] == state[k] + duration / (2 * steps) * (before + after))


def brachistochrone(steps=100):
    """From rest to the lowest point of a cycloid of radius 1, which takes π/√g."""
    m, nodes = pyo.ConcreteModel(), range(steps + 1)
    m.x, m.y, m.v = (pyo.Var(nodes, initialize=0) for _ in range(3))
    m.angle, m.duration = pyo.Var(nodes, bounds=(0, math.pi), initialize=1), pyo.Var(bounds=(0.1, 10), initialize=3)

    def rates(k):
        sine, cosine = pyo.sin(m.angle[k]), pyo.cos(m.angle[k])
        return [(m.x, m.v[k] * sine), (m.y, m.v[k] * cosine), (m.v, 9.81 * cosine)]

    trapezoid(m, steps, m.duration, rates)
    for variable, value in ((m.x[0], 0), (m.y[0], 0), (m.v[0], 0), (m.x[steps], math.pi), (m.y[steps], 2)):
        variable.fix(value)
    m.cost = pyo.Objective(expr=m.duration)
    return m


def hang_glider(steps):
    """The longest flight through a thermal, from Dolan, Moré and Munson's COPS 3.0, with their start."""
    m, nodes = pyo.ConcreteModel(), range(steps + 1)
    m.x = pyo.Var(nodes, bounds=(0, None), initialize=lambda m, k: 13.23 * k / steps)
    m.y = pyo.Var(nodes, initialize=lambda m, k: 1000 - 100 * k / steps)
    m.vx, m.vy = pyo.Var(nodes, bounds=(0, None), initialize=13.23), pyo.Var(nodes, initialize=-1.288)
    m.lift, m.duration = pyo.Var(nodes, bounds=(0, 1.4), initialize=0.7), pyo.Var(bounds=(0, None), initialize=1)

    def rates(k):
        off_centre = (m.x[k] / 100 - 2.5) ** 2
        climb = m.vy[k] - 2.5 * (1 - off_centre) * pyo.exp(-off_centre)
        air = 0.5 * 1.13 * 14 * pyo.sqrt(m.vx[k] ** 2 + climb**2) / 100
        drag = 0.034 + 0.069662 * m.lift[k] ** 2
        ahead, up = -air * (m.lift[k] * climb + drag * m.vx[k]), air * (m.lift[k] * m.vx[k] - drag * climb) - 9.81
        return [(m.x, m.vx[k]), (m.y, m.vy[k]), (m.vx, ahead), (m.vy, up)]

    trapezoid(m, steps, m.duration, rates)
    for variable in (m.x[0], m.y[0], m.y[steps], m.vx[0], m.vx[steps], m.vy[0], m.vy[steps]):
        variable.fix()
    m.cost = pyo.Objective(expr=m.x[steps], sense=pyo.maximize)
    return m


def double_integrator(steps, horizon, start, end, force=None):
    m, nodes = pyo.ConcreteModel(), range(steps + 1)
    m.x, m.v = pyo.Var(nodes, initialize=0), pyo.Var(nodes, initialize=0)
    m.u = pyo.Var(nodes, initialize=0, bounds=(force and -force, force))
    trapezoid(m, steps, horizon, lambda k: [(m.x, m.v[k]), (m.v, m.u[k])])
    for variable, value in zip((m.x[0], m.v[0], m.x[steps], m.v[steps]), (*start, *end)):
        variable.fix(value)
    m.weights = pyo.Param(nodes, initialize=lambda m, k: horizon / steps / (1 if 0 < k < steps else 2))
    return m


def pendulum(elements):
    """Released from the horizontal, in Cartesian coordinates: a DAE of index 3."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 3))
    m.x = pyo.Var(m.t, initialize=1)
    m.y, m.vx, m.vy, m.pull = (pyo.Var(m.t, initialize=0) for _ in range(4))
    m.dx, m.dy, m.dvx, m.dvy = (dae.DerivativeVar(v) for v in (m.x, m.y, m.vx, m.vy))

    def rows(m, i, t):
        motion = [m.dx[t] - m.vx[t], m.dy[t] - m.vy[t], m.x[t] ** 2 + m.y[t] ** 2 - 1]
        forces = [m.dvx[t] + m.pull[t] * m.x[t], m.dvy[t] + m.pull[t] * m.y[t] + 9.81]
        return [*motion, *forces][i] == 0 if t else pyo.Constraint.Skip

    m.rows = pyo.Constraint(range(5), m.t, rule=rows)
    for v in (m.x, m.y, m.vx, m.vy):
        v[0].fix()
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=3)
    return m


def fed_batch(*constants):
    """A + B → C and C + B → D, with B fed until halfway. The data come from a simulation at these rate constants."""
    m, steps = pyo.ConcreteModel(), range(1, 61)
    m.n = pyo.Var(range(4), range(61), bounds=(0, None), initialize=0.5)
    m.k = pyo.Var(range(2), initialize=dict(enumerate(constants)), bounds=(10, 1e4))

    def moles(m, i, t):
        one, two = (m.k[j] * m.n[2 * j, t] * m.n[1, t] / (2370 + min(15 * t, 500)) for j in range(2))
        return m.n[i, t] - m.n[i, t - 1] == 15 * [-one, 0.0072 * (t <= 33) - one - two, one - two, two][i]

    m.moles = pyo.Constraint(range(4), steps, rule=moles)
    for i, first in enumerate([2.35, 0, 0, 0]):
        m.n[i, 0].fix(first)
    truth = m.clone()
    truth.k.fix()
    sp.solve(truth, method="ipopt")
    m.k[0].value = m.k[1].value = 2000

    def share(model, t):
        return model.n[2, t] / (model.n[2, t] + 2 * model.n[3, t])

    m.misfit = pyo.Objective(expr=sum((share(m, t) - pyo.value(share(truth, t))) ** 2 for t in range(27, 61, 3)))
    return m


def battery(charge, table):
    """The fastest charge from 10%, under limits on voltage and temperature. `table` is the open-circuit voltage."""
    m, steps = pyo.ConcreteModel(), range(1, 21)
    m.end = pyo.Var(bounds=(60, 2e4), initialize=3600)
    m.s, m.kelvin = (
        pyo.Var(range(21), bounds=(0, 1), initialize=0.5),
        pyo.Var(range(21), bounds=(273, 313), initialize=298),
    )
    m.i, m.v = pyo.Var(steps, bounds=(0, 10), initialize=1), pyo.Var(steps, bounds=(2.5, 4.2), initialize=3.7)
    m.rows = pyo.ConstraintList()
    for k in steps:
        m.rows.add(m.s[k] - m.s[k - 1] == m.end * m.i[k] / 180_000)
        m.rows.add(m.kelvin[k] - m.kelvin[k - 1] == m.end * (0.04 * m.i[k] ** 2 - 0.1 * (m.kelvin[k] - 298)) / 900)
        m.rows.add(m.v[k] == table(m.s[k]) + 0.04 * m.i[k])
    for v, value in ((m.s[0], 0.1), (m.s[20], charge), (m.kelvin[0], 298)):
        v.fix(value)
    m.cost = pyo.Objective(expr=m.end)
    return m


def heater_design(period=50):
    """The D-optimal input of a heater with a sensor, in Cholesky form, from a simulated start."""
    m, runs = pyo.ConcreteModel(), range(4)  # nominal, and each parameter raised by 1%
    m.t = dae.ContinuousSet(bounds=(0, 900))
    m.u = pyo.Var(m.t, bounds=(0, 100))
    m.h, m.s = (pyo.Var(runs, m.t, initialize=22) for _ in range(2))
    m.dh, m.ds = dae.DerivativeVar(m.h, wrt=m.t), dae.DerivativeVar(m.s, wrt=m.t)
    p = [[value * (1.01 if r == j + 1 else 1) for j, value in enumerate((0.05, 0.02, 0.15))] for r in runs]
    m.heater = pyo.Constraint(
        runs,
        m.t,
        rule=lambda m, r, t: (
            m.dh[r, t] == p[r][2] * (p[r][0] * (22 - m.h[r, t]) + p[r][1] * (m.s[r, t] - m.h[r, t]) + 0.032 * m.u[t])
        ),
    )
    m.sensor = pyo.Constraint(runs, m.t, rule=lambda m, r, t: m.ds[r, t] == 3 * p[r][1] * (m.h[r, t] - m.s[r, t]))
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=30)
    for r in runs:
        m.h[r, 0].fix(22)
        m.s[r, 0].fix(22)
    m.j = pyo.Var(range(3), m.t, initialize=0.1)
    m.slope = pyo.Constraint(range(3), m.t, rule=lambda m, i, t: m.j[i, t] == (m.s[i + 1, t] - m.s[0, t]) / 0.01)
    lower = [(i, k) for i in range(3) for k in range(i + 1)]
    m.f = pyo.Var(lower, initialize=1)
    m.fisher = pyo.Constraint(lower, rule=lambda m, i, k: m.f[i, k] == sum(m.j[i, t] * m.j[k, t] for t in m.t) / 0.0625)
    for t in m.t:
        m.u[t].fix(50 + 40 * np.sin(t / period))
    assert sp.solve(m, method="ipopt").converged
    m.u.unfix()
    root = np.linalg.cholesky([[m.f[max(i, k), min(i, k)].value for k in range(3)] for i in range(3)])
    m.l = pyo.Var(lower, initialize=lambda m, i, k: root[i, k], bounds=lambda m, i, k: (1e-7 if i == k else None, None))
    m.factor = pyo.Constraint(lower, rule=lambda m, i, k: m.f[i, k] == sum(m.l[i, n] * m.l[k, n] for n in range(k + 1)))
    m.information = pyo.Objective(expr=2 * sum(pyo.log10(m.l[i, i]) for i in range(3)), sense=pyo.maximize)
    return m
