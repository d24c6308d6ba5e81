"""Finite-element problems, beside the adjoint code that a researcher would write in SciPy.

Ours is timed from the built model, and the adjoint code from its assembled matrices; both on one thread.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
import skfem
from scipy import optimize, sparse
from scipy.sparse.linalg import LinearOperator, cg, splu
from skfem.models import laplace, mass
from sp_pyomo.models import subsurface, topology
from threadpoolctl import threadpool_limits

import sp_pyomo as sp

Pair = tuple[Any, Callable[[], float]]  # a model, and the code that returns its least cost
CENTRE = np.full((2, 1), 1 / 3), np.array([0.5])


def inverse(matrix: Any, is_free: Any) -> Callable[[Any], Any]:
    """Of a symmetric matrix on its free nodes, with zeros on the others."""
    inner = sparse.csc_array(matrix[is_free][:, is_free])
    factors = splu(inner, "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})
    spread = sparse.eye_array(len(is_free), format="csc")[:, is_free]
    return lambda load: spread @ factors.solve(load[is_free])


def stiffness(gradient: Any, conductance: Any) -> Any:
    return sum(d.T @ sparse.diags_array(conductance) @ d for d in gradient)


def lbfgs(function: Callable[[Any], Any], start: Any, lower: Any, upper: Any, ftol: float) -> Any:
    settings = {"ftol": ftol, "gtol": 0, "maxiter": 5000}
    return optimize.minimize(function, start, jac=True, bounds=optimize.Bounds(lower, upper), options=settings)


def bounded_control(n: int = 240, alpha: float = 1e-5) -> Pair:
    """Poisson's equation, by L-BFGS-B."""
    basis = skfem.Basis(skfem.MeshTri.init_tensor(*2 * [np.linspace(0, 1, n + 1)]), skfem.ElementTriP1())
    (x, y), masses, laplacian = basis.mesh.p, mass.assemble(basis), laplace.assemble(basis)
    wanted, is_free = np.sin(2 * np.pi * x) * np.sin(np.pi * y) / 2, x * (1 - x) * y * (1 - y) > 0
    m = pyo.ConcreteModel()
    m.y, m.u = sp.ArrayVar(basis.N, initialize=0), sp.ArrayVar(basis.N, initialize=0, bounds=(-12, 20))
    m.y[~is_free].fix()
    m.state = sp.ArrayConstraint(expr=(laplacian @ m.y - masses @ m.u)[is_free] == 0)
    m.cost = pyo.Objective(expr=(m.y - wanted) @ (masses @ (m.y - wanted)) + alpha * m.u @ (masses @ m.u))

    def code() -> float:
        solve, roots = inverse(laplacian, is_free), np.sqrt(alpha * masses.diagonal())

        def cost(scaled: Any) -> tuple[float, Any]:
            u = scaled / roots
            miss = solve(masses @ u) - wanted
            pull = masses @ miss
            return miss @ pull + alpha * u @ (masses @ u), 2 * masses @ (solve(pull) + alpha * u) / roots

        return float(lbfgs(cost, 0 * roots, -12 * roots, 20 * roots, 1e-13).fun)

    return m, code


def inversion(n: int = 160) -> Pair:
    """By Gauss-Newton steps, with CG under the prior."""
    m = subsurface.build(n)
    values, gradient, weights = sp.at_quadrature(skfem.Basis(m.mesh, skfem.ElementTriP1(), quadrature=CENTRE))
    is_free, height, wells, shape = ~m.u.fixed, m.mesh.p[1], m.wells / subsurface.NOISE, m.prior.shape

    def state(k: Any) -> tuple[float, Any, Any, Any]:
        conductance = weights * np.exp(values @ k)
        solve = inverse(matrix := stiffness(gradient, conductance), is_free)
        u = height - solve(matrix @ height)
        miss = wells @ u - m.measured / subsurface.NOISE
        coupling = sum(d.T @ sparse.diags_array(conductance * (d @ u)) for d in gradient) @ values
        seen = LinearOperator(
            (len(miss), len(k)),
            lambda v: -wells @ solve(coupling @ v),
            lambda r: -coupling.T @ solve(wells.T @ r),
            dtype=float,
        )
        return (miss @ miss + k @ (m.prior @ k)) / 2, k, miss, seen

    def code() -> float:
        prior = LinearOperator(shape, inverse(m.prior, np.ones(shape[0], bool)), dtype=float)
        cost, k, miss, seen = state(np.zeros(shape[0]))
        while (slope := seen.T @ miss + m.prior @ k) @ (prior @ slope) > 1e-10 * cost:
            step = cg(seen.T @ seen + LinearOperator(shape, m.prior.dot, dtype=float), -slope, rtol=0.1, M=prior)[0]
            trials = (state(k + step / 2**halvings) for halvings in range(30))
            cost, k, miss, seen = next(trial for trial in trials if trial[0] < cost)
        return float(cost)

    return m, code


def cooling(n: int = 64, share: float = 0.4) -> Pair:
    """By L-BFGS-B, with the method of multipliers for the volume."""
    m = topology.build("heat", n, share)
    basis = skfem.Basis(m.mesh, skfem.ElementTriP1(), quadrature=CENTRE)
    (values, gradient, weights), smoothing = sp.at_quadrature(basis), 1e-8 * laplace.assemble(basis)
    areas, is_free, solid = weights @ values, ~m.y.fixed, 1 - topology.VOID
    roots = np.sqrt(areas)

    def compliance(a: Any) -> tuple[float, Any]:
        density = values @ a
        y = inverse(stiffness(gradient, weights * (topology.VOID + solid * density**5)), is_free)(areas / 100)
        slope = -values.T @ (5 * solid * weights * density**4 * sum((d @ y) ** 2 for d in gradient))
        return areas @ y / 100 + a @ (smoothing @ a), slope + 2 * smoothing @ a

    def augmented(scaled: Any, multiplier: float) -> tuple[float, Any]:
        cost, slope = compliance(scaled / roots)
        price = max(multiplier + 1e3 * (roots @ scaled - share), 0)
        return 1e4 * cost + price**2 / 2e3, 1e4 * slope / roots + price * roots

    def code() -> float:
        scaled, multiplier, excess = share * roots, 0.0, 1.0
        while abs(excess) > 1e-6:
            scaled = lbfgs(partial(augmented, multiplier=multiplier), scaled, 0 * roots, roots, 1e-8).x
            multiplier += 1e3 * (excess := roots @ scaled - share)
        return float(compliance(scaled / roots)[0])

    return m, code


def time_adjoint_codes() -> bool:
    agreed = True
    for pair, allowed in ((bounded_control, 1e-6), (inversion, 1e-6), (cooling, 0.05)):  # a design has many minima
        m, code = pair()
        with threadpool_limits(1):
            start = time.process_time()
            least, middle = code(), time.process_time()
            result, end = sp.solve(m, fallback=False), time.process_time()
        agreed &= result.converged and result.objective <= least * (1 + allowed)
        times = f"ours {end - middle:.1f} s, theirs {middle - start:.1f} s"
        print(f"adjoint code: {pair.__name__}: {times}; costs {result.objective:.7g} and {least:.7g}", flush=True)
    return agreed
