"""Profile likelihoods against closed forms and SciPy."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import solved, state_of
from scipy import optimize, stats
from sp_pyomo.models import estimation

import sp_pyomo as sp

X = np.linspace(0.1, 1, 10)
NOISE = np.random.default_rng(3).standard_normal(10)


def saturation(data, most=None):
    m = pyo.ConcreteModel()
    m.top, m.half = pyo.Var(initialize=2), pyo.Var(initialize=1, bounds=(0, most))
    m.cost = pyo.Objective(expr=sum((m.top * x / (m.half + x) - y) ** 2 for x, y in zip(X.tolist(), data.tolist())))
    return m


def least_cost(half, data):
    shape = X / (half + X)
    return data @ data - (shape @ data) ** 2 / (shape @ shape)


@pytest.mark.parametrize("absolute_sigma", [False, True])
def test_a_linear_fit_has_the_covariances_interval(absolute_sigma):
    m = pyo.ConcreteModel()
    m.p = sp.ArrayVar(2, initialize=0)
    m.cost = pyo.Objective(expr=((np.vander(X, 2) @ m.p - NOISE) ** 2).sum())
    result, settings = solved(m), {"level": 0.9, "absolute_sigma": absolute_sigma}
    before = m.p.value.copy()
    assert result.profile(m.p[0], **settings).interval == pytest.approx(result.covariance(m.p, **settings).intervals[0])
    assert (m.p.value == before).all() and not m.p.fixed.any()


def test_a_lopsided_interval(tmp_path):
    data = 2 * X / (0.5 + X) + 0.08 * NOISE
    m = saturation(data)
    result = solved(m)
    before, level = state_of(m), result.objective * (1 + stats.f.ppf(0.95, 1, 8) / 8)
    found = result.profile(m.half)
    ends = [optimize.brentq(lambda half: least_cost(half, data) - level, m.half.value, far) for far in (1e-3, 1e3)]
    assert found.interval == pytest.approx(ends, rel=1e-5) and state_of(m) == before
    np.testing.assert_allclose(found.costs, [least_cost(half, data) for half in found.values], rtol=1e-6)
    assert found.plot(tmp_path / "profile.png").axes[0].get_xlabel() == "half"


@pytest.mark.parametrize("most", [None, 50.0])
def test_an_end_that_the_data_do_not_set(most, tmp_path):
    data = 5 * X / (4 + X) + 0.03 * NOISE
    m = saturation(data, most)
    result = solved(m)
    assert least_cost(1e6, data) < result.objective * (1 + stats.f.ppf(0.95, 1, 8) / 8)
    found = result.profile("half")
    assert 0 < found.interval[0] < m.half.value < found.interval[1] == (most or np.inf)
    found.plot(tmp_path / "profile.png")


def test_parameters_that_act_together_have_no_ends():
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(initialize=1), pyo.Var(initialize=1)
    m.cost = pyo.Objective(expr=sum((m.a + m.b - y) ** 2 for y in NOISE.tolist()))
    assert solved(m).profile(m.a).interval == (-np.inf, np.inf)


def test_a_differential_equation_with_little_noise_is_nearly_linear():
    m = estimation.build()
    result = solved(m)
    assert result.profile(m.rate[0]).interval == pytest.approx(result.covariance(m.rate[0]).intervals[0], rel=3e-3)
    with pytest.raises(sp.OptionError, match="one variable"):
        result.profile(m.rate)
