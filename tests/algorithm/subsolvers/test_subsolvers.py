"""The saddle-point subsolvers: the same steps as each other, and the structure that makes them fast."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import hints, random_control_problem, run, solved
from pyomo.dae import ContinuousSet, DerivativeVar
from sp_pyomo.models import bilinear, heat, poisson

import sp_pyomo as sp
from sp_pyomo.algorithm.catalogue import SUBSOLVERS
from sp_pyomo.frontend.compile.compiled import CompiledModel
from sp_pyomo.linalg.structure.structure import Structure
from sp_pyomo.nlp.optimality.status import Meter

NAMES = [name for name in SUBSOLVERS if name != "ipopt"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("seed", "bounded", "quadratic"), [(0, False, True), (1, True, True), (2, True, False)])
def test_every_subsolver_gives_ipopts_step(name, seed, bounded, quadratic):
    m = random_control_problem(seed, bounded, quadratic)
    ours, reference = (run(m, method="sp1", subsolver=each, damping=1, max_iter=1) for each in (name, "ipopt"))
    assert ours.iterations == 1, ours.message
    np.testing.assert_allclose(ours._solution.values, reference._solution.values, atol=1e-6)
    np.testing.assert_allclose(ours._solution.duals, reference._solution.duals, atol=1e-6)


@pytest.mark.parametrize("name", NAMES)
def test_every_subsolver_reaches_the_same_optimum(name):
    m = random_control_problem(3, bounded=True)
    result = run(m, subsolver=name)
    assert result.converged, result.message
    assert result.objective == pytest.approx(run(m, method="ipopt").objective, rel=1e-7)
    assert result.subsolver == ("kkt" if name == "auto" else name)


@pytest.mark.parametrize("seed", range(5))
def test_kkt_with_inequality_rows_and_state_bounds(seed):
    m = random_control_problem(seed, bounded=False)
    m.y.setub(0.3)
    m.pairs = pyo.Constraint(range(6), rule=lambda m, i: (-0.3, m.y[i] - m.y[i + 1] + m.u[i] ** 2 / 9, 0.3))
    ours, reference = (run(m, method="sp1", subsolver=each, damping=1, max_iter=1) for each in ("kkt", "ipopt"))
    np.testing.assert_allclose(ours._solution.values, reference._solution.values, atol=1e-6)


def test_heat_is_solved_by_reduced_cg_without_being_told():
    result = solved(heat.build(16))
    assert (result.method, result.subsolver, result.ipopt_binding) == ("sp1", "reduced-cg", None)
    assert result.objective == pytest.approx(8.85576904e-4, rel=1e-6)


def test_heat_with_bounds():
    m = heat.build(16, bound=3)
    ours, direct = sp.compare(m, ipopt_options={"mumps_pivot_order": 5}).values()
    assert (ours.subsolver, ours.objective) == ("reduced-cg", pytest.approx(direct.objective, rel=1e-6))
    ours.load()
    assert max(abs(u.value) for u in m.u.values()) == 3


def test_a_state_bound_moves_the_default_on_to_the_barrier():
    m = heat.build(16)
    m.y.setlb(-0.8)
    result = solved(m)
    assert any("barrier" in entry.measures for entry in result.history)
    assert min(y.value for y in m.y.values()) == pytest.approx(-0.8, abs=1e-6)


@pytest.mark.parametrize(("n", "dimension"), [(64, 2), (16, 3)])
def test_stationary_problems_are_solved_by_schur_cg(n, dimension):
    ours, direct = sp.compare(bilinear.build(n=n, dimension=dimension)).values()
    assert (ours.subsolver, ours.objective) == ("schur-cg", pytest.approx(direct.objective, rel=1e-6))


def dae_heat(scheme, cubic=1.0, **discretization):
    grid = sp.Grid(30)
    m = pyo.ConcreteModel()
    m.t, m.nodes = ContinuousSet(bounds=(0, 1)), pyo.Set(initialize=grid.nodes)
    m.y, m.u = pyo.Var(m.t, m.nodes, initialize=0.0), pyo.Var(m.t, m.nodes, initialize=0.0)
    m.dy = DerivativeVar(m.y, wrt=m.t)
    m.pde = pyo.Constraint(
        m.t,
        m.nodes,
        rule=lambda m, t, *p: m.dy[t, p] == grid.laplacian(m.y, p, t) / 20 - cubic * m.y[t, p] ** 3 + m.u[t, p],
    )
    m.y[0, :, :].fix(0.0)
    pyo.TransformationFactory(scheme).apply_to(m, **discretization)
    m.cost = pyo.Objective(expr=sum((m.y[k] - k[0]) ** 2 + 1e-2 * m.u[k] ** 2 for k in m.y))
    return m


def structure_of(m):
    compiled = CompiledModel(m)
    problem, x = compiled.problem, np.nan_to_num(compiled.values())
    structure, jacobian = Structure(problem, None, hints(compiled)), problem.constraints.jacobian(x)
    split = structure.split(jacobian, problem.cost_hessian(x).diagonal())
    names = {compiled.columns[j].parent_component().name for j in split.controls}
    return names, structure.state_solver(split, jacobian, 0.0, Meter())


@pytest.mark.parametrize(
    ("scheme", "options", "points"),
    [("dae.finite_difference", {"nfe": 4}, 1), ("dae.collocation", {"nfe": 2, "ncp": 2}, 2)],
)
def test_pyomo_dae_models_are_split_and_swept_in_time(scheme, options, points):
    m = dae_heat(scheme, **options)
    controls, blocks = structure_of(m)
    assert (controls, blocks.largest_block) == ({"u"}, 2 * points * 29**2)
    result = run(m)
    assert (result.subsolver, result.objective) == ("reduced-cg", pytest.approx(run(m, subsolver="kkt").objective))


def test_equal_time_steps_share_one_factorization():
    _, blocks = structure_of(dae_heat("dae.finite_difference", cubic=0.0, nfe=8))
    assert blocks.factorizations <= 3


def test_declared_controls_override_the_split():
    m = poisson.build(n=6)
    m.u.setub(None)
    expected = run(m, subsolver="kkt").objective
    for controls in (m.y, ["y"], [m.y[:, :]]):
        assert run(m, subsolver="reduced-cg", controls=controls).objective == pytest.approx(expected)
    with pytest.raises(sp.OptionError, match="with these controls the equations do not determine"):
        sp.solve(m, subsolver="reduced-cg", controls=[m.y, m.u[1, 1]])
