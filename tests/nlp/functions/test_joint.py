"""The joint pass over a small function's terms, against Pyomo's own derivatives, as points and data change."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.calculus.derivatives import differentiate

from sp_pyomo.frontend.compile.compiled import CompiledModel
from sp_pyomo.nlp.functions import joint, nested

N = 6


def chain():
    """A repeated shape, a first step that has data in the place of a state, and a long sum inside a term."""
    m = pyo.ConcreteModel()
    m.x, m.u = pyo.Var(range(N + 1), initialize=0.5), pyo.Var(range(30), initialize=0.3)
    m.gain, m.power = pyo.Param(mutable=True, initialize=2.0), pyo.Param(mutable=True, initialize=1.5)
    m.x[0].fix()
    m.step = pyo.Constraint(
        range(N), rule=lambda m, k: m.x[k + 1] == m.gain * pyo.sin(m.x[k] * m.u[k]) + m.u[k] ** m.power
    )
    m.total = pyo.Constraint(expr=m.x[N] * pyo.log(sum(u**2 for u in m.u.values())) <= 9)
    m.cost = pyo.Objective(expr=sum(pyo.exp(x) for x in m.x.values()))
    return m


def assert_exact(m, compiled, x):
    for variable, value in zip(compiled.columns, x):
        variable.value = value
    problem, bodies = compiled.problem, [row.body for row in compiled.constraints]
    slopes = [differentiate(body, wrt_list=compiled.columns, mode="reverse_symbolic") for body in bodies]
    np.testing.assert_allclose(problem.constraints.values(x), [pyo.value(body) for body in bodies], atol=1e-13)
    np.testing.assert_allclose(
        problem.constraints.jacobian(x).toarray(), [list(map(pyo.value, s)) for s in slopes], atol=1e-13
    )
    prices = np.arange(1.0, len(bodies) + 1)
    gradient = [sum(price * row[j] for price, row in zip(prices.tolist(), slopes)) for j in range(len(x))]
    hessian = [differentiate(entry + 0.0 * m.u[0], wrt_list=compiled.columns) for entry in gradient]
    np.testing.assert_allclose(problem.lagrangian_hessian(x, prices, 0.0).toarray(), hessian, atol=1e-11)


@pytest.mark.parametrize("few_products", [0, nested.FEW_PRODUCTS])
@pytest.mark.parametrize("light", [0, joint.LIGHT])
def test_nothing_is_left_over_from_an_earlier_point_or_earlier_data(light, few_products, monkeypatch):
    monkeypatch.setattr(joint, "LIGHT", light)
    monkeypatch.setattr(nested, "FEW_PRODUCTS", few_products)
    m = chain()
    compiled = CompiledModel(m)
    first, second, third = np.random.default_rng(0).uniform(0.2, 1, (3, compiled.problem.n))
    assert_exact(m, compiled, first)
    for datum, value in ((m.x[0], 0.9), (m.gain, -1.0), (m.power, 2.5), (m.gain, 0.0)):
        datum.value = value
        compiled.refresh()
        assert_exact(m, compiled, first)
    for x in (second, third, first):  # as in a line search, which asks for no slopes
        compiled.problem.constraints.values(x)
    m.x[0].value, m.gain.value = 0.1, 3.0
    compiled.refresh()
    for x in (third, second, second):
        assert_exact(m, compiled, x)


def test_a_term_that_fails_spoils_its_own_row_alone():
    m = chain()
    compiled = CompiledModel(m)
    x = compiled.values()
    bad = np.where([variable is m.u[3] for variable in compiled.columns], -1.0, x)
    with np.errstate(all="ignore"):
        assert np.flatnonzero(np.isnan(compiled.problem.constraints.values(bad))).tolist() == [3]
    assert_exact(m, compiled, x)
