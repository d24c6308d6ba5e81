"""Whenever the status is optimal, an integrator or a closed form confirms the accuracy."""

from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from benchmarks import closed_forms as forms
from scipy.integrate import solve_ivp
from sp_pyomo.models import ascent

import sp_pyomo as sp


def refined(build, accuracy=1e-6, **options):
    answer = sp.refine(build, accuracy, **{"progress": False, "fallback": False} | options)
    assert answer.converged, answer.message
    return answer


def simulation_error(answer, rates):
    """Of the states, relative to their largest values, under the answer's control."""
    m, gaps, sizes = answer.model, [], []
    x = answer.at(m.x, [0.0]).reshape(-1)
    for start, end in pairwise(answer.mesh):
        times, last = np.linspace(start, end, 7), end - 1e-9 * (end - start)

        def slope(t, x, last=last):
            return rates(t, x, answer.at(m.u, min(t, last)))

        path = solve_ivp(
            slope, (start, end), x, "DOP853", times, rtol=1e-11, atol=1e-20, first_step=(end - start) / 9
        ).y
        x = path[:, -1]
        gaps.append(np.abs(path - answer.at(m.x, times)).max(axis=1))
        sizes.append(np.abs(path).max(axis=1))
    return (np.max(gaps, axis=0) / np.max(sizes, axis=0)).max()


@pytest.mark.parametrize("seed", range(8))
def test_generated_oscillators_follow_their_control(seed):
    random = np.random.default_rng(seed)
    stiffness, damping, cubic, pace, limit, horizon = random.uniform(
        [1, 0.1, 0, 1, 0.2, 2], [20, 2, 3, 6, 2, 8]
    ).tolist()
    accuracy, price = (10 ** random.uniform([-7, -2], [-4, 0])).tolist()

    def rates(t, x, u):
        return [x[1], u + float(np.sin(pace * t)) - stiffness * x[0] - damping * x[1] - cubic * x[0] ** 3]

    def build():
        m = forms.system(horizon, [1, 0.5], lambda m, t: rates(t, [m.x[0, t], m.x[1, t]], m.u[t]), (-limit, limit))
        return forms.minimising(m, lambda m, t: m.x[0, t] ** 2 + price * m.u[t] ** 2)

    assert simulation_error(refined(build, accuracy), rates) <= 3 * accuracy


@pytest.mark.parametrize(("start", "accuracy"), [(1e-9, 1e-3), (1e-9, 1e-6), (1e-5, 1e-4)])
def test_growth_from_a_small_seed(start, accuracy):
    def build():
        m = forms.system(25, [start], lambda m, t: [m.x[0, t] * (1 - m.x[0, t])])
        return forms.minimising(m, lambda m, t: (m.u[t] - 1) ** 2 + 1)

    answer, times = refined(build, accuracy, fallback=True), np.linspace(0, 25, 501)
    truth = 1 / (1 + (1 / start - 1) * np.exp(-times))
    assert np.abs(answer.at(answer.model.x[0, :], times) - truth).max() <= 3 * accuracy


@pytest.mark.parametrize("seed", range(5))
def test_a_short_dose_is_seen_anywhere(seed):
    start, length = np.random.default_rng(seed).uniform([0.01, 0.0011], [0.98, 0.01]).tolist()

    def build():
        m = forms.system(1, [0], lambda m, t: [m.u[t] + (start < t < start + length) / length])
        forms.minimising(m, lambda m, t: m.u[t] ** 2)
        m.cost.expr += m.x[0, 1] ** 2
        return m

    assert refined(build).objective == pytest.approx(0.5, rel=3e-6)


def test_a_state_limit_holds_between_the_points():
    answer = refined(forms.state_limit, 1e-5)
    assert answer.at(answer.model.x[0, :], np.linspace(0, 1, 5001)).max() <= (1 + 3e-5) / 9


def test_catalyst_mixing_has_a_smooth_singular_arc():
    def rates(t, x, u):
        return [u * (10 * x[1] - x[0]), u * (x[0] - 10 * x[1]) - (1 - u) * x[1]]

    def build():
        m = forms.system(1, [1, 0], lambda m, t: rates(t, [m.x[0, t], m.x[1, t]], m.u[t]), (0, 1))
        m.cost = pyo.Objective(expr=m.x[0, 1] + m.x[1, 1] - 1)
        return m

    answer = refined(build)
    assert answer.objective == pytest.approx(-0.0480556859, rel=1e-6)
    assert answer.at(answer.model.u, np.linspace(0.2, 0.65, 200)) == pytest.approx(0.22714, abs=2e-3)
    assert simulation_error(answer, rates) <= 3e-6


def test_goddards_rocket():
    def rates(m, t):
        height, speed, mass = (m.x[i, t] for i in m.states)
        push = (m.u[t] - 310 * speed**2 * pyo.exp(-500 * (height - 1))) / mass
        return [m.duration * rate for rate in (speed, push - 1 / height**2, -2 * m.u[t])]

    def build():
        m = forms.system(1, [1, 0, 1], rates, (0, 3.5))
        m.above = pyo.Constraint(m.t, rule=lambda m, t: m.x[0, t] >= 1)
        m.x[2, 1].fix(0.6)
        m.duration.value = 0.2
        m.cost = pyo.Objective(expr=m.x[0, 1], sense=pyo.maximize)
        return m

    answer = refined(build)
    thrust = answer.at(answer.model.u, np.linspace(0.15, 0.3, 100))
    assert answer.objective == pytest.approx(1.0128369, rel=1e-6) and 2 < thrust.min() < thrust.max() < 2.8


def test_a_very_long_horizon():
    assert refined(lambda: forms.stiff_start(1e5)).objective == pytest.approx(forms.OPTIMA[forms.stiff_start], rel=1e-6)


def test_the_ascent_reaches_its_published_mass_with_a_mesh_for_each_phase():
    answer = refined(lambda: ascent.build(0), 1e-5, elements={"phase[0].t": 4, "phase[3].t": 6})
    assert answer.objective == pytest.approx(7529.71, abs=0.01) and len(answer.meshes) == 4
    assert 261 + answer.model.phase[3].duration.value == pytest.approx(924.14, abs=0.01)
    with pytest.raises(sp.ModelError, match="4 phases"):
        _ = answer.mesh


@pytest.mark.parametrize("as_bound", [True, False])
def test_a_speed_limit_is_no_singular_arc(as_bound):
    def build():
        m = forms.least_time(1.0)
        m.limit = pyo.Constraint(m.t, rule=lambda m, t: m.x[1, t] <= 0.4)
        return m

    def bound(m):
        m.limit.deactivate()
        m.x[1, :].setub(0.4)

    assert refined(build, finish=bound if as_bound else None).objective == pytest.approx(2.9, rel=3e-6)
