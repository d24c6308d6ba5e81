"""Options, limits and scripts mean what they mean to Ipopt."""

import pickle
import time
from pathlib import Path

import pyomo.environ as pyo
import pytest
from helpers import circle, hs71, model, solved

import sp_pyomo as sp
from sp_pyomo.interfaces.plugins.ipopt_options import translate


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def status(name="sp.ipopt", **options):
    solver = pyo.SolverFactory(name)
    solver.solve(hs71(), options=options, load_solutions=False)
    return solver.result.status


def test_which_setting_wins():
    Path("ipopt.opt").write_text("max_iter 7\nmax_iter 8\nwarm_start_init_point YES")
    assert translate({"max_iter": 1, "maxit": 2})[0] == {"max_iter": 7, "warmstart": True, "ipopt_options": {}}
    assert translate({"OF_max_iter": 3, "max_iter": 1})[0] == {"max_iter": 3, "ipopt_options": {}}


@pytest.mark.parametrize(
    "options",
    [
        {"linear_solver": "MUMPS", "mu_strategy": "Adaptive"},
        {"linear_solver": "MA57", "linear_system_scaling": "MC19", "ma57_pivtol": 0.1, "hsllib": "missing.so"},
        {"dependency_detector": "ma28"},
    ],
)
def test_letter_case_and_what_goes_with_a_missing_solver(options, binding):
    assert status(ipopt_binding=binding, **options) == "optimal"


def test_the_ipopt_inside_reads_no_file(binding):
    Path("ipopt.opt").write_text("max_iter 1")
    assert status(ipopt_binding=binding) == "iteration limit"
    assert status(ipopt_binding=binding, option_file_name="") == "optimal"
    solved(hs71(), method="ipopt", ipopt_binding=binding)


def test_the_output_file():
    for appends, count in (("no", 1), ("YES", 2), ("no", 1)):
        status("sp", output_file="log.txt", file_append=appends)
        assert Path("log.txt").read_text().count("Number of Iterations") == count
    with pytest.raises(sp.OptionError, match=r"output_file 'missing.log\.txt'"):
        status("sp", output_file="missing/log.txt")


@pytest.mark.parametrize("method", ["auto", "al-sqp"])
def test_a_huge_bound_is_none(method):
    m = circle()
    m.x.bounds = (-1e19, 1e30)
    assert solved(m, method=method).objective == pytest.approx(0.25)


def test_a_cost_that_only_a_huge_limit_holds_is_unbounded():
    assert sp.solve(model(lambda x, y: -x, [lambda x, y: x <= 1e19], (0, 0))).status == "unbounded"


@pytest.mark.parametrize("options", [{"method": "ipopt"}, {"subsolver": "ipopt"}])
def test_ipopt_ends_with_the_iteration_in_which_the_time_runs_out(options):
    result = sp.solve(hs71(), time_limit=1, callback=lambda entry: time.sleep(entry.iteration), **options)
    assert result.status == "time limit" and result.iterations <= 1


def test_a_script_for_appsi():
    m = circle()
    with sp.use_as_ipopt():
        solver = pyo.SolverFactory("appsi_ipopt")
    solver.ipopt_options = {"max_iter": 1}
    solver.config.stream_solver = solver.update_config.update_vars = False
    solver.set_instance(m)
    with pytest.raises(RuntimeError, match="no solution can be loaded"):
        solver.solve(m)
    solver.ipopt_options["max_iter"] = 100
    assert solver.solve(m, load_solutions=False).problem.upper_bound == pytest.approx(0.25)
    assert (m.x.value, solver.get_primals()[m.x], solver.get_duals()[m.ring]) == pytest.approx((1, 0.6, -0.5))
    solver.load_vars([m.x])
    assert (m.x.value, m.y.value) == pytest.approx((0.6, 0.5))


@pytest.mark.parametrize("name", ["sp", "ipopt", "appsi_ipopt"])
def test_a_solver_pickles_after_a_solve(name):
    m = circle()
    m.limit = pyo.Constraint(rule=lambda m: m.x <= 5)
    with sp.use_as_ipopt():
        solver = pyo.SolverFactory(name)
    solver.solve(m)
    copy = pickle.loads(pickle.dumps(solver))
    assert copy.result.objective == pytest.approx(0.25) and pyo.check_optimal_termination(copy.solve(hs71()))


@pytest.mark.parametrize("form", ["SOS2", "INC"])
def test_a_piecewise_gets_a_hint(form):
    m = model(lambda x, y: y, bounds=((0, 3), (None, None)))
    m.curve = pyo.Piecewise(m.y, m.x, pw_pts=[0, 1, 2, 3], f_rule=[1, 0, 2, 1], pw_constr_type="EQ", pw_repn=form)
    with pytest.raises(sp.ModelError, match=r"Piecewise 'curve' .* smooth form"):
        sp.solve(m)
