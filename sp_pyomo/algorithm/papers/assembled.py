"""Explicit matrices made from a saddle-point system, for preconditioners."""

from collections.abc import Callable

import numpy as np
import qdldl
from scipy import sparse

from ...linalg.system import SaddleSystem
from ...vectors import Matrix, Vector, join

REGULARISATION = 1e-12  # gives an incomplete factorization a pivot in the zero block
SHIFT = 1e-14  # of its diagonal, which makes a semidefinite matrix definite


def assembled(system: SaddleSystem, regularisation: float = REGULARISATION) -> Matrix:
    """The equilibrated KKT matrix, with ±1 on the diagonal for what is held or inactive."""
    whole = sparse.block_array([[system.masked_hessian, system.transpose], [system.masked_matrix, None]], format="csr")
    scale = sparse.diags_array(system.equilibration)
    diagonal = join([np.where(system.free, regularisation, 1.0), -np.where(system.active, regularisation, 1.0)])
    return scale @ whole @ scale + sparse.diags_array(diagonal)


def positive_inverse(matrix: Matrix) -> Callable[[Vector], Vector]:
    """The inverse of a positive semidefinite matrix, with 1 in its empty constraints."""
    if not matrix.shape[0]:
        return lambda rhs: rhs
    diagonal = matrix.diagonal()
    regular = matrix + sparse.diags_array(np.where(diagonal > 0, SHIFT * diagonal, 1.0))
    return qdldl.Solver(sparse.csc_matrix(regular)).solve


def schur_inverse(system: SaddleSystem) -> Callable[[Vector], Vector]:
    """(A D⁻¹ Aᵀ)⁻¹, with D a positive diagonal that stands in for H."""
    return positive_inverse(system.masked_matrix @ sparse.diags_array(1 / system.positive_diagonal) @ system.transpose)
