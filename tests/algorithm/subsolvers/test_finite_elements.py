"""Inverse problems with matrices as they are assembled, against dense least squares and the form with slacks."""

import numpy as np
import pyomo.environ as pyo
import pytest
import skfem
from helpers import solved
from scipy import sparse
from skfem.models import laplace, mass

import sp_pyomo as sp


def square(n, element=skfem.ElementTriP1):
    return skfem.Basis(skfem.MeshTri.init_tensor(*2 * [np.linspace(0, 1, n + 1)]), element())


def test_the_matrices_at_quadrature_points_give_scikit_fems_own():
    basis = square(3, skfem.ElementTriP2)
    values, gradient, weights = sp.at_quadrature(basis)
    weights = sparse.diags_array(weights)
    assert abs(values.T @ weights @ values - mass.assemble(basis)).max() < 1e-15
    assert abs(sum(d.T @ weights @ d for d in gradient) - laplace.assemble(basis)).max() < 1e-13
    with pytest.raises(sp.ModelError, match="scalar element"):
        sp.at_quadrature(basis.with_element(skfem.ElementVector(basis.elem)))


def initial_state(seed, n, power, steps=12):
    """Of the heat equation, from sensors, under a prior that is a power of −Δ + 5. Also its least cost."""
    basis, random = square(n), np.random.default_rng(seed)
    masses, stiffness = mass.assemble(basis), laplace.assemble(basis)
    step, sensors = masses + 1e-3 * stiffness, basis.probes(random.uniform(0, 1, (2, 8))).tocsr()
    prior, data = stiffness + 5 * masses, random.normal(size=(steps, 8))
    prior = prior if power == 1 else prior @ prior * n**2 / 100
    m = pyo.ConcreteModel()
    m.c = sp.ArrayVar((steps + 1, basis.N), initialize=0)
    m.state = sp.ArrayConstraint(expr=m.c[1:] @ step == m.c[:-1] @ masses)
    m.cost = pyo.Objective(expr=((100 * m.c[1:] @ sensors.T - data) ** 2).sum() + m.c[0] @ (prior @ m.c[0]))
    seen, motion = [100 * sensors.toarray()], np.linalg.solve(step.toarray(), masses.toarray())
    for _ in range(steps):
        seen.append(seen[-1] @ motion)
    seen = np.vstack(seen[1:])
    spread = np.eye(data.size) + seen @ np.linalg.solve(prior.toarray(), seen.T)
    return m, data.ravel() @ np.linalg.solve(spread, data.ravel())


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("seed", range(2))
def test_cg_takes_about_one_step_for_each_observation_under_any_prior(seed, power):
    m, least = initial_state(seed, 24, power)
    result = solved(m, subsolver="reduced-cg")
    assert result.objective == pytest.approx(least, rel=1e-6) and result.inner_iterations < 150


@pytest.mark.parametrize("seed", range(3))
def test_entries_that_rounding_leaves_for_zeros_change_nothing(seed):
    def build(noise):
        m, random, matrix = pyo.ConcreteModel(), np.random.default_rng(seed), -sp.Grid(12).laplacian_matrix()
        stray = sparse.random_array(matrix.shape, density=0.05, rng=random) * noise
        m.y, m.z, m.u = (sp.ArrayVar(121, initialize=start) for start in (1, 0, 0))
        m.first = sp.ArrayConstraint(expr=matrix @ m.y + stray @ m.z == 1)
        m.second = sp.ArrayConstraint(expr=matrix @ m.z == m.u)
        m.cost = pyo.Objective(expr=((m.z - m.y) ** 2).sum() + 1e-3 * (m.u**2).sum())
        return m

    clean, noisy = (solved(build(noise), subsolver="reduced-cg") for noise in (0, 1e-17))
    assert noisy.objective == pytest.approx(clean.objective) and noisy.iterations == clean.iterations


@pytest.mark.parametrize("n", [8, 12])
def test_total_variation_by_abs_takes_about_the_steps_of_its_form_with_slacks(n):
    line, size = sparse.diags_array([-1.0, 1.0], offsets=[-1, 0], shape=(n, n - 1)) * n, (n - 1) ** 2
    slopes = sparse.vstack([sparse.kron(line, np.eye(n - 1)), sparse.kron(np.eye(n - 1), line)]).tocsr()
    slopes.eliminate_zeros()
    mean, inner = sparse.diags_array(1 / abs(slopes).sum(axis=1)) @ abs(slopes), slopes[np.diff(slopes.indptr) == 2]
    x, y = sp.Grid(n).coordinates()
    true = mean @ (1 + 4 * ((x - 0.4) ** 2 + (y - 0.55) ** 2 < 0.05))
    seen = np.linalg.solve((slopes.T @ sparse.diags_array(true) @ slopes).toarray(), np.full(size, 10.0))
    seen += 0.002 * np.random.default_rng(0).standard_normal(size)

    def build(has_slacks):
        m = pyo.ConcreteModel()
        m.u, m.k = sp.ArrayVar(size, initialize=0), sp.ArrayVar(size, initialize=1, bounds=(0.1, 20))
        m.state = sp.ArrayConstraint(expr=slopes.T @ ((mean @ m.k) * (slopes @ m.u)) == 10)
        jumps = abs(inner @ m.k)
        if has_slacks:
            jumps = m.s = sp.ArrayVar(inner.shape[0], initialize=1)
            m.both = sp.ArrayConstraint(expr=m.s >= np.stack([inner @ m.k, -inner @ m.k]))
        m.cost = pyo.Objective(expr=(((m.u - seen) ** 2).sum() + 1e-6 * jumps.sum()) / n**2)
        return m

    slacks, direct = solved(build(True)), solved(build(False))
    assert direct.objective == pytest.approx(slacks.objective, rel=1e-5) and direct.iterations <= 3 * slacks.iterations
