"""Inequalities as part of the cost: one Newton step for each iterate, also where rows are degenerate."""

import numpy as np
import processes
import pyomo.environ as pyo
import pytest
from helpers import hs71, model, random_control_problem, run, solved, values

from sp_pyomo.algorithm.subsolvers.primal_dual import PrimalDualActiveSet
from sp_pyomo.nlp.subproblem.subproblem import Fault, SubproblemError


@pytest.fixture
def without_active_sets(monkeypatch):
    def fail(*_):
        raise SubproblemError(Fault.UNSOLVED, "its active set does not settle")

    monkeypatch.setattr(PrimalDualActiveSet, "solve", fail)


def with_path_limits(seed):
    m = random_control_problem(seed, bounded=True)
    m.y.setub(0.3)
    m.pairs = pyo.Constraint(range(6), rule=lambda m, i: (-0.7, m.y[i] - m.y[i + 1] + m.u[i] ** 2 / 9, 0.7))
    return m


@pytest.mark.parametrize("method", ["sp1", "sp2", "sqp"])
def test_each_iterate_takes_one_newton_step_under_a_falling_barrier(method, without_dense_sqp):
    m = with_path_limits(0)
    result = run(m, method=method)
    steps = [entry for entry in result.history if "barrier" in entry.measures]
    assert result.objective == pytest.approx(run(m, method="ipopt").objective, rel=1e-7)
    assert {entry.method for entry in steps} == {method} and np.median([e.inner_iterations for e in steps]) == 1
    assert steps[-1].measures["barrier"] < 1e-3 * steps[0].measures["barrier"]


def test_the_first_order_barrier_never_asks_for_the_rows_curvature(monkeypatch):
    monkeypatch.setattr("sp_pyomo.nlp.problem.problem.Problem.lagrangian_hessian", lambda *_: pytest.fail("asked"))
    assert any("barrier" in entry.measures for entry in solved(with_path_limits(0), method="sp1").history)


@pytest.mark.parametrize("subsolver", ["reduced-cg", "schur-cg", "minres"])
def test_iterative_subsolvers_take_the_barrier(subsolver, without_active_sets):
    m = random_control_problem(3, bounded=True)
    result = run(m, method="sp1", subsolver=subsolver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(run(m, method="ipopt").objective, rel=1e-7))


def test_the_finish_puts_variables_exactly_on_their_bounds(without_dense_sqp):
    m = hs71()
    solved(m)
    assert m.x[0].value == 1


def test_a_state_limit_has_bryson_and_denhams_cost():
    m = processes.double_integrator(180, 1, (0, 1), (0, -1))
    m.limit = pyo.Constraint(range(1, 180), rule=lambda m, k: m.x[k] <= 1 / 9)
    m.cost = pyo.Objective(expr=sum(m.weights[k] * m.u[k] ** 2 for k in m.u) / 2)
    assert solved(m).objective == pytest.approx(4, rel=1e-3)


def test_least_fuel_coasts_with_exact_zeros():
    """A burn of 1 at each end covers 4 in the time 5."""
    m = processes.double_integrator(100, 5, (0, 0), (4, 0), force=1)
    m.cost = pyo.Objective(expr=sum(m.weights[k] * abs(m.u[k]) for k in m.u))
    assert solved(m).objective == pytest.approx(2, rel=1e-3)
    assert [m.u[k].value for k in range(23, 78)] == [0] * 55


@pytest.mark.parametrize("as_row", [False, True])
def test_the_barrier_alone_solves_kinks(as_row, without_active_sets):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), initialize=1.0)
    fit, norm = sum((m.x[i] - d) ** 2 for i, d in enumerate([3, -0.4, 0.9, -2.5])) / 2, sum(map(abs, m.x.values()))
    m.cost = pyo.Objective(expr=fit if as_row else fit + norm)
    if as_row:
        m.ball = pyo.Constraint(expr=norm <= 3.5)
    solved(m)
    assert values(m) == pytest.approx([2, 0, 0, -1.5], abs=1e-7)
    assert (m.x[1].value, m.x[2].value) == (0, 0)


@pytest.mark.parametrize("weight", [0, 0.5])
def test_a_plain_step_is_exact_where_the_active_set_fails(weight, without_active_sets):
    m = with_path_limits(0)
    m.cost.set_value(m.cost.expr + weight * sum(map(abs, m.u.values())))
    ours, ipopts = (run(m, method="sp1", subsolver=name, damping=1, max_iter=1) for name in ("kkt", "ipopt"))
    assert ours.iterations == 1, ours.message
    np.testing.assert_allclose(ours._solution.values, ipopts._solution.values, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_redundant_nonlinear_rows_change_nothing(seed):
    m, rng = processes.attitude(with_norms=True), np.random.default_rng(seed)
    for variable in m.component_data_objects(pyo.Var):
        variable.value += 0.0 if variable.fixed or not seed else rng.uniform(-0.3, 0.3)
    result = solved(m)
    assert result.objective == pytest.approx(run(processes.attitude(False), method="ipopt").objective, rel=1e-6)
    assert result.iterations < 60


@pytest.mark.parametrize("as_equations", [False, True])
@pytest.mark.parametrize("is_dense", [False, True])
@pytest.mark.parametrize("seed", [*range(5), 6, 10, 12, 23])
def test_complementarity_rows_reach_a_local_minimum(seed, as_equations, is_dense, request):
    """Where both factors of a product vanish, multipliers of 1e15 would make any point look stationary."""
    if not is_dense:
        request.getfixturevalue("without_dense_sqp")
    m, cost = processes.neurons(seed, as_equations)
    objective = solved(m).objective
    x = np.array([v.value for v in m.x.values()])
    around = np.clip(x + np.random.default_rng(0).uniform(-1e-2, 1e-2, (200, 2)), -2, 2)
    assert objective == pytest.approx(cost(x), abs=1e-5)
    assert min(map(cost, around)) >= objective - 1e-5


def test_rows_that_pin_variables_to_their_bounds_leave_moderate_multipliers():
    m = model(lambda x, y: x - y, [lambda x, y: x + y == 0], (1, 2), ((0, None),) * 2)
    m.z, m.dual = pyo.Var(bounds=(0, 1)), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.cost.set_value(m.cost.expr - m.z)
    assert solved(m).objective == pytest.approx(-1)
    assert abs(m.dual[m.rows[1]]) < 1e4


def test_fractional_powers_whose_optimum_is_at_zero():
    m, price = pyo.ConcreteModel(), [10.0, 12.0, 1.0]
    m.x = pyo.Var(range(3), range(4), within=pyo.NonNegativeReals, initialize=50.0)
    m.stock = pyo.Constraint(range(4), rule=lambda m, j: sum(m.x[:, j]) <= 40 * (j + 1))
    revenue = sum(price[i] * pyo.prod(x**0.25 for x in m.x[i, :]) for i in range(3))
    m.cost = pyo.Objective(expr=revenue - 0.1 * sum(m.x.values()), sense=pyo.maximize)
    assert solved(m).objective == pytest.approx(12 * (40 * 80 * 120 * 160) ** 0.25 - 40, rel=1e-7)


def test_a_log_determinant_through_its_cholesky_factor():
    """The D-optimal design for a line on [0, 1] puts half of the samples at each end, for a determinant of 1/4."""
    m, places = pyo.ConcreteModel(), [0, 0.3, 0.5, 1]
    m.share = pyo.Var(places, bounds=(0, 1), initialize=0.25)
    m.a, m.b, m.c = pyo.Var(bounds=(1e-7, None), initialize=1), pyo.Var(), pyo.Var(bounds=(1e-7, None), initialize=1)
    entries = [m.a**2, m.a * m.b, m.b**2 + m.c**2]
    m.factors = pyo.Constraint(range(3), rule=lambda m, k: entries[k] == 1e4 * sum(m.share[t] * t**k for t in places))
    m.whole = pyo.Constraint(expr=sum(m.share.values()) == 1)
    m.cost = pyo.Objective(expr=2 * pyo.log10(m.a) + 2 * pyo.log10(m.c), sense=pyo.maximize)
    assert solved(m).objective == pytest.approx(np.log10(1e8 / 4))


def hanging_net(side):
    """A net that hangs from its corners. Strings that may be slack make it convex."""
    m, knots = pyo.ConcreteModel(), [(i, j) for i in range(side) for j in range(side)]
    m.at = pyo.Var(knots, range(3), initialize=lambda m, i, j, axis: (i, j, 0)[axis])
    m.strings = pyo.ConstraintList()
    for i, j in knots:
        for other in ((i + 1, j), (i, j + 1)):
            if other in knots:
                m.strings.add(sum((m.at[i, j, axis] - m.at[other, axis]) ** 2 for axis in range(3)) <= 1.8**2)
        if {i, j} <= {0, side - 1}:
            m.at[i, j, :].fix()
    m.cost = pyo.Objective(expr=sum(m.at[:, :, 2]))
    return m


def test_a_net_of_convex_constraints_reaches_direct_ipopts_cost():
    result = solved(hanging_net(10))
    assert result.objective == pytest.approx(run(hanging_net(10), method="ipopt").objective, rel=1e-6)


def test_rows_that_vanish_at_the_start_are_not_pulled_toward_their_limits():
    """The points start in a huddle and end far apart."""
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(50), initialize=lambda m, i: 1e-3 * i)
    m.y = y = pyo.Var(range(50), initialize=lambda m, i: 1e-3 * (i % 3))
    m.apart = pyo.Constraint(range(49), rule=lambda m, i: (x[i + 1] - x[i]) ** 2 + (y[i + 1] - y[i]) ** 2 >= 0)
    m.cost = pyo.Objective(expr=sum((x[i] - 3 * i) ** 2 + (y[i] - i % 2) ** 2 for i in x))
    result = solved(m)
    assert result.objective == pytest.approx(0, abs=1e-12) and result.iterations <= 25


def test_a_long_stretch_that_is_not_convex_skips_the_try_without_a_proximal_term():
    """Thomson's 50 electrons on a sphere, whose least energy is 1055.1823. Other minima are within 0.1% of it."""
    m, start = pyo.ConcreteModel(), np.random.default_rng(0).normal(size=(50, 3))
    m.x = pyo.Var(range(50), range(3), initialize=lambda m, i, k: start[i, k] / np.linalg.norm(start[i]))
    m.sphere = pyo.Constraint(range(50), rule=lambda m, i: sum(x**2 for x in m.x[i, :]) == 1)
    squares = (sum((m.x[i, k] - m.x[j, k]) ** 2 for k in range(3)) for i in range(50) for j in range(i))
    m.cost = pyo.Objective(expr=sum(square**-0.5 for square in squares))
    result = solved(m, method="sqp")
    assert result.objective == pytest.approx(1055.1823, rel=1e-3)
    assert any(entry.inner_iterations == 1 for entry in result.history[2:] if "proximal" in entry.measures)


def test_many_limits_on_a_state_of_third_order_stay_near_the_central_path():
    """Robbins's problem, whose limit is touched again and again. Ipopt's costs on coarser meshes tend to this one."""
    n = 8500
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), range(n + 1), initialize=0.1, bounds=lambda m, i, k: (None if i else 0, None))
    m.chain = pyo.Constraint(
        range(3),
        range(n),
        rule=lambda m, i, k: m.x[i, k + 1] == m.x[i, k] + 5 / n * (m.x[i + 1, k] + m.x[i + 1, k + 1]),
    )
    for i, first in enumerate((1, -2, 0)):
        m.x[i, 0].fix(first)
        m.x[i, n].fix(0)
    weights = np.r_[5, np.full(n - 1, 10), 5] / n
    m.cost = pyo.Objective(expr=sum(w * (3 * m.x[0, k] + m.x[3, k] ** 2 / 2) for k, w in enumerate(weights.tolist())))
    assert solved(m, max_iter=130).objective == pytest.approx(19.432, rel=1e-4)


def test_the_barrier_keeps_falling_while_a_product_is_regularised():
    """Shimizu and Aiyoshi's bilevel program as complementarity rows. One pair vanishes together, at the cost 100."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.slack, m.price = pyo.Var(range(4), bounds=(0, 20)), pyo.Var(range(4), bounds=(0, 20))
    m.pairs = pyo.Constraint(range(4), rule=lambda m, i: m.slack[i] * m.price[i] == 0)
    leader = [m.x <= 15, m.y - m.x <= 0]
    follower = [m.x + m.y + m.slack[0] == 20, m.slack[1] - m.y == 0, m.y + m.slack[2] == 20]
    stationarity = 2 * m.x + 4 * m.y + m.price[0] - m.price[1] + m.price[2] == 60
    m.rows = pyo.ConstraintList(rule=[*leader, *follower, stationarity])
    m.cost = pyo.Objective(expr=m.x**2 + (m.y - 10) ** 2)
    assert solved(m, max_iter=400).objective == pytest.approx(100, rel=1e-4)
