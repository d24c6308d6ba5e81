"""Small models try to keep their inequalities in the subproblem, and return to the barrier where that fails."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import hs71, model, run, solved, stationarity, values, with_suffixes
from scipy.optimize import linprog

from sp_pyomo.algorithm.subsolvers.dense import DenseActiveSet
from sp_pyomo.nlp.subproblem.subproblem import Fault, SubproblemError

BACK = "back before the active set"


def used_the_barrier(result):
    return any("barrier" in entry.measures for entry in result.history)


def polytope(seed, curvature):
    """Most rows meet in one vertex, some are repeated, and an equation follows from two others."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    vertex, slope = rng.uniform(-1, 1, 6), rng.normal(size=6)
    normals, equations = rng.normal(size=(9, 6))[[*range(9), 0, 1]], rng.normal(size=(2, 6))
    equations = np.vstack([equations, equations.sum(axis=0)])
    limits = normals @ vertex + (np.arange(11) % 4 == 3)
    m.x, m.rows = pyo.Var(range(6), bounds=(-2, 2), initialize=0), pyo.ConstraintList()
    x = np.array(list(m.x.values()))
    for normal, limit in zip(normals, limits):
        m.rows.add(normal @ x <= limit)
    for normal in equations:
        m.rows.add(normal @ x == normal @ vertex)
    m.cost = pyo.Objective(expr=slope @ x + curvature * (x @ x))
    return with_suffixes(m), linprog(slope, normals, limits, equations, equations @ vertex, (-2, 2))


@pytest.mark.parametrize("seed", range(8))
def test_a_degenerate_linear_program_has_the_simplex_methods_cost(seed):
    m, simplex = polytope(seed, curvature=0)
    result = solved(m)
    assert result.objective == pytest.approx(simplex.fun, abs=1e-9) and stationarity(m) < 1e-7
    assert result.iterations <= 3 and not used_the_barrier(result)


@pytest.mark.parametrize("seed", range(8))
def test_a_degenerate_convex_program_takes_one_step(seed):
    m, _ = polytope(seed, curvature=0.5)
    ipopts = run(m, method="ipopt").objective
    result = solved(m)
    assert (result.objective, result.iterations) == (pytest.approx(ipopts, abs=1e-6), 1) and stationarity(m) < 1e-8


def test_an_indefinite_hessian_leaves_the_convergence_quadratic():
    m = with_suffixes(hs71())
    result = solved(m)
    assert result.objective == pytest.approx(17.0140173) and stationarity(m) < 1e-7 and m.x[0].value == 1
    errors = [entry.kkt_error for entry in result.history]
    assert not used_the_barrier(result) and errors[-1] < errors[-2] ** 1.5


def test_rows_whose_linearization_has_no_solution_are_approached_by_least_squares():
    """At the start the tangent of the circle misses the box."""
    m = model(lambda x, y: x + 2 * y, [lambda x, y: x**2 + y**2 >= 1], (0.1, 0.1), ((0, 2),) * 2)
    assert not used_the_barrier(solved(m)) and values(m) == pytest.approx([1, 0])


def test_a_corner_that_is_only_stationary_is_no_answer():
    """Hock and Schittkowski's problem 41. Its first subproblem ends where the product and all its slopes vanish."""
    m = pyo.ConcreteModel()
    m.x, m.t = pyo.Var(range(4), bounds=lambda m, i: (0, 1 + (i == 3)), initialize=2), pyo.Var()
    m.row = pyo.Constraint(expr=m.x[0] + 2 * m.x[1] + 2 * m.x[2] == m.x[3])
    m.named = pyo.Constraint(expr=m.t == 2 - m.x[0] * m.x[1] * m.x[2])
    m.cost = pyo.Objective(expr=m.t)
    assert solved(m).objective == pytest.approx(52 / 27)


def test_a_saddle_on_a_bound_sends_the_iteration_back():
    """The first step ends at (0, 0), where the cost falls between x = y and 3x = y."""
    m = model(lambda x, y: 3 * x**2 + y**2 - 4 * x * y, [], (0.1, 0.1), ((0, 1),) * 2)
    assert solved(m).objective == pytest.approx(-1 / 3)


@pytest.mark.parametrize("steps", [0, 2])
def test_a_failed_dense_phase_leaves_the_barrier_its_own_path(steps, monkeypatch, request):
    own, calls = DenseActiveSet.solve, iter(range(steps))

    def fail_soon(self, program):
        if next(calls, None) is None:
            raise SubproblemError(Fault.UNSOLVED)
        return own(self, program)

    def path():
        history = run(hs71()).history
        return [entry.remark for entry in history], [e.objective for e in history if "barrier" in e.measures]

    monkeypatch.setattr(DenseActiveSet, "solve", fail_soon)
    remarks, costs = path()
    request.getfixturevalue("without_dense_sqp")
    assert costs == pytest.approx(path()[1], rel=1e-12) and len(costs) > 3
    assert remarks.count(BACK) == (steps > 0)


def test_a_start_near_the_solution_does_not_repeat_its_failed_dense_phase(monkeypatch):
    monkeypatch.setattr("sp_pyomo.algorithm.globalisation.dense_sqp.downward_move", lambda point, _: 0 * point.x)
    m = model(lambda x, y: (x - 1) ** 2 + (y - 1) ** 2 + 1 + (x - y) ** 4, [], (1.1, 0.95), ((0, 2),) * 2)
    result = solved(m, max_iter=30)
    assert result.history[0].kkt_error < 0.1 and BACK in [entry.remark for entry in result.history]
    assert values(m) == pytest.approx([1, 1])


@pytest.mark.parametrize("seed", range(40))
def test_an_indefinite_quadratic_on_a_box_ends_at_a_local_minimum(seed):
    """Without linear terms, the corner at 0 is stationary."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    matrix = rng.integers(-4, 5, (3, 3))
    m.x = pyo.Var(range(3), bounds=(0, 1), initialize=dict(enumerate(rng.uniform(0.05, 0.5, 3).tolist())))
    m.cost = pyo.Objective(expr=sum(int(matrix[i, j]) * m.x[i] * m.x[j] for i in m.x for j in m.x))
    result = solved(m)
    around = np.clip(values(m) + rng.uniform(-0.01, 0.01, (500, 3)), 0, 1)
    assert np.einsum("ki,ij,kj->k", around, matrix, around).min() >= result.objective - 1e-7


def test_a_dense_phase_that_only_shrinks_the_violation_leaves_iterations_for_the_fallback():
    """Ralph's first problem has its minimum at 0, and no multipliers there."""
    rows = [lambda x, y: y >= x, lambda x, y: y * (y - x) <= 0]
    result = run(model(lambda x, y: 2 * x - y, rows, (0, 0), ((0, None),) * 2))
    assert result.iterations < 1500 and result.objective == pytest.approx(0, abs=1e-6)


def test_a_wrong_guess_of_the_active_set_does_not_stop_the_steps_short_of_a_solution():
    """Dembo's heat exchangers, Schittkowski's problem 369. Its Hessian is indefinite across the limits."""
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(8), bounds=lambda m, i: (100, 1e4) if i == 0 else (1e3, 1e4) if i < 3 else (10, 1e3))
    m.t, m.rows = pyo.Var(), pyo.ConstraintList()
    for body in (
        833.33252 * x[3] / (x[0] * x[5]) + 100 / x[5] - 83333.333 / (x[0] * x[5]),
        1250 * (x[4] - x[3]) / (x[1] * x[6]) + x[3] / x[6],
        (1250000 - 2500 * x[4]) / (x[2] * x[7]) + x[4] / x[7],
        0.0025 * (x[3] + x[5]),
        0.01 * (x[7] - x[4]),
        0.0025 * (x[4] + x[6] - x[3]),
    ):
        m.rows.add(body <= 1)
    m.rows.add(m.t == x[0] + x[1] + x[2])
    m.cost = pyo.Objective(expr=m.t)
    result = solved(m)
    assert result.objective == pytest.approx(7049.248) and not used_the_barrier(result)


def test_a_dense_phase_goes_on_while_its_cost_falls():
    """Hock and Schittkowski's problem 24. Near y = 0 the cost is a cube, so the relative slope stays as it is."""
    root = 3**0.5
    rows = [lambda x, y: x / root >= y, lambda x, y: x + root * y <= 6]
    m = model(lambda x, y: ((x - 3) ** 2 - 9) * y**3 / (27 * root), rows, (1, 1e-3), ((0, None),) * 2)
    assert not used_the_barrier(solved(m)) and values(m) == pytest.approx([3, root])


def test_a_convex_program_takes_one_step_when_an_equation_names_its_cost():
    m = model(lambda x, y: (x - 1) ** 2 + (y - 2) ** 2 + x * y, [lambda x, y: x + y <= 1.5], (0, 0), ((-1, 3),) * 2)
    m.t = pyo.Var()
    m.rows.add(m.t == m.cost.expr)
    m.cost.set_value(m.t)
    assert solved(m).iterations == 1 and values(m) == pytest.approx([-0.25, 1.75, 1.1875])


def test_a_concave_cost_leaves_its_peak_at_once():
    """Steps on the magnitude of the curvature would double x twenty times."""
    m = model(lambda x, y: (y - 0.5) ** 2 - x**2, [], (1e-6, 0.3), ((-1, 1),) * 2)
    assert solved(m).iterations <= 3 and values(m) == pytest.approx([1, 0.5])


def test_a_saddle_that_the_steps_meet_exactly_is_left_downhill():
    """Nothing moves x from 0, where the cost peaks."""
    m = model(lambda x, y: (y - 0.5) ** 2 + (x**2 - 1) ** 2, [], (0, 0.9), ((-2, 2),) * 2)
    result = solved(m)
    assert "off a saddle" in [entry.remark for entry in result.history] and not used_the_barrier(result)
    assert np.abs(values(m)) == pytest.approx([1, 0.5])


def test_a_saddle_that_only_refitted_multipliers_make_stationary_is_no_answer():
    """Hock and Schittkowski's problem 56. The box has no volume where one of the angles is 0."""
    m = pyo.ConcreteModel()
    shares = [1 / 4.2] * 3 + [5 / 7.2]
    m.angle = pyo.Var(range(4), bounds=(0, None), initialize=dict(enumerate(np.arcsin(np.sqrt(shares)).tolist())))
    m.x = x = pyo.Var(range(3), bounds=(0, None), initialize=1)
    m.sides = pyo.Constraint(range(3), rule=lambda m, i: x[i] == 4.2 * pyo.sin(m.angle[i]) ** 2)
    m.girth = pyo.Constraint(expr=x[0] + 2 * x[1] + 2 * x[2] == 7.2 * pyo.sin(m.angle[3]) ** 2)
    m.cost = pyo.Objective(expr=-x[0] * x[1] * x[2])
    assert solved(m).objective == pytest.approx(-3.456)
