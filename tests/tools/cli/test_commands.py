"""The `sp-pyomo` command, from the checkout and from a wheel."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from sp_pyomo.tools.cli.loading import gallery
from sp_pyomo.tools.cli.main import main

ROOT = Path(__file__).parents[3]
CONCRETE = """
import pyomo.environ as pyo
def build(target=2.0):
    m = pyo.ConcreteModel()
    m.low = pyo.Param(initialize=0, mutable=True)
    m.x = pyo.Var(bounds=(None, 1))
    m.above = pyo.Constraint(expr=m.x >= m.low)
    m.cost = pyo.Objective(expr=(m.x - target) ** 2)
    return m
"""
ABSTRACT = """
import pyomo.environ as pyo
model = pyo.AbstractModel()
model.target = pyo.Param()
model.x = pyo.Var(bounds=(None, 1))
model.cost = pyo.Objective(rule=lambda m: (m.x - m.target) ** 2)
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "own.py").write_text(CONCRETE)
    (tmp_path / "abstract.py").write_text(ABSTRACT)
    (tmp_path / "broken.py").write_text("x = 1\n1 / 0\n")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def cost_of(*command):
    assert main(["solve", *command, "--json", "out.json"]) == 0
    return json.loads(Path("out.json").read_text())["table"][0]["cost"]


def test_list_shows_the_gallery(capsys):
    assert main(["list"]) == 0
    listed = [line.split()[0] for line in capsys.readouterr().out.splitlines() if line[0] != " "]
    assert listed == sorted(path.stem for path in (ROOT / "models").glob("[a-z]*.py"))


def test_set_reaches_the_builder_and_mutable_params(folder):
    assert cost_of("own.py") == pytest.approx(1)
    assert cost_of("own.py:build", "--set", "target=-3", "--set", "low=-1", "--method", "sp1") == pytest.approx(4)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_an_abstract_model_with_its_data(folder, encoding):
    (folder / "data.dat").write_text("param target := 4;\r\n", encoding=encoding)
    assert cost_of("abstract.py", "data.dat") == pytest.approx(9)
    (folder / "data.dat").rename("OTHER.DAT")
    assert cost_of("abstract.py", "OTHER.DAT") == pytest.approx(9)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_data_in_another_of_pyomos_formats(folder, encoding):
    (folder / "data.json").write_text('{"target": 4}', encoding=encoding)
    assert cost_of("abstract.py", "data.json") == pytest.approx(9)
    (folder / "data.json").rename("OTHER.JSON")
    assert cost_of("abstract.py", "OTHER.JSON") == pytest.approx(9)


@pytest.mark.parametrize(
    "command",
    [
        "study own.py --file rows --csv ./rows",
        "solve abstract.py data.json --json data.json",
        "solve own.py --report own.py",
        "solve own.py --csv out.csv --json out-history.csv",
        "compare reading.py --csv number.csv",
        "study reading.py --vary file=number.csv,other.csv --csv other.csv",
        "solve abstract.py outer.dat --json inner.dat",
        "solve importing.py --json own.py",
        "solve wide.py",
        "solve abstract.py wide.dat",
        "study own.py --file wide.dat",
    ],
)
def test_no_file_is_lost(command, folder, capsys):
    reading = "import numpy, own\ndef build(file='number.csv'): return own.build(float(numpy.loadtxt(file)))"
    files = {"data.json": '{"target": 4}', "number.csv": "1", "other.csv": "2", "reading.py": reading, "rows": ""}
    files |= {"outer.dat": "include inner.dat;", "inner.dat": "param target := 4;", "importing.py": "from own import *"}
    for name, text in files.items():
        (folder / name).write_text(text)
    (folder / "wide.py").write_text(CONCRETE, encoding="utf-16")
    (folder / "wide.dat").write_text("param target := 4;", encoding="utf-16")
    before = {path: path.read_bytes() for path in folder.glob("*.*")}
    sys.modules.pop("own", None)
    assert main(command.split()) == 2
    assert ("as UTF-8" if "wide" in command else "would") in capsys.readouterr().err
    assert {path: path.read_bytes() for path in folder.glob("*.*")} == before


@pytest.mark.parametrize(("content", "text"), [(b"\n# Gr\xf6\xdfe", "not UTF-8 in line 2"), (b"", "is empty")])
def test_an_unreadable_data_file(folder, capsys, content, text):
    (folder / "data.dat").write_bytes(content)
    assert main(["solve", "abstract.py", "data.dat"]) == 2
    assert text in capsys.readouterr().err


def test_a_failed_solve_exits_with_one(folder, capsys):
    assert main(["compare", "own.py", "--set", "low=5"]) == 1
    assert "'above'" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "text"),
    [
        ("solve lorentz", "Did you mean 'lorenz'"),
        ("solve lorenz --set stage=2", "Did you mean 'stages'"),
        ("solve lorenz --method sp3", "Unknown method"),
        ("solve missing.py", "no file 'missing.py'"),
        ("solve broken.py", "line 2: ZeroDivisionError"),
        ("compare own.py --report nowhere/out.html", "--report needs"),
        ("study own.py --vary targte=1,2", "targte"),
    ],
)
def test_unusable_input_exits_with_two(folder, capsys, command, text):
    assert main(command.split()) == 2
    assert text in capsys.readouterr().err


@pytest.mark.parametrize("name", gallery())
def test_every_gallery_model_solves_and_is_drawn(name, folder):
    assert main(["solve", name, "--report", "out.html"]) == 0
    assert (folder / "out.html").read_text(encoding="utf-8").count("<img") == 2


def test_a_study(folder):
    assert main(["study", "own.py", "--vary", "target=2,3", "--record", "x", "--csv", "out.csv", "--workers", "1"]) == 0
    costs = [float(line.split(",")[4]) for line in (folder / "out.csv").read_text().splitlines()[1:]]
    assert costs == pytest.approx([1, 4])


def test_the_wheel_works_away_from_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for name in ("sp_pyomo", "models"):
        shutil.copytree(ROOT / name, source / name)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", site, source], check=True)
    assert not (site / "models").exists()
    assert len(list(site.glob("sp_pyomo/**/*.py"))) == len(list(source.glob("[sm]*/**/*.py")))
    program = (
        "import sp_pyomo.tools.cli.main as cli, sp_pyomo.models as models; "
        "print(cli.__file__, models.__file__); exit(cli.main(['compare', 'lorenz']))"
    )
    done = subprocess.run([sys.executable, "-c", program], cwd=site, capture_output=True, text=True, check=True)
    assert done.stdout.count(str(site)) == 2
    assert done.stdout.count("231.0597") == 5
