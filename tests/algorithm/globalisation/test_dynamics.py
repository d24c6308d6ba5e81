"""Simulation step by step, and trajectories from poor starts against their known optima."""

import math

import fields
import numpy as np
import processes
import pyomo.environ as pyo
import pytest
from helpers import hints, run, solved, stationarity, with_suffixes
from pyomo import dae
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from sp_pyomo.models import robot_arm, rocket

import sp_pyomo as sp
from sp_pyomo.frontend.compile.compiled import CompiledModel
from sp_pyomo.linalg.structure.structure import Structure
from sp_pyomo.nlp.optimality.point import Point


@pytest.mark.parametrize("people", [1, 1000, 1e8])
def test_a_square_model_is_simulated(people):
    s, i = 0.99, 0.01
    for _ in range(100):
        infected = brentq(lambda new, s=s, i=i: 1.25 * new - i - 0.5 * new * s / (1 + 0.5 * new), 0, 1, xtol=1e-15)
        s, i = s / (1 + 0.5 * infected), infected
    result = solved(processes.epidemic(people))
    assert result.objective == pytest.approx(people * (1 - s), rel=1e-8)
    assert result.history[1].remark == "simulated" and result.iterations <= 2


def test_a_square_model_with_wide_time_steps_is_simulated():
    """Between insulated walls a uniform source keeps the plate uniform, so each step is one scalar equation."""
    n, y = 20, 300.0
    for _ in range(n):
        y = brentq(lambda new, y=y: (new - y) * n + 2e-9 * (new**4 - 300**4) - 400, 300, 650, xtol=1e-12)
    m = fields.radiating_plate(n)
    m.u.fix(400)
    assert solved(m).history[1].remark == "simulated"
    assert [m.y[n, p].value for p in m.nodes] == pytest.approx([y] * len(m.nodes), rel=1e-8)


@pytest.mark.parametrize("tol", [1e-6, 1e-8])
def test_a_small_square_model_needs_one_iteration(tol):
    def imbalance(growth):
        food, oxygen = 0.015 - 1.5 * growth, 4e-4 - 0.5 * growth
        return growth - 4000 / 86400 * food / (0.01 + food) * oxygen / (2e-4 + oxygen) * (2.5 + growth)

    m = processes.stirred_tank()
    result = solved(m, tol=tol)
    assert m.growth.value == pytest.approx(brentq(imbalance, 0, 8e-4, xtol=1e-18), rel=1e-6)
    assert (result.iterations, result.inner_iterations <= 8) == (1, True)


def test_a_flat_start_is_mended_by_simulation():
    """Direct Ipopt's value, for one person. Rounding decides the way, and about one in ten needs no simulation."""
    results = {people: solved(processes.epidemic(people, budget=10)) for people in (1, 2, 7, 30, 1000)}
    assert [result.objective / people for people, result in results.items()] == pytest.approx([0.608007] * 5, rel=1e-5)
    assert sum(any("simulated" in entry.remark for entry in result.history) for result in results.values()) >= 3


@pytest.mark.parametrize(
    ("build", "controls"),
    [(lambda: rocket.build(200), {"thrust", "duration"}), (lambda: processes.race_car(0.002), {"a", "duration"})],
)
def test_terminal_conditions_do_not_turn_controls_into_states(build, controls):
    compiled = CompiledModel(build())
    point = Point(compiled.problem, np.nan_to_num(compiled.values(), nan=1.0), np.zeros(compiled.problem.m))
    causality = Structure(compiled.problem, None, hints(compiled)).causality(point)
    states = set(causality.states.tolist())
    assert {v.parent_component().name for j, v in enumerate(compiled.columns) if j not in states} == controls
    assert causality.largest_block < len(states) / 5


def test_the_least_time_without_any_starting_value():
    assert solved(processes.race_car(drag=0)).objective == pytest.approx(math.sqrt(320), rel=1e-6)
    assert solved(processes.race_car(drag=0.002)).objective == pytest.approx(18.305679, rel=1e-6)


@pytest.mark.parametrize("elements", [30, 60, 100, 250])
def test_a_pendulum_of_index_three_never_jumps_across_its_circle(elements):
    m = processes.pendulum(elements)
    solved(m)
    swing = solve_ivp(lambda t, z: [z[1], -9.81 * np.sin(z[0])], (0, 3), [np.pi / 2, 0], rtol=1e-10, dense_output=True)
    assert [m.x[t].value for t in m.t] == pytest.approx(np.sin(swing.sol(list(m.t))[0]), abs=2e-3)


def test_a_simulation_that_lacks_an_equation_names_what_is_left_open(caplog):
    m = pyo.ConcreteModel()
    m.level, m.inflow, m.outflow = (pyo.Var(initialize=1) for _ in range(3))
    m.gauge, m.balance = pyo.Constraint(expr=m.level**2 == 4), pyo.Constraint(expr=m.inflow == m.outflow + m.level)
    assert sp.solve(m).converged
    assert "too few equations" in caplog.text and "'inflow'" in caplog.text and "'level'" not in caplog.text
    caplog.clear()
    m.inflow.fix(3)
    assert sp.solve(m).converged and not caplog.text


def test_rate_constants_are_fitted_where_a_species_runs_out():
    m = processes.fed_batch(2500, 1250)
    solved(m)
    assert m.k[0].value / m.k[1].value == pytest.approx(2, rel=0.1) and pyo.value(m.misfit) < 1e-6


def test_the_brachistochrone():
    assert solved(processes.brachistochrone()).objective == pytest.approx(math.pi / math.sqrt(9.81), rel=1e-4)


def test_goddards_rocket_has_the_published_height_and_a_singular_arc():
    m = rocket.build()
    assert solved(m).objective == pytest.approx(1.01283, abs=1e-5)
    thrust = [force.value for force in m.thrust.values()]
    assert (thrust[10], 1 < sum(thrust[80:100]) / 20 < 3, thrust[300]) == (
        pytest.approx(3.5, abs=1e-3),
        True,
        pytest.approx(0, abs=1e-3),
    )


def test_the_robot_arm_takes_the_published_time():
    assert solved(robot_arm.build()).objective == pytest.approx(9.14101, abs=5e-5)


def test_a_tank_that_runs_empty_through_a_root():
    """Direct Ipopt's value."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 4))
    m.h, m.q = pyo.Var(m.t, bounds=(0, None), initialize=1), pyo.Var(m.t, bounds=(0, 2), initialize=0)
    m.dh = dae.DerivativeVar(m.h)
    m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.dh[t] == m.q[t] - pyo.sqrt(m.h[t]))
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=100)
    m.h[0].fix(1)
    m.cost = pyo.Objective(expr=0.04 * sum(m.h[t] ** 2 + 0.1 * m.q[t] ** 2 for t in m.t))
    assert solved(m).objective == pytest.approx(0.425264, abs=1e-6)


def test_a_topology_is_found():
    m = with_suffixes(fields.heat_sink(30))
    result = solved(m)
    assert stationarity(m) < 1e-6 and result.objective < 2  # the even design costs 10


@pytest.mark.parametrize("reach", [0, 1.85])
def test_simulations_do_not_hide_a_limit_that_no_control_can_meet(reach):
    """With |θ''| ≤ 1.6, the angle falls from 2 to no less than 1.872 within 0.4."""
    m = pyo.ConcreteModel()
    m.angle, m.speed = pyo.Var(range(81), initialize=0), pyo.Var(range(81), initialize=0)
    m.torque = pyo.Var(range(81), initialize=0, bounds=(-0.6, 0.6))
    processes.trapezoid(m, 80, 8, lambda k: [(m.angle, m.speed[k]), (m.speed, m.torque[k] - pyo.sin(m.angle[k]))])
    m.angle[0].fix(2)
    m.speed[0].fix(0)
    m.early = pyo.Constraint(expr=m.angle[4] <= reach)
    m.cost = pyo.Objective(expr=sum(m.angle[k] ** 2 + m.torque[k] ** 2 / 2 for k in m.angle) / 10)
    assert run(m).status == "infeasible"


def test_a_long_collocated_swing_up_is_factored_and_solved():
    """Its cost is 15.19 on 25 elements and 15.228 on 60."""
    m = pyo.ConcreteModel()
    m.t, m.k = dae.ContinuousSet(bounds=(0, 5)), pyo.RangeSet(4)
    m.x, m.u = pyo.Var(m.k, m.t, initialize=0), pyo.Var(m.t, bounds=(-10, 10), initialize=0)
    m.dx = dae.DerivativeVar(m.x, wrt=m.t)

    @m.Constraint(m.k, m.t)
    def motion(m, k, t):
        sine, cosine = pyo.sin(m.x[2, t]), pyo.cos(m.x[2, t])
        push = (m.u[t] + 0.2 * sine * (0.5 * m.x[4, t] ** 2 + 9.81 * cosine)) / (1 + 0.2 * sine**2)
        return m.dx[k, t] == [m.x[3, t], m.x[4, t], push, -2 * (push * cosine + 9.81 * sine)][k - 1]

    m.effort = dae.Integral(m.t, wrt=m.t, rule=lambda m, t: m.u[t] ** 2)
    m.cost = pyo.Objective(rule=lambda m: m.effort)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=125, ncp=3, scheme="LAGRANGE-LEGENDRE")
    for k in m.k:
        m.x[k, 0].fix(0)
        m.x[k, 5].fix(math.pi if k == 2 else 0)
    result = solved(m)
    assert (result.subsolver, result.objective) == ("kkt", pytest.approx(15.2288, abs=1e-3))


@pytest.mark.parametrize("steps", [1200, 2000])
def test_a_fine_mesh_in_time_takes_about_as_many_steps_as_a_coarse_one(steps):
    result = run(processes.hang_glider(steps))
    assert result.objective == pytest.approx(1247.98, rel=1e-4) and result.iterations < 100


@pytest.mark.parametrize("period", [45, 60, 70, 90])
def test_the_regularisation_of_the_rows_does_not_hide_a_minimum(period):
    """Factors without pivoting took its subproblems for saddles, and hundreds of steps were held back."""
    m = processes.heater_design(period)
    result = solved(m)
    assert result.iterations < 60
    assert run(m, method="ipopt", ipopt_options={"mu_init": 1e-6}).objective == pytest.approx(
        result.objective, abs=1e-4
    )


def test_a_simulation_ends_at_the_rounding_of_an_ill_conditioned_beam():
    """The fourth difference of w is h⁴ (24 + w³ − exact³), which the quartic x²(1 − x)² meets exactly."""
    n, m = 1000, pyo.ConcreteModel()
    exact = [(k / n * (1 - k / n)) ** 2 for k in range(n + 1)]
    m.w = w = pyo.Var(range(n + 1), initialize=0)
    for k in (0, 1, n - 1, n):
        w[k].fix(exact[k])
    m.beam = pyo.Constraint(
        range(2, n - 1),
        rule=lambda m, k: (
            n**4 * (w[k - 2] - 4 * w[k - 1] + 6 * w[k] - 4 * w[k + 1] + w[k + 2]) == 24 + w[k] ** 3 - exact[k] ** 3
        ),
    )
    result = solved(m)
    assert "simulated" in result.history[1].remark and result.inner_iterations <= 6
    np.testing.assert_allclose([each.value for each in w.values()], exact, atol=1e-7)
