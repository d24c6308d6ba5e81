"""Random array models against their twins, which NumPy builds from arrays of plain Pyomo components."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import solved
from pyomo.core.expr import replace_expressions
from scipy import sparse

import sp_pyomo as sp
from sp_pyomo.frontend.compile.compiled import CompiledModel

SHAPE = (4, 3)


class Arrays:
    def __init__(self, m, start, data):
        m.y, m.u, m.p = sp.ArrayVar(SHAPE, initialize=start), sp.ArrayVar(SHAPE, initialize=0.2), sp.ArrayParam(data)
        self.y, self.u, self.p = m.y, m.u, m.p

    def function(self, name, a):
        return getattr(np, {"atan": "arctan"}.get(name, name))(a)

    def matrix(self, dense):
        return sparse.csr_array(dense)

    def plain(self, a):
        return a

    def rows(self, left, right, is_equation):
        return sp.ArrayConstraint(expr=left == right if is_equation else left >= right)


class Scalars:
    def __init__(self, m, start, data):
        m.y = pyo.Var(*map(range, SHAPE), initialize=lambda m, *k: float(start[k]))
        m.u = pyo.Var(*map(range, SHAPE), initialize=0.2)
        m.p = pyo.Param(range(3), initialize=dict(enumerate(data.tolist())), mutable=True)
        self.y, self.u, self.p = (np.fromiter(each.values(), object) for each in (m.y, m.u, m.p))
        self.y, self.u = self.y.reshape(SHAPE), self.u.reshape(SHAPE)

    def function(self, name, a):
        return np.fromiter(map(getattr(pyo, name, abs), a.flat), object).reshape(a.shape)

    def matrix(self, dense):
        return dense

    def plain(self, a):
        return np.asarray(a)  # Pyomo's subclass cannot sum

    def rows(self, left, right, is_equation):
        left, right = np.broadcast_arrays(left, right)
        relations = [a == b if is_equation else a >= b for a, b in zip(left.flat, right.flat)]
        return pyo.Constraint(range(len(relations)), rule=lambda m, k: relations[k])


def expression(kit, m, rng, depth, functions):
    if not depth:
        return [kit.y, kit.u, kit.y[::-1], kit.u * kit.p][rng.integers(4)]
    a, b = (expression(kit, m, rng, depth - 1, functions) for _ in range(2))
    left, right = (np.eye(n) + rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.4) for n in SHAPE)
    choices = [
        lambda: a * b,
        lambda: a - b / (2 + kit.p**2),
        lambda: a / (2 + b**2),
        lambda: kit.function(str(rng.choice(functions)), a) + b,
        lambda: kit.matrix(left) @ a - b,
        lambda: (a @ kit.matrix(right)) * b,
        lambda: (right @ a.T).T * m.rate,
        lambda: a * b.sum(axis=0) / 4,
        lambda: a[rng.integers(4, size=4)] + b[:, [1]],
        lambda: a.reshape(3, 4).T + b * b[1, 2],
        lambda: a * (m.gain * m.rate + 1) + m.rate**2,
        lambda: a * m.gain - b.sum() / 12,
        lambda: np.concatenate([a[:1], b[1:]]) ** 2,
        lambda: a @ (b.T @ b) / 9,
        lambda: np.cumsum(a).reshape(SHAPE, order="F") / 6 + b,
        lambda: np.where(left[:, :3] > 0, a, np.diff(b, axis=0, prepend=0.5)),
    ]
    return kit.plain(choices[rng.integers(len(choices))]())


def build(kind, seed, functions=("sin", "tanh", "atan", "cos")):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.rate, m.gain = pyo.Var(initialize=0.5), pyo.Param(initialize=0.7, mutable=True)
    kit = kind(m, rng.uniform(0.1, 0.6, SHAPE), rng.uniform(0.5, 1, 3))
    fixed = rng.integers(3)
    kit.y[0, fixed].fix()
    first, second, third = (expression(kit, m, rng, 2, functions) for _ in range(3))
    m.cap = pyo.Constraint(expr=kit.u.sum() + m.rate**2 + kit.y[0, 1] <= 5)
    m.state = kit.rows(kit.y + first / 200, kit.u * 2, True)
    m.floor = kit.rows(kit.u[1:] - second[1:] / 200, kit.p - 0.55, False)
    m.cost = pyo.Objective(expr=((kit.y - kit.p) ** 2 + kit.u**2 + third / 200).sum() + (m.rate - 1) ** 2)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def flat(component):
    return np.array([member.value for member in component.values()]).reshape(SHAPE)


@pytest.mark.parametrize("seed", range(20))
def test_values_and_derivatives(seed):
    models = [build(kind, seed, ("sin", "exp", "abs")) for kind in (Arrays, Scalars)]
    assert pyo.value(models[0].cost) == pytest.approx(pyo.value(models[1].cost))
    expanded = pyo.TransformationFactory("sp.expand").create_using(models[0])
    found = []
    for m in (*models, expanded):
        compiled = CompiledModel(m, lift_abs=False, lift_sums=False)
        problem, x = compiled.problem, compiled.values()
        hessian = problem.lagrangian_hessian(x, np.linspace(-1, 1, problem.m)).toarray()
        rows = problem.constraints.values(x) - problem.bounds.clip_constraints(np.zeros(problem.m))
        found.append([problem.value(x), problem.gradient(x), rows, problem.constraints.jacobian(x).toarray(), hessian])
    for ours, twins, written_out in zip(*found):
        np.testing.assert_allclose(ours, twins, atol=1e-11)
        np.testing.assert_allclose(written_out, twins, atol=1e-11)


@pytest.mark.parametrize("seed", range(100, 107))
def test_solutions_duals_resolves_and_sensitivities(seed):
    m, twin = build(Arrays, seed), build(Scalars, seed)
    solver = sp.Solver(m, fallback=False)
    for datum in (0.8, 0.9):
        m.p[1] = twin.p[1] = datum
        result, expected = solver.solve(), solved(twin)
        assert result.objective == pytest.approx(expected.objective)
        np.testing.assert_allclose(m.y.value, flat(twin.y), atol=1e-5)
        for ours, theirs in ((m.state, twin.state), (m.floor, twin.floor)):
            np.testing.assert_allclose(ours.dual.ravel(), [twin.dual[row] for row in theirs.values()], atol=1e-4)
    ours, theirs = result.sensitivity(), expected.sensitivity()
    np.testing.assert_allclose(ours[m.cost, m.p], list(theirs[twin.cost, twin.p].values()), atol=1e-5)
    np.testing.assert_allclose(ours[m.u, m.gain].ravel(), list(theirs[twin.u, twin.gain].values()), atol=1e-5)
    np.testing.assert_allclose(ours[m.y, m.p[2]].ravel(), list(theirs[twin.y, twin.p[2]].values()), atol=1e-5)


def edit_arrays(m, name, at, number):
    own = {
        "lower": lambda: setattr(m.u[at], "lb", number),
        "bounds": lambda: setattr(m.u[at[0]], "bounds", (number - 0.1, number)),
        "fixed": lambda: m.u[at].fix(number),
        "datum": lambda: m.p[at[1]].set_value(number + 0.5),
        "deactivated": lambda: m.floor[at[0] % 3, at[1]].deactivate(),
    }
    own[name]()


def edit_scalars(m, name, at, number):
    floor = at[0] % 3, at[1]
    own = {
        "lower": lambda: m.u[at].setlb(number),
        "bounds": lambda: [setattr(m.u[at[0], k], "bounds", (number - 0.1, number)) for k in range(3)],
        "fixed": lambda: m.u[at].fix(number),
        "datum": lambda: m.p[at[1]].set_value(number + 0.5),
        "deactivated": lambda: m.floor[floor if m.floor.dim() == 2 else 3 * floor[0] + floor[1]].deactivate(),
    }
    own[name]()


def add_row(m, at, number):
    m.add_component(f"row{number}", pyo.Constraint(expr=2 * m.y[at] + m.rate >= number * m.p[at[1]]))


def replace_rate(m):
    m.other = pyo.Var(initialize=0.5, bounds=(0, 0.8))
    for own in m.component_data_objects((pyo.Constraint, pyo.Objective)):
        own.set_value(replace_expressions(own.expr, {id(m.rate): 0.9 * m.other}))


@pytest.mark.parametrize("seed", range(200, 212))
def test_generated_edits_and_tools(seed):
    rng, expand = np.random.default_rng(seed), pyo.TransformationFactory("sp.expand")
    m, twin = build(Arrays, seed), build(Scalars, seed)
    for each in (m, twin):
        each.cap.deactivate()
    for row, name in enumerate(rng.choice(["lower", "bounds", "fixed", "datum", "deactivated"], 4)):
        at, number = (1 + row % 3, int(rng.integers(3))), 0.55 + 0.02 * row
        edit_scalars(twin, name, at, number)
        if rng.random() < 0.5:
            edit_arrays(m, name, at, number)
        else:
            expand.apply_to(m)
            edit_scalars(m, name, at, number)
            for each in (m, twin):
                add_row(each, (3, at[1]), number + 1)
            expand.revert(m)
        m = [m, m.clone(), pickle.loads(pickle.dumps(m))][rng.integers(3)]
    for each in (m, twin):
        replace_rate(each) if seed % 2 else each.add_component("again", pyo.Reference(each.floor))
    assert solved(m).objective == pytest.approx(solved(twin).objective)
    np.testing.assert_allclose(m.y.value, flat(twin.y), atol=1e-5)
    np.testing.assert_allclose(m.state.dual.ravel(), [twin.dual[row] for row in twin.state.values()], atol=1e-4)
