"""Factors by either library, on one thread or several, against dense linear algebra."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import model, run, solved
from scipy import sparse

from sp_pyomo.linalg import band
from sp_pyomo.linalg.direct import kkt_factor
from sp_pyomo.linalg.factors import block_triangular, square, symmetric
from sp_pyomo.linalg.factors.dense import DenseFactor
from sp_pyomo.linalg.factors.pivoted import PivotedFactor
from sp_pyomo.nlp.optimality.status import Meter
from sp_pyomo.nlp.subproblem.subproblem import SubproblemError
from sp_pyomo.vectors import with_data


@pytest.fixture(params=[False, True], ids=["scalar", "supernodal"])
def is_supernodal(request, monkeypatch):
    monkeypatch.setattr(kkt_factor, "LARGEST_DENSE", 0)
    if request.param:
        monkeypatch.setattr(band, "THIN", -1)
        for module, margin in ((symmetric, "SLOWER_SOLVES"), (square, "HEAVY")):
            monkeypatch.setattr(module, "FEW_ENTRIES", 0)
            monkeypatch.setattr(module, margin, 0.0)
        monkeypatch.setattr(square, "NARROW", -1)
    return request.param


def mesh(convection, n=12):
    line = sparse.diags_array([-1 - convection, 2.5, -1], offsets=[-1, 0, 1], shape=(n, n))
    return sparse.csr_array(sparse.kronsum(line, line)).sorted_indices()


def test_the_solution_and_inertia_of_an_indefinite_matrix(is_supernodal):
    rng, rows = np.random.default_rng(0), mesh(0.3)[:100]
    hessian = sparse.diags_array(rng.uniform(1, 2, 144) * np.where(np.arange(144) % 7, 1, -1))
    matrix = sparse.block_array([[hessian, rows.T], [rows, -0.01 * sparse.eye_array(100)]])
    upper, sides = sparse.csc_matrix(sparse.triu(matrix)), rng.normal(size=(244, 3))
    factor = symmetric.SymmetricFactor(upper)
    assert factor.factor(upper.data) and factor.is_supernodal == is_supernodal
    assert factor.signature == np.sign(np.linalg.eigvalsh(matrix.toarray())).sum()
    np.testing.assert_allclose(matrix @ factor.solve(sides), sides, atol=1e-8)


@pytest.mark.parametrize("kind", [DenseFactor, PivotedFactor])
def test_pivoted_factors_of_matrices_without_a_diagonal(kind):
    rng = np.random.default_rng(0)
    rows, columns = np.nonzero(np.triu(rng.random((30, 30)) < 0.3, 1))
    factor = kind(rows, columns, 30)
    for data in rng.normal(size=(3, len(rows))):
        matrix = sparse.coo_array((data, (rows, columns)), (30, 30)).toarray()
        matrix += matrix.T
        assert factor.factor(data)
        np.testing.assert_allclose(matrix @ factor.solve(np.arange(30.0)), np.arange(30), atol=1e-9)
        assert factor.signature == np.sign(np.linalg.eigvalsh(matrix)).sum()
    assert not factor.factor(np.where((rows == 7) | (columns == 7), 0.0, data))


@pytest.mark.parametrize("widest", [-1, 12], ids=["sparse", "band"])
@pytest.mark.parametrize("diagonal", [0.0, -4.9], ids=["dominant", "weak"])
def test_unsymmetric_factors_solve_both_ways(diagonal, widest, monkeypatch):
    monkeypatch.setattr(square, "NARROW", widest)
    matrix, sides = mesh(0.3), np.random.default_rng(0).normal(size=(144, 3))
    matrix.setdiag(matrix.diagonal() + diagonal)
    factor = square.SquareFactor(matrix)
    factor.factor(matrix)
    for rhs in (sides, sides[:, 0]):
        np.testing.assert_allclose(matrix @ factor.solve(rhs), rhs, atol=1e-9)
        np.testing.assert_allclose(matrix.T @ factor.solve_transposed(rhs), rhs, atol=1e-9)
    with pytest.raises(SubproblemError, match="singular"):
        factor.factor(with_data(matrix, matrix.data * (matrix.indices != 7)))


def test_a_shuffled_band_with_a_border_is_thin_and_a_mesh_is_not():
    count = 150**2
    names = np.random.default_rng(0).permutation(count)
    tails, heads = np.arange(count - 5), np.arange(5, count)
    assert band.is_thin(names[np.r_[tails, 0 * tails]], names[np.r_[heads, heads]], count)
    assert not band.is_thin(*mesh(0.0, 150).nonzero(), count)


@pytest.mark.parametrize("coupling", [0.9, 1.1])
def test_a_saddle_is_not_taken_for_a_minimum_whatever_the_units(coupling):
    """x² + y² + 2cxy is convex only for c ≤ 1. Beyond that, its minima over a box are the corners with x = −y."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(60), bounds=(-1, 1), initialize=0.1), pyo.Var(range(60), bounds=(-1e3, 1e3), initialize=90)
    m.cost = pyo.Objective(expr=sum(m.x[k] ** 2 + (m.y[k] / 1e3) ** 2 + coupling / 500 * m.x[k] * m.y[k] for k in m.x))
    assert solved(m).objective == pytest.approx(60 * min(2 - 2 * coupling, 0), abs=1e-7)


def test_nearly_dependent_rows_are_solved_in_one_step_despite_the_regularisation(is_supernodal, monkeypatch):
    """The least ‖x‖ with Ax = b, where three eigenvalues of AAᵀ lie below δ, so that plain refinement stalls."""
    monkeypatch.setattr(kkt_factor, "REGULARISATION", 1e-5)
    rng = np.random.default_rng(0)
    rows = rng.uniform(-1, 1, (8, 12))
    rows[5:] = rows[:3] + 2e-4 * rows[5:]
    sides = rows @ rng.uniform(-1, 1, 12)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(12), initialize=1)
    m.rows = pyo.Constraint(range(8), rule=lambda m, i: pyo.sum_product(rows[i].tolist(), m.x, index=m.x) == sides[i])
    m.cost = pyo.Objective(expr=sum(x**2 for x in m.x.values()))
    assert solved(m, subsolver="kkt").iterations == 1
    np.testing.assert_allclose([x.value for x in m.x.values()], np.linalg.pinv(rows) @ sides, atol=1e-6)


@pytest.mark.parametrize("is_supernodal", [True], indirect=True)
@pytest.mark.parametrize("fits", [False, True])
def test_pivoted_factors_are_made_only_where_they_fit(fits, is_supernodal, monkeypatch):
    made, init = [], PivotedFactor.__init__
    monkeypatch.setattr(PivotedFactor, "__init__", lambda *given: made.append(1) or init(*given))
    monkeypatch.setattr(kkt_factor, "REGULARISATION", 0.5)
    monkeypatch.setattr(kkt_factor, "PIVOTING", 1.0 if fits else 1e20)
    m = model(lambda x, y: x**2 + y**2, [lambda x, y: x + y == 1, lambda x, y: x + 1.01 * y == 2], (0, 0))
    result = run(m, subsolver="kkt", damping=1, max_iter=3)
    assert bool(made) == fits == result.converged


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("convection", [0.0, 0.4])
def test_sweeps_over_time_steps(convection, threads, is_supernodal, monkeypatch):
    monkeypatch.setattr(block_triangular, "LEAST_BLOCK", 100)
    monkeypatch.setattr(block_triangular, "SHARED_BLOCK", 0)
    monkeypatch.setattr(block_triangular, "worker_count", lambda: threads)
    steps = sparse.block_diag([mesh(convection) * (1 + k % 3) for k in range(5)])
    matrix = sparse.csr_array(steps - sparse.eye_array(720, k=-144))
    blocks = block_triangular.BlockTriangular(with_data(matrix, np.arange(matrix.nnz)))
    blocks.factor(matrix.data, Meter())
    sides = np.random.default_rng(0).normal(size=(720, 2))
    assert (blocks.largest_block, blocks.factorizations) == (144, 3)
    np.testing.assert_allclose(matrix @ blocks.solve(sides), sides, atol=1e-10)
    np.testing.assert_allclose(matrix.T @ blocks.solve_transposed(sides), sides, atol=1e-10)


def test_a_border_of_parameters_does_not_fill_the_pivoted_factors():
    """Ten parameters, each of which enters every tenth row of a band."""
    n = 3000
    rows = np.r_[np.arange(n + 10), np.arange(n - 1), np.arange(n)]
    columns = np.r_[np.arange(n + 10), np.arange(1, n), n + np.arange(n) % 10]
    data, factor = np.random.default_rng(0).normal(size=len(rows)), PivotedFactor(rows, columns, n + 10)
    assert factor.factor(data) and factor._solver.factor_nnz < 30 * n
    upper = sparse.coo_array((data, (rows, columns))).tocsr()
    np.testing.assert_allclose((upper + sparse.triu(upper, 1).T) @ factor.solve(np.ones(n + 10)), 1, atol=1e-6)


@pytest.mark.parametrize("is_spatial", [False, True])
def test_few_entries_that_fill_in_go_to_supernodes_after_their_first_factors(is_spatial):
    matrix = sparse.kronsum(mesh(0.0, 16), mesh(0.0, 16)[:16, :16]) if is_spatial else mesh(0.0, 64)
    upper = sparse.csc_matrix(sparse.triu(matrix))
    factor = symmetric.SymmetricFactor(upper)
    for scale in (1, 2, 3):
        assert factor.factor(scale * upper.data) and factor.is_supernodal == (is_spatial and scale > 1)
        assert factor.signature == 4096
        np.testing.assert_allclose(scale * matrix @ factor.solve(np.ones(4096)), 1, atol=1e-10)


def test_a_zero_pivot_is_reported_by_a_later_factorization_too():
    upper = sparse.csc_matrix([[2.0, 1.0], [0.0, 2.0]])
    factor = symmetric.SymmetricFactor(upper)
    assert factor.factor(upper.data) and not factor.factor(np.ones(3)) and factor.factor(upper.data)


@pytest.mark.parametrize("size", [1e-25, 1.0, 1e25])
def test_pivoted_factors_have_no_unit(size):
    factor = PivotedFactor(np.array([0, 1, 1]), np.array([0, 1, 2]), 3)
    assert factor.factor(size * np.array([-1e-3, 0.0, 2.0])) and factor.signature == -1
    np.testing.assert_allclose(size * factor.solve(np.ones(3)), [-1e3, 0.5, 0.5])
