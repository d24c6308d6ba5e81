"""Real-time steps and shifted plans."""

import numpy as np
import pyomo.environ as pyo
import pytest
from benchmarks import real_time
from helpers import solved
from pyomo.contrib import mpc
from sp_pyomo.models import lorenz

import sp_pyomo as sp


def reactor():
    m, steps = pyo.ConcreteModel(), range(1, 21)
    m.a, m.b = (pyo.Var(range(21), initialize=start, bounds=(0, 2)) for start in (0.8, 0.5))
    m.u, m.goal = pyo.Var(range(21), initialize=20, bounds=(5, 100)), pyo.Param(initialize=1.1, mutable=True)
    for variable in (m.a[0], m.b[0], m.u[0]):
        variable.fix()
    m.rates = pyo.ConstraintList()
    for k in steps:
        m.rates.add(200 * (m.a[k] - m.a[k - 1]) == m.u[k] * (5.1 - m.a[k]) - 50 * m.a[k] - 7 * m.a[k] ** 2)
        m.rates.add(200 * (m.b[k] - m.b[k - 1]) == 50 * m.a[k] - (50 + m.u[k]) * m.b[k])
    m.cost = pyo.Objective(expr=sum((m.b[k] - m.goal) ** 2 + 1e-5 * (m.u[k] - m.u[k - 1]) ** 2 for k in steps))
    return m


@pytest.mark.parametrize("seed", range(4))
def test_single_steps_on_unchanged_data_reach_the_optimum(seed):
    m, truth = reactor(), reactor()
    solver = sp.Solver(m, fallback=False)
    solver.solve()
    m.goal = truth.goal = np.random.default_rng(seed).uniform(0.4, 0.9)
    for _ in range(15):
        (result := solver.solve(warmstart=True, max_iter=1)).load()
        assert result.converged or result.history[-1].damping > 0
    assert result.converged and result.objective == pytest.approx(solved(truth, method="ipopt").objective, rel=1e-6)


def test_a_limit_that_cannot_hold_does_not_hang_a_single_step():
    m = reactor()
    solver = sp.Solver(m, fallback=False)
    solver.solve()
    m.b[1].setlb(1.5)
    assert solver.solve(warmstart=True, max_iter=1).status in ("iteration limit", "infeasible")


@pytest.mark.parametrize("name", ["chain", "exothermic"])
def test_a_shift_saves_steps_and_one_step_tracks_as_well(name):
    full, shifted, single = (real_time.loop(name, *mode, 30) for mode in ((None, False), (None, True), (1, True)))
    assert shifted.cost == pytest.approx(full.cost, rel=1e-5) and shifted.steps < 0.9 * full.steps
    assert single.cost < 1.1 * full.cost


def test_values_move_as_in_pyomos_own_shift():
    m = lorenz.build()
    solver, sample = sp.Solver(m), m.t.get_finite_elements()[1]
    solver.solve()
    twin = m.clone()
    mpc.DynamicModelInterface(twin, twin.t).shift_values_by_time(sample)
    starts = [variable.value for variable in m.x[:, 0]]
    solver.shift(m.t, sample)
    assert [variable.value for variable in m.x[:, 0]] == starts
    for name in ("x", "u"):
        own, others = ([v.value for v in each.component(name).values() if not v.fixed] for each in (m, twin))
        assert own == others


@pytest.mark.parametrize("axis", [0, -1])
def test_the_tail_of_a_plan_in_arrays_is_optimal_at_once(axis):
    """Bellman's principle, where the horizon is long enough for the plan to come to rest."""
    m, turned = pyo.ConcreteModel(), np.transpose if axis else lambda array: array
    m.x, m.u = sp.ArrayVar((81, 2)[:: axis or 1], initialize=0), sp.ArrayVar((80, 2)[:: axis or 1], bounds=(-1, 1))
    x, u = turned(m.x), turned(m.u)
    m.step = sp.ArrayConstraint(expr=turned(x[1:] - x[:-1] - u + 0.01 * x[1:] ** 3) == 0)
    m.cost = pyo.Objective(expr=(m.x**2).sum() + (m.u**2).sum())
    first = m.x[:, 0] if axis else m.x[0]
    first.fix(np.array([5.0, -3.0]))
    solver = sp.Solver(m)
    solver.solve()
    plan = turned(m.x.value).copy()
    solver.shift(by=2, axis=axis)
    first.fix(plan[2])
    assert turned(m.x.value)[:-2] == pytest.approx(plan[2:]) and solver.solve().iterations == 0


@pytest.mark.parametrize(
    ("time", "by", "text"),
    [("t", 1e-3, "first point"), ("t", -1, "positive"), ("cost", 1, "ordered set"), (None, 1, "'by'|'time'")],
)
def test_a_shift_that_means_nothing_is_refused(time, by, text):
    m = lorenz.build()
    with pytest.raises(sp.OptionError, match=text):
        sp.Solver(m).shift(time and m.component(time), by)
