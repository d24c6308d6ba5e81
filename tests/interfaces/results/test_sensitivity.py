"""Derivatives of solutions, against closed forms and finite differences."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import circle, run, solved, state_of, with_suffixes
from sp_pyomo.models import lorenz

import sp_pyomo as sp


def assert_matches_differences(m, parameters, step=1e-5, **options):
    m = with_suffixes(m)
    sensitivity = solved(m, tol=1e-11, **options).sensitivity(*parameters)
    variables = [v for v in m.component_data_objects(pyo.Var) if not v.stale]
    rows = [row for row in m.component_data_objects(pyo.Constraint) if not row.parent_component().name.endswith("_eq")]
    for parameter in parameters:
        centre, ends = parameter.value, []
        for value in (centre + step, centre - step, centre):
            parameter.set_value(value)
            cost = solved(m, tol=1e-12).objective
            ends.append([cost, *(v.value for v in variables), *(m.dual[row] for row in rows)])
        exact = [sensitivity[component, parameter] for component in (m.cost, *variables, *rows)]
        np.testing.assert_allclose(exact, np.subtract(*ends[:2]) / (2 * step), rtol=1e-4, atol=2e-5)


def test_against_a_closed_form():
    m = circle()
    result = solved(m)
    before, sensitivity = state_of(m), result.sensitivity()
    assert [sensitivity[c, m.radius] for c in (m.x, m.y, m.cost)] == pytest.approx([0.6, 0.8, -1])
    assert state_of(m) == before


@pytest.mark.parametrize("options", [{}, {"subsolver": "ipopt"}, {"method": "ipopt-smooth"}])
@pytest.mark.parametrize("sense", [1, -1])
def test_parameters_in_every_place(sense, options):
    m = pyo.ConcreteModel()
    m.p = p = pyo.Param(range(7), mutable=True, initialize=dict(enumerate([0.7, 1.3, 0.4, 2.5, 0.6, 0.3, 1.1])))
    m.x = x = pyo.Var(range(7), initialize=0.5)
    m.given = pyo.Var(initialize=0.8)
    m.given.fix()
    x[0].setub(p[0] ** 2)
    m.scaling_factor = pyo.Suffix()
    m.scaling_factor[x[0]], m.scaling_factor[x[1]] = 10, 0.2
    cost = sum((x[i] - 1 - i / 9) ** 2 for i in range(7)) / p[1] + (1 + x[1] ** 2) ** p[3] / 20
    cost += p[2] * (abs(x[2]) + 6 * abs(x[3] - p[4] * x[4])) + 9 * p[2] * abs(x[6]) + pyo.sin(p[6] * x[0] + x[2]) / 5
    m.cost = pyo.Objective(expr=sense * cost, sense=sense)
    m.curve = pyo.Constraint(expr=x[1] * x[4] * m.given + pyo.exp(p[5] * x[0]) == p[6] + m.given)
    m.band = pyo.Constraint(expr=(-p[0], x[5] + p[5] * x[1] ** 2, pyo.sqrt(p[4])))
    m.slack = pyo.Constraint(expr=x[2] <= 9 * p[1])
    assert_matches_differences(m, [*p.values(), m.given], **options)


@pytest.mark.parametrize("bound", [None, 6])
def test_lorenz_by_its_weights_and_its_initial_state(bound):
    m = lorenz.build(stages=3, intervals=6, horizon=1, bound=bound)
    assert_matches_differences(m, [m.beta, m.c, m.x[1, 0]])


def test_indexed_components_and_names():
    m = lorenz.build(stages=2, intervals=4, horizon=0.5)
    sensitivity = solved(m).sensitivity("c", m.x[:, 0])
    assert list(sensitivity[m.u, m.c]) == list(m.u)
    assert sensitivity[m.cost, m.c] == pytest.approx(pyo.value(m.terminal_distance) / 2)
    assert (sensitivity[m.x[1, 0], m.x[1, 0]], sensitivity[m.x[1, 0], m.c]) == (1, 0)
    with pytest.raises(sp.OptionError, match="'beta' is not among"):
        sensitivity[m.cost, m.beta]


@pytest.mark.parametrize("method", ["auto", "ipopt"])
def test_a_bound_with_a_zero_multiplier_is_refused_only_where_it_matters(method):
    m = pyo.ConcreteModel()
    m.p, m.q = pyo.Param(mutable=True, initialize=0.0), pyo.Param(mutable=True, initialize=2.0)
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var()
    m.cost = pyo.Objective(expr=(m.x - m.p) ** 2 + (m.y - m.q) ** 2)
    result = solved(m, method=method)
    assert result.sensitivity(m.q)[m.y, m.q] == pytest.approx(1)
    with pytest.raises(sp.ModelError, match=r"respect to 'p'.*one-sided.*'x'"):
        result.sensitivity(m.p)


def test_what_is_not_unique_has_no_derivative():
    m = circle()
    m.a, m.b = pyo.Var(), pyo.Var()
    m.loose = pyo.Constraint(expr=m.a + m.b == m.x)
    m.twice = pyo.Constraint(expr=m.x**2 + m.y**2 == m.radius**2)
    sensitivity = solved(m).sensitivity()
    assert sensitivity[m.x, m.radius] == pytest.approx(0.6)
    for component in (m.a, m.twice):
        with pytest.raises(sp.ModelError, match="not unique"):
            sensitivity[component, m.radius]


def test_other_refusals():
    m = circle()
    m.constant = pyo.Param(initialize=1)
    with pytest.raises(sp.ModelError, match="converged"):
        run(m, max_iter=1).sensitivity()
    result = solved(m)
    for wrong in (m.constant, m.x, m.ring, "nothing"):
        with pytest.raises(sp.OptionError, match="is not"):
            result.sensitivity(wrong)
    m.radius = 1.001
    with pytest.raises(sp.ModelError, match="has changed"):
        result.sensitivity()
    m.twice = pyo.Constraint(expr=m.x**2 + m.y**2 == 1)
    m.radius = 1
    with pytest.raises(sp.ModelError, match="singular"):
        solved(m).sensitivity()
