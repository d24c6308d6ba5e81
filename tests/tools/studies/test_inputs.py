"""A study's rows belong to the models that were built, and any ordinary value can be a parameter."""

import csv
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pyomo.environ as pyo
import pytest
from scipy.interpolate import CubicSpline

import sp_pyomo as sp
from sp_pyomo.tools.cli.main import main


def builder(number):
    """The optimal x is `number` of the parameter."""

    def build(data):
        m = pyo.ConcreteModel()
        m.x = pyo.Var()
        m.cost = pyo.Objective(expr=(m.x - float(number(data))) ** 2)
        return m

    return build


@pytest.fixture
def study(tmp_path):
    with ThreadPoolExecutor(1) as executor:
        common = {"executor": executor, "record": "x", "file": tmp_path / "study.jsonl", "progress": False}
        yield lambda build, *values: sp.study(build, {"data": list(values)}, **common).rows


def xs(rows):
    return [row["values"]["x"] for row in rows]


def table(middle):
    return pd.DataFrame({"a": [0.0] * 500 + [middle] + [0.0] * 500})


KINDS = {
    "a long table": (table, lambda data: data["a"].sum()),
    "a long array": (lambda value: table(value).to_numpy(), lambda data: data.sum()),
    "an object": (lambda value: CubicSpline([0, 1], [value, value]), lambda data: data(0.5)),
    "a dict keyed by tuples": (lambda value: {(1, "a"): value}, lambda data: data[1, "a"]),
    "a dict that the builder changes": (lambda value: {"a": value}, lambda data: data.setdefault("b", data["a"])),
    "a closure": (lambda value: lambda: value, lambda data: data()),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_resumed_row_is_that_of_an_equal_parameter(kind, study):
    make, number = KINDS[kind]
    first = study(builder(number), make(1.0), make(2.0))
    second = study(builder(number), make(3.0), make(2.0))
    assert xs(first + second) == pytest.approx([1, 2, 3, 2])
    assert second[1]["seconds"] == first[1]["seconds"]


def test_another_closure_of_the_same_name(study):
    assert [xs(study(builder(lambda data, k=k: k * data), 1))[0] for k in (1, 5)] == pytest.approx([1, 5])


def test_a_parameter_that_names_a_data_file(study, tmp_path):
    file, build = tmp_path / "target.csv", builder(lambda data: Path(data).read_text())
    for target in (1, 2):
        file.write_text(str(target))
        assert xs(study(build, str(file))) == pytest.approx([target])


def everything(numbers):
    """Each number reaches the row by another way."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=numbers["start"], bounds=(None, numbers["bound"]))
    m.held = pyo.Var(initialize=numbers["fixed"])
    m.held.fix()
    m.p, m.data = pyo.Param(initialize=numbers["param"], mutable=True), sp.ArrayParam([numbers["array"], 0])
    m.y = sp.ArrayVar(2, initialize=0, bounds=(-numbers["array bound"], None))
    m.rows = sp.ArrayConstraint(expr=np.diag([numbers["matrix"], 1]) @ m.y >= m.data[:: 3 - 2 * numbers["order"]])
    m.rows[numbers["row"] - 1].deactivate()
    m.limit = pyo.Constraint(expr=[pyo.sin, pyo.tanh][numbers["function"] - 1](m.x) <= numbers["side"])
    m.cost = pyo.Objective(expr=(m.x - m.p - m.held) ** 2 + (m.y**2).sum())
    m.price = pyo.Param(initialize=numbers["recorded"])
    m.scaling_factor = pyo.Suffix()
    m.scaling_factor[m.x] = numbers["scaling"]
    return m


def test_any_change_of_the_model_is_solved_and_no_other(tmp_path):
    names = ["start", "bound", "fixed", "param", "array", "array bound", "matrix", "order", "row", "function"]
    names += ["side", "recorded", "scaling"]
    data, file = tmp_path / "data", tmp_path / "study.jsonl"

    def build():
        return everything(dict.fromkeys(names, 1) | {data.read_text(): 2})

    with ThreadPoolExecutor(1) as executor:
        for changed in ("nothing", *names) * 2:
            data.write_text(changed)
            (row,) = sp.study(build, executor=executor, record="price", file=file, progress=False).rows
            assert row["objective"] == pytest.approx(sp.solve(build()).objective, abs=1e-9)
    assert len(sp.read_study(file).rows) == 1 + len(names)


def test_a_model_that_calls_code_always_runs(study, tmp_path, caplog):
    file = tmp_path / "target"

    def build(data):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(initialize=0)
        m.miss = pyo.ExternalFunction(lambda x: x - float(file.read_text()), lambda *_: [1.0])
        m.cost = pyo.Objective(expr=m.miss(m.x) ** 2)
        return m

    for target in (1, 2):
        file.write_text(str(target))
        assert xs(study(build, 0)) == pytest.approx([target])
    assert "cannot be compared" in caplog.text


def test_every_gallery_model_has_one_digest_in_every_process():
    program = (
        "from sp_pyomo.tools.cli.loading import gallery; from sp_pyomo.tools.studies.digest import digest_of; "
        "print(*(digest_of(module.build(), [], '') for module in gallery().values()))"
    )
    first, second = (subprocess.check_output([sys.executable, "-c", program], text=True) for _ in range(2))
    assert first == second and "None" not in first


def test_the_command_notices_a_changed_model_or_data_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for weight, datum in ((1, 2), (1, 200), (3, 200)):
        Path("own.py").write_text(
            "import pyomo.environ as pyo\nmodel = m = pyo.AbstractModel()\nm.a, m.x = pyo.Param(), pyo.Var()\n"
            f"m.cost = pyo.Objective(rule=lambda m: (m.x - m.a) ** 2 + {weight} * m.x**2)\n"
        )
        Path("own.dat").write_text(f"param a := {datum};\n")
        assert (
            main(
                ["study", "own.py", "own.dat", "--record", "x", "--workers", "1", "--file", "s.jsonl", "--csv", "s.csv"]
            )
            == 0
        )
        (row,) = csv.DictReader(Path("s.csv").read_text().splitlines())
        assert float(row["x"]) == pytest.approx(datum / (1 + weight))


def test_a_damaged_line_is_named_and_its_case_runs_again(study, tmp_path, caplog):
    file, build = tmp_path / "study.jsonl", builder(np.sqrt)
    study(build, 1, 4, 9)
    lines = file.read_text().splitlines()
    file.write_text("\n".join([*lines[:2], lines[2][:40], lines[3], ""]))
    assert xs(study(build, 1, 4, 9)) == pytest.approx([1, 2, 3])
    assert "Line 3 of" in caplog.text


SLOW_STUDY = """
import os, pathlib, time
import sp_pyomo as sp

def build(a):
    pathlib.Path(f"worker-{os.getpid()}").touch()
    time.sleep(100)

if __name__ == "__main__":
    sp.study(build, {"a": [1, 2]}, workers=1, progress=False)
"""


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_workers_end_with_their_study(ending, tmp_path):
    (tmp_path / "run.py").write_text(SLOW_STUDY)
    with subprocess.Popen([sys.executable, "run.py"], cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        while not (marks := list(tmp_path.glob("worker-*"))):
            assert process.poll() is None
            time.sleep(0.1)
        worker = psutil.Process(int(marks[0].name.split("-")[1]))
        process.send_signal(ending)
    _, alive = psutil.wait_procs([worker], timeout=20)
    assert [each for each in alive if each.status() != psutil.STATUS_ZOMBIE] == []
