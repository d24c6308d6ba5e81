"""What is compiled grows in proportion to the model, and compiling can be stopped."""

import itertools
import signal

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from benchmarks import patterns
from helpers import solved, state_of, values

import sp_pyomo as sp
from sp_pyomo.frontend.compile import compiled
from sp_pyomo.frontend.compile.compiled import CompiledModel
from sp_pyomo.frontend.expressions import shapes
from sp_pyomo.nlp.functions import derivatives
from sp_pyomo.nlp.optimality import status


def size_of(m, monkeypatch):
    """The entries of the derivatives, and the operations that evaluate them."""
    nodes, formula = {}, derivatives.Derivatives._formula

    def counting(shape, order):
        nodes[shape, order] = shape._count * casadi.n_nodes(found := formula(shape, order))
        return found

    monkeypatch.setattr(derivatives.Derivatives, "_formula", counting)
    problem = CompiledModel(m).problem
    x = np.full(problem.n, 0.5)
    problem.value(x), problem.constraints.values(x)
    return (
        problem.constraints.jacobian(x).nnz
        + problem.lagrangian_hessian(x, np.ones(problem.m)).nnz
        + sum(nodes.values())
    )


@pytest.mark.parametrize("pattern", patterns.PATTERNS)
def test_four_times_the_size_is_four_times_the_work(pattern, monkeypatch):
    size = min(patterns.PATTERNS[pattern], 1000) // 2
    small, large = (size_of(pattern(n), monkeypatch) for n in (size, 4 * size))
    assert large < 4.5 * small


def test_functions_of_a_sum_of_100_000_variables():
    n = 100_000
    assert solved(patterns.squared_mean(n)).objective == pytest.approx(n / (n + 1), rel=1e-7)
    assert solved(patterns.norm_of_all(n)).objective == pytest.approx(n**0.5 - 0.25, rel=1e-7)


def test_a_dense_fit_against_numpy():
    m = patterns.dense_fit(400)
    solved(m)
    expected = np.linalg.lstsq(np.random.default_rng(0).normal(size=(400, 200)), np.ones(400), rcond=None)[0]
    np.testing.assert_allclose(values(m), expected, atol=1e-8)


def test_a_shared_recursion_against_its_closed_form():
    n = 200
    decay = 0.9 - 1 / n
    weights = decay ** np.arange(n) / n
    miss = decay**n + weights.sum()
    assert solved(patterns.shared_recursion(n)).objective == pytest.approx(miss**2 / (weights @ weights))


@pytest.mark.parametrize("x", [3.0, -0.5, -1.75])
@pytest.mark.parametrize("order", [1, -1])
def test_a_deep_table_of_branches_has_the_derivatives_of_the_one_it_takes(x, order):
    m = pyo.ConcreteModel()
    m.x, m.cap = pyo.Var(initialize=x), pyo.Param(mutable=True, initialize=float("inf"))
    table = pyo.Expr_if(m.x <= m.cap, m.x**4, m.cap)
    for k in range(1, 60):  # the outermost tests come first, and fail
        test, branch = (m.x <= -k, pyo.sqrt(-k - m.x) + 1)
        table = pyo.Expr_if(test, branch, table**1.0) if order > 0 else pyo.Expr_if(m.x > -k, table, branch)
    m.cost = pyo.Objective(expr=table)
    problem, at = CompiledModel(m).problem, np.array([x])
    gap = -1 - x
    expected = (gap**0.5 + 1, -0.5 * gap**-0.5, -0.25 * gap**-1.5) if gap > 0 else (x**4, 4 * x**3, 12 * x**2)
    assert (problem.value(at), problem.gradient(at)[0], problem.cost_hessian(at)[0, 0]) == pytest.approx(expected)


def test_a_term_that_is_too_dense_is_refused_by_name(monkeypatch):
    monkeypatch.setattr(compiled, "LARGEST_HESSIAN", 1e4)
    m, y = pyo.ConcreteModel(), 0.0
    m.u = pyo.Var(range(200), initialize=0.1)
    for u in m.u.values():
        y = pyo.sin(y + u)
    m.shot = pyo.Constraint(expr=y == 0)
    with pytest.raises(sp.ModelError, match="'shot' has a term in too many variables"):
        sp.solve(m)


def test_the_time_limit_ends_compiling(monkeypatch):
    monkeypatch.setattr(status, "COMPILE_GRACE", 0.0)
    m = patterns.chained_powers(50)
    before = state_of(m)
    result = sp.solve(m, time_limit=0)
    result.load()
    assert (result.status, result.history, state_of(m)) == ("time limit", [], before)
    assert "still being compiled" in result.message


def test_an_interrupt_that_a_library_swallows_still_ends_compiling(monkeypatch):
    calls, apply = itertools.count(), shapes.apply

    def swallowing(*arguments):
        try:
            if next(calls) == 5:
                signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            pass
        return apply(*arguments)

    monkeypatch.setattr(shapes, "apply", swallowing)
    with pytest.raises(KeyboardInterrupt):
        sp.solve(patterns.chained_powers(50))
    assert next(calls) < 10


def test_walks_that_were_given_up_do_not_make_an_expression_look_shared(monkeypatch):
    """Each kind of row is told from the others only after the Expression that they all use has been walked."""
    m, kinds = pyo.ConcreteModel(), [pyo.sin, pyo.cos, pyo.exp, pyo.tanh, pyo.atan]
    m.x = pyo.Var(range(20), range(3))
    m.shared = pyo.Expression(range(20), rule=lambda m, k: sum(pyo.sin(j * m.x[k, 0]) for j in range(2, 20)))
    m.rows = pyo.Constraint(
        range(20),
        range(len(kinds)),
        range(2),
        rule=lambda m, k, i, j: m.shared[k] * (m.x[k, 1] * kinds[i](m.x[k, 2] ** (2 + j))) <= 1,
    )
    groups = []
    monkeypatch.setattr(shapes, "merged", lambda found: groups.extend(found) or found)
    CompiledModel(m)
    assert [len(group.slots) for group in groups] == [20] * 10
