"""Distributed control on an L-shaped domain, with the matrices of scikit-fem, which this model needs.

    minimise    ∫(y − z)² + β∫u²,   z = sin πx₁ sin πx₂
    subject to  −Δy + y³ = u,   y = 0 on the boundary,   |u| ≤ bound

Linear elements, on a mesh that is graded toward the inner corner. The cubic term is interpolated.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import sp_pyomo as sp


def build(refinements: int = 4, beta: float = 1e-4, bound: float = 15.0) -> pyo.ConcreteModel:
    import skfem
    from skfem.models import laplace, mass

    mesh = skfem.MeshTri.init_lshaped().refined(refinements)
    for radius in (0.4, 0.2):
        mesh = mesh.refined(np.flatnonzero(np.hypot(*mesh.p[:, mesh.t].mean(axis=1)) < radius))
    basis = skfem.Basis(mesh, skfem.ElementTriP1())
    stiffness, masses = laplace.assemble(basis), mass.assemble(basis)
    rim = mesh.boundary_nodes()

    m = pyo.ConcreteModel("elbow")
    m.y = sp.ArrayVar(basis.N, initialize=0)
    m.u = sp.ArrayVar(basis.N, initialize=0, bounds=(-bound, bound))
    m.y[rim].fix()
    m.state = sp.ArrayConstraint(expr=stiffness @ m.y + masses @ m.y**3 == masses @ m.u)
    m.state[rim].deactivate()
    miss = m.y - np.prod(np.sin(np.pi * mesh.p), axis=0)
    m.cost = pyo.Objective(expr=miss @ (masses @ miss) + beta * m.u @ (masses @ m.u))

    def picture(m: pyo.ConcreteModel, axes: Any) -> None:
        field = axes.tripcolor(*mesh.p, mesh.t.T, m.u.value, cmap="RdBu_r", edgecolors="0.3", linewidth=0.1)
        axes.figure.colorbar(field, ax=axes)
        axes.set(title="u", aspect="equal")

    m.sp_picture = picture
    return m
