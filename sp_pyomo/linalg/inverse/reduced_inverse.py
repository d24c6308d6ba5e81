"""C = Z (ZᵀHZ)⁻¹ Zᵀ, where Z spans the steps that keep the equations. For least squares H is JᵀJ.

Few parameters take a singular value decomposition of JZ, which does not square its condition. Many take the KKT matrix.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...machine import check_room
from ...vectors import Mask, Matrix, Vector, join, largest, reciprocal, scattered
from ..band import LONG_ROW
from ..controls.border import batches
from .dissection import Dissection
from .null_space import RANK, equilibration, null_space

DENSE_WORK = 1e9  # rows times the squared parameters, which a dense decomposition does in a few tenths of a second
FEW = 50  # parameters, which take the dense way with any number of rows
EXPLICIT_RANK = 1e-12  # a singular value of J, with columns of length 1, that its own rounding explains
FLAT = 1e-11  # an eigenvalue of the equilibrated Hessian that rounding explains
LEANING = 1e-6  # the share of a quantity's gradient along a flat direction that leaves it undetermined
SHIFT = 1e-13  # on the diagonal of the equilibrated KKT matrix, so that it has an inverse of any rank
SHIFTED = 1e-3  # the share of a variance that is due to that shift, from which the data do not determine it
TRUSTED = 1e-3  # the relative error of a solve, and so of a variance


class NoInverse(Exception):
    """Says why."""


class Curvature(NamedTuple):
    """Either the residuals with their Jacobian, or a Hessian."""

    matrix: Matrix
    residuals: Vector | None
    error: float  # the relative one of its entries, and of the equations' Jacobian


class Spread(NamedTuple):
    """Of some quantities Gx."""

    variances: Vector
    is_undetermined: Mask
    corrections: Vector  # by a Gauss-Newton step, which an ill-conditioned fit still needs at the solver's tolerance
    matrix: "_Gram | _Block"  # gives GCGᵀ when it is called
    rank: int  # the number of parameters that the data determine
    squares: float  # the least sum of squared residuals of the linearized fit

    def first(self, count: int) -> "Spread":
        own = self.variances[:count], self.is_undetermined[:count], self.corrections[:count]
        return Spread(*own, self.matrix.first(count), self.rank, self.squares)


def reduced_inverse(curvature: Curvature, equations: Matrix, defects: Vector) -> "ReducedInverse":
    """`equations` is their Jacobian, and `defects` are what the point leaves of them."""
    rows = max(curvature.matrix.shape)
    try:
        found = null_space(equations, defects, max(FEW, int(np.sqrt(DENSE_WORK / max(rows, 1)))))
    except np.linalg.LinAlgError:
        raise NoInverse("the constraints' Jacobian cannot be factored") from None
    return _Sparse(curvature, equations) if found is None else _Dense(curvature, *found)


class ReducedInverse(ABC):
    @abstractmethod
    def spread(self, gradients: Matrix) -> Spread:
        """Raises NoInverse."""


class _Dense(ReducedInverse):
    def __init__(self, curvature: Curvature, particular: Vector, basis: Vector, sizes: Vector) -> None:
        matrix, residuals, error = curvature
        self._noise = EXPLICIT_RANK * sizes  # of the basis
        image = matrix @ basis
        image[np.abs(image) <= (abs(matrix) @ self._noise)[:, None]] = 0.0
        self._squares, self._step = 0.0, np.zeros(basis.shape[1])
        if residuals is None:
            reduced = basis.T @ image
            lengths = np.sqrt(np.abs(reduced.diagonal()))
            scale = 1 / np.where(lengths > 0, lengths, 1.0)
            values, vectors = np.linalg.eigh(reduced * np.outer(scale, scale))
            self._is_saddle = values.min(initial=0.0) < -max(FLAT, error)
            values, least = np.sqrt(np.abs(values)), np.sqrt(max(FLAT, error))
        else:
            lengths = np.linalg.norm(image, axis=0)
            scale = 1 / np.where(lengths > 0, lengths, 1.0)
            count = len(scale)
            triangle = np.zeros((count + 1, count + 1))
            found = np.linalg.qr(np.column_stack([image * scale, residuals + matrix @ particular]), mode="r")
            triangle[: len(found)] = found
            left, values, right = np.linalg.svd(triangle[:count, :count])
            self._is_saddle, vectors = False, right.T
            least = max(RANK, error) if sizes.any() else EXPLICIT_RANK
            self._step = -triangle[:count, -1] @ left
            self._squares = float(triangle[-1, -1] ** 2 + np.sum(self._step[values <= least] ** 2))
        self._particular = particular
        self._basis, self._scale, self._vectors = basis, scale, vectors
        self._is_flat = values <= least
        self._leaning = max(LEANING, least)
        self._values = values

    def spread(self, gradients: Matrix) -> Spread:
        slopes = gradients @ self._basis
        slopes[np.abs(slopes) <= (abs(gradients) @ self._noise)[:, None]] = 0.0
        parts = (slopes * self._scale) @ self._vectors
        flat = np.linalg.norm(parts[:, self._is_flat], axis=1)
        roots = parts[:, ~self._is_flat] / self._values[~self._is_flat]
        is_undetermined = flat > self._leaning * np.linalg.norm(parts, axis=1)
        variances = np.einsum("ij,ij->i", roots, roots) * (-1 if self._is_saddle else 1)
        corrections = gradients @ self._particular + roots @ self._step[~self._is_flat]
        return Spread(variances, is_undetermined, corrections, _Gram(roots), roots.shape[1], self._squares)


class _Gram(NamedTuple):
    roots: Vector

    def __call__(self) -> Vector:
        check_room(8 * len(self.roots) ** 2, "The whole covariance matrix")
        return self.roots @ self.roots.T

    def first(self, count: int) -> "_Gram":
        return _Gram(self.roots[:count])


class _Sparse(ReducedInverse):
    """A long residual, and each quantity that is no variable, gets a variable and an equation of its own."""

    def __init__(self, curvature: Curvature, equations: Matrix) -> None:
        self._hessian, residuals, _ = curvature
        self._equations = equations
        self._long = curvature.matrix[:0]
        self._squares = 0.0 if residuals is None else float(residuals @ residuals)
        if residuals is not None:
            is_long = np.diff(curvature.matrix.indptr) > LONG_ROW
            self._long, short = curvature.matrix[is_long], curvature.matrix[~is_long]
            self._hessian = short.T @ short

    def spread(self, gradients: Matrix) -> Spread:
        gradients = sparse.csr_array(gradients, copy=True)
        gradients.eliminate_zeros()
        counts = np.diff(gradients.indptr)
        matrix, factors, n = self._kkt_matrix(gradients[counts > 1])
        places = np.zeros(len(counts), int)
        slopes = (counts > 0).astype(float)
        single = gradients.indptr[:-1][counts == 1]
        places[counts == 1], slopes[counts == 1] = gradients.indices[single], gradients.data[single]
        places[counts > 1] = np.arange(n - np.count_nonzero(counts > 1), n)
        try:
            factor = Dissection(matrix, n)
        except np.linalg.LinAlgError:
            raise NoInverse("its KKT matrix is singular") from None
        probe = scattered(len(factors), -1.0, 1.0) * (np.arange(len(factors)) < n)
        solution = factor.solve(probe)
        if not largest(factor.solve(probe - matrix @ solution)[:n]) <= TRUSTED * largest(solution[:n]):
            raise NoInverse("its KKT matrix is too ill-conditioned")
        diagonal = factor.inverse_diagonal()
        # The shift's share of each diagonal entry adds up to the dimension of the matrix's kernel.
        flat, redundant = (round(SHIFT * abs(part.sum())) for part in (diagonal[:n], diagonal[n:]))
        is_undetermined = (SHIFT * diagonal[places] > SHIFTED / n) & (counts > 0) & (flat > 0)
        is_undetermined |= (SHIFT * diagonal[places] > SHIFTED) & (counts > 0)
        weights = slopes * factors[places]
        rank = n - (len(factors) - n - redundant) - flat
        variances = np.where(diagonal[places] < -SHIFTED, -1, 1) * np.abs(diagonal[places]) * weights**2
        block = _Block(factor, len(factors), places, weights)
        return Spread(variances, is_undetermined, 0 * variances, block, rank, self._squares)

    def _kkt_matrix(self, gradients: Matrix) -> tuple[Matrix, Vector, int]:
        """Equilibrated and shifted, with its factors and the number of its variables."""
        added = sparse.vstack([self._long, gradients], format="csr")
        count, sizes = added.shape[0], np.sqrt(added.power(2).sum(axis=1))
        weights = sizes**2 * (np.arange(count) < self._long.shape[0])
        hessian = sparse.block_diag([self._hessian, sparse.diags_array(weights, shape=(count, count))], format="csr")
        cost = reciprocal(np.array([largest(hessian.data)])).item() or 1.0
        own = sparse.hstack([self._equations, sparse.csr_array((self._equations.shape[0], count))])
        defining = sparse.hstack(
            [sparse.diags_array(reciprocal(sizes), shape=(count, count)) @ added, -sparse.eye_array(count)]
        )
        jacobian = sparse.vstack([own, defining], format="csr")
        m, n = jacobian.shape
        matrix = sparse.block_array([[cost * hessian, jacobian.T], [jacobian, None]], format="coo")
        factors = equilibration(matrix.row, matrix.col, np.abs(matrix.data), n + m)
        matrix.data *= factors[matrix.row] * factors[matrix.col]
        shift = sparse.diags_array(join([np.full(n, SHIFT), np.full(m, -SHIFT)]))
        factors[n - count : n] *= sizes
        return sparse.csr_array(matrix + shift), factors * np.sqrt(cost), n


class _Block(NamedTuple):
    factor: Dissection
    order: int
    places: Vector
    weights: Vector

    def __call__(self) -> Vector:
        count = len(self.places)
        check_room(24 * count**2, "The whole covariance matrix")
        block = np.empty((count, count))
        for batch in batches(count, self.order):
            rhs = np.zeros((self.order, batch.stop - batch.start))
            rhs[self.places[batch], np.arange(rhs.shape[1])] = 1.0
            block[:, batch] = self.factor.solve(rhs)[self.places]
        return (block + block.T) / 2 * np.outer(self.weights, self.weights)

    def first(self, count: int) -> "_Block":
        return self._replace(places=self.places[:count], weights=self.weights[:count])
