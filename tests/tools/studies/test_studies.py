"""Sweeps and multistarts, on local processes, threads and a Dask cluster."""

import json
import multiprocessing
import os
import shutil
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pyomo.environ as pyo
import pytest
from distributed import Client, LocalCluster
from sp_pyomo.models import lorenz

import sp_pyomo as sp
from sp_pyomo.tools.cli.main import main

RELEASED = Path(__file__).parent / "released"


def parabola():
    """A builder that pickles by value, so that workers need not import this file."""

    def build(target):
        if target == "die":
            os._exit(1)
        m = pyo.ConcreteModel()
        m.x = pyo.Var(bounds=(None, 0))
        m.cost = pyo.Objective(expr=(m.x - float(target)) ** 2)
        return m

    return build


def check_that_failures_cost_one_case(executor):
    rows = sp.study(parabola(), {"target": [1, "die", 2, "text", 3]}, executor=executor, progress=False).rows
    assert [row["status"] for row in rows] == ["optimal", "worker died", "optimal", "error", "optimal"]
    assert [row["objective"] for row in rows[::2]] == pytest.approx([1, 4, 9])
    assert "ValueError" in rows[3]["message"]


@pytest.fixture
def threads():
    with ThreadPoolExecutor(2) as executor:
        yield executor


def test_coonleys_parameter_study(capsys):
    study = sp.study(lorenz.build, {"c": [0.1, 1, 10]}, ["sp1", "ipopt"], record=["terminal_distance"], workers=2)
    distances = [row["values"]["terminal_distance"] for row in study.rows]
    assert distances == pytest.approx([1.9256, 1.9256, 0.5741, 0.5741, 0.0190, 0.0190], abs=5e-5)
    assert "6/6" in capsys.readouterr().err


def test_failures_on_the_default_executor():
    check_that_failures_cost_one_case(None)


def test_failures_on_the_callers_pool():
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        check_that_failures_cost_one_case(pool)


def test_a_dask_cluster(tmp_path):
    settings = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"allowed_failures": 0}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster) as client:
        command = f"study lorenz --vary stages=5 --scheduler {cluster.scheduler_address} --csv {tmp_path / 'out.csv'}"
        assert main(command.split()) == 0
        assert "231.0597" in (tmp_path / "out.csv").read_text()
        check_that_failures_cost_one_case(client)


def test_a_multistart_is_seeded_and_finds_both_minima(threads):
    def wells():
        m = pyo.ConcreteModel()
        m.x = pyo.Var(initialize=0)
        m.cost = pyo.Objective(expr=(m.x**2 - 1) ** 2)
        return m

    def ends(seed):
        rows = sp.study(wells, executor=threads, starts=12, seed=seed, record="x", progress=False).rows
        return [round(row["values"]["x"], 5) for row in rows]

    assert set(ends(0)) == {-1, 1}
    assert ends(0) == ends(0) != ends(1)


def _without_inputs(line):
    return {key: value for key, value in json.loads(line).items() if key not in ("inputs", "fingerprints", "digest")}


def test_an_interrupted_study_resumes_from_its_file(tmp_path, threads):
    file, grid = tmp_path / "study.jsonl", {"target": [1, 2, 3]}
    first = sp.study(parabola(), grid, executor=threads, file=file, progress=False)
    header, kept, cut, _ = file.read_text().splitlines()
    file.write_text(f"{header}\n{kept}\n{cut[:30]}")
    second = sp.study(parabola(), grid, executor=threads, file=file, progress=False)
    assert [row["objective"] for row in second.rows] == pytest.approx([1, 4, 9])
    assert [row for row in second.rows if row in first.rows] == [_without_inputs(kept)]  # its time tells it apart
    assert len(file.read_text().splitlines()) == 5


@pytest.mark.parametrize("commit", ["455cc27", "71d4688", "2539def", "a438991"])
def test_a_released_file_opens_whole_and_its_cases_run_once_more(commit, tmp_path, threads, caplog):
    file = Path(shutil.copy(RELEASED / f"{commit}.jsonl", tmp_path))
    before = file.read_text()
    stored = list(map(_without_inputs, before.splitlines()[1:]))
    assert sp.read_study(file).rows == stored and len(stored) == 4
    settings = {"record": ["terminal_distance"], "file": file, "progress": False, "executor": threads}
    first, second = (sp.study(lorenz.build, {"c": [1, 10]}, ["sp1", "ipopt"], **settings).rows for _ in range(2))
    assert caplog.messages == ["4 cases ran again, because an earlier release stored no digest of the model."]
    assert first == second and file.read_text().startswith(before)
    assert len(sp.read_study(file).rows) == 8


def test_a_released_file_of_the_command_is_taken_up(tmp_path):
    file = Path(shutil.copy(RELEASED / "command.jsonl", tmp_path))
    assert main(["study", "reactor", "--starts", "2", "--spread", "0.01", "--file", str(file), "--workers", "1"]) == 0
    assert [row["objective"] for row in sp.read_study(file).rows] == pytest.approx([0.60526964] * 4)


def test_a_foreign_file_is_refused_and_kept(tmp_path, threads):
    file = tmp_path / "study.jsonl"
    sp.study(parabola(), {"target": [1]}, executor=threads, file=file, progress=False)
    with pytest.raises(sp.OptionError, match="holds a study with options"):
        sp.study(parabola(), {"target": [1]}, file=file, tol=1e-4)
    file.write_text("my notes\n")
    with pytest.raises(sp.OptionError, match="not the file of a study"):
        sp.study(parabola(), {"target": [1]}, file=file)
    assert file.read_text() == "my notes\n"


def test_parameters_stay_text(tmp_path, threads):
    study = sp.study(parabola(), {"target": ["=1+1", "<b>"]}, executor=threads, progress=False)
    study.save(tmp_path / "out.csv")
    assert "\n'=1+1," in (tmp_path / "out.csv").read_text()
    assert "&lt;b&gt;" in study._repr_html_()
