"""sp.gauss: its order, and that nothing it adds restricts the user's problem."""

from math import cos, exp, sin, tanh

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import solved
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.util.check_units import assert_units_consistent

import sp_pyomo as sp


def gauss(model, **options):
    pyo.TransformationFactory("sp.gauss").apply_to(model, **options)
    return model


def regulator(bound=None):
    """Minimise ∫₀² x² + u² with x' = u and x(0) = 1. Without the bound the optimal cost is tanh 2."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 2))
    m.x, m.u, m.square = pyo.Var(m.t), pyo.Var(m.t, bounds=(bound, None)), pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.algebra = pyo.Constraint(m.t, rule=lambda m, t: m.square[t] == m.u[t] ** 2)
    m.x[0].fix(1)
    m.integral = Integral(m.t, rule=lambda m, t: m.x[t] ** 2 + m.square[t])
    m.cost = pyo.Objective(rule=lambda m: m.integral)
    return m


@pytest.mark.parametrize("stages", [1, 2, 3])
def test_gauss_has_order_2s(stages):
    errors = [abs(solved(gauss(regulator(), nfe=n, ncp=stages), tol=1e-11).objective - tanh(2)) for n in (4, 8)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2 * stages, abs=0.25)


def test_twenty_stages_are_accurate_and_every_control_is_determined():
    m = gauss(regulator(), nfe=2, ncp=20)
    assert solved(m, tol=1e-11).objective == pytest.approx(tanh(2), abs=1e-12)
    assert [m.u[t].value for t in m.t] == pytest.approx([-np.sinh(2 - t) / np.cosh(2) for t in m.t], abs=1e-8)


@pytest.mark.parametrize("elements", [2, 3, 10])
def test_the_ends_do_not_restrict_a_bounded_control(elements, pounce):
    """The outside solver knows nothing of the ends, and leaves them loose."""
    ours, loose = (gauss(regulator(-0.6), nfe=elements, ncp=3) for _ in range(2))
    pounce.solve(loose)
    assert solved(ours).objective == pytest.approx(loose.cost(), abs=1e-6)


def test_gauss_with_given_points_a_time_dependent_source_and_a_second_domain():
    m = pyo.ConcreteModel()
    m.t, m.s = ContinuousSet(initialize=[0, 0.3, 1]), ContinuousSet(bounds=(0, 1))
    m.y = pyo.Var(m.s, m.t)
    m.dy = DerivativeVar(m.y, wrt=m.t)
    m.ode = pyo.Constraint(m.s, m.t, rule=lambda m, s, t: m.dy[s, t] == s * exp(t))
    m.start = pyo.Constraint(m.s, rule=lambda m, s: m.y[s, 0] == s)
    m.mean = Integral(m.s, m.t, wrt=m.t, rule=lambda m, s, t: m.y[s, t])
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, wrt=m.s, nfe=2)
    solved(gauss(m, wrt=m.t, nfe=4, ncp=5))
    assert 0.3 in m.t.get_finite_elements()
    assert (m.y[0.5, 1].value, pyo.value(m.mean[1])) == pytest.approx((exp(1) / 2, exp(1) - 1), abs=1e-9)


def test_gauss_refuses_what_it_cannot_do():
    m = regulator()
    for options in ({"ncp": 21}, {"nfe": 0}, {"stages": 3}, {"wrt": m.x}):
        with pytest.raises(sp.OptionError, match=next(iter(options))):
            gauss(m, **options)
    m.acceleration = DerivativeVar(m.x, wrt=(m.t, m.t))
    with pytest.raises(sp.ModelError, match="'acceleration' is a higher derivative"):
        gauss(m)
    assert len(m.t) == 2
    with pytest.raises(sp.ModelError, match="discretized already"):
        gauss(gauss(regulator()))


@pytest.mark.parametrize("stages", [1, 3])
def test_a_state_reached_through_a_reference(stages):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 2))
    m.b = pyo.Block(m.t, rule=lambda b, t: b.add_component("x", pyo.Var(initialize=1)))
    m.x = pyo.Reference(m.b[:].x)
    m.u, m.dx = pyo.Var(m.t), DerivativeVar(m.x, wrt=m.t)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.start = pyo.Constraint(expr=m.x[0] == 1)
    m.integral = Integral(m.t, rule=lambda m, t: m.x[t] ** 2 + m.u[t] ** 2)
    m.cost = pyo.Objective(expr=m.integral)
    expected = solved(gauss(regulator(), nfe=4, ncp=stages)).objective
    assert solved(gauss(m, nfe=4, ncp=stages)).objective == pytest.approx(expected, abs=1e-8)


def test_a_control_that_is_later_fixed_bounded_or_given_a_law():
    m = gauss(regulator(), nfe=8, ncp=4)
    solver = sp.Solver(m, fallback=False)
    assert solver.solve().objective == pytest.approx(tanh(2))
    m.u.setlb(-0.8)
    assert solver.solve().objective == pytest.approx(solved(gauss(regulator(-0.8), nfe=8, ncp=4)).objective)
    m.u.setlb(None)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.u[t] == -m.x[t])
    assert solver.solve().objective == pytest.approx(1 - exp(-4))
    m.law.deactivate()
    for t in m.t:
        m.u[t].fix(sin(3 * t))
    assert solver.solve().converged
    assert m.x[2].value == pytest.approx(1 + (1 - cos(6)) / 3)


def test_a_limit_on_the_control_as_a_row_is_as_its_bound():
    m = gauss(regulator(), nfe=3, ncp=3)
    m.limit = pyo.Constraint(m.t, rule=lambda m, t: m.u[t] >= -0.6)
    assert solved(m).objective == pytest.approx(solved(gauss(regulator(-0.6), nfe=3, ncp=3)).objective, abs=1e-7)


def test_an_edited_objective_keeps_its_edit():
    """With the terminal weight 1 the Riccati equation is at rest, so the cost is x(0)²."""
    m = regulator()
    m.cost.expr = m.cost.expr + m.x[2] ** 2
    assert solved(gauss(m, nfe=4, ncp=4)).objective == pytest.approx(1)


@pytest.mark.parametrize("order", ["ts", "st", "both"])
def test_two_sets_in_any_order(order):
    """y = t + s solves y_t + y_s = 2."""
    m = pyo.ConcreteModel()
    m.t, m.s = ContinuousSet(bounds=(0, 1)), ContinuousSet(bounds=(0, 1))
    m.y = pyo.Var(m.t, m.s, initialize=0)
    m.yt, m.ys = DerivativeVar(m.y, wrt=m.t), DerivativeVar(m.y, wrt=m.s)
    m.pde = pyo.Constraint(m.t, m.s, rule=lambda m, t, s: m.yt[t, s] + m.ys[t, s] == 2 if t * s else m.y[t, s] == t + s)
    for name in "" if order == "both" else order:
        if name == "t":
            gauss(m, wrt=m.t, nfe=2, ncp=2)
        else:
            pyo.TransformationFactory("dae.finite_difference").apply_to(m, wrt=m.s, nfe=3)
    if order == "both":
        gauss(m, nfe=2, ncp=2)
    solved(m)
    t, s = m.t.at(-2), m.s.at(-2)
    assert m.y[t, s].value == pytest.approx(t + s)


def test_units_stay_consistent():
    m, units = pyo.ConcreteModel(), pyo.units
    m.t = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t, units=units.m)
    m.v = DerivativeVar(m.x, units=units.m / units.s)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.v[t] == -m.x[t] / units.s)
    m.x[0].fix(1)
    assert_units_consistent(gauss(m, nfe=4, ncp=3))
    solved(m)
    assert m.x[1].value == pytest.approx(exp(-1))


def test_a_control_that_is_reduced_to_a_constant():
    """With one constant u the cost is 2 + 4u + 14u²/3, whose minimum is 8/7."""
    m, scheme = regulator(), pyo.TransformationFactory("sp.gauss")
    scheme.apply_to(m, nfe=1, ncp=3)
    scheme.reduce_collocation_points(m, var=m.u, ncp=1, contset=m.t)
    assert solved(m).objective == pytest.approx(8 / 7)
    assert [u.value for u in m.u.values()] == pytest.approx([-3 / 7] * 5)
    with pytest.raises(sp.ModelError, match="reduced already"):
        scheme.reduce_collocation_points(m, var=m.u, ncp=1, contset=m.t)


@pytest.mark.parametrize(("scheme", "is_stale"), [("dae.collocation", True), ("sp.gauss", False)])
def test_an_integral_that_pyomo_leaves_undiscretized_is_named(scheme, is_stale, caplog):
    m = pyo.ConcreteModel()
    b = m.unit = pyo.Block()
    b.t = ContinuousSet(bounds=(0, 1))
    b.x, b.u = pyo.Var(b.t, initialize=1), pyo.Var(b.t, initialize=0)
    b.dx = DerivativeVar(b.x)
    b.ode = pyo.Constraint(b.t, rule=lambda b, t: b.dx[t] == b.u[t])
    b.x[0].fix(1)
    b.effort = Integral(b.t, rule=lambda b, t: b.x[t] ** 2 + b.u[t] ** 2)
    m.cost = pyo.Objective(rule=lambda m: m.unit.effort)
    pyo.TransformationFactory(scheme).apply_to(m, nfe=8, ncp=3)
    cost = solved(m).objective
    assert ("Integral 'unit.effort'" in caplog.text) == is_stale == (cost != pytest.approx(tanh(1)))
