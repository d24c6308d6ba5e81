"""External functions and grey boxes, against the same models written out."""

import gc
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import model, solved, values
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock, ExternalGreyBoxModel
from scipy.sparse import coo_matrix

import sp_pyomo as sp
from sp_pyomo.frontend.compile.compiled import CompiledModel


def program(function, external=None):
    """`function(x, a)` is a·x³, with expressions as its arguments and inside a further term."""
    m = model(lambda x, y: (x - 2) ** 2 + (y - 1) ** 2, start=(1, 0.5))
    m.external = external
    m.rows.add(pyo.sqrt(function(m.x + m.y / 4, 2 * m.y)) + function(m.y, 3.0) == 2)
    return m


def assert_is_as_written_out(m, hessian_error=1e-12):
    plain = program(lambda x, a: a * x**3)
    x, weight = np.array([0.7, 0.4]), np.array([1.3])
    ours, expected = (CompiledModel(each).problem for each in (m, plain))
    np.testing.assert_allclose(ours.constraints.jacobian(x).toarray(), expected.constraints.jacobian(x).toarray())
    hessians = [problem.lagrangian_hessian(x, weight).toarray() for problem in (ours, expected)]
    np.testing.assert_allclose(*hessians, atol=hessian_error)
    solved(m), solved(plain, method="ipopt")
    np.testing.assert_allclose(values(m), values(plain), atol=1e-6)


@pytest.mark.parametrize("has_hessian", [True, False])
def test_python_callbacks(has_hessian):
    def hessian(arguments, _):
        x, a = arguments
        return [6 * a * x, 3 * x**2, 0]

    def gradient(arguments, _):
        x, a = arguments
        return [3 * a * x**2, x**3]

    cube = pyo.ExternalFunction(lambda x, a: a * x**3, gradient, hessian if has_hessian else None)
    assert_is_as_written_out(program(cube, cube), 1e-12 if has_hessian else 1e-6)


def test_a_compiled_library_with_a_string_argument(library):
    scaled = pyo.ExternalFunction(library=str(library), function="scaled")
    assert_is_as_written_out(program(lambda x, a: scaled("cube", x, a), scaled))
    m = model(start=(1, 1))
    m.scaled = pyo.ExternalFunction(library=str(library), function="scaled")
    m.rows.add(m.scaled("square", m.x, 2.0) == m.scaled("cube", 2.0, 4.0))
    solved(m)
    assert m.x.value == pytest.approx(4)


def test_a_step_out_of_a_callbacks_domain_is_only_rejected():
    m = model(start=(10, 0))
    m.log = pyo.ExternalFunction(math.log, lambda arguments, _: [1 / arguments[0]])
    m.cost = pyo.Objective(expr=m.x - m.log(m.x))
    assert solved(m).objective == pytest.approx(1)


@pytest.mark.parametrize(
    "arguments", [{"function": math.exp}, *({"library": name, "function": "f"} for name in ("missing.so", None))]
)
def test_a_function_without_a_gradient_or_a_library_is_named(arguments):
    m = model(start=(1, 1))
    m.f = pyo.ExternalFunction(**arguments)
    m.row, m.copy = pyo.Constraint(expr=m.f(m.x) == 2), pyo.Constraint(expr=m.x == m.y)
    m.x.setlb(0)
    with pytest.raises(sp.ModelError, match="'row' calls the external function 'f'"):
        sp.solve(m)


class Ring(ExternalGreyBoxModel):
    """The equation a² + b² = 1, and the output a·b."""

    def input_names(self):
        return ["a", "b"]

    def equality_constraint_names(self):
        return ["ring"]

    def output_names(self):
        return ["area"]

    def set_input_values(self, inputs):
        self.inputs = inputs

    def evaluate_equality_constraints(self):
        return np.array([self.inputs @ self.inputs - 1])

    def evaluate_outputs(self):
        return np.array([self.inputs.prod()])

    def evaluate_jacobian_equality_constraints(self):
        return coo_matrix([2 * self.inputs])

    def evaluate_jacobian_outputs(self):
        return coo_matrix([self.inputs[::-1]])


class RingWithHessians(Ring):
    def set_equality_constraint_multipliers(self, multipliers):
        self.of_ring = multipliers[0]

    def set_output_constraint_multipliers(self, multipliers):
        self.of_area = multipliers[0]

    def evaluate_hessian_equality_constraints(self):
        return coo_matrix(2 * self.of_ring * np.eye(2))

    def evaluate_hessian_outputs(self):
        return coo_matrix([[0, 0], [self.of_area, 0]])


@pytest.mark.parametrize("method", ["auto", "ipopt"])
@pytest.mark.parametrize("box", [Ring, RingWithHessians])
def test_a_grey_box_finds_the_largest_rectangle_in_a_circle(box, method):
    m = pyo.ConcreteModel()
    m.box = ExternalGreyBoxBlock(external_model=box())
    m.box.inputs.set_values({"a": 1.0, "b": 0.0})
    m.cost = pyo.Objective(expr=m.box.outputs["area"], sense=pyo.maximize)
    result = solved(m, method=method)
    assert (result.objective, m.box.inputs["a"].value ** 2) == pytest.approx((0.5, 0.5))
    assert result.iterations < 15


def test_a_librarys_error_message_means_that_there_is_no_value(library):
    m = model(start=(9, 0))
    m.inverse = pyo.ExternalFunction(library=str(library), function="inverse")
    m.p = pyo.Param(initialize=1, mutable=True)
    m.cost = pyo.Objective(expr=m.x + m.inverse(m.x) + m.inverse(m.p))
    assert solved(m).objective == pytest.approx(3)
    m.x.value = -1
    assert 'reports "x must be positive"' in sp.solve(m).message
    m.p = -1
    with pytest.raises(sp.ModelError, match=r"inverse\(p\), which cannot be evaluated"):
        sp.solve(m)


@pytest.mark.parametrize("method", ["auto", "ipopt"])
@pytest.mark.parametrize("start", [None, 400, 350])
def test_a_function_is_called_within_the_bounds_only(method, start):
    calls = []
    m = model(start=(start, start), bounds=((310, 400),) * 2)
    m.f = pyo.ExternalFunction(
        lambda t: calls.append(t) or (t - 600) ** 2, lambda t, _: calls.append(t[0]) or [2 * (t[0] - 600)]
    )
    m.z = pyo.Var(range(1600), initialize=0)
    m.limit = pyo.Constraint(range(1600), rule=lambda m, i: m.z[i] <= 1)
    m.rows.add(m.x == m.y)
    m.rows.add(m.z[0] * 1000 == m.f(2 * m.y))
    m.cost = pyo.Objective(expr=m.z[0] + sum(m.z[i] ** 2 for i in range(1, 1600)))
    assert solved(m, method=method).objective == pytest.approx(0.4, abs=1e-5)
    assert 620 <= min(calls) <= max(calls) <= 800


def test_a_grey_box_without_starting_values_is_called_within_the_bounds():
    class Guarded(Ring):
        def set_input_values(self, inputs):
            assert (inputs >= 0.1).all()
            self.inputs = inputs

    m = pyo.ConcreteModel()
    m.box = ExternalGreyBoxBlock(external_model=Guarded())
    m.box.inputs.setlb(0.1)
    m.box.inputs["a"].setub(0.5)  # the other end of the arc is a local minimum too
    m.cost = pyo.Objective(expr=m.box.outputs["area"] + m.box.inputs["a"])
    assert solved(m).objective == pytest.approx(0.1 * 0.99**0.5 + 0.1)


@pytest.mark.parametrize("form", [np.array, np.float32, lambda v: np.array([v]), lambda v: v * pyo.units.m])
def test_a_callback_may_return_any_kind_of_number(form):
    m = model(start=(1, 0))
    m.f = pyo.ExternalFunction(lambda x: form(x * x), lambda x, _: np.array([2 * x[0]]))
    m.rows.add(m.f(m.x) == 4)
    solved(m, tol=1e-6)
    assert m.x.value == pytest.approx(2, abs=1e-5)


def test_the_collector_runs_while_a_callback_does():
    seen = []
    m = model(start=(1, 0))
    m.f = pyo.ExternalFunction(lambda x: seen.append(gc.isenabled()) or x * x, lambda x, _: [2 * x[0]])
    m.cost = pyo.Objective(expr=m.f(m.x))
    solved(m)
    assert seen and all(seen)
