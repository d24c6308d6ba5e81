"""Each of NumPy's ways to reach an array gives NumPy's numbers, or a ModelError."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from helpers import solved
from scipy import optimize, sparse

import sp_pyomo as sp
from sp_pyomo.frontend.compile.compiled import CompiledModel

RNG = np.random.default_rng(0)
Y, A, LONG = RNG.uniform(1, 2, (4, 3)), RNG.normal(size=(3, 3)), RNG.normal(size=(70, 4))
TRAPEZOID = vars(np).get("trapezoid") or vars(np)["trapz"]
SCOPE = {"np": np, "pd": pd, "sparse": sparse, "A": A, "L": LONG, "mask": Y > 1.5, "trapezoid": TRAPEZOID}
WORKING = """
y.dot(A); np.dot(A, y[0]); np.dot(y[0], y[1]); np.dot(2, y); sparse.csr_array(A).dot(y[0]); np.outer(y[0], y[:, 1])
np.diff(y); np.diff(y, 2, axis=0); np.diff(y, prepend=0, append=y[:, :1]); np.diff(y, 0)
y.cumsum(); np.cumsum(L @ y, axis=0); np.cumsum((L @ y).T ** 2, 1); np.cumsum(y[:0]); np.cumsum(L[:64] @ y)
trapezoid(y); trapezoid(y, dx=0.3, axis=0); trapezoid(y, [0, 1, 3, 7], axis=0); trapezoid(y, y**2)
np.linalg.norm(y); np.linalg.norm(y, axis=1, keepdims=True); np.linalg.norm(y[0], 1); np.linalg.norm(y[0], 3)
np.linalg.norm(y, 'fro') ** 2; np.cross(y, A[0]); np.cross(y[0], y[1]); np.cross(y.T, y[::-1].T, axis=0)
np.where(mask, y, 0); np.where(mask[0], 1.5, y**2); np.where(mask, np.log(y - 1.5), y)
y.reshape(2, 6, order='F'); y.T.ravel('F'); y.flatten(order='F'); np.reshape(y, (6, 2), 'F'); y.transpose(1, 0)
np.sum(y, 0, float); y.sum(1, None, None, True); np.mean(a=y, axis=0); np.roll(a=y, shift=1); np.tile(y, (2, 1))
np.repeat(y, 2, axis=1); y.diagonal(); np.stack([y[0, 0], y[1, 1]]); np.concatenate([[y[0, 0]], y[1]])
np.exp(-y[0, 1] * A[0]); np.sin(A[0] / (2 * y[0, 0] + 1)); np.exp(-y[0, 1]); y[0] * pd.Series(A[0]).to_numpy()
(pd.Series(A[0]) * y[0]); y @ np.asmatrix(A); sum([y, y])
"""
REFUSED = """
A.dot(y[0]); np.sum([y, y]); np.asarray(y).T; np.array([y, y]); np.asmatrix(A) * y[:3]; np.asmatrix(A) @ y[0]
np.ravel(y.T, 'K'); y.sum(dtype=int); y.sum(initial=1); np.concatenate([y, y], dtype=float); np.ma.array(A) * y[:3]
pd.DataFrame(A) @ y[0]; sparse.csr_array(A).multiply(y[:3]); sparse.csr_matrix(A) * y[:3]; y.max(); y.tolist()
np.where(y >= 1, y, 0); np.linalg.norm(y, 2); np.linalg.norm(y[0], np.inf); np.cross(y.T, y.T); y.sum((0, 0))
"""


def forms(text):
    return [form.strip() for line in text.strip().splitlines() for form in line.split(";")]


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.y = sp.ArrayVar(Y.shape, initialize=Y)
    return m


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", forms(WORKING))
def test_numpys_numbers_and_their_gradient(form, m):
    def numbers(y):
        return np.asarray(eval(form, SCOPE | {"y": y.reshape(Y.shape)}))

    ours, weights = eval(form, SCOPE | {"y": m.y}), np.random.default_rng(1).normal(size=numbers(Y).shape)
    assert np.shape(ours) == weights.shape
    np.testing.assert_allclose(ours.value, numbers(Y), atol=1e-12)
    m.cost = pyo.Objective(expr=np.sum(ours * weights) + 1e-30 * m.y.sum())
    m.pin = sp.ArrayConstraint(expr=m.y == Y)
    solved(m)
    gradient = optimize.approx_fprime(Y.ravel(), lambda y: np.sum(numbers(y) * weights), 1e-7)
    np.testing.assert_allclose(m.pin.dual.ravel(), gradient, atol=1e-4 * (1 + np.abs(gradient).max()))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", forms(REFUSED))
def test_the_rest_is_refused(form, m):
    with pytest.raises(sp.ModelError):
        eval(form, SCOPE | {"y": m.y})


def test_pyomos_helpers_and_indexed_components(m):
    m.p = pyo.Param([2, 0, 1], initialize={0: 1, 1: 2, 2: 3}, mutable=True)
    m.from_one = pyo.Var([1, 2, 3])
    np.testing.assert_allclose((m.y + m.p).value, Y + np.array([1, 2, 3]))
    np.testing.assert_allclose(pyo.quicksum([m.y, m.y]).value, 2 * Y)
    with pytest.raises(sp.ModelError, match="'from_one' has no place"):
        m.y + m.from_one
    m.band = sp.ArrayConstraint(expr=pyo.inequality(1.2, m.y, 1.7))
    m.cost = pyo.Objective(expr=np.linalg.norm(m.y - Y) ** 2)
    solved(m)
    np.testing.assert_allclose(m.y.value, Y.clip(1.2, 1.7), atol=1e-6)


def test_a_long_cumulative_sum_stays_sparse():
    count, m = 20_000, pyo.ConcreteModel()
    wanted = np.sin(np.linspace(0, 6, count))
    m.u = sp.ArrayVar(count, initialize=0)
    m.path = sp.ArrayConstraint(expr=np.cumsum(m.u) == wanted)
    assert CompiledModel(m).problem.constraints.pattern.size < 10 * count
    solved(m)
    np.testing.assert_allclose(m.u.value, np.diff(wanted, prepend=0), atol=1e-9)


def test_a_decay_fit_against_scipy():
    x, m = np.linspace(0, 2, 20), pyo.ConcreteModel()
    data = 2 * np.exp(-1.3 * x) + np.random.default_rng(2).normal(0, 0.01, 20)
    m.p = sp.ArrayVar(2, initialize=1)
    m.cost = pyo.Objective(expr=((m.p[0] * np.exp(-m.p[1] * x) - data) ** 2).sum())
    solved(m)
    np.testing.assert_allclose(m.p.value, optimize.curve_fit(lambda x, a, b: a * np.exp(-b * x), x, data)[0], 1e-6)


@pytest.mark.parametrize(
    "edit",
    [
        "m.y.domain = pyo.Binary",
        "m.y.lb[0] = 0",
        "m.y.fixed[0] = True",
        "m.y[0].value[:] = 9",
        "m.y[0].lowr = 0",
        "m.c[0].active = False",
        "m.c[0] = m.y[0] <= 2",
        "m.y.bounds = (0, [1, 2])",
        "sp.ArrayVar(2, domain=pyo.Binary)",
    ],
)
def test_an_edit_that_cannot_hold_is_refused_and_changes_nothing(edit, m):
    m.c = sp.ArrayConstraint(expr=m.y <= 1)
    with pytest.raises(sp.ModelError):
        exec(edit)
    assert (m.y.value == Y).all() and np.isinf(m.y.lb).all() and not m.y.fixed.any() and m.c[:].active.all()


def test_values_that_the_user_keeps_stay_as_they_were(m):
    kept = m.y.value
    m.y[0].fix(7)
    m.y[1].value += 1
    m.y.value[2] = 5
    assert (kept == Y).all()
    np.testing.assert_allclose(m.y.value, [[7] * 3, Y[1] + 1, [5] * 3, Y[3]])
