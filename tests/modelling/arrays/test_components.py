"""Arrays as users meet them: on a model, in every interface, and when something is wrong."""

import io
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
import skfem
from helpers import run, solved
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.repn import generate_standard_repn
from scipy import sparse
from skfem.models import laplace, mass
from sp_pyomo.models import elbow, heat, heat_arrays

import sp_pyomo as sp
from sp_pyomo import machine
from sp_pyomo.algorithm.catalogue import METHODS, SUBSOLVERS

TARGET = np.array([[1.5, -2.0, 0.3], [4.0, 0.1, -1.0]])


def nearest(limit=1.0):
    """The solution is TARGET, cut off at the limit."""
    m = pyo.ConcreteModel()
    m.y, m.target = sp.ArrayVar((2, 3), initialize=0), sp.ArrayParam(TARGET)
    m.cap = sp.ArrayConstraint(expr=m.y <= limit)
    m.cost = pyo.Objective(expr=((m.y - m.target) ** 2).sum())
    return m


@pytest.fixture(scope="module")
def heat_cost():
    return solved(heat.build(5), method="ipopt").objective


@pytest.mark.parametrize(
    "options",
    [{"method": name} for name in (*METHODS, "ipopt")] + [{"subsolver": name} for name in SUBSOLVERS],
    ids=lambda options: "-".join(*options.items()),
)
def test_every_method_and_subsolver(options, heat_cost):
    assert solved(heat_arrays.build(5), **options).objective == pytest.approx(heat_cost)


def test_time_steps_and_controls_are_found_or_named():
    m = heat_arrays.build(24)
    assert run(m).subsolver == "reduced-cg"
    assert run(m, controls=[m.u[:3], m.u[3:]]).objective == pytest.approx(run(m).objective)


def test_finite_elements_converge_at_second_order():
    """With s = sin πx₁ sin πx₂: the state s, the control 2π²s, and the target that makes them optimal."""
    errors = []
    for refinements in (3, 4, 5):
        mesh = skfem.MeshTri.init_symmetric().refined(refinements)
        basis, rim, exact = (
            skfem.Basis(mesh, skfem.ElementTriP1()),
            mesh.boundary_nodes(),
            np.sin(np.pi * mesh.p).prod(0),
        )
        stiffness, masses, m = laplace.assemble(basis), mass.assemble(basis), pyo.ConcreteModel()
        m.y, m.u = sp.ArrayVar(basis.N, initialize=0), sp.ArrayVar(basis.N, initialize=0)
        m.y[rim].fix()
        m.state = sp.ArrayConstraint(expr=stiffness @ m.y + masses @ m.y**3 == masses @ (m.u + exact**3))
        m.state[rim].deactivate()
        miss = m.y - exact * (1 + 1e-3 * 2 * np.pi**2 * (2 * np.pi**2 + 3 * exact**2))
        m.cost = pyo.Objective(expr=miss @ (masses @ miss) + 1e-3 * m.u @ (masses @ m.u))
        solved(m)
        errors.append(np.sqrt((m.y.value - exact) @ masses @ (m.y.value - exact)))
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([2, 2], abs=0.15)


def test_the_gallerys_elements_against_ipopt(tmp_path):
    m = elbow.build(2)
    comparison = sp.compare(m)
    assert (
        comparison["auto"].objective == pytest.approx(comparison["ipopt"].objective, rel=1e-6) and not m.u.value.any()
    )
    comparison.save(tmp_path / "page.html")
    comparison.save(tmp_path / "table.csv")
    assert "u[3]" in (tmp_path / "table-solution.csv").read_text()


@pytest.mark.parametrize("argument", ["entries", "expression"])
def test_abs_gives_exact_zeros(argument):
    m, shift = nearest(np.inf), 0.0 if argument == "entries" else 0.05
    m.cost.expr += abs(m.y if argument == "entries" else m.y - shift).sum()
    solved(m)
    expected = np.sign(TARGET - shift) * np.maximum(np.abs(TARGET - shift) - 0.5, 0) + shift
    np.testing.assert_allclose(m.y.value, expected, atol=1e-8)


def test_a_long_sum_inside_a_term_and_a_deep_recursion():
    m = pyo.ConcreteModel()
    m.u = sp.ArrayVar((30, 100), initialize=0)
    y = np.ones(100)
    for control in m.u:
        y = y + (control - y) / 30
    m.end = sp.ArrayConstraint(expr=y == 0)
    m.cost = pyo.Objective(expr=(m.u**2).sum() + ((m.u.mean() + 5) ** 2 + m.u * 0).sum() * 1e-12)
    weights = (29 / 30) ** np.arange(30) / 30
    assert solved(m).objective == pytest.approx(100 * (29 / 30) ** 60 / (weights @ weights))


def test_changes_between_solves():
    m = nearest()
    solver = sp.Solver(m)
    solver.solve()
    np.testing.assert_allclose(m.cap.dual, 2 * np.minimum(1 - TARGET, 0), atol=1e-4)
    m.cap[1].deactivate()
    m.y[0, 1:].fix(0.5)
    m.y[1, 2].setlb(0)
    m.target.value = 2 * TARGET
    solver.solve()
    np.testing.assert_allclose(m.y.value, [[1, 0.5, 0.5], [8, 0.2, 0]], atol=1e-7)
    m.cap.deactivate()
    m.y.unfix()
    assert solver.solve().objective == pytest.approx(4)


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_is_independent_and_prints_briefly(copy):
    m = heat_arrays.build(5)
    other, text = copy(m), io.StringIO()
    other.target.value = 0
    assert solved(other).objective == pytest.approx(pyo.value(other.cost)) != solved(m).objective
    other.pprint(text)
    other.display(ostream=text)
    assert len(text.getvalue().splitlines()) < 50 and "Shape=(6, 16)" in text.getvalue()


def test_pyomos_interfaces_load_arrays_when_asked():
    first, second, third = nearest(), nearest(), nearest()
    results = pyo.SolverFactory("sp").solve(first, load_solutions=False)
    assert not first.y.value.any()
    first.solutions.load_from(results)
    pyo.SolverFactory("sp.ipopt").solve(second)
    NewFactory("sp").solve(third, load_solutions=False).solution_loader.load_vars()
    for m in (first, second, third):
        np.testing.assert_allclose(m.y.value, np.minimum(TARGET, 1), atol=1e-4)


def test_studies_and_pictures(tmp_path):
    with ThreadPoolExecutor(1) as pool:
        (row,) = sp.study(nearest, {"limit": [0.5]}, executor=pool, starts=1, record="y", progress=False).rows
    np.testing.assert_allclose(row["values"]["y"], np.minimum(TARGET, 0.5), atol=1e-7)
    m = heat_arrays.build(6)
    figure = run(m).plot_variables(m.y[:, 12], m.u.reshape(6, 5, 5), file=tmp_path / "y.png")
    assert figure.axes[0].lines[0].get_ydata()[-1] != m.y.value[-1, 12]


@pytest.mark.parametrize("form", ["nl", "lp", "gms", "bar", "mps", "repn"])
def test_no_writer_drops_an_array(form, tmp_path):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 5))
    m.cost = pyo.Objective(expr=m.x)
    m.y = sp.ArrayVar(2, initialize=0, bounds=(1, 2))
    m.floor = sp.ArrayConstraint(expr=m.x >= m.y)
    with pytest.raises((ValueError, AssertionError)):
        generate_standard_repn(m.floor.body) if form == "repn" else m.write(str(tmp_path / f"model.{form}"))


def test_another_solver_takes_the_expansion(pounce):
    expand, m = pyo.TransformationFactory("sp.expand"), nearest(0.5)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    with pytest.raises(sp.ModelError, match=r"sp\.expand"):
        pounce.solve(m)
    in_place, expanded = m.clone(), expand.create_using(m)
    pounce.solve(expanded)
    expand.propagate_solution(expanded, m)
    expand.apply_to(in_place)
    pounce.solve(in_place)
    expand.revert(in_place)
    for each in (m, in_place):
        np.testing.assert_allclose(each.y.value, np.minimum(TARGET, 0.5), atol=1e-6)
        np.testing.assert_allclose(each.cap.dual, 2 * np.minimum(0.5 - TARGET, 0), atol=1e-6)
    assert solved(in_place).objective == pytest.approx(13.25)


MISTAKES = {
    "do not broadcast": lambda m: m.y + np.ones(2),
    "do not fit for @": lambda m: sparse.eye_array(3) @ m.y,
    r"NaN at \(1,\)": lambda m: m.y * np.array([1, np.nan, 1]),
    "np.maximum does not take": lambda m: np.maximum(m.y, 0),
    "np.cumprod does not take": lambda m: np.cumprod(m.y),
    r"\(lower, y, upper\)": lambda m: 0 <= m.y <= 1,
    "strict": lambda m: m.y < 1,
    r"np.exp\(y\)": lambda m: math.exp(m.y),
    "belongs in an sp.ArrayConstraint": lambda m: m.add_component("row", pyo.Constraint(expr=m.y == 1)),
    "K @ y": lambda m: m.y * sparse.eye_array(2, 3),
    "does not broadcast to": lambda m: m.target.set_value([1, 2]),
    "Only entries of an ArrayVar": lambda m: (2 * m.y).fix(),
    "GB are free": lambda m: sp.ArrayVar((10**6, 10**6)),
}


@pytest.mark.parametrize("text", MISTAKES)
def test_a_mistake_is_named_where_it_is_made(text):
    with pytest.raises(sp.ModelError, match=text):
        MISTAKES[text](nearest())


def test_diagnoses_name_entries():
    m = nearest()
    m.y[1, 2].setlb(3)
    assert "'cap[1, 2]'" in (message := run(m).message) and "'y[1, 2]' >= 3" in message
    m = nearest()
    m.y[1, 1] = -2
    m.root = sp.ArrayConstraint(expr=pyo.log(m.y + 1) >= -1)
    assert "In 'root[1, 1]', log(-1) is undefined" in run(m).message
    m.y[0, 2].value = None
    m.y[0, 2].fix()
    with pytest.raises(sp.ModelError, match=r"'y\[0, 2\]', which is fixed"):
        sp.solve(m)


def test_a_model_that_cannot_fit_is_refused(monkeypatch):
    m = heat_arrays.build(40)
    monkeypatch.setattr(machine, "free_memory", lambda: 1e7)
    with pytest.raises(sp.ModelError, match="GB are free"):
        sp.solve(m)


def test_pyomos_own_operands_may_stand_on_the_left():
    m = nearest(np.inf)
    m.x, m.top = pyo.Var(initialize=1, bounds=(1, 1)), pyo.Param(initialize=0.0, mutable=True)
    m.row = sp.ArrayConstraint(expr=m.top >= np.arange(3) * m.x + m.y)
    solved(m)
    np.testing.assert_allclose(m.y.value, np.minimum(TARGET, -np.arange(3)), atol=1e-3)
