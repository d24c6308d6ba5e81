"""PDE problems with state limits, further rows, few controls or scenarios: by sweeps, and to Ipopt's answer."""

import sys

import fields
import numpy as np
import pyomo.environ as pyo
import pytest
from benchmarks import pde_kinds
from benchmarks.peers import SCALED
from helpers import hints, run, solved
from sp_pyomo.models import bilinear, disc, scenarios, thermal_limit

import sp_pyomo as sp
from sp_pyomo.frontend.compile.compiled import CompiledModel
from sp_pyomo.linalg import work
from sp_pyomo.linalg.krylov import schur
from sp_pyomo.linalg.preconditioners.periodic import opened
from sp_pyomo.linalg.structure.structure import Structure
from sp_pyomo.nlp.optimality.point import Point
from sp_pyomo.nlp.subproblem import scaling

N = 10


def heated(row=None, **parameters):
    m = thermal_limit.build(N, **parameters)
    if row is not None:
        m.more = pyo.Constraint(m.steps, rule=row)
    return m


def limit_as_rows(body):
    m = heated(limit=None)
    m.limit = pyo.Constraint(m.steps, m.nodes, rule=lambda m, *at: body(m.y[at]) <= 0.6)
    return m


def bilinear_with_limit():
    m = bilinear.build("a", n=16)
    m.y.setub(2.9)
    return m


KINDS = {
    "a state bound": heated,
    "the same as rows": lambda: limit_as_rows(lambda y: y),
    "nonlinear rows": lambda: limit_as_rows(lambda y: 2 * y**2),
    "a budget": lambda: heated(limit=None, budget=0.5),
    "a row for each step": lambda: heated(lambda m, k: sum(m.u[k, p] ** 2 for p in m.nodes) <= 0.8 * N**2),
    "an equation for each step": lambda: heated(lambda m, k: sum(m.y[k, p] for p in m.nodes) == k),
    "end conditions": lambda: pde_kinds.end_conditions(12),
    "a priced rate": lambda: pde_kinds.priced_rate(N),
    "three continuous sets": lambda: pde_kinds.three_sets(N),
    "collocation": lambda: pde_kinds.two_species(9),
    "a coefficient": lambda: pde_kinds.conductivity(16),
    "a bilinear control": bilinear_with_limit,
    "a boundary control": lambda: pde_kinds.boundary_control(24),
    "both bounded": lambda: pde_kinds.both_bounded(24),
    "a linear cost": lambda: pde_kinds.fastest_heating(N),
    "a mass matrix": lambda: disc.build(10),
    "scenarios": lambda: scenarios.build(10, 6),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_reduced_solver_finds_ipopts_optimum(kind):
    m = KINDS[kind]()
    ours, direct = run(m, subsolver="reduced-cg"), run(m, method="ipopt", ipopt_options=SCALED)
    assert ours.converged and direct.converged, (ours.message, direct.message)
    assert ours.objective == pytest.approx(direct.objective, rel=2e-5)


@pytest.mark.parametrize(
    ("build", "cost"), [(pde_kinds.boundary_control, 0.196525), (pde_kinds.both_bounded, 0.0621615)]
)
def test_maurer_and_mittelmanns_published_costs(build, cost):
    assert solved(build(100)).objective == pytest.approx(cost, rel=3e-6)


def test_the_work_under_a_state_limit_does_not_grow_with_the_mesh():
    coarse, fine = (solved(thermal_limit.build(n)) for n in (16, 28))
    assert coarse.subsolver == fine.subsolver == "reduced-cg"
    assert fine.inner_iterations < 1.5 * coarse.inner_iterations < 150


def test_many_limits_do_not_hold_back_each_others_duals():
    """Direct Ipopt's cost. With one step length for all duals this takes 36 steps."""
    result = solved(fields.radiating_plate(18))
    assert result.objective == pytest.approx(743.79794, rel=1e-6)
    assert result.iterations < 30


def test_scenarios_are_swept_and_not_factored_together():
    assert solved(scenarios.build(20, 16)).subsolver == "reduced-cg"


def test_the_disc_is_of_second_order():
    """With u = 4 + (1 − r²)³ the state is 1 − r², whose largest value is 1."""

    def error(rings):
        m = disc.build(rings)
        for u, point in zip(m.u.values(), disc._points(rings)):
            u.fix(4 + (1 - point @ point) ** 3)
        solved(m)
        exact = 1 - (disc._points(rings)[: len(m.y)] ** 2).sum(axis=1)
        return np.sqrt(np.mean(([y.value for y in m.y.values()] - exact) ** 2))

    assert np.log2(error(12) / error(24)) > 1.5


def test_a_kept_schur_preconditioner_follows_a_new_scaling(monkeypatch):
    steady = run(bilinear.build(n=32), subsolver="schur-cg")
    monkeypatch.setattr(scaling, "DRIFT", 1.0)
    assert run(bilinear.build(n=32), subsolver="schur-cg").inner_iterations < 1.5 * steady.inner_iterations


def test_an_infeasible_large_model_takes_about_the_steps_of_a_feasible_one():
    m = thermal_limit.build(18)
    feasible = run(m)
    m.u.setub(0.3)
    m.y[18, 9, 9].setlb(0.59)
    result = sp.solve(m)
    assert (result.status, result.subsolver) == ("infeasible", "reduced-cg")
    assert "'y[18,9,9]' >= 0.59" in result.message and "fallback" not in result.message
    assert result.inner_iterations < 4 * feasible.inner_iterations


def test_a_factorization_that_would_not_fit_is_not_started(monkeypatch):
    monkeypatch.setattr(work, "free_memory", lambda: 1e6)
    result = sp.solve(thermal_limit.build(20), subsolver="kkt")
    assert (result.status, result.method) == ("stalled", "sp1")
    assert "factorization would need" in result.message and "GB are free" in result.message


def test_a_factorization_that_would_not_finish_is_not_started(monkeypatch):
    monkeypatch.setattr(work, "FASTEST", 1e-9)
    result = sp.solve(thermal_limit.build(20), subsolver="kkt", time_limit=1000)
    assert result.status == "time limit" and "factorization would take" in result.message


def test_a_mesh_in_space_needs_no_pyamg(monkeypatch):
    grid, m = sp.Grid(16, dimension=3), pyo.ConcreteModel()
    m.y, m.u = pyo.Var(grid.nodes, initialize=0), pyo.Var(grid.nodes, initialize=0)
    m.state = pyo.Constraint(grid.nodes, rule=lambda m, *k: -grid.laplacian(m.y, k) == m.u[k])
    m.cost = pyo.Objective(expr=grid.integral(lambda k: (m.y[k] - 1) ** 2 + 1e-4 * m.u[k] ** 2))
    monkeypatch.setitem(sys.modules, "pyamg", None)
    assert run(m, subsolver="schur-cg").objective == pytest.approx(run(m, subsolver="kkt").objective)


def test_periodic_time_is_preconditioned_step_by_step(monkeypatch):
    blocks = []
    monkeypatch.setattr(schur, "opened", lambda matrix: blocks.append(opened(matrix)) or blocks[-1])
    m = pde_kinds.limited_heat(N, "periodic")
    assert run(m, subsolver="schur-cg").objective == pytest.approx(run(m, method="ipopt").objective, rel=1e-6)
    assert blocks[0].largest_block == (N - 1) ** 2


def test_a_period_with_controls_on_a_part_of_the_mesh_is_never_factored_whole():
    m = pde_kinds.limited_heat(20, "periodic")
    for (_, i, _), control in m.u.items():
        control.fixed = i > 6
    result = run(m)
    assert {entry.subsolver for entry in result.history[2:]} == {"schur-cg"}
    assert result.objective == pytest.approx(run(m, subsolver="kkt").objective, rel=1e-6)


def test_a_state_limit_that_the_controls_of_its_neighbours_must_hold():
    m = pde_kinds.limited_heat(14, "mass")
    m.u.setlb(0)
    m.u.setub(3)
    result = run(m, subsolver="reduced-cg")
    assert result.objective == pytest.approx(run(m, subsolver="kkt").objective, rel=1e-6)
    assert max(entry.inner_iterations for entry in result.history[2:]) < 30


def test_a_state_limit_under_controls_that_act_on_two_steps():
    m = pde_kinds.limited_heat(14, "trapezoid")
    result = run(m, subsolver="reduced-cg")
    assert result.objective == pytest.approx(run(m, method="ipopt").objective, rel=1e-6)
    assert max(entry.inner_iterations for entry in result.history[2:]) < 30


def test_an_active_set_that_creeps_over_a_mesh_is_left_early():
    grid, m = sp.Grid(70), pyo.ConcreteModel()
    m.y = pyo.Var(grid.nodes, bounds=(None, 0.01), initialize=0)
    m.cost = pyo.Objective(expr=grid.integral(lambda k: -m.y[k] * (grid.laplacian(m.y, k) / 2 + 1)))
    result = run(m)
    assert result.objective == pytest.approx(run(m, method="ipopt").objective, rel=1e-6)
    assert result.history[1].remark == "barrier" and result.history[1].inner_iterations < 10


def test_the_boundary_row_of_each_time_step_gets_a_state():
    """A rod under Crank-Nicolson steps. Its 100 heated ends are few enough to pass for terminal conditions."""
    n, m = 100, pyo.ConcreteModel()
    m.y = y = pyo.Var(range(n + 1), range(n + 1), initialize=0)
    m.u = pyo.Var(steps := range(1, n + 1), bounds=(-1, 1), initialize=0)
    y[0, :].fix()
    m.heat = pyo.Constraint(
        steps,
        range(1, n),
        rule=lambda m, k, j: (
            y[k, j] - y[k - 1, j] == n / 2 * sum(y[i, j - 1] - 2 * y[i, j] + y[i, j + 1] for i in (k - 1, k))
        ),
    )
    m.left = pyo.Constraint(steps, rule=lambda m, k: y[k, 2] - 4 * y[k, 1] + 3 * y[k, 0] == 0)
    m.right = pyo.Constraint(
        steps, rule=lambda m, k: n / 2 * (y[k, n - 2] - 4 * y[k, n - 1] + 3 * y[k, n]) + y[k, n] == m.u[k]
    )
    m.cost = pyo.Objective(expr=sum((y[n, j] - 0.3) ** 2 + 1e-3 * m.u[j] ** 2 for j in steps))
    compiled = CompiledModel(m)
    point = Point(problem := compiled.problem, compiled.values(), np.zeros(problem.m))
    split = Structure(problem, None, hints(compiled)).split(point.jacobian, point.cost_curvature)
    assert len(split.states) >= problem.m - 1  # a single row costs only one sweep
    assert {compiled.columns[j].parent_component().name for j in split.states.tolist()} == {"y"}
