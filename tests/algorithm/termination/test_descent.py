"""`optimal` is no saddle, lies above no feasible point that was seen, and violates no limit however huge."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import model, run, solved
from scipy import optimize

import sp_pyomo as sp


def test_a_fit_without_start_values_leaves_its_saddle():
    times, data = np.array([1.0, 2, 4, 8]), np.array([7.87, 12.64, 17.29, 19.63])
    m = model(lambda a, b: sum((a * (1 - pyo.exp(-b * t)) - y) ** 2 for t, y in zip(times, data)))
    solved(m)
    expected = optimize.curve_fit(lambda t, a, b: a * (1 - np.exp(-b * t)), times, data, [10, 1])[0]
    assert [m.x.value, m.y.value] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("count", [3, 3000])
def test_a_saddle_on_curved_constraints(count):
    """Each point starts on top of its circle."""
    m = pyo.ConcreteModel()
    m.x, m.y = sp.ArrayVar(count, initialize=0), sp.ArrayVar(count, initialize=-1)
    m.y[1] = 1
    m.circles = sp.ArrayConstraint(expr=m.x**2 + m.y**2 == 1)
    m.cost = pyo.Objective(expr=m.y.sum())
    assert solved(m).objective == pytest.approx(-count)


def test_a_good_start_near_an_idle_bound_stays():
    def dip(f, centre, width, depth):
        return 1 - depth / (1 + ((f - centre) / width) ** 2)

    f = 5 + 5e-5 * np.linspace(-5, 5, 61)
    m = pyo.ConcreteModel()
    m.p = sp.ArrayVar(3, initialize=[5.000025, 1e-4, 0.5], bounds=([-np.inf, 0, -np.inf], None))
    m.cost = pyo.Objective(expr=((dip(f, *m.p) - dip(f, 5, 5e-5, 0.7)) ** 2).sum())
    first, result = pyo.value(m.cost), solved(m)
    assert result.history[0].objective == pytest.approx(first) and result.objective < 1e-6


@pytest.mark.parametrize("seed", range(10))
def test_no_optimum_lies_above_a_feasible_start(seed):
    """A narrow well at the bound, which any push leaves for a wide and shallow one."""
    rng = np.random.default_rng(seed)
    width, far = 10 ** rng.uniform(-5, -3), rng.uniform(0.5, 3)
    m = model(
        lambda x, y: 1 - pyo.exp(-((x / width) ** 2)) + 0.05 * (x - far) ** 2 + (y - x) ** 2,
        start=(0, rng.uniform(-0.1, 0.1)),
        bounds=((0, None), (None, None)),
    )
    first = pyo.value(m.cost)
    assert solved(m).objective <= first


@pytest.mark.parametrize("is_row", [False, True])
def test_a_huge_limit_holds(is_row):
    rows, bounds = ([lambda x, y: x <= 6e19], (0, None)) if is_row else ([], (0, 6e19))
    m = model(lambda x, y: (x / 1e20 - 1) ** 2, rows, (1e19, 0), (bounds, (None, None)))
    direct = run(m, method="ipopt")
    assert solved(m).objective == pytest.approx(0.16)
    assert not direct.converged or direct.objective > 0.16 - 1e-6
