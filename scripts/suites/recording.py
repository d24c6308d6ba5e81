"""A pytest plug-in that gives another project's tests this solver for Ipopt, and records each solve and each test."""

import json
import os
from pathlib import Path
from typing import Any

import sp_pyomo as sp
from sp_pyomo.interfaces.driver.solver import Solver

METHOD = os.environ["SUITE_METHOD"]
RECORD: dict[str, list[Any]] = {"solves": [], "passed": [], "failed": []}

# Before the tests are collected, which ask whether Ipopt is there. The binding is the one that pip alone gives.
sp.use_as_ipopt(method=METHOD, ipopt_binding="casadi")
_solve = Solver._solve


def _recorded(solver: Solver, **options: Any) -> sp.Result:
    result = _solve(solver, **options)
    fell_back = METHOD == "auto" and result.method == "ipopt"
    RECORD["solves"].append({"converged": result.converged, "fell back": fell_back, "seconds": result.timings["total"]})
    return result


Solver._solve = _recorded  # type: ignore[method-assign, assignment]


def pytest_runtest_logreport(report: Any) -> None:
    if report.failed or (report.passed and report.when == "call"):
        RECORD[report.outcome].append(report.nodeid)


def pytest_sessionfinish() -> None:
    Path(os.environ["SUITE_RECORD"]).write_text(json.dumps(RECORD), encoding="utf-8")
