"""A basis of the steps that keep some linear equations, however many of those are redundant."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ...threads import one_blas_thread
from ...vectors import Matrix, Vector, accumulate, join, scattered, with_data
from ..band import is_thin
from ..factors.pivoted import PivotedFactor
from .dissection import Dissection

RANK = 1e-10  # a singular value of the equilibrated Jacobian that counts as 0; a mesh's least is about h²
BALANCE = 1e-7  # Björck's α in [αI Aᵀ; A −δ], which keeps that matrix's condition from being the square of A's
OVERSAMPLING = 4  # probes beyond the expected dimension, which show that none is missed
RUIZ_PASSES = 6  # each halves the logarithm of what is out of balance
LARGEST_DENSE = 250  # variables, up to which a dense QR takes less time than the calls of sparse factors


def equilibration(rows: Vector, columns: Vector, sizes: Vector, order: int) -> Vector:
    """Ruiz's factors for the symmetric matrix with these entries and their mirror images."""
    factors = np.ones(order)
    for _ in range(RUIZ_PASSES):
        largest, scaled = np.zeros(order), sizes * factors[rows] * factors[columns]
        np.maximum.at(largest, rows, scaled)
        np.maximum.at(largest, columns, scaled)
        factors /= np.sqrt(np.where(largest > 0, largest, 1.0))
    return factors


class Steps(NamedTuple):
    """All x with A x + c = 0."""

    particular: Vector
    basis: Vector
    sizes: Vector  # of the variables in the equations, and 0 for the others


def null_space(jacobian: Matrix, defects: Vector, most: int) -> Steps | None:
    """None if the basis has over `most` vectors.

    Each vector moves one of the independent variables alone, so that none hides a weak effect behind a strong one.
    """
    m, n = jacobian.shape
    if n - m > most:
        return None
    rows, columns = np.repeat(np.arange(m), np.diff(jacobian.indptr)), jacobian.indices
    factors = equilibration(n + rows, columns, np.abs(jacobian.data), n + m)
    scaled = with_data(jacobian, jacobian.data * factors[n + rows] * factors[columns])
    is_tied = accumulate(columns, np.abs(jacobian.data), n) > 0
    loose = np.flatnonzero(~is_tied)
    sides = -defects * factors[n:]
    if not is_tied.any():
        found: tuple[Vector, Vector] | None = np.zeros(0), np.zeros((0, 0))
    elif n <= LARGEST_DENSE:
        found = _by_qr(scaled.toarray()[:, is_tied], sides)
    else:
        found = _by_probes(scaled[:, is_tied], sides, most - len(loose))
    if found is None or (count := found[1].shape[1]) + len(loose) > max(most, LARGEST_DENSE):
        return None
    particular, basis = np.zeros(n), np.zeros((n, count + len(loose)))
    particular[is_tied], basis[is_tied, :count] = found
    basis[loose, count + np.arange(len(loose))] = 1.0
    return Steps(particular * factors[:n], basis * factors[:n, None], factors[:n] * is_tied)


def _by_qr(matrix: Vector, sides: Vector) -> tuple[Vector, Vector]:
    with one_blas_thread():  # whose start takes longer than these small products
        turned, triangle, order = linalg.qr_multiply(matrix, sides, pivoting=True)
    rank = int(np.count_nonzero(np.abs(triangle.diagonal()) > RANK))
    columns = np.column_stack([turned[:rank], -triangle[:rank, rank:]])
    solutions = np.zeros((len(order), 1 + len(order) - rank))
    solutions[order[:rank]] = linalg.solve_triangular(triangle[:rank, :rank], columns, check_finite=False)
    solutions[order[rank:], 1:] = np.eye(len(order) - rank)
    return solutions[:, 0], solutions[:, 1:]


def _by_probes(matrix: Matrix, sides: Vector, most: int) -> tuple[Vector, Vector] | None:
    """The regularised augmented system projects on the singular vectors below RANK. Its range is found by sampling."""
    m, n = matrix.shape
    diagonal = sparse.diags_array(join([np.full(n, BALANCE), np.full(m, -(RANK**2) / BALANCE)]))
    whole = sparse.csr_array(sparse.block_array([[None, matrix.T], [matrix, None]]) + diagonal)
    upper = sparse.triu(whole).tocoo()
    factor: PivotedFactor | Dissection
    if is_thin(upper.row, upper.col, n + m):
        factor = PivotedFactor(upper.row, upper.col, n + m)
        if not factor.factor(upper.data):
            raise np.linalg.LinAlgError
    else:
        factor = Dissection(whole, n)

    def projected(vectors: Vector) -> Vector:
        rhs = np.vstack([BALANCE * vectors, np.zeros((m, vectors.shape[1]))])
        solution = factor.solve(rhs)
        return (solution + factor.solve(rhs - whole @ solution))[:n]

    count = max(n - m, 0) + OVERSAMPLING
    while count <= most + OVERSAMPLING:
        count = min(count, n)
        probes = np.linalg.qr(projected(scattered(n * count, -1.0, 1.0).reshape(n, count)))[0]
        images = projected(probes)
        shares, vectors = np.linalg.eigh(probes.T @ images)
        basis = images @ vectors[:, shares > 0.5]
        if basis.shape[1] < count or count == n:
            independent = linalg.qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]] if basis.size else []
            return factor.solve(join([np.zeros(n), sides]))[:n], basis @ np.linalg.inv(basis[independent])
        count *= 2
    return None
