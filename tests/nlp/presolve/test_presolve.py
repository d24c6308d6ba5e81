"""After the presolve, values, duals and sensitivities are those that direct Ipopt finds on the whole model."""

import io

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import solved, stationarity, values, with_suffixes
from pyomo import dae

import sp_pyomo as sp
from sp_pyomo.algorithm.catalogue import METHODS, SUBSOLVERS
from sp_pyomo.interfaces.driver import workspace

DATA = {"gain": 1, "floor": -0.3, "start": 1, "weight": 2}


@pytest.fixture(autouse=True)
def presolve_small_models_too(monkeypatch):
    monkeypatch.setattr(workspace, "LEAST_PRESOLVED", 0)


def oscillator(scheme="dae.collocation", sense=pyo.minimize):
    """With derivative variables, another defined variable, and limits and initial values written as rows."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 4))
    m.p = pyo.Param(list(DATA), mutable=True, initialize=DATA)
    m.x, m.v, m.u, m.friction = (pyo.Var(m.t, initialize=0) for _ in range(4))
    m.dx, m.dv = dae.DerivativeVar(m.x), dae.DerivativeVar(m.v)
    m.speed = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.v[t])
    m.force = pyo.Constraint(m.t, rule=lambda m, t: m.dv[t] == m.friction[t] - m.x[t] + m.p["gain"] * m.u[t])
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.p["weight"] * m.friction[t] == (1 - m.x[t] ** 2) * m.v[t] + 0.1)
    m.floor = pyo.Constraint(m.t, rule=lambda m, t: -2 * m.v[t] <= -2 * m.p["floor"])
    m.power = pyo.Constraint(m.t, rule=lambda m, t: (-2, m.u[t] + m.p["start"], 1.8))
    m.start, m.rest = pyo.Constraint(expr=m.x[0] == m.p["start"]), pyo.Constraint(expr=m.v[0] == 0)
    pyo.TransformationFactory(scheme).apply_to(m, nfe=12)
    m.cost = pyo.Objective(expr=sense * sum(m.x[t] ** 2 + m.v[t] ** 2 + m.u[t] ** 2 for t in m.t) / 10, sense=sense)
    return with_suffixes(m)


def duals(m):
    return [m.dual[row] for row in m.component_data_objects(pyo.Constraint)]


def directly(m):
    solved(m, method="ipopt", tol=1e-11)
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("scheme", ["dae.collocation", "dae.finite_difference"])
def test_values_and_duals(scheme, sense):
    m, reference, log = oscillator(scheme, sense), directly(oscillator(scheme, sense)), io.StringIO()
    solved(m, tee=log, tol=1e-10)
    assert f"presolved: {3 * len(m.t) + 1} variables" in log.getvalue()  # x, v, u, and one at the start
    assert max(abs(m.dual[row]) for row in m.floor.values()) > 1e-3
    np.testing.assert_allclose(values(m), values(reference), atol=1e-6)
    np.testing.assert_allclose(duals(m), duals(reference), atol=1e-6)
    assert stationarity(m) < 1e-7


@pytest.mark.parametrize("name", DATA)
def test_sensitivities_against_differences_of_direct_solves(name):
    m, step = oscillator("dae.finite_difference"), 1e-4
    sensitivity = solved(m, tol=1e-10).sensitivity(m.p[name])
    above, below = oscillator("dae.finite_difference"), oscillator("dae.finite_difference")
    above.p[name], below.p[name] = m.p[name].value + step, m.p[name].value - step
    directly(above), directly(below)
    for part in ("cost", "u[2]", "dv[2]", "friction[3]"):
        slope = (above.find_component(part)() - below.find_component(part)()) / (2 * step)
        assert sensitivity[m.find_component(part), m.p[name]] == pytest.approx(slope, abs=1e-4)
    slope = (above.dual[above.start] - below.dual[below.start]) / (2 * step)
    assert sensitivity[m.start, m.p[name]] == pytest.approx(slope, abs=1e-3)


def test_re_solves_follow_the_data_even_where_a_pivot_vanishes():
    m = oscillator()
    solver = sp.Solver(m, fallback=False)
    for name, value in [("gain", 1), ("floor", -0.2), ("weight", 3), ("start", 0.9), ("weight", 0), ("weight", 2)]:
        m.p[name] = value
        fresh = sp.solve(m.clone(), method="ipopt", max_iter=100)
        result = solver.solve()
        assert result.converged or not fresh.converged
        assert value == 0 or result.objective == pytest.approx(fresh.objective, rel=1e-6)


def test_rows_that_contradict_each_other_as_bounds_are_named():
    m = oscillator()
    m.ceiling = pyo.Constraint(expr=m.v[2] <= -1)
    result = sp.solve(m)
    assert result.status == "infeasible"
    assert "'ceiling'" in result.message and "'floor[2" in result.message


def chain(size=30):
    m = pyo.ConcreteModel()
    m.p = pyo.Param(["cap", "floor", "top", "gain", "weight", "slack"], mutable=True, initialize=1.0)
    m.x, m.v, m.w = (pyo.Var(range(size), initialize=1) for _ in range(3))
    m.rows = pyo.ConstraintList()
    for i in range(size):
        m.x[i].setub(m.p["top"])
        m.rows.add(m.v[i] <= m.p["cap"])
        m.rows.add(-m.w[i] <= m.p["floor"])
        m.rows.add(m.v[i] == m.p["gain"] * m.x[i])
        m.rows.add(m.w[i] == -m.x[i] - m.x[i] ** 3 / 10)
        m.rows.add(m.x[i] - m.x[i - 1 if i else 1] <= m.p["slack"])
    m.cost = pyo.Objective(expr=sum(m.p["weight"] * m.x[i] ** 2 - (2 + i % 5) * m.x[i] for i in range(size)))
    return m


@pytest.mark.parametrize("seed", range(6))
def test_a_resolve_equals_a_fresh_solve_after_any_change_of_data(seed):
    rng, m = np.random.default_rng(seed), chain()
    solver = sp.Solver(m, fallback=False)
    for round_ in range(6):
        for name in ("cap", "floor", "top", "slack"):
            m.p[name] = float(rng.choice([np.inf, 1e20, *([rng.uniform(0.1, 3)] * 2 if round_ else [])]))
        m.p["gain"], m.p["weight"] = float(rng.choice([0, 2, -1])), rng.uniform(0.3, 2)
        fresh = solved(m.clone(), method="ipopt")
        result = solver.solve()
        assert result.converged and result.objective == pytest.approx(fresh.objective, rel=1e-6)


@pytest.mark.parametrize(
    "options",
    [{"method": name} for name in METHODS] + [{"subsolver": name} for name in SUBSOLVERS],
    ids=lambda options: next(iter(options.values())),
)
def test_what_takes_the_whole_model_takes_it_presolved(options, monkeypatch):
    def ending(least):
        monkeypatch.setattr(workspace, "LEAST_PRESOLVED", least)
        m = pyo.ConcreteModel()
        m.x, m.y, m.v = (pyo.Var(range(8), initialize=1) for _ in range(3))
        m.given = pyo.Constraint(range(8), rule=lambda m, i: m.v[i] == 1)
        m.law = pyo.Constraint(range(8), rule=lambda m, i: m.v[i] * m.x[i] + m.y[i] + m.y[i] ** 3 / 10 == 2)
        m.cost = pyo.Objective(expr=sum(m.x[i] ** 2 + m.y[i] ** 2 + m.v[i] ** 2 for i in range(8)))
        return solved(m, **options).objective

    assert ending(0) == pytest.approx(ending(np.inf))
