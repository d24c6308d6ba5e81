"""The models without a published optimum: against direct Ipopt, and against orders and conservation laws."""

from math import dist, exp, pi, sin

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import run, solved
from sp_pyomo.models import (
    burgers,
    coefficient,
    deconvolution,
    inverse_medium,
    moving_actuator,
    navier_stokes,
    subsurface,
    topology,
)

import sp_pyomo as sp

CASES = {
    "burgers robin": lambda: burgers.build(20, 20, sigma0=-0.1, sigma1=0.1),
    "coefficient cubic": lambda: coefficient.build("cubic"),
    "coefficient cubic 100": lambda: coefficient.build("cubic", n=16, fidelity=100),
    "inverse_medium": inverse_medium.build,
    "deconvolution": deconvolution.build,
    "moving_actuator": moving_actuator.build,
    "sine-Gordon": lambda: moving_actuator.build(6, 30, sine_gordon=5),
    "cavity": lambda: navier_stokes.build(n=8, steps=8),
    "step": lambda: navier_stokes.build("step", "vorticity", n=8, steps=8),
}


@pytest.mark.parametrize("case", CASES)
def test_defaults_reach_direct_ipopts_cost_or_better(case):
    m = CASES[case]()
    ours, direct = run(m), run(m, method="ipopt-smooth")
    assert ours.converged and direct.converged
    assert ours.objective <= direct.objective * (1 + 1e-6)


@pytest.mark.parametrize("nonlinearity", ["abs", "exp"])
def test_hard_coefficient_problems_converge_to_a_sparse_control(nonlinearity):
    m = coefficient.build(nonlinearity)
    solved(m)
    assert max(abs(row.body() - row.ub) for row in m.state.values()) < 1e-5
    assert 0 < sum(u.value == 0 for u in m.u.values()) < len(m.u)


@pytest.mark.parametrize(("controlled", "cost"), [(True, 0.0415578), (False, 0.0862974)])
def test_burgers_costs(controlled, cost):
    assert solved(burgers.build(controlled=controlled)).objective == pytest.approx(cost, abs=5e-8)


def test_burgers_mass_changes_by_its_boundary_fluxes():
    m = burgers.build(20, 10)
    solved(m)
    y = np.reshape([v.value for v in m.y.values()], (10, 21))
    mass = (y[:, 1:] + y[:, :-1]).sum(axis=1) / 40
    flux = [m.v[k].value - m.u[k].value for k in m.steps] + (y[:, 0] ** 2 - y[:, -1] ** 2) / 2
    np.testing.assert_allclose(10 * np.diff(mass), flux[1:], atol=1e-7)


def test_coefficients_state_equation_is_of_second_order():
    def state(n):
        m = coefficient.build(n=n)
        m.u.fix()
        solved(m)
        return np.array([m.y[n * i // 8, n * j // 8].value for i in range(1, 8) for j in range(1, 8)])

    a, b, c = map(state, (16, 32, 64))
    assert np.linalg.norm(a - b) / np.linalg.norm(b - c) == pytest.approx(4, rel=0.1)


def test_the_inclusion_is_found():
    m = inverse_medium.build()
    solved(m)
    grid, u = sp.Grid(20, "neumann"), m.u.extract_values()
    centre = np.average([grid.position(p) for p in u], axis=0, weights=list(u.values()))
    assert dist(centre, inverse_medium.CENTRE) < 0.03
    assert grid.integral(u.get) == pytest.approx(inverse_medium.ABSORPTION * pi * inverse_medium.RADIUS**2, rel=0.1)


def test_deconvolution_is_nearer_the_signal_than_the_data():
    m = deconvolution.build()
    solved(m)
    truth = np.array([deconvolution.signal((i + 0.5) / 200) for i in m.cells])
    recovered, observed = [u.value for u in m.u.values()], list(m.observed.values())
    assert np.abs(recovered - truth).sum() < 0.6 * np.abs(observed - truth).sum()


def test_the_string_keeps_its_energy_without_damping():
    m = moving_actuator.build(5, 20, strength=0, moving=False)
    solved(m)
    energy = [sum((i * pi * m.a[k, i].value) ** 2 + m.b[k, i].value ** 2 for i in m.modes) for k in m.times]
    assert energy == pytest.approx([energy[0]] * 21, rel=1e-9)


def test_the_dampers_closed_form_against_quadrature():
    m, x = moving_actuator.build(3, 4), np.linspace(0, 1, 2001)
    for k in (1, 2):
        m.b[k, 3].value = 1.0
    integrand = [10 * exp(-500 * (s - 0.3) ** 2) * 2 * sin(pi * s) * sin(3 * pi * s) for s in x]
    assert m.state[2, 1].body() == pytest.approx(sum(integrand) / 2000, rel=1e-8)


def test_a_moving_actuator_beats_a_fixed_one():
    assert solved(moving_actuator.build()).objective < 0.7 * solved(moving_actuator.build(moving=False)).objective


def test_the_flow_is_controlled_and_free_of_divergence_in_every_cell():
    m, free = navier_stokes.build(n=8, steps=8), navier_stokes.build(n=8, steps=8)
    free.v.fix()
    assert solved(m).objective < 0.8 * solved(free).objective
    assert max(abs(pyo.value(row.body)) for row in m.mass.values()) < 1e-8  # the deactivated rows too


def test_the_flow_is_of_second_order_in_time():
    def final(steps):
        m = navier_stokes.build(n=6, steps=steps)
        m.v.fix()
        solved(m)
        return np.array([u.value for u in m.u[steps, :, :, :]])

    a, b, c = map(final, (8, 16, 32))
    assert np.linalg.norm(a - b) / np.linalg.norm(b - c) == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize(("kind", "n"), [("heat", 24), ("cantilever", 12)])
def test_a_design_stays_feasible_and_ends_at_a_minimum_that_ipopt_confirms(kind, n):
    m = topology.build(kind, n)
    result = solved(m)
    costs = [entry.objective for entry in result.history[1:]]
    assert min(costs) > 0 and result.iterations < 100 and result.subsolver == "reduced-cg"
    near = {"mu_init": 1e-9, "bound_push": 1e-9, "bound_frac": 1e-9, "obj_scaling_factor": 1 / result.objective}
    assert run(m, method="ipopt", ipopt_options=near).objective == pytest.approx(result.objective, rel=1e-3)


def test_the_subsurface_inversion_agrees_with_ipopt_and_takes_as_many_steps_on_a_finer_mesh():
    assert solved(subsurface.build(16)).objective == pytest.approx(run(subsurface.build(16), method="ipopt").objective)
    coarse, fine = (solved(subsurface.build(n)) for n in (64, 128))
    assert fine.iterations <= 1.3 * coarse.iterations and fine.inner_iterations <= 1.5 * coarse.inner_iterations
