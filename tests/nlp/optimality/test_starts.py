"""No start and no choice of units hides the minimum of a convex model, or passes another point off as it."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import model, solved

import sp_pyomo as sp
from sp_pyomo.frontend.compile.compiled import CompiledModel
from sp_pyomo.nlp.optimality.point import Point

SIZE = 8
UNITS = [1e-6, 1e-3, 1.0, 1e3, 1e6]
STARTS = {"zero": [0.0], "tiny": [1e-9, 1e-12, 1e-16], "huge": [1e3, 1e6], "mixed": [0.0, 1e-13, 1e-7, 1.0, 1e5]}


def known_minimum(seed, start):
    """The minimiser and its multipliers are drawn first, and the cost's linear term then completes the KKT conditions.

    Returns the model, its variables in their first units, the minimiser and the least cost.
    """
    rng = np.random.default_rng([seed, list(STARTS).index(start)])
    best, weights = rng.uniform(-1, 1, SIZE), rng.uniform(0.5, 2, SIZE)
    best[-1] = 0.0
    plane, wall, centre = rng.uniform(-1, 1, (3, SIZE))
    has_bounds, has_ball = seed % 2, seed % 4 > 1
    forces = rng.uniform(0.5, 2, 4)
    slope = forces[0] * plane + has_ball * (forces[1] * wall + 2 * forces[2] * (best - centre))
    slope[0] -= has_bounds * forces[3]

    units = rng.choice(UNITS, SIZE)
    guess = rng.choice(STARTS[start], SIZE) * rng.uniform(-1, 1, SIZE) * units
    m = pyo.ConcreteModel()
    m.z = pyo.Var(range(SIZE), initialize=dict(enumerate(guess.tolist())))
    if has_bounds:
        m.z[0].setlb(float(best[0] * units[0]))
        m.z[1].setub(float(2 * units[1]))
    x = [m.z[j] / float(units[j]) for j in range(SIZE)]
    away = [v - float(b) for v, b in zip(x, best)]

    def dot(numbers, terms):
        return sum(float(number) * term for number, term in zip(numbers, terms))

    factors = rng.choice(UNITS[:-1], 3).tolist()
    m.plane = pyo.Constraint(expr=factors[0] * dot(plane, away) == 0)
    if has_ball:
        radius = float(np.sum((best - centre) ** 2))
        m.wall = pyo.Constraint(expr=factors[1] * dot(wall, away) <= 0)
        m.ball = pyo.Constraint(expr=factors[2] * (sum((v - float(c)) ** 2 for v, c in zip(x, centre)) - radius) <= 0)
    least = float(rng.choice([1e-9, *UNITS]))
    m.cost = pyo.Objective(expr=least * (1 + dot(weights, [d**2 for d in away]) + away[2] ** 4 - dot(slope, away)))
    return m, x, best, least


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize("start", STARTS)
def test_a_convex_model_reaches_its_minimum(start, seed):
    m, x, best, least = known_minimum(seed, start)
    assert solved(m).objective == pytest.approx(least, rel=1e-6, abs=0)
    assert [pyo.value(v) for v in x] == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("is_kept", [False, True], ids=["fresh", "kept solver"])
@pytest.mark.parametrize("samples", [12, 18, 24, 40])
def test_a_controller_at_rest_follows_a_new_set_point(samples, is_kept):
    m, steps = pyo.ConcreteModel(), range(15)
    m.x, m.u = pyo.Var(range(16), initialize=0), pyo.Var(steps, initialize=0)
    m.goal = pyo.Param(mutable=True, initialize=0)
    m.step = pyo.Constraint(steps, rule=lambda m, k: m.x[k + 1] == m.x[k] + 0.5 * m.u[k])
    m.cost = pyo.Objective(expr=sum((m.x[k + 1] - m.goal) ** 2 + 0.1 * m.u[k] ** 2 for k in steps))
    m.x[0].fix(1.0)
    solve = sp.Solver(m, fallback=False).solve if is_kept else lambda: solved(m)
    for _ in range(samples):
        assert solve().converged
        m.x[0].fix(m.x[1].value)
    m.goal = 3
    matrix = np.vstack([0.5 * np.tri(15), np.sqrt(0.1) * np.eye(15)])
    least = np.linalg.lstsq(matrix, np.r_[np.full(15, 3 - m.x[0].value), np.zeros(15)], rcond=None)[1][0]
    assert solve().objective == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("start", [0.0, -3e-16, 1e-11])
def test_a_linear_program_from_what_is_left_of_a_zero(start):
    rows = [lambda x, y: x <= 2, lambda x, y: y >= -2, lambda x, y: x - y <= 9]
    assert solved(model(lambda x, y: y - x, rows, (2, start))).objective == pytest.approx(-4, rel=1e-6)


def test_a_tiny_term_does_not_set_the_size_of_its_row():
    m = model(lambda x, y: y - x, [lambda x, y: x**2 + (1e-13 * y) ** 2 <= 1], (0, 1), ((None, None), (0.5, 2)))
    assert solved(m).objective == pytest.approx(-0.5, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "ipopt"])
@pytest.mark.parametrize("start", [1.0, 1e4, 1e8])
def test_a_far_start_does_not_excuse_a_small_cost(start, method):
    m = model(lambda x, y: 1e-14 * ((x - 1) ** 4 + x**2 + y**2 + y), [], (start, start), ((None, None), (0, None)))
    root = np.roots([4, -12, 14, -4]).real.min()
    assert solved(m, method=method).objective == pytest.approx(1e-14 * ((root - 1) ** 4 + root**2), rel=1e-6, abs=0)


@pytest.mark.parametrize("factor", [1e-8, 1e-4, 1e4, 1e8])
def test_a_scaling_factor_that_is_far_off_does_no_harm(factor):
    m = model(lambda x, y: (x - 0.9) ** 2 + (y - 1.2) ** 2, [lambda x, y: x**2 + y**2 == 1], (1, 0), ((0, None),) * 2)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.x, 1 / factor), (m.y, factor), (m.rows[1], factor), (m.cost, factor)])
    assert solved(m).objective == pytest.approx(0.25, rel=1e-6)


@pytest.mark.parametrize("origin", [1e-3, 1e-15])
def test_a_size_from_an_earlier_iterate_excuses_no_slope(origin):
    """x is in small units: moving it to 1e9 gains a tenth of the cost, although its slope is only 1e-10."""
    m = model(lambda x, y: y - 1e-10 * x, [lambda x, y: 1e-9 * x + y <= 2, lambda x, y: x * (y - 1) == 0], (0, 1))
    m.x.setlb(0)
    m.y.setlb(1)
    problem = CompiledModel(m).problem
    point = Point(problem, np.array([0.0, 1.0]), np.zeros(2))
    earlier = replace(point.reference, origin=np.array([origin, 1.0]), variables=np.array([1e-3, 1.0]))
    assert point.with_reference(earlier).error <= 1e-8 < point.with_reference(earlier).judged(1e-8).error
