"""Pyomo's transformations and walkers keep the meaning of a model with arrays, or are refused."""

import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import solved
from pyomo import dae, gdp
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr, fbbt
from pyomo.core import expr as walkers
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.core.expr.compare import compare_expressions
from pyomo.repn import generate_standard_repn
from pyomo.repn.linear import LinearRepnVisitor
from pyomo.util.calc_var_value import calculate_variable_from_constraint
from pyomo.util.check_units import assert_units_consistent
from pyomo.util.subsystems import TemporarySubsystemManager, create_subsystem_block

import sp_pyomo as sp

EXPAND = pyo.TransformationFactory("sp.expand")
FLOOR = np.array([1.0, 2, 3])


def floored():
    """y = FLOOR and x = 1, at the cost 15."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=2, bounds=(1, 9)), sp.ArrayVar(3, initialize=0, bounds=(-9, 9))
    m.rows = sp.ArrayConstraint(expr=m.y >= m.x * FLOOR)
    m.cost = pyo.Objective(expr=(m.y**2).sum() + m.x)
    return m


@pytest.mark.parametrize("name", [name for name in pyo.TransformationFactory if not name.startswith("sp.")])
def test_every_transformation(name):
    m = floored()
    m.t = dae.ContinuousSet(initialize=[0, 0.5, 1])
    try:
        tool = pyo.TransformationFactory(name)
        other = tool.create_using(m) if hasattr(tool, "create_using") else tool.apply_to(m)
    except sp.ModelError as error:
        assert "sp.expand" in str(error)
    else:
        assert solved(other).objective == pytest.approx(15)
    assert solved(m).objective == pytest.approx(15)


def test_a_disjunct_with_arrays_needs_the_expansion():
    m = floored()
    m.high = gdp.Disjunct()
    m.high.rows = sp.ArrayConstraint(expr=m.y >= 4)
    m.low = gdp.Disjunct()
    m.choice = gdp.Disjunction(expr=[m.high, m.low])
    with pytest.raises(sp.ModelError, match=r"'high\.rows'.*sp\.expand"):
        pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=100)
    EXPAND.apply_to(m)
    pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=100)
    m.high.indicator_var.fix(True)
    m.low.indicator_var.fix(False)
    assert solved(m).objective == pytest.approx(49)


BLIND = {
    "reverse": lambda m: differentiate(m.cost.expr, wrt=m.x),
    "symbolic": lambda m: differentiate(m.cost.expr, wrt=m.x, mode="reverse_symbolic"),
    "standard": lambda m: generate_standard_repn(m.cost.expr),
    "standard row": lambda m: generate_standard_repn(m.rows.body),
    "linear": lambda m: LinearRepnVisitor({}).walk_expression(m.cost.expr),
    "degree": lambda m: m.cost.expr.polynomial_degree(),
    "fbbt": fbbt,
    "bounds": lambda m: compute_bounds_on_expr(m.y.sum()),
    "units": assert_units_consistent,
    "rewritten row": lambda m: m.rows.set_value(m.rows.body - m.x <= 0),
    "moved row": lambda m: (m.add_component("c", pyo.Constraint(expr=m.rows.body <= 1)), sp.solve(m)),
    "array for a number": lambda m: walkers.replace_expressions(m.cost.expr, {id(m.y): 1.0}),
}


@pytest.mark.parametrize("name", BLIND)
def test_a_walker_that_would_miss_the_arrays_is_refused(name):
    with pytest.raises(sp.ModelError, match=r"sp\.expand"):
        BLIND[name](floored())


def test_walkers_that_collect_and_replace():
    m = floored()
    m.p, m.z = pyo.Param(initialize=2, mutable=True), pyo.Var(initialize=2, bounds=(2, 3))
    inside = ((m.y + m.x * m.p) ** 2).sum()
    assert {v.name for v in walkers.identify_variables(inside)} == {"x", "y"}
    assert [p.name for p in walkers.identify_mutable_parameters(inside)] == ["p"]
    assert pyo.value(walkers.replace_expressions(1 + inside, {id(m.x): 5})) == 301
    for own in (m.rows, m.cost):
        own.set_value(walkers.replace_expressions(own.expr, {id(m.x): m.z}))
    assert solved(m).objective == pytest.approx(58)
    assert compare_expressions(m.y[0] + 1, m.y[0] + 1) and not compare_expressions(m.y[0] + 1, m.y[1] + 1)
    m.total = pyo.Constraint(expr=(m.x * m.y).sum() == 36)
    calculate_variable_from_constraint(m.x, m.total)
    assert m.x.value == pytest.approx(3)


def test_references():
    def unit(b, k):
        b.y = sp.ArrayVar(3, initialize=0)
        b.c = sp.ArrayConstraint(expr=b.y == k * FLOOR)

    m = pyo.ConcreteModel()
    m.b = pyo.Block([1, 2], rule=unit)
    m.rows, m.arrays = pyo.Reference(m.b[:].c), pyo.Reference(m.b[:].y)
    m.row, m.array = pyo.Reference(m.b[1].c), pyo.Reference(m.b[1].y)
    for each in (m.clone(), m):
        solved(each)
        np.testing.assert_allclose([each.array.value, each.arrays[2].value], [FLOOR, 2 * FLOOR])
    m.row.deactivate()
    assert not m.b[1].c.active


def test_a_subsystem_holds_its_inputs():
    m = floored()
    m.u = sp.ArrayVar(3, initialize=FLOOR)
    m.link = sp.ArrayConstraint(expr=m.y == 2 * m.u)
    block = create_subsystem_block([m.link], [m.y])
    with TemporarySubsystemManager(to_fix=list(block.input_vars.values())):
        solved(block)
    np.testing.assert_allclose(m.y.value, 2 * FLOOR)
    assert not m.u.fixed.any()


def test_the_clone_of_a_block_shares_the_arrays_outside_it():
    m = floored()
    m.b = pyo.Block()
    m.b.rows = sp.ArrayConstraint(expr=m.y >= 4)
    m.twin = m.b.clone()
    m.b.deactivate()
    assert solved(m).objective == pytest.approx(49)


def test_revert_refuses_what_arrays_cannot_hold():
    m = floored()
    old = m.y[1:]
    EXPAND.apply_to(m)
    m.late = pyo.Constraint(expr=old.sum() >= 9)
    with pytest.raises(sp.ModelError, match=r"before 'sp\.expand'"):
        sp.solve(m)
    m.rows[0].set_value(m.y[0] >= 5)
    with pytest.raises(sp.ModelError, match=r"'rows\[0\]' was rewritten"):
        EXPAND.revert(m)
    assert m.y.ctype is pyo.Var


def test_data_on_one_side_gives_the_duals_and_sensitivities_of_params():
    m = pyo.ConcreteModel()
    m.x, m.y, m.p = pyo.Var(initialize=3), sp.ArrayVar(2, initialize=3), sp.ArrayParam(np.ones(2))
    m.q, m.dual = pyo.Param(initialize=1, mutable=True), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.row = pyo.Constraint(expr=m.x >= (m.q * m.p).mean() ** 3)
    m.rows = sp.ArrayConstraint(expr=m.y >= 2 * m.p[0] - 1)
    m.cost = pyo.Objective(expr=m.x**2 + (m.y**2).sum())
    slopes = solved(m).sensitivity()
    np.testing.assert_allclose([m.dual[m.row], *m.rows.dual], 2)
    np.testing.assert_allclose([*slopes[m.x, m.p], slopes[m.x, m.q], *slopes[m.y, m.p[0]]], [1.5, 1.5, 3, 2, 2])


UNTOUCHED = """
import pyomo.environ as pyo
from pyomo.core.expr import ndarray, relational_expr
def parts():
    compare = relational_expr._le_dispatcher.default_factory
    return compare, ndarray.NumericNDArray.__array_ufunc__, pyo.Transformation.apply_to
before = parts()
import sp_pyomo as sp
from sp_pyomo.models import lorenz
assert sp.solve(lorenz.build()).converged and parts() == before
sp.ArrayVar(1)
assert not set(parts()) & set(before)
"""


def test_pyomo_is_untouched_until_the_first_array():
    subprocess.run([sys.executable, "-c", UNTOUCHED], check=True)
