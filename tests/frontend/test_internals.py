"""Pyomo's private attributes against its public interface. A failure here means that a new Pyomo has changed them."""

import ast
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo import dae
from pyomo.core.expr import SymbolMap
from pyomo.mpec import Complementarity, complements
from pyomo.opt import SolverResults

import sp_pyomo
from sp_pyomo.frontend.expressions import internals


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.p = pyo.Param([1], mutable=True, initialize=2.5)
    m.x = pyo.Var([3, 1, 2], initialize={1: 1.5, 2: 2.5}, bounds=(-1, m.p[1]))
    m.x[1].fix()
    m.x[2].domain = pyo.UnitInterval
    m.rows = pyo.Constraint([1, 2], rule=lambda m, i: m.x[i] * m.x[3] <= i)
    m.rows[2].deactivate()
    return m


def test_variables(m):
    variables = list(m.x.values())
    assert sorted(v.name for v in internals.stored_members(m.x)) == ["x[1]", "x[2]", "x[3]"]
    assert list(map(internals.stored_value, variables)) == [v.value for v in variables]
    assert internals.fixed_flags(variables).tolist() == [v.fixed for v in variables]
    assert list(zip(*internals.bounds_of(variables))) == [v.bounds for v in variables]
    assert internals.numbers([m.x[1], m.p[1], 2 * m.p[1], 3]).tolist() == [1.5, 2.5, 5, 3]
    assert len(internals.domain_members(variables)) == 2
    lower, upper, domains = internals.stored_limits(variables)
    assert lower == [-1] * 3 and all(each is m.p[1] for each in upper) and domains == [v.domain for v in variables]


def test_writing_values(m):
    for variable in m.x.values():
        variable.stale = True
    internals.put_value(m.x[2], 0.25)
    internals.load_values([m.x[1], m.x[3]], [7.0, 8.0])
    assert [(v.value, v.stale) for v in m.x.values()] == [(8.0, False), (1.5, True), (0.25, True)]


def test_rows_and_expressions(m):
    rows = list(m.rows.values())
    assert list(map(internals.is_active, rows)) == [True, False]
    assert all(ours is row.expr for ours, row in zip(internals.relations_of(rows), rows))
    product = rows[0].body
    assert internals.apply_operation(product, [2, 3]) == 6
    if internals.has_binary_operands(product):
        assert all(side(product) is operand for side, operand in zip(internals.binary_operands, product.args))
    shorter = product + m.x[2] ** 2
    longer = shorter + m.x[3] ** 2
    assert internals.operand_store(shorter) is internals.operand_store(longer)
    assert all(ours is operand for ours, operand in zip(internals.operand_store(longer), longer.args, strict=True))
    assert [internals.operand_count(each) for each in (shorter, longer)] == [shorter.nargs(), longer.nargs()]
    m.f = pyo.ExternalFunction(abs)
    assert internals.called_function(m.f(m.x[2])) is m.f


@pytest.mark.parametrize("transformation", ["mpec.nl", "mpec.standard_form"])
def test_the_marks_of_a_complementarity(m, transformation):
    m.either = Complementarity(expr=complements(m.x[3] >= 0, m.x[2] >= 0))
    pyo.TransformationFactory(transformation).apply_to(m)
    assert internals.is_complementarity(m.either.c) and not internals.is_complementarity(m.rows)


def test_pyomo_dae():
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(initialize=[0, 0.5, 1])
    m.y = pyo.Var(["a"], m.t, initialize=3)
    m.dy = dae.DerivativeVar(m.y)
    m.area = dae.Integral(m.t, rule=lambda m, t: t * m.y["a", t])
    assert internals.index_place(m.y, m.t) == 1
    assert internals.integrand_of(m.area)(m, 0.5)() == 1.5
    assert internals.rule_of(m.area)(m, None)() == m.area()
    internals.set_rule(m.area, lambda m: 4)
    assert internals.rule_of(m.area)(m, None) == 4
    pyo.TransformationFactory("dae.finite_difference").apply_to(theirs := m.clone())
    internals.note_reclassified(m, m.dy)
    assert {name for name in vars(m) if "reclassified" in name} <= vars(theirs).keys()
    internals.set_finite_elements(m.t, [0, 1])
    assert m.t.get_finite_elements() == [0, 1]


def test_results_and_factories(m):
    results, symbols = SolverResults(), SymbolMap()
    symbols.addSymbol(m.x[3], "v")
    results.solution.add().variable["v"] = {"Value": 0.5}
    internals.attach_symbols(results, symbols)
    m.solutions.load_from(results)
    assert m.x[3].value == 0.5
    assert internals.options_in("tol=1e-6 sb=yes") == {"tol": 1e-6, "sb": "yes"}
    classes, descriptions = internals.registered(pyo.SolverFactory)
    assert (classes["sp"], descriptions["sp"]) == (pyo.SolverFactory.get_class("sp"), pyo.SolverFactory.doc("sp"))


def test_no_other_module_reads_a_private_attribute_of_pyomos():
    """Any private name on another object than `self` must be one that the package itself defines."""
    files = [
        file for file in Path(sp_pyomo.__file__).parent.rglob("*.py") if file.name not in ("internals.py", "hooks.py")
    ]
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))]
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.attr for node in attributes if isinstance(node.ctx, ast.Store)} | {"_replace"}  # of named tuples
    own |= {getattr(node, "name", None) or getattr(node, "id", None) for node in nodes}
    private = {node.attr for node in attributes if node.attr.startswith("_") and not node.attr.startswith("__")}
    assert private - own == {"_exit", "_getframe"}  # of os and sys
