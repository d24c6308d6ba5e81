"""Neither the units of variables, rows and cost nor their order changes the verdict or the solution."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import run, solved
from scipy import optimize

SIZE = 6
UNITS = [1e-6, 1e-2, 1.0, 1e4, 1e9]


def convex(rng):
    """A strictly convex program with bounds, a ball, a ranged row and an equation."""
    target, a, b = (rng.uniform(-2, 2, SIZE).tolist() for _ in range(3))

    def functions(x):
        cost = sum((v - t) ** 2 + pyo.exp(v / 2) for v, t in zip(x, target))
        linear = [sum(weight * v for weight, v in zip(row, x)) for row in (a, b)]
        return cost, [(None, sum(v**2 for v in x), 3.0), (-0.5, linear[0], 0.25), (0.3, linear[1], 0.3)]

    return functions, [(-0.8, 1.0)] * 3 + [(None, None)] * 3, rng.uniform(-0.7, 0.7, SIZE)


def control(rng):
    """Three steps of a monotone equation, from a start of zeros."""
    target = rng.uniform(0.5, 2, 3).tolist()

    def functions(x):
        y, u = [0.2, *x[:3]], x[3:]
        cost = sum((y[k + 1] - target[k]) ** 2 + u[k] ** 2 / 2 for k in range(3))
        return cost, [(0.0, y[k + 1] + y[k + 1] ** 3 / 9 - y[k] - u[k], 0.0) for k in range(3)]

    return functions, [(None, 1.2)] * 3 + [(-0.6, 0.6)] * 3, np.zeros(SIZE)


def square(rng):
    sources = rng.uniform(0.5, 2, SIZE).tolist()

    def functions(x):
        return None, [(s, 3 * x[k] + pyo.log(x[k]) - x[k - 1], s) for k, s in enumerate(sources)]

    return functions, [(1e-9, None)] * SIZE, np.full(SIZE, 3.0)


def infeasible(rng):
    """A ball, and a plane that misses it."""
    functions, bounds, start = convex(rng)

    def apart(x):
        cost, rows = functions(x)
        return cost, [rows[0], (4.5, sum(x), None)]

    return apart, bounds, start


def disguised(kind, seed, disguise):
    """The model, and a function that gives its variables in their first units and order."""
    functions, bounds, start = kind(np.random.default_rng(seed))
    rng = np.random.default_rng([seed, disguise])
    units = (rng.choice(UNITS, SIZE) if disguise else np.ones(SIZE)).tolist()
    order = (rng.permutation(SIZE) if disguise else np.arange(SIZE)).tolist()
    m = pyo.ConcreteModel()
    m.z = pyo.Var(
        order,
        initialize=lambda m, j: float(start[j]) * units[j],
        bounds=lambda m, j: tuple(limit and limit * units[j] for limit in bounds[j]),
    )
    x = [m.z[j] / units[j] for j in range(SIZE)]
    cost, rows = functions(x)
    m.rows = pyo.ConstraintList()
    for i in rng.permutation(len(rows)) if disguise else range(len(rows)):
        factor = float(rng.choice(UNITS[:-1])) if disguise else 1.0
        m.rows.add(tuple(None if part is None else factor * part for part in rows[i]))
    if cost is not None:
        m.cost = pyo.Objective(expr=(float(rng.choice(UNITS)) if disguise else 1.0) * cost)
    return m, lambda: [pyo.value(v) for v in x]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("method", ["auto", "sp1", "sqp"])
@pytest.mark.parametrize("kind", [convex, control, square])
def test_the_solution_is_direct_ipopts_in_the_plain_model(kind, method, seed):
    m, solution = disguised(kind, seed, 0)
    run(m, method="ipopt").load()
    for disguise in (1, 2, 3):
        m, found = disguised(kind, seed, disguise)
        result = run(m, method=method)
        assert result.converged, result.message
        result.load()
        assert found() == pytest.approx(solution(), abs=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_an_infeasible_model_stays_so(seed):
    assert [run(disguised(infeasible, seed, disguise)[0]).status for disguise in range(4)] == ["infeasible"] * 4


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", [convex, control, square])
def test_direct_ipopt_is_right_whenever_it_is_called_optimal(kind, seed):
    m, solution = disguised(kind, seed, 0)
    run(m, method="ipopt").load()
    m, found = disguised(kind, seed, 1)
    result = run(m, method="ipopt", max_iter=300)
    result.load()
    assert result.status != "infeasible"
    assert not result.converged or found() == pytest.approx(solution(), abs=1e-5)


@pytest.mark.parametrize("unit", [1e-6, 1e-9, 1e-12])
@pytest.mark.parametrize("seed", range(3))
def test_nonnegative_least_squares_of_small_data(seed, unit):
    rng = np.random.default_rng(seed)
    matrix, data = rng.uniform(0, 1, (200, 130)) ** 4, rng.uniform(0, 1, 200)
    m = pyo.ConcreteModel()
    m.x, m.fitted = pyo.Var(range(130), bounds=(0, None)), pyo.Var(range(200))
    m.linear = pyo.Constraint(range(200), rule=lambda m, i: m.fitted[i] == pyo.sum_product(matrix[i], m.x, index=m.x))
    m.cost = pyo.Objective(expr=sum((m.fitted[i] - unit * data[i]) ** 2 for i in m.fitted))
    assert solved(m).objective / unit**2 == pytest.approx(optimize.nnls(matrix, data)[1] ** 2, rel=1e-5)


@pytest.mark.parametrize("unit", [1e-6, 1e-7, 1e-9, 1e-12])
@pytest.mark.parametrize("guess", [0.0, 0.3])
def test_a_decay_of_small_concentrations_is_fitted_as_one_of_large_ones(guess, unit):
    """Implicit Euler steps give c = c₀ / (1 + k h)ⁱ."""
    steps = np.arange(1, 81)
    data = 1.04**-steps + 0.01 * np.random.default_rng(0).standard_normal(80)
    m = pyo.ConcreteModel()
    m.k, m.c = pyo.Var(initialize=1, bounds=(0, 9)), pyo.Var(range(81), initialize=guess * unit, bounds=(0, None))
    m.c[0].fix(unit)
    m.law = pyo.Constraint(steps.tolist(), rule=lambda m, i: (m.c[i] - m.c[i - 1]) / 0.02 == -m.k * m.c[i])
    m.cost = pyo.Objective(expr=sum((m.c[i] - unit * data[i - 1]) ** 2 for i in m.law))
    (rate,), _ = optimize.curve_fit(lambda i, k: (1 + 0.02 * k) ** -i, steps, data, [2.0])
    solved(m)
    assert m.k.value == pytest.approx(rate, rel=1e-5)
