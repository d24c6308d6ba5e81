"""Scripts written for SolverFactory("ipopt") keep working under our names."""

import json
import pickle
import subprocess
from pathlib import Path

import pyomo.environ as pyo
import pytest
from helpers import circle, hs71, stationarity, values, with_suffixes
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

import sp_pyomo as sp

NAMES = ["sp", "sp.ipopt"]


@pytest.mark.parametrize("factory", [pyo.SolverFactory, NewSolverFactory])
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("sense", [1, -1])
def test_multipliers_have_the_signs_that_an_ipopt_executable_gives(factory, name, sense, pounce):
    ours, theirs = models = [with_suffixes(hs71()) for _ in range(2)]
    for m in models:
        m.x[1].setub(4.5)
        m.cost.set_value(sense * m.cost.expr)
        m.cost.sense = sense
    assert pyo.check_optimal_termination(factory(name).solve(ours))
    pounce.solve(theirs)
    assert stationarity(ours) < 1e-6
    assert sense * ours.ipopt_zL_out[ours.x[0]] > 0.1 and sense * ours.ipopt_zU_out[ours.x[1]] < -0.01
    duals = [[m.dual[m.product], m.dual[m.sphere]] for m in models]
    assert duals[0] == pytest.approx(duals[1], abs=1e-6)


@pytest.mark.parametrize("name", NAMES)
def test_ipopts_usual_options(name, tmp_path, capsys, caplog):
    solver, m = pyo.SolverFactory(name), hs71()
    solver.options.update(
        {"tol": "1e-9", "max_iter": 200, "max_cpu_time": 60, "print_level": 5, "linear_solver": "ma27"}
    )
    solver.options.update(
        {"halt_on_ampl_error": "yes", "mu_strategy": "adaptive", "acceptable_iter": 5, "bound_push": 1}
    )
    results = solver.solve(m, tee=True, logfile=tmp_path / "log", symbolic_solver_labels=True, keepfiles=True)
    assert (results.solver.status, results.solver.termination_condition) == ("ok", "optimal")
    assert pyo.value(m.cost) == pytest.approx(17.0140173)
    assert "KKT error" in capsys.readouterr().out and "KKT error" in (tmp_path / "log").read_text()
    assert "'ma27' is not available" in caplog.text
    assert pickle.loads(pickle.dumps(results)).solver.status == "ok"


def test_one_calls_options_do_not_reach_the_next():
    solver, m = pyo.SolverFactory("sp"), hs71()
    results = solver.solve(m, options={"max_iter": 1})
    assert (results.solver.status, results.solver.termination_condition) == ("warning", "maxIterations")
    assert pyo.value(m.cost) == pytest.approx(solver.result.objective)  # as Ipopt's last iterate is loaded
    assert pyo.check_optimal_termination(solver.solve(m))


def test_a_misspelt_option_or_keyword():
    with pytest.raises(sp.OptionError, match="Did you mean 'method'"):
        pyo.SolverFactory("sp").solve(circle(), options={"metod": "sp1"})
    with pytest.raises(sp.OptionError, match="Did you mean 'warmstart'"):
        pyo.SolverFactory("sp").solve(circle(), warm_start=True)


def test_loading_later():
    m = with_suffixes(hs71())
    results = pyo.SolverFactory("sp").solve(m, load_solutions=False)
    assert list(values(m)) == [1, 5, 5, 1] and len(m.dual) == 0
    m.solutions.load_from(results)
    assert pyo.value(m.cost) == pytest.approx(17.0140173)
    assert stationarity(m) < 1e-6


@pytest.mark.parametrize("name", NAMES)
def test_warm_start(name):
    m, first, second = with_suffixes(hs71()), pyo.SolverFactory(name), pyo.SolverFactory(name)
    m.ipopt_zL_in, m.ipopt_zU_in = (pyo.Suffix(direction=pyo.Suffix.EXPORT) for _ in range(2))
    m.dual.direction = pyo.Suffix.IMPORT_EXPORT
    first.solve(m)
    m.ipopt_zL_in.update(m.ipopt_zL_out)
    m.ipopt_zU_in.update(m.ipopt_zU_out)
    second.options.update({"warm_start_bound_push": 1e-8, "warm_start_mult_bound_push": 1e-8, "mu_init": 1e-8})
    assert pyo.check_optimal_termination(second.solve(m, warmstart=True))
    assert second.result.iterations <= 2 < first.result.iterations


def test_an_infeasible_model_in_both_interfaces():
    m = circle()
    m.far = pyo.Constraint(expr=m.x >= 2)
    results = pyo.SolverFactory("sp").solve(m)
    assert (results.solver.status, results.solver.termination_condition) == ("warning", "infeasible")
    with pytest.raises(NoOptimalSolutionError, match="'ring'"):
        NewSolverFactory("sp").solve(m)
    results = NewSolverFactory("sp").solve(m, raise_exception_on_nonoptimal_result=False, load_solutions=False)
    assert results.termination_condition == TerminationCondition.locallyInfeasible


def test_the_pyomo_command(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import pyomo.environ as pyo\nmodel = pyo.ConcreteModel()\nmodel.x = pyo.Var(initialize=1)\n"
        "model.row = pyo.Constraint(expr=model.x**2 >= 4)\nmodel.cost = pyo.Objective(expr=model.x**2)\n"
    )
    command = ["pyomo", "solve", "--solver=sp", "--solver-suffix=dual", "--solver-options=tol=1e-9", "mine.py"]
    done = subprocess.run([*command, "--save-results=out.json"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    solution = json.loads(Path(tmp_path / "out.json").read_text())["Solution"][1]
    assert solution["Variable"]["x"]["Value"] == pytest.approx(2)
    assert solution["Constraint"]["row"]["Dual"] == pytest.approx(1)
