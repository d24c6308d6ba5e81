"""pyomo.kernel, and what Pyomo's NL writer would act on."""

import pyomo.environ as pyo
import pytest
from helpers import model, solved
from pyomo import kernel
from pyomo.mpec import Complementarity, complements

import sp_pyomo as sp


@pytest.mark.parametrize("name", ["sp", "sp.ipopt"])
def test_a_kernel_model_with_data_and_duals(name):
    b = kernel.block()
    b.x = kernel.variable_list([kernel.variable(value=1, lb=0), kernel.variable(value=0.5)])
    b.radius, b.inner = kernel.parameter(1.0), kernel.block()
    b.inner.ring = kernel.constraint(b.x[0] ** 2 + b.x[1] ** 2 == b.radius**2)
    b.line = kernel.linear_constraint(variables=b.x, coefficients=[1, 1], ub=5)
    b.cost, b.dual = kernel.objective((b.x[0] - 0.9) ** 2 + (b.x[1] - 1.2) ** 2), kernel.suffix(direction=2)
    solver = pyo.SolverFactory(name)
    for radius in (1.0, 0.5):
        b.radius.value = radius
        pyo.assert_optimal_termination(solver.solve(b))
        assert (b.x[0].value, b.dual[b.inner.ring]) == pytest.approx((0.6 * radius, 1 - 1.5 / radius))


def test_integers_and_ordered_sets_of_a_kernel_model_are_refused():
    b = kernel.block()
    b.count = kernel.variable(domain=kernel.Integers)
    b.cost = kernel.objective(b.count**2)
    with pytest.raises(sp.ModelError, match="'count'"):
        sp.solve(b)
    b.choice = kernel.sos1([b.count])
    with pytest.raises(sp.ModelError, match="'choice'"):
        sp.solve(b)


def complementary(transformation):
    m = model(lambda x, y: (x - 2) ** 2 + (y - 1) ** 2, start=(1, 0.1))
    m.either = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    pyo.TransformationFactory(transformation).apply_to(m)
    return m


@pytest.mark.parametrize("transformation", ["mpec.nl", "mpec.standard_form"])
def test_a_complementarity_in_another_solvers_form_is_refused(transformation):
    with pytest.raises(sp.ModelError, match=r"'either'.*mpec\.simple_nonlinear"):
        sp.solve(complementary(transformation))


def test_the_form_that_the_message_advises_is_solved():
    """It has two local minima."""
    solved(m := complementary("mpec.simple_nonlinear"))
    assert (m.x.value, m.y.value) in (pytest.approx((2, 0), abs=1e-6), pytest.approx((0, 1), abs=1e-6))


def test_ordered_sets_in_a_suffix_are_refused():
    m = model(lambda x, y: (x - 2) ** 2 + (y - 1) ** 2)
    m.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.sosno[m.x] = m.sosno[m.y] = 1
    with pytest.raises(sp.ModelError, match="'sosno'"):
        sp.solve(m)
