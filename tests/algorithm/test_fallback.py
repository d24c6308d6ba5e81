"""The last resort: direct Ipopt, after method="auto" has failed."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import hs71, model, state_of

import sp_pyomo as sp
from sp_pyomo.algorithm.globalisation.progress import Progress
from sp_pyomo.nlp.optimality.status import Halt, Status
from sp_pyomo.tools.cli.main import main


@pytest.fixture
def stalls(monkeypatch, without_dense_sqp):
    """SP gives up after the second step of each attempt."""

    def continues(progress, _point):
        progress.calls = getattr(progress, "calls", 0) + 1
        return progress.calls <= 3  # the first only estimates multipliers

    monkeypatch.setattr(Progress, "continues", continues)


def test_the_result_says_that_ipopt_solved_it(stalls):
    m = hs71()
    result = sp.solve(m)
    assert (result.status, result.method, pyo.value(m.cost)) == ("optimal", "ipopt", pytest.approx(17.0140173))
    assert "'stalled'" in result.message and "fallback on direct Ipopt" in result.message
    ours = 6  # the start and two steps in each attempt
    assert [entry.method == "ipopt" for entry in result.history] == [False] * ours + [True] * (result.iterations - 5)
    assert result.history[ours].objective == 16  # the model's own start
    assert result.ipopt_binding is not None


@pytest.mark.parametrize("options", [{"fallback": False}, {"method": "sp1"}, {"method": "sp2"}])
def test_it_is_for_auto_alone_and_can_be_declined(options, stalls):
    result = sp.solve(hs71(), **options)
    assert (result.status, result.ipopt_binding) == ("stalled", None) and result.iterations <= 8


def test_a_comparison_does_without_it_unless_asked(stalls):
    assert sp.compare(hs71())["auto"].status == "stalled"
    assert sp.compare(hs71(), fallback=True)["auto"].method == "ipopt"


def test_the_pyomo_interface_and_the_command(stalls):
    assert pyo.check_optimal_termination(pyo.SolverFactory("sp").solve(hs71()))
    assert not pyo.check_optimal_termination(pyo.SolverFactory("sp").solve(hs71(), options={"fallback": False}))
    assert (main(["solve", "reactor"]), main(["solve", "reactor", "--no-fallback"])) == (0, 1)


@pytest.mark.parametrize("max_iter", range(2, 9))
def test_it_keeps_within_the_iteration_limit(max_iter, stalls):
    result = sp.solve(hs71(), max_iter=max_iter)
    assert not result.converged and result.iterations <= max_iter


def test_if_ipopt_fails_too_our_verdict_and_last_iterate_stand():
    m = model(lambda x, y: x, [lambda x, y: x**2 + y**2 == -1], (1, 2))
    before, alone, result = state_of(m), sp.solve(m, fallback=False), sp.solve(m)
    assert (result.status, result.objective, result.method) == ("infeasible", alone.objective, alone.method)
    assert result.message.startswith(alone.message) and "fallback on direct Ipopt failed too" in result.message
    assert state_of(m) == before


def test_the_commands_table_has_the_founding_method(capsys):
    assert main(["compare", "lorenz", "--set", "stages=2", "--set", "intervals=20", "--set", "horizon=1"]) == 0
    assert "sp1 + ipopt" in capsys.readouterr().out
    assert list(sp.compare(hs71())) == ["auto", "ipopt"]


def test_the_second_attempt_is_in_the_models_own_units_and_is_our_own(monkeypatch):
    def fail(*_):
        raise Halt(Status.STALLED, "No luck.")

    monkeypatch.setattr("sp_pyomo.nlp.subproblem.scaling.Scaler.at", fail)
    result = sp.solve(hs71())
    assert (result.status, result.objective) == ("optimal", pytest.approx(17.0140173))
    assert "own units" in result.history[1].remark and "ipopt" not in {entry.method for entry in result.history}


def test_an_epidemic_under_a_cap_is_solved_within_its_iterations():
    m, steps = pyo.ConcreteModel(), 100
    m.s, m.e = (sp.ArrayVar(steps + 1, bounds=(0, 1), initialize=start) for start in (1 - 1e-5, 1e-5))
    m.i, m.u = (
        sp.ArrayVar(steps + 1, bounds=(0, 0.02), initialize=0),
        sp.ArrayVar(steps, bounds=(0, 0.8), initialize=0.2),
    )
    states, new = np.stack([m.s, m.e, m.i]), 0.727 * (1 - m.u) * m.s[1:] * m.i[1:]
    rates = np.stack([-new, new - 0.3 * m.e[1:], 0.3 * m.e[1:] - 0.303 * m.i[1:]])
    m.step = sp.ArrayConstraint(expr=np.diff(states) == 2 * rates)
    for state in (m.s, m.e, m.i):
        state[0].fix()
    m.cost = pyo.Objective(expr=2 * m.u.sum())
    result = sp.solve(m)
    assert result.converged and result.objective == pytest.approx(28.806864, rel=1e-4)
