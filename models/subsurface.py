"""Find a log-conductivity from pressures at 100 wells, as in hIPPYlib's subsurface demo.

    minimise    ½ Σ ((u(wells) − data) / σ)² + ½ ∫ |∇k|² + 5 k²
    subject to  −∇·(exp(k) ∇u) = 0,   u = 0 at the bottom and 1 at the top, and no flow through the sides

The data are made from `truth`, with noise. The elements are scikit-fem's linear triangles.
"""

import numpy as np
import pyomo.environ as pyo
import skfem
from scipy import sparse
from skfem.models import laplace, mass

import sp_pyomo as sp

WELLS, NOISE = 100, 0.005


def truth(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return 1.5 * np.sin(2 * np.pi * x) * np.sin(np.pi * y) + np.exp(-30 * ((x - 0.6) ** 2 + (y - 0.3) ** 2))


def build(n: int = 48) -> pyo.ConcreteModel:
    mesh, random = skfem.MeshTri.init_tensor(*2 * [np.linspace(0, 1, n + 1)]), np.random.default_rng(1)
    basis = skfem.Basis(mesh, skfem.ElementTriP1(), quadrature=(np.full((2, 1), 1 / 3), np.array([0.5])))
    (values, gradient, weights), (x, y) = sp.at_quadrature(basis), mesh.p
    rim, wells = (y == 0) | (y == 1), basis.probes(random.uniform(0.05, 0.95, (2, WELLS))).tocsr()
    true = sum(d.T @ sparse.diags_array(weights * np.exp(values @ truth(x, y))) @ d for d in gradient)
    pressure = skfem.solve(*skfem.condense(sparse.csr_matrix(true), x=y.copy(), D=np.flatnonzero(rim)))

    m = pyo.ConcreteModel("subsurface")
    m.mesh, m.wells, m.measured = mesh, wells, wells @ pressure + NOISE * random.standard_normal(WELLS)
    m.prior = laplace.assemble(basis) + 5 * mass.assemble(skfem.Basis(mesh, basis.elem))
    m.u, m.k = sp.ArrayVar(basis.N, initialize=y), sp.ArrayVar(basis.N, initialize=0)
    m.u[rim].fix()
    conductance = weights * np.exp(values @ m.k)
    dx, dy = (d.T @ (conductance * (d @ m.u)) for d in gradient)
    m.state = sp.ArrayConstraint(expr=(dx + dy)[~rim] == 0)
    m.cost = pyo.Objective(expr=(((wells @ m.u - m.measured) / NOISE) ** 2).sum() / 2 + m.k @ (m.prior @ m.k) / 2)
    return m
