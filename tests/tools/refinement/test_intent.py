"""The refined problem is the one that the builder states, or the builder is refused."""

from math import tanh

import numpy as np
import pyomo.environ as pyo
import pytest
from benchmarks import closed_forms as forms
from pyomo import dae

import sp_pyomo as sp


def refined(edit, **options):
    def build():
        m = forms.regulator()
        edit(m)
        return m

    return sp.refine(build, progress=False, **options)


def test_a_bound_on_a_whole_control_holds_at_new_points():
    def declared():
        m = forms.system(2, [1], lambda m, t: [m.u[t]], (-0.3, None))
        return forms.minimising(m, lambda m, t: m.x[0, t] ** 2 + m.u[t] ** 2)

    truth = sp.refine(declared, progress=False).objective
    assert refined(lambda m: m.u.setlb(-0.3)).objective == pytest.approx(truth, rel=2e-6) and truth > 1.1 * tanh(2)


def test_a_fixed_control_is_fixed_at_new_points():
    assert refined(lambda m: m.u.fix(-0.5)).objective == pytest.approx(2 / 3 + 0.5, rel=1e-6)


def halve(m):
    m.cost.expr *= 0.5
    m.cost.expr += 1


def test_a_cost_that_is_edited_in_place_keeps_its_integral():
    assert refined(halve).objective == pytest.approx(1 + tanh(2) / 2, rel=1e-6)
    m = forms.regulator()
    halve(m)
    pyo.TransformationFactory("sp.gauss").apply_to(m, nfe=8, ncp=4)
    assert sp.solve(m).objective == pytest.approx(1 + tanh(2) / 2, rel=1e-6)


def looped(m):
    m.limits = pyo.ConstraintList()
    for t in m.t:
        m.limits.add(m.u[t] >= -0.3)


def summed(m):
    m.cost.expr = sum(m.x[0, t] ** 2 + m.u[t] ** 2 for t in m.t)


@pytest.mark.parametrize(("edit", "text"), [(looped, "'limits'.*rule="), (summed, "'cost'.*Integral")])
def test_what_holds_at_the_first_points_only_is_refused(edit, text):
    with pytest.raises(sp.ModelError, match=text):
        refined(edit)


def test_finish_holds_a_control():
    def hold(m):
        m.held = pyo.Constraint(list(m.t)[1:], rule=lambda m, t: m.u[t] == m.u[0])

    answer = refined(lambda m: None, finish=hold, elements=3)
    assert answer.converged and answer.objective == pytest.approx(8 / 7, rel=1e-6) and len(answer.mesh) == 4


def test_a_constraint_named_like_the_schemes_is_checked():
    def edit(m):
        m.y = pyo.Var(m.t, initialize=0)
        m.y_disc_eq = pyo.Constraint(m.t, rule=lambda m, t: m.y[t] == pyo.sin(40 * m.x[0, t]))

    answer, times = refined(edit), np.linspace(0, 2, 101)
    assert answer.at("y", times) == pytest.approx(np.sin(40 * np.cosh(2 - times) / np.cosh(2)), abs=1e-3)


def test_arrays_and_other_sets_are_carried_along():
    def edit(m):
        m.s = dae.ContinuousSet(bounds=(0, 1))
        m.z = pyo.Var(m.s, initialize=1)
        m.dz = dae.DerivativeVar(m.z)
        m.decay = pyo.Constraint(m.s, rule=lambda m, s: m.dz[s] == -m.z[s])
        m.z[0].fix()
        pyo.TransformationFactory("sp.gauss").apply_to(m, wrt=m.s, nfe=4, ncp=4)
        m.a = sp.ArrayVar(2, initialize=0)
        m.cost.expr += ((m.a - 2) ** 2).sum() + m.z[1]

    answer = refined(edit)
    assert answer.objective == pytest.approx(tanh(2) + np.exp(-1), rel=1e-6) and list(answer.meshes) == ["t"]
    assert answer.model.a.value == pytest.approx(2)


@pytest.mark.parametrize(("variable", "times", "text"), [("duration", 0, "no variable"), ("u", [3], "must lie in 't'")])
def test_at_refuses_what_it_cannot_give(variable, times, text):
    with pytest.raises(sp.OptionError, match=text):
        refined(lambda m: None).at(variable, times)
