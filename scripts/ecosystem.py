#!/usr/bin/env python3
"""Run other projects' tests with this solver in Ipopt's place, and with direct Ipopt. docs/ecosystem.md has the table.

python scripts/ecosystem.py [SUITE ...]
"""

import argparse
import importlib.util
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple


class Suite(NamedTuple):
    package: str
    selection: str = ""  # of its tests, as pytest's -k takes it


SUITES = {
    "IDAES": Suite(
        "idaes.models.unit_models.tests",
        "(test_initialize or test_solve or test_solution or test_conservation) "
        "and not (duty or test_solve_temperature or TestInitializers)",
    ),
    "WaterTAP": Suite(
        "watertap.unit_models.tests",
        "reverse_osmosis_0D or pressure_changer or pressure_exchanger or cstr or gac or uv_aop or nanofiltration_ZO",
    ),
    "parmest": Suite("pyomo.contrib.parmest.tests"),
    "trustregion": Suite("pyomo.contrib.trustregion.tests"),
    "mpc": Suite("pyomo.contrib.mpc"),
    "incidence_analysis": Suite("pyomo.contrib.incidence_analysis.tests"),
}
# Tests that only Ipopt's own iterates pass.
IPOPTS_OWN = (
    *("TestTrustRegionMethod::test_example1", "TestTrustRegionMethod::test_example2"),  # Ipopt's cost to 14 digits
    *("TestUV::test_var_scaling", "TestUVAOP::test_var_scaling"),  # its choice of an undetermined temperature
)
HEADER = """\
| suite | tests passed | with direct Ipopt | converged solves | by the fallback | time in solves | with direct Ipopt |
|---|--:|--:|--:|--:|--:|--:|"""


@dataclass
class Outcome:
    passed: set[str]
    failed: set[str]
    converged: int
    fallbacks: int
    seconds: float


def run(suite: Suite, method: str) -> Outcome:
    """In a folder of its own, since the tests write files."""
    with tempfile.TemporaryDirectory() as folder:
        record = Path(folder) / "record.json"
        own = {"SUITE_METHOD": method, "SUITE_RECORD": str(record), "PYTHONPATH": str(Path(__file__).resolve().parent)}
        command = [sys.executable, "-m", "pytest", "-p", "suites.recording", "-p", "no:cacheprovider", "--tb=no"]
        done = subprocess.run(
            [*command, "--continue-on-collection-errors", "--pyargs", suite.package, "-k", suite.selection],
            cwd=folder,
            env=os.environ | own | {"MPLBACKEND": "agg", "OPENBLAS_NUM_THREADS": "1"},
            capture_output=True,
        )
        if done.returncode > 1 or not record.exists():  # 1 stands for failed tests
            raise RuntimeError(
                f"pytest did not finish {suite.package}:\n{(done.stdout + done.stderr).decode(errors='replace')}"
            )
        found = json.loads(record.read_text(encoding="utf-8"))
    converged = [solve for solve in found["solves"] if solve["converged"]]
    return Outcome(
        passed=set(found["passed"]),
        failed=set(found["failed"]),
        converged=len(converged),
        fallbacks=sum(solve["fell back"] for solve in converged),
        seconds=sum(solve["seconds"] for solve in found["solves"]),
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}")
    names = parser.parse_args().suites or list(SUITES)
    if unknown := set(names) - set(SUITES):
        parser.error(f"unknown suites: {', '.join(unknown)}")
    print(HEADER)
    lost: list[str] = []
    for name in names:
        if not importlib.util.find_spec(SUITES[name].package.partition(".")[0]):
            print(f"| {name} | not installed | | | | | |")
            continue
        ours, direct = (run(SUITES[name], method) for method in ("auto", "ipopt"))
        counts = (f"{len(each.passed)} of {len(each.passed | each.failed)}" for each in (ours, direct))
        cells = [name, *counts, ours.converged, ours.fallbacks, f"{ours.seconds:.1f} s", f"{direct.seconds:.1f} s"]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
        lost += sorted(direct.passed - ours.passed)
    for test in lost:
        print(f"Passes only with direct Ipopt: {test}")
    return 0 if all(test.endswith(IPOPTS_OWN) for test in lost) else 1


if __name__ == "__main__":
    sys.exit(main())
