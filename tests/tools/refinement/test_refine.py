"""Refinement reaches the accuracy that it claims, against closed forms."""

import math

import pyomo.environ as pyo
import pytest
from benchmarks import closed_forms as forms
from helpers import circle
from pyomo import dae
from sp_pyomo.models import lorenz

import sp_pyomo as sp
from sp_pyomo.tools.cli.main import main


@pytest.mark.parametrize("accuracy", [1e-4, 1e-6, 1e-8])
@pytest.mark.parametrize("build", forms.OPTIMA, ids=lambda build: build.__name__)
def test_the_cost_has_the_accuracy(build, accuracy):
    result = sp.refine(build, accuracy, progress=False, fallback=False)
    assert result.converged and result.error <= accuracy and len(result.mesh) <= 100
    assert result.objective == pytest.approx(forms.OPTIMA[build], rel=accuracy)
    assert result.model.cost() == pytest.approx(result.objective)


def test_a_switch_that_settles_on_a_boundary_is_not_missed():
    """Every control is constant in each element of the first mesh, and the dynamics hold exactly."""

    def build():
        m = forms.system(1, [0], lambda m, t: [m.u[t]], (-1, 1))
        return forms.minimising(m, lambda m, t: (t - 0.504) * m.u[t])

    assert sp.refine(build, 1e-7, progress=False).objective == pytest.approx(-(0.504**2 + 0.496**2) / 2, rel=1e-7)


def test_the_times_of_data_stay_in_the_mesh():
    times = [0.3, 1 / 3, 1.7]

    def build():
        m = pyo.ConcreteModel()
        m.t, m.k = dae.ContinuousSet(initialize=times, bounds=(0, 2)), pyo.Var(initialize=1)
        m.x = pyo.Var(m.t, initialize=1)
        m.dx = dae.DerivativeVar(m.x)
        m.decay = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == -m.k * m.x[t] ** 2)
        m.x[0].fix()
        m.cost = pyo.Objective(expr=sum((m.x[t] - 1 / (1 + 30 * t)) ** 2 for t in times))
        return m

    result = sp.refine(build, progress=False)
    assert result.converged and set(times) <= set(result.mesh) and result.model.k.value == pytest.approx(30, rel=1e-5)


@pytest.mark.parametrize("limit", [{"max_elements": 14}, {"time_limit": 0}])
def test_a_limit_is_reported_with_what_was_reached(limit):
    result = sp.refine(forms.stiff_start, 1e-8, progress=False, **limit)
    assert not result.converged and result.status.endswith("limit") and result.error > 1e-8
    assert "time_limit" in limit or result.model.cost() == pytest.approx(result.objective)


def test_an_infeasible_model_is_not_given_an_error():
    result = sp.refine(lambda: forms.state_limit(-1), progress=False, fallback=False)
    assert (result.status, result.error) == ("infeasible", math.inf) and "'limit[" in result.message


@pytest.mark.parametrize(
    ("build", "text"),
    [(lorenz.build, "'t' is discretized already"), (circle, "no ContinuousSet"), (circle(), "needs a function")],
)
def test_a_model_that_cannot_be_refined(build, text):
    with pytest.raises(sp.ModelError, match=text):
        sp.refine(build)


def test_the_command_prints_each_mesh_and_draws(tmp_path, capsys):
    assert (
        main(["refine", f"{forms.__file__}:least_time", "--accuracy", "1e-4", "--plot", str(tmp_path / "a.png")]) == 0
    )
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("mesh") and lines[1].split()[:2] == ["1", "8"] and (tmp_path / "a.png").stat().st_size


@pytest.mark.parametrize("when", [0.497, 0.503, 0.7777])
@pytest.mark.parametrize("place", ["dynamics", "integral"])
def test_data_that_jump_where_no_stage_is(place, when):
    def build():
        m = forms.system(1, [0], lambda m, t: [m.u[t] + float(place == "dynamics" and t > when)])
        forms.minimising(m, lambda m, t: m.u[t] ** 2 + float(place == "integral" and t > when))
        m.cost.set_value(m.loss + m.x[0, 1])
        return m

    assert sp.refine(build, progress=False, time_limit=20).objective == pytest.approx(0.75 - when, rel=1e-5)
