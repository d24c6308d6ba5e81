"""The command under other locales, with nothing to solve, and as a runner of scripts."""

import os
import subprocess
import sys

import pyomo.environ as pyo
import pytest

from sp_pyomo.tools.cli.main import main

ABSTRACT = """
import pyomo.environ as pyo
model = m = pyo.AbstractModel()
m.places = pyo.Set()
m.a, m.x = pyo.Param(m.places), pyo.Var(m.places)
m.cost = pyo.Objective(rule=lambda m: sum((m.x[p] - m.a[p]) ** 2 for p in m.places))
"""
SCRIPT = """
import sys
import pyomo.environ as pyo
m = pyo.ConcreteModel()
m.x = pyo.Var(initialize=2)
m.root = pyo.Constraint(expr=m.x**2 == float(sys.argv[2]))
solver = pyo.SolverFactory("ipopt")
solver.solve(m)
print(__name__, sys.argv[1], round(m.x.value, 6), solver.result.method)
"""
ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "abstract.py").write_text(ABSTRACT)
    return tmp_path


def command(line, environment):
    return subprocess.run(["sp-pyomo", *line.split()], env=os.environ | environment, capture_output=True)


def test_files_are_utf8_under_an_ascii_locale(folder):
    (folder / "own.dat").write_text("# Łódź\nparam: places: a := 'Zürich' 2;\n", encoding="utf-8")
    assert command("solve abstract.py own.dat --csv out.csv", ASCII).returncode == 0
    name, value = (folder / "out-solution.csv").read_text(encoding="utf-8").split()[1].split(",")
    assert (name, float(value)) == ("x[Zürich]", pytest.approx(2))


def test_output_in_a_code_page():
    listed = command("list", {"PYTHONIOENCODING": "cp1252"})
    assert listed.returncode == 0
    assert "\\u2192" in listed.stdout.decode("cp1252")


def test_an_abstract_model_without_its_data(capsys):
    assert main(["solve", "abstract.py"]) == 2
    assert "'places' is empty. Give a data file" in capsys.readouterr().err


def test_a_model_with_nothing_to_solve(folder, capsys):
    (folder / "empty.py").write_text("import pyomo.environ as pyo\nmodel = pyo.ConcreteModel()\nmodel.x = pyo.Var()\n")
    assert main(["solve", "empty.py"]) == 2
    assert "nothing to solve" in capsys.readouterr().err


@pytest.mark.parametrize(("options", "method"), [([], "sp2"), (["--method", "ipopt"], "ipopt")])
def test_run_gives_an_unchanged_script_this_solver(options, method, folder, capsys):
    (folder / "script.py").write_text(SCRIPT)
    before = pyo.SolverFactory.get_class("ipopt"), list(sys.argv)
    assert main(["run", *options, "script.py", "--tol", "9"]) == 0
    assert capsys.readouterr().out.split() == ["__main__", "--tol", "3.0", method]
    assert (pyo.SolverFactory.get_class("ipopt"), sys.argv) == before


def test_run_keeps_the_scripts_exit_status(folder):
    (folder / "script.py").write_text("raise SystemExit(7)\n")
    assert command("run script.py", {}).returncode == 7
    assert main(["run", "missing.py"]) == 2
