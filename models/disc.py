"""Distributed control on a disc, by linear finite elements on an unstructured mesh.

    minimise    ∫(y − z)² + β∫u²,   z = sin πx₁ cos ½πx₂
    subject to  −Δy + y³ = u,   y = 0 on the boundary,   |u| ≤ bound

The mass matrix is consistent, so the cost's Hessian is not diagonal. Only the cubic term is lumped.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.spatial import Delaunay


def build(rings: int = 20, beta: float = 1e-4, bound: float = 25.0) -> pyo.ConcreteModel:
    points = _points(rings)
    inner = len(points) - 6 * rings
    stiffness, mass = (matrix[:inner, :inner] for matrix in _matrices(points))
    lumped = mass.sum(axis=1).tolist()
    target = (np.sin(np.pi * points[:, 0]) * np.cos(np.pi * points[:, 1] / 2)).tolist()

    m = pyo.ConcreteModel("disc")
    m.nodes = pyo.RangeSet(0, inner - 1)
    m.y = pyo.Var(m.nodes, initialize=0.0)
    m.u = pyo.Var(m.nodes, initialize=0.0, bounds=(-bound, bound))

    def miss(i: int) -> pyo.Expression:
        return m.y[i] - target[i]

    def state(m: pyo.ConcreteModel, i: int) -> object:
        return _times(stiffness, i, m.y.__getitem__) + lumped[i] * m.y[i] ** 3 == _times(mass, i, m.u.__getitem__)

    def picture(m: pyo.ConcreteModel, axes: Any) -> None:
        axes.figure.colorbar(axes.tripcolor(*points[:inner].T, [u.value for u in m.u.values()]), ax=axes)
        axes.set(title="u", aspect="equal")

    m.state = pyo.Constraint(m.nodes, rule=state)
    tracking = sum(miss(i) * _times(mass, i, miss) for i in m.nodes)
    m.cost = pyo.Objective(expr=tracking + beta * sum(m.u[i] * _times(mass, i, m.u.__getitem__) for i in m.nodes))
    m.sp_picture = picture
    return m


def _points(rings: int) -> np.ndarray:
    """The centre, then 6k points on ring k, shaken along it. The last ring is the boundary."""
    rng, points = np.random.default_rng(0), [np.zeros((1, 2))]
    for k in range(1, rings + 1):
        angles = 2 * np.pi * (np.arange(6 * k) + rng.uniform(-0.2, 0.2, 6 * k)) / (6 * k)
        points.append(k / rings * np.column_stack([np.cos(angles), np.sin(angles)]))
    return np.vstack(points)


def _matrices(points: np.ndarray) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Of stiffness and mass."""
    cells = Delaunay(points).simplices
    edges = points[cells[:, [2, 0, 1]]] - points[cells[:, [1, 2, 0]]]  # each opposite its corner
    areas = np.abs(np.linalg.det(edges[:, :2]))[:, None, None] / 2
    places = np.repeat(cells, 3, axis=1).ravel(), np.tile(cells, 3).ravel()
    stiffness, mass = edges @ edges.transpose(0, 2, 1) / (4 * areas), areas * (1 + np.eye(3)) / 12
    return sparse.csr_array((stiffness.ravel(), places)), sparse.csr_array((mass.ravel(), places))


def _times(matrix: sparse.csr_array, row: int, entry: Callable[[int], Any]) -> Any:
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return sum(weight * entry(j) for j, weight in zip(matrix.indices[span].tolist(), matrix.data[span].tolist()))
