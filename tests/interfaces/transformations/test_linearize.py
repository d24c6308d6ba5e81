"""sp.linearize."""

import io

import pyomo.environ as pyo
import pytest
from helpers import circle, run, solved, state_of

import sp_pyomo as sp


def test_linearize_move_and_revert():
    m, linearize = circle(), pyo.TransformationFactory("sp.linearize")
    m.line = pyo.Constraint(expr=m.x - m.y <= 5)
    before = state_of(m)[1]
    expected = run(m, method="sp1", damping=1, max_iter=3)
    linearize.apply_to(m)
    row = m.sp_linearization.rows["ring"]
    body = row.body
    assert (m.ring.active, m.line.active, body.polynomial_degree()) == (False, True, 1)
    assert m.sp_linearization.slope["ring", "x"].value == 2
    m.pprint(ostream=io.StringIO())
    for entry in expected.history[1:]:
        assert solved(m, method="ipopt").objective == pytest.approx(entry.objective)
        linearize.move(m)
    assert row.body is body
    assert m.sp_linearization.point["y"].value == m.y.value
    linearize.revert(m)
    assert state_of(m)[1] == before


def test_a_linearized_model_can_be_cloned():
    linearize = pyo.TransformationFactory("sp.linearize")
    original = circle()
    m = linearize.create_using(original).clone()
    m.x.value = 3
    linearize.move(m)
    assert (m.sp_linearization.slope["ring", "x"].value, original.ring.active) == (6, True)
    linearize.revert(m)
    assert solved(m).objective == pytest.approx(0.25)


def test_linearize_refuses_what_it_cannot_do():
    m, linearize = circle(), pyo.TransformationFactory("sp.linearize")
    with pytest.raises(sp.ModelError, match="not linearized"):
        linearize.move(m)
    m.bad = pyo.Constraint(expr=pyo.log(m.x - 2) <= 0)
    before = state_of(m)
    with pytest.raises(sp.ModelError, match=r"'bad' cannot be linearized: log\(-1\)"):
        linearize.apply_to(m)
    assert state_of(m) == before
    m.bad.deactivate()
    linearize.apply_to(m)
    with pytest.raises(sp.ModelError, match="linearized already"):
        linearize.apply_to(m)
    m.x.fix()
    with pytest.raises(sp.ModelError, match="Revert"):
        linearize.move(m)
