"""In Ipopt's place: its names, its interfaces' members, its options and its log."""

import importlib
import pickle
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from helpers import circle, hs71, model, with_suffixes
from pyomo.contrib.parmest.utils.ipopt_solver_wrapper import ipopt_solve_with_stats
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from sp_pyomo.models import lorenz

import sp_pyomo as sp

NAMES = ["ipopt", "ipopt_v2", "appsi_ipopt"]
WRITER = {"linear_presolve": True, "scale_model": True}


def classic(m, name="sp", **options):
    solver = pyo.SolverFactory(name)
    solver.solve(m, options=options)
    return solver.result


@pytest.mark.parametrize("factory", [pyo.SolverFactory, NewFactory])
@pytest.mark.parametrize("name", NAMES)
def test_every_name_means_this_solver_until_the_block_ends(factory, name):
    before, m = factory.get_class(name) if name in factory else None, hs71()
    with sp.use_as_ipopt():
        solver = factory(name)
        assert solver.available() and solver.version() >= (3, 14)
        assert pyo.check_optimal_termination(solver.solve(m))
    assert m.cost() == pytest.approx(17.0140173)
    assert (factory.get_class(name) if name in factory else None) is before


def test_watertaps_own_name_is_taken_even_before_it_is_imported(tmp_path, monkeypatch):
    (tmp_path / "watertap_solvers.py").write_text(
        "from pyomo.opt import SolverFactory\nSolverFactory.register('ipopt-watertap')(type('Theirs', (), {}))\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    with sp.use_as_ipopt():
        importlib.import_module("watertap_solvers")
        assert classic(circle(), "ipopt-watertap", ignore_variable_scaling=True).objective == pytest.approx(0.25)
    assert pyo.SolverFactory.get_class("ipopt-watertap").__name__ == "Theirs"
    pyo.SolverFactory.unregister("ipopt-watertap")
    del sys.modules["watertap_solvers"]


def test_importing_changes_no_name():
    code = "import sp_pyomo, pyomo.environ as pyo; print(pyo.SolverFactory.get_class('ipopt').__module__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).startswith("pyomo.")


def test_its_options_are_defaults_that_a_pickle_keeps():
    with sp.use_as_ipopt(method="ipopt"):
        assert classic(circle(), "ipopt").method == "ipopt"
        assert classic(circle(), "ipopt", method="sp1").method == "sp1"
        solver = pickle.loads(pickle.dumps(pyo.SolverFactory("ipopt")))
    solver.solve(circle())
    assert solver.result.method == "ipopt"
    with pytest.raises(sp.OptionError, match="sp3"):
        sp.use_as_ipopt(method="sp3")


@pytest.mark.parametrize("factory", [pyo.SolverFactory, NewFactory])
def test_the_keywords_of_the_new_interface(factory):
    solver = factory.get_class("sp")(writer_config=WRITER, options={"tol": 1e-9})
    solver.config.writer_config["linear_presolve"] = False
    assert pyo.check_optimal_termination(solver.solve(circle(), writer_config=WRITER, symbolic_solver_labels=True))
    assert solver.has_linear_solver("mumps") and not solver.has_linear_solver("abacus")
    solver.config.solver_options["max_iter"] = 1
    with pytest.raises(NoOptimalSolutionError, match="iteration limit"):
        solver.solve(hs71(), raise_exception_on_nonoptimal_result=True)


def test_the_members_of_the_classic_interface(caplog):
    solver, m = pyo.SolverFactory("sp", tee=False, executable="ipopt"), with_suffixes(circle())
    assert solver.executable() == sys.executable
    solver.set_executable("elsewhere")
    assert "'elsewhere' is not used" in caplog.text
    results = solver.solve(m)
    assert (results.solver.id, len(m.solutions)) == (0, 1)
    m.solutions.store_to(results)
    assert results.solution(0).variable["x"]["Value"] == pytest.approx(0.6)
    assert solver.solve(hs71(), options={"max_iter": 1}).solver.id == 400


@pytest.mark.parametrize("name", ["sp", "sp.ipopt"])
def test_parmest_reads_our_figures_from_the_log(name):
    solver = pyo.SolverFactory(name)
    _, is_solved, iterations, seconds, _ = ipopt_solve_with_stats(hs71(), solver)
    assert is_solved and iterations == solver.result.iterations
    assert seconds == pytest.approx(solver.result.timings["total"], abs=2e-3)


def test_the_shorter_time_limit_holds():
    for option, keyword in ((1000, 0), (0, 1000)):
        solver = pyo.SolverFactory("sp", options={"max_cpu_time": option})
        solver.solve(lorenz.build(), timelimit=keyword, load_solutions=False)
        assert solver.result.status == "time limit"


@pytest.mark.parametrize("limit", [sys.maxsize, 2**31 - 1, 1e20])
def test_a_huge_max_iter_means_no_limit(limit, binding):
    assert classic(circle(), "sp.ipopt", max_iter=limit, ipopt_binding=binding).objective == pytest.approx(0.25)


@pytest.mark.parametrize("name", ["sp", "sp.ipopt"])
def test_an_acceptable_point_ends_the_solve(name):
    def quartic():
        return model(lambda x, y: (x - 1) ** 4 + (y - x) ** 2, start=(3, 0))

    strict = classic(quartic(), name, tol=1e-12)
    lenient = classic(quartic(), name, tol=1e-12, acceptable_tol=1e-3, acceptable_iter=1)
    assert lenient.converged and "acceptable level" in lenient.message
    assert lenient.iterations < strict.iterations and lenient.kkt_error <= 1e-3


def test_an_absolute_tolerance_that_a_user_sets_holds():
    m = model(lambda x, y: 1e6 * (x - 1) ** 4 + y**2, start=(3, 1))
    assert classic(m, tol=1e-2, dual_inf_tol=1e-6).converged
    assert abs(4e6 * (m.x.value - 1) ** 3) <= 1e-6


@pytest.mark.parametrize("option", [{"mu_target": 0.1}, {"obj_scaling_factor": -1}, {"bound_relax_factor": 0.01}])
def test_an_option_that_would_change_the_answer_is_warned_about(option, caplog):
    assert classic(hs71(), **option).objective == pytest.approx(17.0140173)
    assert f"option {next(iter(option))}=" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_option_files(encoding, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert classic(hs71(), OF_max_iter=1).iterations == 1
    for count, name in ((2, "ipopt.opt"), (3, "own.opt")):
        (tmp_path / name).write_bytes(f"# größer\r\nmax_iter\t{count} # steps\r\ntol 1d-9\r\n".encode(encoding))
    assert classic(hs71(), max_iter=50).iterations == 2
    assert classic(hs71(), option_file_name="own.opt").iterations == 3


def test_an_option_file_that_cannot_be_used(tmp_path):
    (tmp_path / "odd.opt").write_text("max_iter 5 tol\n")
    (tmp_path / "wide.opt").write_text("max_iter 5\n", encoding="utf-16")
    for name, message in (("odd.opt", "ends with 'tol'"), ("wide.opt", "as UTF-8"), ("missing.opt", "cannot be read")):
        with pytest.raises(sp.OptionError, match=message):
            classic(circle(), option_file_name=str(tmp_path / name))
