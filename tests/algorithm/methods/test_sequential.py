"""Algorithms 1 and 2 and direct Ipopt against reference values, by every route."""

import sys
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import circle, hs71, run, solved, state_of, stationarity, values, with_suffixes
from sp_pyomo.models import bilinear, lorenz

import sp_pyomo as sp


def costs(result):
    return [entry.objective for entry in result.history]


@pytest.mark.parametrize("method", ["sp1", "ipopt"])
@pytest.mark.parametrize(
    ("stages", "intervals", "cost"),
    [(1, 100, 230.840063), (2, 50, 231.169524), (5, 20, 231.059730), (10, 10, 231.057150), (20, 5, 231.057012)],
)
def test_lorenz_costs(method, stages, intervals, cost):
    assert solved(lorenz.build(stages, intervals), method=method).objective == pytest.approx(cost, abs=1e-6)


@pytest.mark.parametrize(("c", "distance"), [(0.1, 1.9256), (1, 0.5741), (10, 0.0190)])
def test_lorenz_terminal_distances(c, distance):
    m = lorenz.build(c=c)
    solved(m, method="sp1", damping=0.7)
    assert pyo.value(m.terminal_distance) == pytest.approx(distance, abs=5e-5)


def test_lorenz_first_iterates(binding):
    result = run(lorenz.build(), method="sp1", subsolver="ipopt", damping=0.7, max_iter=3, ipopt_binding=binding)
    assert costs(result)[1:] == pytest.approx([65.1744, 194.7872, 297.5126], abs=5e-5)
    assert (result.status, result.ipopt_binding, result.history[1].damping) == ("iteration limit", binding, 0.7)


@pytest.mark.parametrize(("case", "cost"), [("a", 4.7100767e-5), ("b", 1.02021052e-4), ("c", 2.5066906e-4)])
def test_bilinear_costs(case, cost):
    comparison = sp.compare(bilinear.build(case), ["sp1", "ipopt"])
    assert [result.objective for result in comparison.values()] == pytest.approx([cost, cost], rel=3e-7)
    assert comparison.notes == []


def test_bilinear_d_has_several_minima_and_the_comparison_says_so():
    comparison = sp.compare(bilinear.build("d"), [{"method": "sp1", "damping": 0.9}, "ipopt"], ipopt_binding="casadi")
    assert comparison["sp1 damping=0.9"].converged
    assert comparison["sp1 damping=0.9"].objective == pytest.approx(5.1634522e-3, rel=1e-7)
    assert "different local minima" in str(comparison)


def test_bilinear_b_takes_the_published_number_of_steps():
    assert abs(solved(bilinear.build(), method="sp1", subsolver="ipopt", damping=0.9).iterations - 15) <= 2


def test_sp2_converges_quadratically():
    errors = [
        e.kkt_error for e in solved(bilinear.build(), method="sp2", subsolver="ipopt", damping=1, tol=1e-11).history
    ]
    assert len(errors) <= 7
    assert all(after <= 100 * before**2 for before, after in pairwise(errors[1:]) if after > 1e-12)


def test_the_cost_is_kept_exactly():
    """With linear rows one step solves a cost that is far from quadratic."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], initialize={0: 3, 1: -2})
    m.cost = pyo.Objective(expr=pyo.exp(m.x[0]) + pyo.exp(m.x[1]))
    m.line = pyo.Constraint(expr=m.x[0] + m.x[1] == 0)
    for subsolver in ("ipopt", "kkt"):
        result = run(m, method="sp1", subsolver=subsolver, damping=1)
        assert (result.iterations, result.objective) == (1, pytest.approx(2))


def bounded_lorenz():
    m = lorenz.build(stages=2, intervals=10, bound=30, horizon=1)
    m.ball = pyo.Constraint(m.t, rule=lambda m, t: m.x[1, t] ** 2 + m.u[t] ** 2 <= 400)
    m.u.setub(2)
    m.cost.set_value(-m.cost.expr)
    m.cost.sense = pyo.maximize
    return m


@pytest.mark.parametrize("method", ["sp1", "sp2"])
def test_all_routes_give_the_same_iterates(method, pounce):
    m = bounded_lorenz()
    before = state_of(m)
    pounce.options["tol"] = 1e-11
    routes = [{"subsolver": "ipopt", "ipopt_binding": name} for name in ("cyipopt", "casadi")]
    routes += [{"subsolver": solver} for solver in ("kkt", pounce, pyo.SolverFactory("sp.ipopt"))]
    first, *others = (run(m, method=method, damping=0.5, max_iter=4, **route) for route in routes)
    assert first.iterations == 4
    for other in others:
        assert costs(other) == pytest.approx(costs(first), rel=1e-6)
    assert state_of(m) == before


def test_an_outside_solver_with_the_default_safeguards(pounce):
    m = with_suffixes(hs71())
    result = solved(m, subsolver=pounce, tol=1e-6)
    assert (result.objective, result.subsolver) == (pytest.approx(17.0140173), "pounce")
    assert stationarity(m) < 1e-4


def test_an_outside_solver_of_the_new_interface():
    from pyomo.contrib.solver.common.factory import SolverFactory

    assert solved(circle(), subsolver=SolverFactory("sp.ipopt"), tol=1e-7).objective == pytest.approx(0.25)


def test_a_missing_outside_solver():
    with pytest.raises(sp.OptionError, match="not available"):
        sp.solve(circle(), subsolver=pyo.SolverFactory("ipopt", executable="no-such-ipopt"))


def test_casadi_serves_when_cyipopt_does_not_import(monkeypatch):
    assert solved(circle(), method="ipopt").ipopt_binding == "cyipopt"
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    assert solved(circle(), method="ipopt").ipopt_binding == "casadi"
    with pytest.raises(sp.OptionError, match="needs the cyipopt package"):
        sp.solve(circle(), ipopt_binding="cyipopt")


def test_ipopt_is_set_up_once(monkeypatch):
    from sp_pyomo.algorithm.subsolvers import ipopt

    sessions = []
    monkeypatch.setattr(ipopt, "Session", lambda *a, make=ipopt.Session: sessions.append(make(*a)) or sessions[-1])
    assert solved(circle(), method="sp1", subsolver="ipopt", damping=0.9).iterations > 5
    assert len(sessions) == 1


def test_the_comparison_leaves_the_model_alone_and_starts_each_method_alike():
    m = hs71()
    before = values(m)
    comparison = sp.compare(m, ["sp2", "ipopt", "ipopt"], damping=1)
    np.testing.assert_array_equal(values(m), before)
    assert len({result.history[0].objective for result in comparison.values()}) == 1
    assert comparison.distance("sp2") < 1e-6
    assert all(
        word in str(comparison) for word in ("status", "cost", "KKT error", "outer", "inner", "time", "distance")
    )


def test_tee_prints_each_iterate_as_it_is_reached(capsys):
    seen = []
    result = solved(circle(), tee=True, callback=lambda entry: seen.append(capsys.readouterr().out))
    assert len(seen) == result.iterations + 1
    assert all(f"{entry.objective:.9e}" in text for entry, text in zip(result.history, seen))
