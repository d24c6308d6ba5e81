"""Error bars against the textbook's formula, and against the truth that made the data."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import solved
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy import optimize, sparse, stats
from sp_pyomo.models import estimation

import sp_pyomo as sp

TIMES = np.linspace(0.1, 3, 15)


def fit(curve, data, start, has_rows=True):
    m = pyo.ConcreteModel()
    m.p, m.y = pyo.Var(range(len(start)), initialize=dict(enumerate(start))), pyo.Var(range(15), initialize=1)
    m.data = pyo.Param(range(15), initialize=dict(enumerate(data.tolist())), mutable=True)
    values = [curve(m.p, t) for t in TIMES.tolist()]
    if has_rows:
        m.law = pyo.Constraint(range(15), rule=lambda m, k: m.y[k] == values[k])
    m.cost = pyo.Objective(expr=sum(((m.y if has_rows else values)[k] - m.data[k]) ** 2 for k in range(15)))
    return m


def noisy(values, seed=0):
    return values + 0.05 * np.random.default_rng(seed).standard_normal(15)


@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
@pytest.mark.parametrize("has_rows", [True, False])
def test_linear_regression(has_rows, unit):
    design, data = np.vander(TIMES, 3, increasing=True) * [1, unit, 1], noisy(1 + TIMES)
    m = fit(lambda p, t: p[0] + unit * p[1] * t + p[2] * t**2, data, [0, 0, 0], has_rows)
    result, inverse = solved(m), np.linalg.inv(design.T @ design)
    found = result.covariance(m.p)
    np.testing.assert_allclose(found.matrix, result.objective / 12 * inverse, rtol=1e-6)
    np.testing.assert_allclose(
        result.covariance(m.p[2], m.p[0], absolute_sigma=True).matrix, inverse[::-2, ::-2], rtol=1e-6
    )
    np.testing.assert_allclose(
        found.intervals.T, stats.t.interval(0.95, 12, inverse @ design.T @ data, found.standard_errors), rtol=1e-5
    )
    assert found.correlations[0, 1] == pytest.approx(inverse[0, 1] / np.sqrt(inverse[0, 0] * inverse[1, 1]))


def test_the_intervals_of_a_nonlinear_fit_cover_the_truth():
    truth, exact = np.array([2.0, 0.8]), 2 * np.exp(-0.8 * TIMES)
    m = fit(lambda p, t: p[0] * pyo.exp(-p[1] * t), exact, [1, 1])
    solver, hits = sp.Solver(m), []
    for seed in range(200):
        m.data.store_values(dict(enumerate(noisy(exact, seed).tolist())))
        low, high = solver.solve().covariance(m.p).intervals.T
        hits.append((low <= truth) & (truth <= high))
    assert np.mean(hits, axis=0) == pytest.approx([0.95, 0.95], abs=0.035)


@pytest.mark.parametrize("unit", [1, 1e-5, 1e7])
@pytest.mark.parametrize("has_rows", [True, False])
@pytest.mark.parametrize("joined", [lambda a, b: a * b, lambda a, b: a + b, lambda a, b: a / b])
def test_parameters_that_act_together_are_named(joined, has_rows, unit):
    m = fit(
        lambda p, t: joined(p[0], p[1] / unit) * pyo.exp(-p[2] * t), noisy(2 * np.exp(-TIMES)), [1, unit, 2], has_rows
    )
    result = solved(m)
    with pytest.raises(sp.ModelError, match=r"do not determine 'p\[0\]', 'p\[1\]':"):
        result.covariance(m.p)


@pytest.mark.parametrize("is_row", [False, True])
def test_a_parameter_on_its_bound_is_marked(is_row):
    m = fit(lambda p, t: p[0] + p[1] * t, noisy(1 + TIMES), [0, 0])
    m.add_component("cap", pyo.Constraint(expr=m.p[1] <= 0.5)) if is_row else m.p[1].setub(0.5)
    found = solved(m).covariance(m.p, absolute_sigma=True)
    assert found.on_bound.tolist() == [False, True] and np.isnan(found.intervals[1]).all()
    assert found.matrix[0, 0] == pytest.approx(1 / 15) and "on its bound" in str(found)


def test_thousands_of_states_in_arrays():
    count, m = 5000, pyo.ConcreteModel()
    m.y, m.p = sp.ArrayVar(count + 1, initialize=0), sp.ArrayVar(2, initialize=0)
    m.start = pyo.Constraint(expr=m.y[0] == m.p[0])
    m.step = sp.ArrayConstraint(expr=count * (m.y[1:] - m.y[:-1]) == m.p[1])
    m.cost = pyo.Objective(expr=((m.y[::100] - np.cos(np.arange(51))) ** 2).sum())
    design = np.vander(np.linspace(0, 1, 51), 2, increasing=True)
    found = solved(m).covariance(m.p, absolute_sigma=True)
    np.testing.assert_allclose(found.matrix, np.linalg.inv(design.T @ design), rtol=1e-6)


def test_what_cannot_have_error_bars():
    m = fit(lambda p, t: p[0] + p[1] * t, noisy(TIMES), [0, 0, 0])
    result = solved(m)
    with pytest.raises(sp.ModelError, match=r"did not estimate 'p\[2\]'"):
        result.covariance(m.p)
    with pytest.raises(sp.OptionError, match="2 degrees of freedom"):
        result.covariance(m.p[0], measurements=2)


FORMS = {
    "powers": lambda r, w: sum(a * e**2 for a, e in zip(w, r)),
    "products": lambda r, w: 3 * sum(a * e * e for a, e in zip(w, r)) - 40,
    "quotients": lambda r, w: sum((e / a**-0.5) ** 2 for a, e in zip(w, r)) / 7 + 1,
    "array": lambda r, w: (w * r**2).mean(),
    "norm": lambda r, w: np.linalg.norm(np.sqrt(w) * r) ** 2 / 2,
    "form": lambda r, w: r @ (sparse.diags_array(w) @ r),
}


@pytest.mark.parametrize("seed", range(18))
def test_generated_explicit_fits_against_scipy(seed):
    rng = np.random.default_rng(seed)
    form, units = list(FORMS)[seed % len(FORMS)], 10.0 ** rng.choice([-6, 0, 5], 3)
    truth, sigma = np.array([2.0, 0.8, 0.5]) * units, rng.uniform(0.01, 0.05, 15)

    def curve(t, a, k, c, exp=np.exp):
        return a / units[0] * exp(-k / units[1] * t) + c / units[2]

    data = curve(TIMES, *truth) + sigma * rng.standard_normal(15)
    m = pyo.ConcreteModel()
    if seed % len(FORMS) < 3:
        m.p = pyo.Var(range(3), initialize=dict(enumerate(1.2 * truth)), bounds=(0, None) if seed % 2 else None)
    else:
        m.p = sp.ArrayVar(3, initialize=1.2 * truth, bounds=(0, None) if seed % 2 else None)
    if m.p.ctype is not pyo.Var:
        residuals = curve(TIMES, *m.p) - data
    else:
        residuals = [curve(t, *m.p.values(), pyo.exp) - y for t, y in zip(TIMES.tolist(), data.tolist())]
    sense = rng.choice([-1, 1])
    m.cost = pyo.Objective(expr=sense * FORMS[form](residuals, sigma**-2), sense=int(sense))
    estimates, matrix = optimize.curve_fit(lambda t, *p: curve(t, *p * units), TIMES, data, truth / units, sigma)
    found = solved(m).covariance(m.p, level=0.9)
    np.testing.assert_allclose(found.estimates, estimates * units, rtol=1e-5)
    np.testing.assert_allclose(found.matrix, matrix * np.outer(units, units), rtol=1e-4)
    np.testing.assert_allclose(found.intervals.T, stats.t.interval(0.9, 12, found.estimates, found.standard_errors))


def chain(times, rates):
    """A → B → C."""
    first, second = rates
    a = np.exp(-first * times)
    return np.array([a, first / (second - first) * (a - np.exp(-second * times))])


@pytest.mark.parametrize("seed", range(8))
def test_generated_kinetics_against_scipy(seed):
    """With redundant balances, concentrations that decay to their bound, and any unit of amount."""
    rng = np.random.default_rng(seed)
    times, rates = np.array([0.1, 0.2, 0.4, 0.8, 1.5, 3, 6, 10]), rng.uniform([3, 0.3], [5, 0.6])
    unit, data = 10.0 ** rng.choice([-6, 0, 4]), chain(times, rates) + 0.01 * rng.standard_normal((2, 8))
    m = pyo.ConcreteModel()
    m.t, m.k = ContinuousSet(initialize=[0, *times.tolist()]), pyo.Var([0, 1], initialize={0: 3, 1: 0.5}, bounds=(0, 9))
    m.c = pyo.Var(range(3), m.t, initialize=0.3 * unit, bounds=(0, None) if seed % 2 else None)
    m.dc = DerivativeVar(m.c, wrt=m.t)

    def flow(i, t):
        return m.k[i] * m.c[i, t] if i in (0, 1) else 0

    m.law = pyo.Constraint(range(3), m.t, rule=lambda m, i, t: m.dc[i, t] == flow(i - 1, t) - flow(i, t))
    if seed % 4 > 1:
        m.balance = pyo.Constraint(m.t, rule=lambda m, t: sum(m.c[:, t]) == unit if t else pyo.Constraint.Skip)
    for i in range(3):
        m.c[i, 0].fix(unit * (i == 0))
    m.cost = pyo.Objective(expr=sum((m.c[i, t] - unit * y) ** 2 for i in (0, 1) for t, y in zip(times, data[i])))
    m.peak = pyo.Expression(expr=pyo.log(m.k[0] / m.k[1]) / (m.k[0] - m.k[1]))
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=60, ncp=3)
    estimates, matrix = optimize.curve_fit(lambda t, *k: chain(t, k).ravel(), times, data.ravel(), rates)
    found = solved(m).covariance(m.k, m.peak, m.c[1, :])

    def quantities(k):
        return np.array([*k, np.log(k[0] / k[1]) / (k[0] - k[1]), *unit * chain(np.array(list(m.t)), k)[1]])

    slopes = optimize.approx_fprime(estimates, quantities, 1e-7)
    assert found.degrees_of_freedom == 14 and found.standard_errors[3] == 0
    np.testing.assert_allclose(found.standard_errors, np.sqrt(np.diag(slopes @ matrix @ slopes.T)), rtol=5e-3)


@pytest.mark.parametrize(("origin", "span", "degree"), [(1995, 30, 2), (1.7e9, 86400, 1), (0, 1e-6, 3), (1e4, 100, 2)])
@pytest.mark.parametrize("has_rows", [True, False])
def test_a_regression_is_exact_wherever_its_zero_lies(origin, span, degree, has_rows):
    data, m = noisy(1 + TIMES**2), pyo.ConcreteModel()
    x = origin + span * TIMES / 3
    m.p, m.y = sp.ArrayVar(degree + 1, initialize=0), sp.ArrayVar(15, initialize=0)
    fitted = np.vander(x, degree + 1) @ m.p
    if has_rows:
        m.law = sp.ArrayConstraint(expr=m.y == fitted)
    m.cost = pyo.Objective(expr=(((m.y if has_rows else fitted) - data) ** 2).sum())
    found = solved(m).covariance(m.p[0])
    estimates, matrix = np.polyfit(x - x.mean(), data, degree, cov=True)
    np.testing.assert_allclose([*found.estimates, *found.standard_errors], [estimates[0], matrix[0, 0] ** 0.5], 1e-6)


def test_correlated_measurements():
    m, data = pyo.ConcreteModel(), noisy(1 + TIMES)
    design, weights = np.vander(TIMES, 2), np.linalg.inv(0.6 ** np.abs(np.subtract.outer(range(15), range(15))))
    m.p = sp.ArrayVar(2, initialize=0)
    miss = design @ m.p - data
    m.cost = pyo.Objective(expr=miss @ weights @ miss)
    result = solved(m)
    expected = result.objective / 13 * np.linalg.inv(design.T @ weights @ design)
    np.testing.assert_allclose(result.covariance(m.p).matrix, expected)


def test_another_cost_is_refused_unless_it_is_chi_squared():
    counts, m = [3, 7, 4, 6], pyo.ConcreteModel()
    m.rate = pyo.Var(initialize=1, bounds=(0.01, None))
    m.cost = pyo.Objective(expr=2 * sum(m.rate - count * pyo.log(m.rate) for count in counts))
    result = solved(m)
    assert result.covariance(m.rate, absolute_sigma=True).standard_errors == pytest.approx((5 / 4) ** 0.5)
    with pytest.raises(sp.ModelError, match="no sum of squared residuals"):
        result.covariance(m.rate, measurements=4)
    m.cost.expr = sum(abs(m.rate - count) for count in counts[:3])
    with pytest.raises(sp.ModelError, match=r"abs.* is no square"):
        solved(m).covariance(m.rate, absolute_sigma=True)


@pytest.mark.parametrize("kind", ["few data", "all data", "estimated", "bounded", "redundant", "undetermined"])
def test_a_whole_field_against_the_dense_inverse(kind):
    rng, laplacian, count = np.random.default_rng(0), sp.Grid(31).laplacian_matrix(), 900
    seen = rng.choice(count, 40, replace=False) if kind in ("few data", "undetermined") else np.arange(count)
    forward = np.linalg.inv(-laplacian.toarray())
    data = (forward @ np.full(count, 10.0))[seen] + 0.01 * rng.standard_normal(len(seen))
    m = pyo.ConcreteModel()
    m.y, m.u = sp.ArrayVar(count, initialize=0), sp.ArrayVar(count, initialize=0)
    m.state = sp.ArrayConstraint(expr=-laplacian @ m.y == m.u)
    if kind == "redundant":
        m.again = sp.ArrayConstraint(expr=(-laplacian @ m.y)[::9] == m.u[::9])
    m.u[:30].setlb(20 if kind == "bounded" else None)
    prior = 0 if kind == "undetermined" else 0.01
    m.cost = pyo.Objective(expr=(((m.y[seen] - data) / 0.01) ** 2).sum() + (prior * m.u**2).sum())
    result, is_absolute = solved(m), kind not in ("estimated", "redundant")
    if kind == "undetermined":
        with pytest.raises(sp.ModelError, match=r"do not determine 'u\[0\]'"):
            result.covariance(m.u, absolute_sigma=True)
        return
    found = result.covariance(m.u, m.y, m.y.mean(), absolute_sigma=is_absolute)
    free = np.flatnonzero(m.u.value > m.u.lb + 1e-6)
    slopes = np.vstack([np.eye(count), forward, forward.mean(axis=0)])[:, free]
    inverse = np.linalg.inv(1e4 * forward[seen][:, free].T @ forward[seen][:, free] + prior * np.eye(len(free)))
    expected = slopes @ inverse @ slopes.T * (1 if is_absolute else result.objective / count)
    assert found.on_bound.sum() == count - len(free) and (kind != "bounded" or found.on_bound.any())
    np.testing.assert_allclose(np.nan_to_num(found.standard_errors), np.sqrt(expected.diagonal()), rtol=1e-4)
    np.testing.assert_allclose(found.matrix[-1, count:], expected[-1, count:], rtol=1e-4)


def test_a_band_is_drawn_from_the_intervals(tmp_path):
    m = estimation.build()
    m.total = pyo.Expression(m.t, rule=lambda m, t: m.count[0, t] + m.count[1, t])
    result = solved(m)
    errors = result.covariance(m.total, level=0.99)
    (axes,) = result.plot_variables(m.total, band=errors, file=tmp_path / "band.png").axes
    outline = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert (outline.min(), outline.max()) == pytest.approx((errors.intervals.min(), errors.intervals.max()))
    assert len(result.plot_variables(band=True, file=tmp_path / "all.png").axes[1].collections) == 2
