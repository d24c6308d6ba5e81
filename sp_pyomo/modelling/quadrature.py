"""From the coefficients of a finite-element function to its values at the quadrature points."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..errors import ModelError
from ..vectors import Matrix, Vector


class Quadrature(NamedTuple):
    """∫ k ∇u·∇v is `sum(d.T @ (weights * (values @ k) * (d @ u)) for d in gradient)`."""

    values: Matrix
    gradient: list[Matrix]  # a matrix for each axis
    weights: Vector


def at_quadrature(basis: Any) -> Quadrature:
    """Of a scikit-fem basis with a scalar element. Write a vector field as an array with a row for each component."""
    if not all(hasattr(basis, name) for name in ("basis", "dx", "element_dofs")):
        raise ModelError(f"at_quadrature needs a basis of scikit-fem, not {type(basis).__name__}.")
    if any(len(fields) != 1 or np.ndim(fields[0]) != 2 for fields in basis.basis):
        raise ModelError(f"at_quadrature needs a scalar element, and {type(basis.elem).__name__} is none.")
    cells, points = basis.dx.shape
    places = np.tile(np.arange(cells * points), len(basis.basis)), basis.element_dofs.repeat(points, axis=1).ravel()
    fields = np.array([[np.asarray(field), *field.grad] for (field,) in basis.basis]).swapaxes(0, 1)
    values, *gradient = (sparse.csr_array((each.ravel(), places), (cells * points, basis.N)) for each in fields)
    for matrix in (values, *gradient):
        matrix.eliminate_zeros()
    return Quadrature(values, gradient, basis.dx.ravel())
