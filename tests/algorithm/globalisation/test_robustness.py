"""The default solve on the kinds of model that plain SP cannot handle, and its explanations of failure."""

import os
import signal
import time

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import circle, hs71, model, run, solved, state_of, values
from scipy.optimize import brentq
from sp_pyomo.models import bilinear, estimation, lorenz, minimum_time, reactor

import sp_pyomo as sp


def ring(x, y):
    return x**2 + y**2 == 2


POSITIVE = ((0, None),) * 2
KINDS = {
    "linear cost": (model(lambda x, y: x + y, [ring], (1, 0.5)), (-1, -1)),
    "zero Jacobian at the start": (model(lambda x, y: x + y, [ring], (0, 0)), (-1, -1)),
    "duplicate equations": (model(lambda x, y: x + y, [ring, ring], (1, -2)), (-1, -1)),
    "more equations than unknowns": (model(None, [ring, lambda x, y: x == y, lambda x, y: x * y == 1], (3, 2)), (1, 1)),
    "square system": (model(None, [lambda x, y: pyo.atan(x - 1) == 0, lambda x, y: y**3 == 8 * x], (9, 5)), (1, 2)),
    "no constraints": (model(lambda x, y: 100 * (y - x**2) ** 2 + (1 - x) ** 2, [], (-1.2, 1)), (1, 1)),
    "infeasible linearization": (
        model(lambda x, y: (x - 2) ** 2 + y**2, [lambda x, y: x**2 >= 4 + y**2], (0.1, 0), ((0, 3), (-1, 1))),
        (2, 0),
    ),
    "unset under log and division": (model(lambda x, y: x - pyo.log(x) + y + 4 / y, [], bounds=POSITIVE), (1, 2)),
    "unset without bounds": (model(None, [lambda x, y: pyo.log(x) == 1, lambda x, y: pyo.sqrt(y) == 3]), (np.e, 9)),
    "unset under a difference": (model(None, [lambda x, y: pyo.log(x - y) == 0, lambda x, y: x + y == 5]), (3, 2)),
    "a full step leaves the domain": (model(lambda x, y: y**2, [lambda x, y: pyo.log(x) == y], (50, 0)), (1, 0)),
    "saddle point on the bounds": (
        model(lambda x, y: x * y, [lambda x, y: x + y <= 2], (0, 0), POSITIVE, pyo.maximize),
        (1, 1),
    ),
    "linear program": (model(lambda x, y: x + 2 * y, [lambda x, y: x + y >= 1], bounds=POSITIVE), (1, 0)),
    "concave cost": (model(lambda x, y: -(x**2) - y**2, [], (0.3, 0.4), ((0, 1), (0, 2))), (1, 2)),
    "Maratos effect": (model(lambda x, y: 2 * (x**2 + y**2 - 2) - x - y, [ring], (1.3, 0.55)), (1, 1)),
    "cost falls away from the rows": (model(lambda x, y: -(x**5) - y**5, [ring, lambda x, y: x == y], (2, 3)), (1, 1)),
    "no multipliers exist": (model(lambda x, y: x + (y - 1) ** 2, [lambda x, y: x**2 <= 0], (1, 0)), (0, 1)),
    "large solution": (model(lambda x, y: (x / 1e8 - 1) ** 2, [lambda x, y: y**2 == x], (1, 1)), (1e8, 1e4)),
    "saddle point of the violation": (
        model(lambda x, y: (x - 1) ** 2 + y**2, [lambda x, y: x + y**2 >= 9, lambda x, y: x**2 <= 4], (1, 0)),
        (1.5, 7.5**0.5),
    ),
    "steep start": (model(lambda x, y: pyo.exp(x) - x + (y - 1) ** 2, [], (40, 5)), (0, 1)),
}


@pytest.mark.parametrize("subsolver", ["auto", "ipopt"])
@pytest.mark.parametrize("kind", KINDS)
def test_kinds_of_model(kind, subsolver):
    m, solution = KINDS[kind]
    m = m.clone()
    solved(m, subsolver=subsolver)
    y = abs(m.y.value) if kind == "saddle point of the violation" else m.y.value  # either side will do
    assert (m.x.value, y) == pytest.approx(solution, rel=1e-5, abs=1e-4)


def test_models_with_nothing_to_solve():
    m = circle()
    m.x.fix(0.6)
    m.y.fix(0.8)
    assert solved(m).objective == pytest.approx(0.25)
    m.y.fix(0.5)
    assert (sp.solve(m).status, "'ring'" in sp.solve(m).message) == ("infeasible", True)
    assert solved(pyo.ConcreteModel()).iterations == 0


@pytest.mark.parametrize("method", ["auto", "ipopt"])
@pytest.mark.parametrize(("cost_factor", "row_factor"), [(1e-9, 1), (1e9, 1), (1, 1e6), (1, 1e-9), (1e-9, 1e6)])
def test_scaling_does_not_change_the_answer(method, cost_factor, row_factor):
    m = hs71()
    m.cost.set_value(cost_factor * m.cost.expr)
    m.sphere.set_value(row_factor * m.sphere.body == row_factor * 40)
    solved(m, method=method)
    assert values(m) == pytest.approx([1, 4.7429996, 3.8211500, 1.3794083], abs=1e-5)


def test_scaling_factors_are_honoured():
    """In its own units x is too small for any absolute tolerance to notice."""
    m = model(
        lambda x, y: (1e10 * x - 3) ** 4 + (1e10 * x - 3) ** 2 + y**2, [lambda x, y: y == 1e20 * x**2 - 9], (1e-10, 0)
    )
    m.scaling_factor, m.dual = pyo.Suffix(direction=pyo.Suffix.EXPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.scaling_factor.update([(m.x, 1e10), (m.rows[1], 0.1), (m.cost, 2)])
    for method in ("auto", "ipopt"):
        m.x.value = 2e-10
        solved(m, method=method)
        assert m.x.value * 1e10 == pytest.approx(3, rel=1e-6)


@pytest.mark.parametrize("build", [reactor.build, minimum_time.build, estimation.build, lambda: bilinear.build("g")])
def test_defaults_reach_direct_ipopts_cost(build):
    ours, direct = sp.compare(build()).values()
    assert ours.converged and direct.converged
    assert ours.objective == pytest.approx(direct.objective, rel=1e-6)


def test_the_dae_models_against_their_own_truth():
    assert solved(minimum_time.build(drag=0)).objective == pytest.approx((800 / 3) ** 0.5, rel=1e-6)
    m = estimation.build(noise=0)
    solved(m)
    assert [rate.value for rate in m.rate.values()] == pytest.approx(estimation.RATES, abs=1e-3)
    m = reactor.build()
    solved(m)
    assert max(pyo.value(rate) for rate in m.first.values()) == pytest.approx(1.5)


@pytest.mark.parametrize(("case", "cost"), [("d", 5.1634522e-3), ("e", 0.0328)])
def test_defaults_converge_among_several_minima(case, cost):
    """The cost is the lowest known. In case d, direct Ipopt ends 0.6% above it, and other minima lie 2.2% above."""
    assert solved(bilinear.build(case)).objective == pytest.approx(cost, rel=0.025)


@pytest.mark.parametrize("least", [1e-6, 1e-12])
def test_fractions_without_values_start_halfway_whatever_stands_for_zero(least):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(least, 1))
    m.whole = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.cost = pyo.Objective(expr=sum(x * pyo.log(x / k) for k, x in enumerate(m.x.values(), 1)))
    result = solved(m)
    assert result.history[0].objective == pytest.approx(-pyo.log(2 * 4 * 6) / 2, rel=1e-4)
    assert [x.value for x in m.x.values()] == pytest.approx([1 / 6, 1 / 3, 1 / 2], abs=1e-7)


def test_the_history_records_the_switch_to_second_order():
    history = solved(lorenz.build()).history
    (switch,) = [entry.iteration for entry in history if "switch to sp2" in entry.remark]
    assert [entry.method for entry in history] == ["sp1"] * (switch + 1) + ["sp2"] * (len(history) - switch - 1)


def test_a_second_order_correction_keeps_full_steps_along_a_circle(monkeypatch):
    """Powell's example of the Maratos effect, whose minimum is at (1, 0)."""

    def steps():
        m = model(lambda x, y: 2 * (x**2 + y**2 - 1) - x, [lambda x, y: x**2 + y**2 == 1], (0.8, 0.6))
        result = solved(m, method="sp2")
        assert (m.x.value, m.y.value) == pytest.approx((1, 0), abs=1e-6)
        return result.history[1:]

    assert "corrected" in [entry.remark for entry in steps()] and all(entry.damping == 1 for entry in steps())
    monkeypatch.setattr("sp_pyomo.algorithm.globalisation.search.P_MAX", 0)
    assert any(entry.damping < 1 for entry in steps())


def test_a_numeric_damping_has_no_rescue():
    result = run(KINDS["linear cost"][0], method="sp1", damping=0.5)
    assert (result.status, result.iterations) == ("diverged", 0)
    assert "damping='auto'" in result.message


def failure(m, status, caplog, **options):
    before = state_of(m)
    result = sp.solve(m, **options)
    assert (result.status, result.converged) == (status, False), result.message
    assert state_of(m) == before
    assert status in caplog.text
    return result


@pytest.mark.parametrize("row", [lambda x, y: x * y >= 5, lambda x, y: x + y >= 5])
def test_infeasible_names_the_rows_and_the_bounds(row, caplog):
    m = model(lambda x, y: x, [lambda x, y: x <= 9, row], (1, 1), ((0, 1), (0, 2)))
    message = failure(m, "infeasible", caplog).message
    assert all(text in message for text in ("Most violated: 'rows[2]'", "'x' <= 1", "'y' <= 2"))


def test_showing_infeasibility_takes_under_twice_the_steps_on_a_finer_mesh():
    """−y″ + y³ ≥ 4 lifts the middle of the rod to almost 4/8, far above its limit."""

    def steps(n):
        m = pyo.ConcreteModel()
        m.y, m.u = pyo.Var(range(n + 1), bounds=(None, 0.2), initialize=0), pyo.Var(range(1, n), bounds=(4, 50))
        m.y[0].fix()
        m.y[n].fix()
        m.heat = pyo.Constraint(
            range(1, n), rule=lambda m, i: (2 * m.y[i] - m.y[i - 1] - m.y[i + 1]) * n * n + m.y[i] ** 3 == m.u[i]
        )
        m.cost = pyo.Objective(expr=sum(u**2 for u in m.u.values()) / n)
        result = sp.solve(m, fallback=False)
        assert result.status == "infeasible"
        return result.inner_iterations

    assert steps(800) < 2 * steps(100)


def test_an_equation_without_a_root_is_infeasible(caplog):
    failure(model(None, [lambda x, y: x**2 + y**2 == -1], (1, 2)), "infeasible", caplog)


@pytest.mark.parametrize("row", [lambda x, y: y == 1, lambda x, y: y**2 == 1, lambda x, y: x * y >= 1])
def test_unbounded_names_the_variable(row, caplog):
    message = failure(model(lambda x, y: -x + (y - 1) ** 2, [row], (1, 2)), "unbounded", caplog).message
    assert "run away: 'x'" in message


@pytest.mark.parametrize(
    ("row", "text"),
    [
        (lambda x, y: pyo.log(x - 2) == y, "log(-1) is undefined at 'x' = 1"),
        (lambda x, y: y / (x - 1) == 2, "division(2, 0) is undefined"),
        (lambda x, y: pyo.sqrt(x - 1) == y, "sqrt(0) has no derivative"),
        (lambda x, y: pyo.exp(1000 * x) == y, "exp(1000) overflows"),
    ],
)
def test_an_evaluation_error_names_the_row_and_the_operation(row, text, caplog):
    message = failure(model(None, [ring, row], (1, 2)), "evaluation error", caplog).message
    assert "'rows[2]'" in message and text in message


def test_a_variable_fixed_by_accident_is_found(caplog):
    m = lorenz.build(stages=1, intervals=4, horizon=0.2)
    m.dx[1, 0].fix(3.0)
    message = failure(m, "infeasible", caplog).message
    assert "Over-determined part: 1 equations ('dynamics[1,0]')" in message
    assert "'dx[1,0]'" in message


def interrupt(_entry):
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(0.01)


def crash(_entry):
    raise RuntimeError("enough")


@pytest.mark.parametrize("method", ["auto", "ipopt"])
@pytest.mark.parametrize(("stop", "text"), [(interrupt, "keyboard"), (crash, "enough")])
def test_an_interruption_leaves_the_last_iterate_loadable(method, binding, stop, text, caplog):
    m = hs71()
    options = {
        "method": method,
        "ipopt_binding": binding,
        "callback": lambda entry: entry.iteration == 2 and stop(entry),
    }
    result = failure(m, "interrupted", caplog, **options)
    assert text in result.message
    result.load()
    assert pyo.value(m.cost) == pytest.approx(result.history[-1].objective)


@pytest.mark.parametrize("subsolver", ["ipopt", "kkt"])
def test_the_time_limit_holds_inside_a_subproblem(subsolver, monkeypatch, caplog):
    """The clock advances one second with each inner iteration."""
    from sp_pyomo.nlp.optimality.status import Meter

    monkeypatch.setattr(Meter, "elapsed", property(lambda meter: meter.inner_iterations))
    result = failure(reactor.build(), "time limit", caplog, subsolver=subsolver, time_limit=2.5)
    assert result.inner_iterations < 3  # the step that passes the limit is not finished
    result.load()


def test_the_structural_analysis_searches_the_graph_once_however_many_controls_there_are(monkeypatch):
    from pyomo.contrib.incidence_analysis.common import dulmage_mendelsohn

    searches = []
    search = dulmage_mendelsohn._get_reachable_from
    monkeypatch.setattr(dulmage_mendelsohn, "_get_reachable_from", lambda g, s: searches.extend(s) or search(g, s))
    m = bilinear.build(n=8)
    m.y[0, 0].fix(1.0)
    m.extra = pyo.Constraint([1, 2], rule=lambda m, k: m.y[7, 7] + m.y[0, 0] == k)
    message = run(m).message
    assert "Over-determined part: 2 equations ('extra[1]', 'extra[2]') in 1 variables ('y[7,7]')" in message
    assert "Under-determined part: 126 variables" in message
    assert len(searches) == 2


def test_no_step_runs_up_the_wall_of_an_exponential():
    """From a flat start the first step is long, and it would cut the violation. The minimum is at x = log 2."""
    m = model(lambda x, y: pyo.exp(x) - 2 * x + y**2, [lambda x, y: y == 1], (-5.5, 0))
    result = sp.solve(m, fallback=False)
    assert m.x.value == pytest.approx(np.log(2))
    assert max(entry.objective for entry in result.history) < 1e8


def test_a_chain_of_rigid_links_that_starts_on_a_line_ends_on_a_catenary():
    m, links, span = pyo.ConcreteModel(), 20, 12.0
    m.x = pyo.Var(range(links + 1), initialize=lambda m, k: span * k / links)
    m.y = pyo.Var(range(links + 1), initialize=0)
    m.link = pyo.Constraint(
        range(links), rule=lambda m, k: (m.x[k + 1] - m.x[k]) ** 2 + (m.y[k + 1] - m.y[k]) ** 2 == 1
    )
    for end in (m.x[0], m.y[0], m.x[links], m.y[links]):
        end.fix()
    m.energy = pyo.Objective(expr=30 * sum(m.y.values()))
    solved(m)
    a = brentq(lambda a: 2 * a * np.sinh(span / 2 / a) - links, 1, span)
    assert m.y[links // 2].value == pytest.approx(a * (1 - np.cosh(span / 2 / a)), rel=1e-2)
