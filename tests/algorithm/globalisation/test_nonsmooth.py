"""abs in the cost and in the rows."""

import numpy as np
import processes
import pyomo.environ as pyo
import pytest
from helpers import random_control_problem, run, solved, values
from sp_pyomo.models import bilinear

import sp_pyomo as sp
from sp_pyomo.algorithm.catalogue import SUBSOLVERS

DATA = [3.0, -0.4, 0.9, -2.5, 0.0]


def denoising():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), initialize=1.0)
    m.fit = pyo.Expression(expr=sum((m.x[i] - DATA[i]) ** 2 for i in range(5)) / 2)
    return m


@pytest.mark.parametrize("subsolver", ["auto", "ipopt", "admm", "augmented-lagrangian", "active-set"])
@pytest.mark.parametrize("sense", [1, -1])
def test_an_l1_cost_gives_soft_thresholding_with_exact_zeros(subsolver, sense):
    m = denoising()
    m.cost = pyo.Objective(expr=sense * (m.fit + sum(abs(x) for x in m.x.values())), sense=sense)
    solved(m, subsolver=subsolver)
    assert values(m) == pytest.approx([2, 0, 0, -1.5, 0])
    assert [m.x[i].value for i in (1, 2, 4)] == [0, 0, 0]


@pytest.mark.parametrize("subsolver", SUBSOLVERS)
def test_every_subsolver_solves_an_l1_control_problem(subsolver):
    m = random_control_problem(1, bounded=True)
    m.cost.set_value(m.cost.expr + 0.5 * sum(abs(u) for u in m.u.values()))
    reference = run(m, method="ipopt-smooth")
    assert solved(m, subsolver=subsolver).objective == pytest.approx(reference.objective, rel=1e-7)
    assert 0 in [u.value for u in m.u.values()]


def test_total_variation_flattens_a_step_by_the_known_amount():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(8))
    variation = sum(abs(m.x[i + 1] - m.x[i]) for i in range(7))
    m.cost = pyo.Objective(expr=sum((m.x[i] - (i >= 4)) ** 2 for i in range(8)) / 2 + 0.4 * variation)
    solved(m)
    assert values(m) == pytest.approx([0.1] * 4 + [0.9] * 4)


def test_abs_of_nonlinear_and_nested_arguments():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=3), pyo.Var(initialize=-4)
    m.cost = pyo.Objective(expr=abs(m.x**2 - 2) + abs(abs(m.y) - 1) + (m.x + m.y) ** 2 / 100)
    solved(m)
    assert values(m) == pytest.approx([2**0.5, -1])


def test_an_l1_ball_as_a_row_and_its_smooth_form_in_the_comparison():
    m = denoising()
    m.cost = pyo.Objective(expr=m.fit)
    m.ball = pyo.Constraint(expr=sum(abs(x) for x in m.x.values()) <= 3.5)
    comparison = sp.compare(m, max_iter=100)
    assert list(comparison) == ["auto", "ipopt", "ipopt-smooth"]
    for label in ("auto", "ipopt-smooth"):
        comparison[label].load()
        assert values(m) == pytest.approx([2, 0, 0, -1.5, 0], abs=1e-6)


def test_an_optimum_on_the_kink_of_a_state_equation():
    m = bilinear.build("f")
    assert solved(m).objective == pytest.approx(1.681875e-4, rel=1e-6)
    assert 1 <= np.count_nonzero([y.value == 0 for y in m.y.values()]) <= 2
    assert "ipopt-smooth" not in sp.compare(bilinear.build("f", n=4), max_iter=20)


@pytest.mark.parametrize("options", [{}, {"method": "sp2", "damping": 0.7}])
@pytest.mark.parametrize(("case", "cost"), [("i", 2.894901e-2), ("j", 5.50609e-5)])
def test_sparse_controls(case, cost, options):
    m = bilinear.build(case)
    assert solved(m, **options).objective == pytest.approx(cost, rel=1e-6)
    if case == "i":
        assert abs(sum(u.value == 0 for u in m.u.values()) - 1670) <= 20


@pytest.mark.parametrize("charge", [0.8, 0.87, 0.9])
def test_a_table_written_with_abs_is_solved_as_by_direct_ipopt(charge):
    def table(s):
        bends = {0.2: -0.5, 0.4: 0.25, 0.6: 0.15, 0.8: -0.1, 0.9: 0.5}
        return 3.35 + s + sum(bend * (s - knot + abs(s - knot)) / 2 for knot, bend in bends.items())

    result = solved(processes.battery(charge, table))
    assert result.objective == pytest.approx(run(processes.battery(charge, table), method="ipopt").objective, rel=1e-6)
    assert result.iterations < 60
