"""Error bars against the textbook's formula, and against the truth that made the data."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import solved
from scipy import stats

import sp_pyomo as sp

TIMES = np.linspace(0.1, 3, 15)


def fit(curve, data, start, has_rows=True):
    m = pyo.ConcreteModel()
    m.p, m.y = pyo.Var(range(len(start)), initialize=dict(enumerate(start))), pyo.Var(range(15), initialize=1)
    m.data = pyo.Param(range(15), initialize=dict(enumerate(data.tolist())), mutable=True)
    values = [curve(m.p, t) for t in TIMES.tolist()]
    if has_rows:
        m.law = pyo.Constraint(range(15), rule=lambda m, k: m.y[k] == values[k])
    m.cost = pyo.Objective(expr=sum(((m.y if has_rows else values)[k] - m.data[k]) ** 2 for k in range(15)))
    return m


def noisy(values, seed=0):
    return values + 0.05 * np.random.default_rng(seed).standard_normal(15)


@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
@pytest.mark.parametrize("has_rows", [True, False])
def test_linear_regression(has_rows, unit):
    design, data = np.vander(TIMES, 3, increasing=True) * [1, unit, 1], noisy(1 + TIMES)
    m = fit(lambda p, t: p[0] + unit * p[1] * t + p[2] * t**2, data, [0, 0, 0], has_rows)
    result, inverse = solved(m), np.linalg.inv(design.T @ design)
    found = result.covariance(m.p, measurements=15)
    np.testing.assert_allclose(found.matrix, result.objective / 12 * inverse, rtol=1e-6)
    np.testing.assert_allclose(result.covariance(m.p[2], m.p[0]).matrix, inverse[::-2, ::-2], rtol=1e-6)
    np.testing.assert_allclose(
        found.intervals.T, stats.t.interval(0.95, 12, inverse @ design.T @ data, found.standard_errors), rtol=1e-5
    )
    assert found.correlations[0, 1] == pytest.approx(inverse[0, 1] / np.sqrt(inverse[0, 0] * inverse[1, 1]))


def test_the_intervals_of_a_nonlinear_fit_cover_the_truth():
    truth, exact = np.array([2.0, 0.8]), 2 * np.exp(-0.8 * TIMES)
    m = fit(lambda p, t: p[0] * pyo.exp(-p[1] * t), exact, [1, 1])
    solver, hits = sp.Solver(m), []
    for seed in range(200):
        m.data.store_values(dict(enumerate(noisy(exact, seed).tolist())))
        low, high = solver.solve().covariance(m.p, measurements=15).intervals.T
        hits.append((low <= truth) & (truth <= high))
    assert np.mean(hits, axis=0) == pytest.approx([0.95, 0.95], abs=0.035)


@pytest.mark.parametrize("unit", [1, 1e-5, 1e7])
@pytest.mark.parametrize("has_rows", [True, False])
@pytest.mark.parametrize("joined", [lambda a, b: a * b, lambda a, b: a + b, lambda a, b: a / b])
def test_parameters_that_act_together_are_named(joined, has_rows, unit):
    m = fit(
        lambda p, t: joined(p[0], p[1] / unit) * pyo.exp(-p[2] * t), noisy(2 * np.exp(-TIMES)), [1, unit, 2], has_rows
    )
    result = solved(m)
    with pytest.raises(sp.ModelError, match=r"do not determine 'p\[0\]', 'p\[1\]':"):
        result.covariance(m.p)


@pytest.mark.parametrize("is_row", [False, True])
def test_a_parameter_on_its_bound_is_marked(is_row):
    m = fit(lambda p, t: p[0] + p[1] * t, noisy(1 + TIMES), [0, 0])
    m.add_component("cap", pyo.Constraint(expr=m.p[1] <= 0.5)) if is_row else m.p[1].setub(0.5)
    found = solved(m).covariance(m.p)
    assert found.on_bound.tolist() == [False, True] and np.isnan(found.intervals[1]).all()
    assert found.matrix[0, 0] == pytest.approx(1 / 15) and "on its bound" in str(found)


def test_thousands_of_states_in_arrays():
    count, m = 5000, pyo.ConcreteModel()
    m.y, m.p = sp.ArrayVar(count + 1, initialize=0), sp.ArrayVar(2, initialize=0)
    m.start = pyo.Constraint(expr=m.y[0] == m.p[0])
    m.step = sp.ArrayConstraint(expr=count * (m.y[1:] - m.y[:-1]) == m.p[1])
    m.cost = pyo.Objective(expr=((m.y[::100] - np.cos(np.arange(51))) ** 2).sum())
    design = np.vander(np.linspace(0, 1, 51), 2, increasing=True)
    np.testing.assert_allclose(solved(m).covariance(m.p).matrix, np.linalg.inv(design.T @ design), rtol=1e-6)


def test_what_cannot_have_error_bars():
    m = fit(lambda p, t: p[0] + p[1] * t, noisy(TIMES), [0, 0, 0])
    result = solved(m)
    with pytest.raises(sp.ModelError, match=r"did not estimate 'p\[2\]'"):
        result.covariance(m.p)
    with pytest.raises(sp.OptionError, match="2 degrees of freedom"):
        result.covariance(m.p[0], measurements=2)
