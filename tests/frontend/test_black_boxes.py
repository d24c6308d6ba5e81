"""External functions and grey boxes, against the same models written out."""

import math
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import model, solved, values
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock, ExternalGreyBoxModel
from scipy.sparse import coo_matrix

import sp_pyomo as sp
from sp_pyomo.frontend.compiled import CompiledModel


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
    np.testing.assert_allclose(ours.rows.jacobian(x).toarray(), expected.rows.jacobian(x).toarray())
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


def test_a_compiled_library_with_a_string_argument(tmp_path):
    if not (compiler := shutil.which("cc")):
        pytest.skip("needs a C compiler")
    library = tmp_path / "library.so"
    subprocess.run([compiler, "-shared", "-fPIC", "-o", library, Path(__file__).with_name("library.c")], check=True)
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


@pytest.mark.parametrize("arguments", [{"function": math.exp}, {"library": "missing.so", "function": "f"}])
def test_a_function_without_a_gradient_or_a_library_is_named(arguments):
    m = model(start=(1, 1))
    m.f = pyo.ExternalFunction(**arguments)
    m.row = pyo.Constraint(expr=m.f(m.x) == 2)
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
