"""One Solver, many solves: never a stale answer, and less work than a fresh solve."""

import numpy as np
import pyomo.environ as pyo
import pytest
from benchmarks import closed_loop
from helpers import circle, run, values
from pyomo.core.base.range import NumericRange
from sp_pyomo.models import cart_pole, heat, lorenz

import sp_pyomo as sp
from sp_pyomo.frontend.compile import compiled
from sp_pyomo.linalg.factors.square import SquareFactor
from sp_pyomo.nlp.problem.problem import Problem

N = 6


def editable():
    """Strictly convex under every edit below, so that it has one solution."""
    m = pyo.ConcreteModel()
    m.p = pyo.Param(range(N), mutable=True, initialize=1.0)
    m.x = pyo.Var(range(N), initialize=0.0)
    m.anchor = pyo.Var(initialize=0.2)
    m.anchor.fix()
    m.x[5].setub(m.p[5])
    m.shift = pyo.Expression(expr=m.p[0] / 2)
    m.inner = pyo.Expression(expr=m.x[0] - m.shift)
    m.scaling_factor = pyo.Suffix()
    m.cost = pyo.Objective(
        expr=sum((m.x[i] - 2 * m.p[i]) ** 2 / m.p[1] for i in range(N))
        + pyo.exp(m.inner / 3) + m.anchor**2 + m.p[2] * abs(m.x[1] - m.x[2]) / 4 + (1 + m.x[3] ** 2) ** m.p[3]
    )  # fmt: skip
    m.ball = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) + m.anchor <= 4 + m.p[4])
    m.part = pyo.Block()
    m.part.band = pyo.Constraint(expr=(-m.p[1], m.p[2] * m.x[0] - m.x[4] + m.anchor, m.p[3] / 2))
    m.room = pyo.Expression(expr=3)
    m.window = pyo.Constraint(expr=pyo.inequality(-3, m.x[3] + m.x[4], m.room))
    m.switch, m.slack = pyo.Param(mutable=True, initialize=0), pyo.Param(mutable=True, initialize=float("inf"))
    m.cost.expr += pyo.sqrt(m.switch * (1 + m.x[4] ** 2))
    m.below = pyo.Constraint(expr=m.x[2] <= m.x[0] + m.slack)
    m.more = pyo.ConstraintList()
    return m


def toggle(component):
    component.deactivate() if component.active else component.activate()


def replace_objective(m, r):
    cost = m.cost.expr + r * m.x[4] * m.cost.sense
    sense = m.cost.sense
    m.del_component(m.cost)
    m.cost = pyo.Objective(expr=cost, sense=sense)


def flip_sense(m):
    m.cost.set_value(-m.cost.expr)
    m.cost.sense = -m.cost.sense


EDITS = [
    lambda m, i, r: m.p[i].set_value(1 + r),
    lambda m, i, r: m.p[i].set_value(2 - r),
    lambda m, i, r: m.anchor.fix(r / 3),
    lambda m, i, r: m.anchor.unfix(),
    lambda m, i, r: m.x[i].fix(0.05 * r),
    lambda m, i, r: m.x.unfix(),
    lambda m, i, r: m.x[i].setub(0.1 + r),
    lambda m, i, r: m.x[i].setub(None),
    lambda m, i, r: setattr(m.x[i], "domain", pyo.UnitInterval if r < 0.5 else pyo.Reals),
    lambda m, i, r: m.x[i].set_value(r / 20),
    lambda m, i, r: m.more.add(m.x[i] + m.x[(i + 1) % N] <= 0.5 + r),
    lambda m, i, r: m.more.__delitem__(next(iter(m.more))) if len(m.more) else None,
    lambda m, i, r: toggle(m.ball),
    lambda m, i, r: toggle(m.part),
    lambda m, i, r: m.ball.set_value(sum(x**2 for x in m.x.values()) <= 1 + 3 * r),
    lambda m, i, r: m.shift.set_value(r * m.p[i]),
    lambda m, i, r: m.inner.set_value(m.x[i] + m.shift),
    lambda m, i, r: m.cost.set_value(m.cost.expr + m.cost.sense * r * m.x[i]),
    lambda m, i, r: replace_objective(m, r),
    lambda m, i, r: flip_sense(m),
    lambda m, i, r: m.scaling_factor.__setitem__(m.x[i], 0.5 + 4 * r),
    lambda m, i, r: m.room.set_value((0.3 + r) * m.p[i]),
    lambda m, i, r: m.switch.set_value(r * (i % 2)),
    lambda m, i, r: m.slack.set_value(0.1 + r if i % 2 else float("inf")),
    lambda m, i, r: m.x[i].setlb(-m.p[i] if r < 0.5 else None),
]


@pytest.mark.parametrize("seed", range(12))
def test_random_edits_give_the_answers_of_fresh_solves(seed):
    rng, m = np.random.default_rng(seed), editable()
    solver, factory = sp.Solver(m), pyo.SolverFactory("sp")
    for _ in range(25):
        for _ in range(rng.integers(1, 3)):
            EDITS[rng.integers(len(EDITS))](m, int(rng.integers(N)), float(rng.random()))
        fresh = m.clone()
        reference = sp.solve(fresh, method="ipopt-smooth")
        if seed % 3:
            result = solver.solve(subsolver=["auto", "ipopt"][seed % 3 - 1])
        else:
            factory.solve(m)
            result = factory.result
        assert result.converged and reference.converged, (result.message, reference.message)
        assert result.objective == pytest.approx(reference.objective, rel=1e-6)
        np.testing.assert_allclose(values(m), values(fresh), atol=2e-4)


@pytest.mark.parametrize("interface", ["Solver", "SolverFactory"])
def test_a_change_of_data_is_not_compiled_and_starts_warm(interface, monkeypatch):
    calls, build = [], compiled.build_functions
    monkeypatch.setattr(compiled, "build_functions", lambda *arguments: calls.append(1) or build(*arguments))
    m, factory = lorenz.build(bound=30), pyo.SolverFactory("sp")
    solve = sp.Solver(m).solve if interface == "Solver" else lambda: factory.solve(m) and factory.result
    first = solve()
    assert solve().iterations == 0
    m.c, m.x[1, 0].value = 1.1, 1.01
    m.u.setub(29.9)
    warm = solve()
    assert (len(calls), warm.converged) == (1, True)
    assert warm.iterations <= 3 < first.iterations


def test_a_warm_solve_keeps_the_factors(monkeypatch):
    m = heat.build(16, bound=3)
    solver = sp.Solver(m)
    solver.solve()
    monkeypatch.setattr(SquareFactor, "factor", lambda *_: pytest.fail("factored again"))
    m.beta = 1.02e-3
    assert solver.solve().converged


@pytest.mark.parametrize("name", closed_loop.PLANTS)
def test_each_sample_of_a_closed_loop_is_that_of_ipopt_in_a_few_steps(name):
    plant = closed_loop.PLANTS[name]
    m, peer = closed_loop.build(plant), closed_loop.with_casadi(plant, "ipopt")
    solver, measured, noise = sp.Solver(m, fallback=False), plant.start, np.random.default_rng(0)
    for sample in range(6):
        for i, value in enumerate(measured):
            m.x[0, i].fix(value)
        result, (cost, following) = solver.solve(), peer(measured)
        assert result.converged and (sample == 0 or result.iterations <= 8)
        assert result.objective == pytest.approx(cost, rel=1e-6)
        np.testing.assert_allclose([m.x[1, i].value for i in range(len(measured))], following, atol=1e-5)
        measured = (following + closed_loop.NOISE * noise.standard_normal(len(measured))).tolist()


@pytest.mark.parametrize("method", ["auto", "sp2"])
def test_a_small_change_takes_one_hessian_and_chord_steps_unless_a_method_is_named(method, monkeypatch):
    m = lorenz.build()
    solver = sp.Solver(m, method=method, fallback=False)
    solver.solve()
    m.x[1, 0].fix(1.01 * m.x[1, 0].value)
    expected = run(m.clone(), method="ipopt").objective
    points, hessian = [], Problem.lagrangian_hessian
    monkeypatch.setattr(Problem, "lagrangian_hessian", lambda own, x, *more: points.append(x) or hessian(own, x, *more))
    result = solver.solve()
    assert result.converged and result.objective == pytest.approx(expected, rel=1e-7)
    remarks = [entry.remark for entry in result.history[1:]]
    if method == "auto":
        assert remarks == ["continued"] and len(points) == 1 and result.history[1].inner_iterations > 1
    else:
        assert "continued" not in remarks and len(points) > 1


@pytest.mark.parametrize("as_row", [False, True])
def test_chord_steps_do_not_carry_a_solution_across_a_limit(as_row):
    """x = √p is concave, so on the way down Newton's step ends above the limit that the root is just below."""
    m = pyo.ConcreteModel()
    m.p, m.x, m.y = pyo.Param(initialize=1.0, mutable=True), pyo.Var(initialize=1), pyo.Var(initialize=0)
    m.root = pyo.Constraint(expr=m.x**2 == m.p + m.y)
    m.cost = pyo.Objective(expr=m.y**2 + 1e-3 * m.x)
    if as_row:
        m.limit = pyo.Constraint(expr=m.x >= 0.99)
    else:
        m.x.setlb(0.99)
    solver = sp.Solver(m, fallback=False)
    solver.solve()
    m.p = 0.9803
    assert solver.solve().converged and values(m) == pytest.approx([0.99, 0.99**2 - 0.9803], abs=1e-8)


def test_kept_factors_do_not_mislead_under_new_weights():
    m = circle()
    m.weight = pyo.Param(initialize=1.0, mutable=True)
    m.cost.set_value(m.weight * m.cost.expr)
    solver = sp.Solver(m, fallback=False)
    for radius, weight in ((1, 1), (1.01, 1), (1.02, 1e4), (1.03, 1e-4)):
        m.radius, m.weight = radius, weight
        result = solver.solve()
        assert result.converged and values(m) == pytest.approx([0.6 * radius, 0.8 * radius])


def test_each_way_to_limit_a_variable_is_read_again():
    m = circle()
    m.most = pyo.Param(initialize=0.5, mutable=True)
    m.span = pyo.RangeSet(ranges=[NumericRange(0, 0.2, 0)])
    solver = sp.Solver(m, fallback=False)
    edits = [
        (lambda: None, 0.6),
        (lambda: m.x.setub(0.55), 0.55),
        (lambda: setattr(m.x, "domain", pyo.NonPositiveReals), 0.0),
        (lambda: setattr(m.x, "domain", m.span), 0.2),
        (lambda: setattr(m.x, "domain", pyo.Reals), 0.55),
        (lambda: m.x.setub(m.most), 0.5),
        (lambda: m.most.set_value(0.4), 0.4),
        (lambda: m.x.setub(1e20), 0.6),
    ]
    for edit, x in edits:
        edit()
        assert solver.solve().converged and m.x.value == pytest.approx(x, abs=1e-7)
    m.x.domain = pyo.Binary
    with pytest.raises(sp.ModelError, match="discrete"):
        solver.solve()


def test_scaling_factors_may_come_and_go():
    m = circle()
    m.x.setub(0.5)
    solver = sp.Solver(m, fallback=False)
    m.scaling_factor = pyo.Suffix()
    for radius, factors in ((1, {}), (1.1, {"x": 1e3}), (1.2, {"x": 1e3}), (1.3, {})):
        m.radius = radius
        m.scaling_factor.clear()
        m.scaling_factor.update((m.component(name), factor) for name, factor in factors.items())
        assert solver.solve().converged and values(m) == pytest.approx([0.5, (radius**2 - 0.25) ** 0.5])


def test_bounds_that_were_refused_are_checked_again():
    m = circle()
    solver = sp.Solver(m)
    free = solver.solve().objective
    m.x.bounds = (1, 0)
    for _ in range(2):
        with pytest.raises(sp.ModelError, match="crossed bounds"):
            solver.solve()
    m.x.bounds = (None, 0.5)
    assert solver.solve().converged and m.x.value == pytest.approx(0.5)
    m.x.bounds = (None, None)
    assert solver.solve().objective == pytest.approx(free)


def test_a_ranged_row_whose_limit_becomes_a_variable():
    m = circle()
    m.limit = pyo.Expression(expr=0.5)
    m.window = pyo.Constraint(expr=pyo.inequality(0, m.x, m.limit))
    solver = sp.Solver(m)
    assert solver.solve().converged and m.x.value == pytest.approx(0.5)
    m.limit.set_value(m.y)
    with pytest.raises(sp.ModelError, match="window"):
        solver.solve()


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_sizes_are_estimated_again_when_the_data_change_their_magnitude(factor):
    m = circle()
    m.cost.expr = (m.x - 0.9 * m.radius) ** 2 + (m.y - 1.2 * m.radius) ** 2
    solver = sp.Solver(m, fallback=False)
    for radius in (1, 1.01, factor):
        m.radius = radius
        assert solver.solve().converged
        assert values(m) / radius == pytest.approx([0.6, 0.8])


def test_new_starting_values_give_a_cold_solve():
    m = circle()
    solver = sp.Solver(m)
    solver.solve()
    m.x.value, m.y.value = -2, 0.3
    fresh = run(m, method="auto")
    assert [entry.objective for entry in solver.solve().history] == [entry.objective for entry in fresh.history]


def test_the_solver_outlives_bad_data_and_a_failed_solve():
    m = circle()
    m.x.setub(2), m.y.setub(2), m.x.setlb(0), m.y.setlb(0)
    solver = sp.Solver(m)
    first = solver.solve()
    m.radius = float("nan")
    with pytest.raises(sp.ModelError, match="radius"):
        solver.solve()
    m.radius = 5
    assert solver.solve().status == "infeasible"
    m.radius = 0.5
    assert (solver.solve().objective, m.x.value) == pytest.approx((1, 0.3))
    first.load()
    assert m.x.value == pytest.approx(0.6)


def test_a_long_trajectory_is_solved_again_by_newtons_steps():
    m = cart_pole.build(300)
    solver = sp.Solver(m, fallback=False)
    solver.solve()
    m.x["angle", 0].fix(0.02)
    fresh, result = run(m, method="ipopt"), solver.solve()
    assert result.objective == pytest.approx(fresh.objective, rel=1e-6) and result.iterations <= 4


def test_saturated_arcs_that_move_need_no_barrier():
    """An unstable plant, whose active set overshoots by whole arcs once it holds one control too many."""
    plant = closed_loop.PLANTS["pendulum"]._replace(start=[0.3, np.pi - 0.25, 0, 0], reach=4, steps=40, dt=0.05)
    m, peer = closed_loop.build(plant), closed_loop.with_casadi(plant, "ipopt")
    solver = sp.Solver(m, fallback=False)
    solver.solve()
    for measured in (plant.start + np.random.default_rng(0).uniform(-0.02, 0.02, (15, 4))).tolist():
        for i, value in enumerate(measured):
            m.x[0, i].fix(value)
        result = solver.solve()
        assert result.objective == pytest.approx(peer(measured)[0], rel=1e-6)
        assert not any("barrier" in entry.remark for entry in result.history)
