"""Topology optimization by SIMP: where to put a share of material, so that a plate is coolest or a cantilever stiffest.

    minimise    fᵀy + α ∫|∇a|²   subject to  K(ε + (1 − ε) aᵖ) y = f,   0 ≤ a ≤ 1,   ∫a ≤ share · area

"heat" has the constants of dolfin-adjoint's poisson-topology demo, after Gersborg-Hansen, Bendsøe and Sigmund (2006):
uniform heating, and two cold sides. "cantilever" is plane stress, clamped on the left and loaded in the middle of the
right side, with our own constants. Both have linear triangles from scikit-fem.
"""

import numpy as np
import pyomo.environ as pyo
import skfem
from skfem.models import laplace

import sp_pyomo as sp

VOID, POISSON = 1e-3, 0.3  # ε, and Poisson's ratio


def build(kind: str = "heat", n: int = 48, share: float = 0.4) -> pyo.ConcreteModel:
    width, power, alpha = {"heat": (1, 5, 1e-8), "cantilever": (2, 3, 2e-2)}[kind]
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, width, width * n + 1), np.linspace(0, 1, n + 1))
    basis = skfem.Basis(mesh, skfem.ElementTriP1(), quadrature=(np.full((2, 1), 1 / 3), np.array([0.5])))
    (values, (dx, dy), weights), (x, y) = sp.at_quadrature(basis), mesh.p
    areas = weights @ values

    m = pyo.ConcreteModel("topology")
    m.a = sp.ArrayVar(basis.N, initialize=share, bounds=(0, 1))
    stiffness = weights * (VOID + (1 - VOID) * (values @ m.a) ** power)
    if kind == "heat":
        m.y, is_held, load = sp.ArrayVar(basis.N, initialize=0), (x == 0) | (y == 1), 1e-2 * areas
        force = dx.T @ (stiffness * (dx @ m.y)) + dy.T @ (stiffness * (dy @ m.y))
    else:
        m.y, is_held, load = sp.ArrayVar((2, basis.N), initialize=0), x == 0, np.zeros((2, basis.N))
        load[1] = is_loaded = (x == width) & (np.abs(y - 0.5) < 0.07)
        load /= -is_loaded.sum()
        along, across, shear = dx @ m.y[0], dy @ m.y[1], (1 - POISSON) / 2 * (dy @ m.y[0] + dx @ m.y[1])
        stresses = (along + POISSON * across, shear), (shear, across + POISSON * along)
        force = np.stack([dx.T @ (stiffness * first) + dy.T @ (stiffness * second) for first, second in stresses])
    m.y[..., is_held].fix()
    m.state = sp.ArrayConstraint(expr=(force - load)[..., ~is_held] == 0)
    m.volume = pyo.Constraint(expr=areas @ m.a <= share * width)
    m.cost = pyo.Objective(expr=(load * m.y).sum() + alpha * m.a @ (laplace.assemble(basis) @ m.a))
    m.mesh = mesh
    return m
