"""The manual's code blocks and the example scripts."""

import re
import runpy
import shlex
from importlib.util import find_spec
from pathlib import Path

import mpc
import numpy as np
import pytest

from sp_pyomo.algorithm.catalogue import METHODS, SUBSOLVERS
from sp_pyomo.options import Options
from sp_pyomo.tools.cli.main import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_every_code_block_runs(page, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace = {"__name__": "__main__"}
    for language, code in blocks(page):
        if "from idaes" in code and not find_spec("idaes"):  # which is no dependency, not even of the tests
            continue
        if language == "python":
            exec(code, namespace)
            continue
        for program, *arguments in (shlex.split(line, comments=True) for line in code.splitlines()):
            if program != "scripts/test":  # which is running this
                assert program in ("scripts/run", "sp-pyomo")
                assert main(arguments) == 0
    assert caplog.text.count("The solve ended") == page.read_text(encoding="utf-8").count("# warns")


def test_every_link_leads_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"]\((?!http)([^)#]+)", page.read_text("utf-8"))]
    assert links
    assert [link for page, link in links if not (page.parent / link).exists()] == []


def test_every_option_method_and_subsolver_is_documented():
    options, methods = ((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("options.md", "methods.md"))
    assert [name for name in Options.names() if f"`{name}`" not in options] == []
    assert [name for name in (*METHODS, *SUBSOLVERS) if f"`{name}`" not in methods] == []


def test_the_script_to_copy(capsys):
    runpy.run_path(str(ROOT / "scripts" / "compare.py"))
    assert capsys.readouterr().out.count("optimal") == 4


def test_the_control_loop_tracks_its_goal_in_real_time_too():
    exact, real_time = mpc.closed_loop(60, real_time=False), mpc.closed_loop(60, real_time=True)
    assert all(sample.result.converged for sample in exact)
    assert max(sample.result.iterations for sample in real_time[1:]) == 1
    misses = [sum((sample.state[1] - sample.goal) ** 2 for sample in loop) for loop in (exact, real_time)]
    assert misses[1] < 1.1 * misses[0] and real_time[39].state[1] == pytest.approx(0.7, abs=0.03)


def test_the_estimator_is_kalmans_filter_on_a_linear_plant():
    motion, drive, random = np.array([[0.9, 0.1], [0.3, 0.7]]), np.array([0.01, 0]), np.random.default_rng(0)
    estimator = mpc.Estimator(lambda x, u: list(motion @ x + drive * u))
    mean, covariance = estimator.estimates[0]
    for feed, measured in random.uniform([5, 0], [30, 2], (3 * mpc.WINDOW, 2)).tolist():
        mean, covariance = (
            motion @ mean + drive * feed,
            motion @ covariance @ motion.T + mpc.PROCESS_NOISE**2 * np.eye(2),
        )
        gain = covariance[1] / (covariance[1, 1] + mpc.SENSOR_NOISE**2)
        mean, covariance = mean + gain * (measured - mean[1]), covariance - np.outer(gain, covariance[1])
        assert estimator.update(feed, measured) == pytest.approx(mean, rel=1e-6)
        assert estimator.estimates[-1][1] == pytest.approx(covariance, rel=1e-6)
