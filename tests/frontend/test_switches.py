"""Data that switch a term off, also between solves."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import model

import sp_pyomo as sp

INF = float("inf")
# A term in x and the datum p; the p that switches it off and what is then left; and another p with its term.
TERMS = {
    "a zero base": (lambda x, p: p**x, 0, lambda x: 0, 0.5),
    "a zero under a root": (lambda x, p: pyo.sqrt(p * x), 0, lambda x: 0, 2),
    "a zero factor": (lambda x, p: p * pyo.log(x - 1), 0, lambda x: 0, -0.5),
    "a factor that is a difference": (lambda x, p: x * ((1 - p) * pyo.log(x - 1)), 1, lambda x: 0, 1.1),
    "a zero exponent": (lambda x, p: (x - 1) ** p, 0, lambda x: 1, 2),
    "a guarded division": (lambda x, p: pyo.Expr_if(p == 0, x, x / p), 0, lambda x: x, 4),
    "an infinite cap": (lambda x, p: pyo.Expr_if(x <= p, x, p), INF, lambda x: x, 9),
}


def with_term(term, target, count):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), initialize=2.0)
    m.target = pyo.Param(mutable=True, initialize=target)
    m.cost = pyo.Objective(expr=sum((x - m.target) ** 2 + term(m, x) for x in m.x.values()))
    return m


@pytest.mark.parametrize("count", [1, 400])
@pytest.mark.parametrize("name", TERMS)
def test_a_term_that_is_switched_off_and_on(name, count):
    term, off, rest, on = TERMS[name]

    def with_datum(m, x):
        if not hasattr(m, "p"):
            m.p = pyo.Param(mutable=True, initialize=off)
        return term(x, m.p)

    m = with_term(with_datum, 0, count)
    solver = sp.Solver(m, fallback=False)
    # While the term is off, the optimum lies outside its domain.
    for m.p, m.target, written in [(off, -2, rest), (on, 3, lambda x: term(x, on)), (off, -2, rest)]:
        m.x.set_values(dict.fromkeys(m.x, 2.0))
        expected = sp.solve(with_term(lambda _, x, written=written: written(x), m.target.value, 1), method="ipopt")
        result = solver.solve()
        assert result.converged, result.message
        assert result.objective / count == pytest.approx(expected.objective, abs=1e-7)


def test_an_infinite_limit_inside_a_row():
    m = model(lambda x, y: (x - 2) ** 2 + (y - 3) ** 2)
    m.slack = pyo.Param(mutable=True, initialize=INF)
    m.below = pyo.Constraint(expr=m.y <= m.x + m.slack)
    solver = sp.Solver(m)
    for m.slack, cost in [(INF, 0), (0, 0.5), (INF, 0)]:
        assert solver.solve().objective == pytest.approx(cost, abs=1e-7)
    m.slack = -INF
    with pytest.raises(sp.ModelError, match="'below' contains the Param 'slack', which is -inf"):
        solver.solve()


@pytest.mark.parametrize(("datum", "fault"), [(np.array([1, 2]), "an array"), ("3 kg", "a str"), (math.nan, "NaN")])
def test_the_message_says_what_is_wrong_with_a_datum(datum, fault):
    m = model(lambda x, y: x**2)
    m.floor = pyo.Param(mutable=True, initialize=0.5, within=pyo.Any)
    m.limit = pyo.Constraint(expr=m.x >= m.floor)
    m.floor.set_value(datum)
    with pytest.raises(sp.ModelError, match=f"'limit' contains the Param 'floor', which is {fault}"):
        sp.solve(m)
