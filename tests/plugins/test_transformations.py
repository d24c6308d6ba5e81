"""sp.linearize, sp.gauss and the finite-difference grid."""

import io
from math import cos, exp, pi, prod, sin, tanh

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import circle, run, solved, state_of
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

import sp_pyomo as sp


def gauss(model, **options):
    pyo.TransformationFactory("sp.gauss").apply_to(model, **options)
    return model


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
    free = sum(not v.fixed for v in m.component_data_objects(pyo.Var))
    assert free - sum(1 for _ in m.component_data_objects(pyo.Constraint, active=True)) == 2 * 20
    assert solved(m, tol=1e-11).objective == pytest.approx(tanh(2), abs=1e-12)
    assert [m.u[t].value for t in m.t] == pytest.approx([-np.sinh(2 - t) / np.cosh(2) for t in m.t], abs=1e-8)


@pytest.mark.parametrize("elements", [2, 3, 10])
def test_the_ends_do_not_restrict_a_bounded_control(elements):
    """Untied, the controls at the ends cost nothing, so that only the barrier moves them."""
    tied, loose = (gauss(regulator(-0.6), nfe=elements, ncp=3) for _ in range(2))
    loose.t_end_eq.deactivate()
    assert solved(tied).objective == pytest.approx(solved(loose).objective, abs=1e-8)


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


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize(("boundary", "wave"), [("dirichlet", sin), ("neumann", cos)])
def test_the_grid_has_order_2(boundary, wave, dimension):
    errors = []
    for cells in (6, 12):
        grid = sp.Grid(cells, boundary, dimension)
        exact = grid.sample(lambda *x: prod(wave(pi * xi) for xi in x))
        source = {node: (1 + dimension * pi**2) * exact[node] for node in exact}
        y = grid.solve(source, dict.fromkeys(exact, 1.0))
        assert max(abs(y[node] - grid.laplacian(y, node) - source[node]) for node in y) < 1e-10
        errors.append(grid.integral(lambda node, y=y, exact=exact: (y[node] - exact[node]) ** 2) ** 0.5)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.05)
