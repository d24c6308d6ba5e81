#!/usr/bin/env python3
"""Time the solver against direct Ipopt. docs/performance.md explains the measures and holds the results.

python scripts/benchmark.py [CASE ...] [--peers ...] [--time-limit SECONDS] [--pictures FOLDER]
"""

import argparse
import logging
import os
import platform
import sys
from pathlib import Path

from benchmarks.accuracy import time_refinement
from benchmarks.adjoint_codes import time_adjoint_codes
from benchmarks.arrays import time_arrays
from benchmarks.closed_loop import time_closed_loops
from benchmarks.front_end import time_front_end
from benchmarks.isolation import Run
from benchmarks.many_scenarios import time_scenarios
from benchmarks.peers import PEERS, faster_binding, solvers
from benchmarks.plots import profiles, scaling
from benchmarks.real_time import time_real_time
from benchmarks.resolves import time_resolves
from benchmarks.robust_designs import count_designs
from benchmarks.state_limits import time_state_limits
from benchmarks.whole_calls import CASES, time_case

FURTHER = {
    "closed-loop": time_closed_loops,
    "state-limits": time_state_limits,
    "arrays": time_arrays,
    "scenarios": time_scenarios,
    "adjoint-codes": time_adjoint_codes,
    "designs": count_designs,
    "real-time": time_real_time,
    "refine": time_refinement,
}
EVERYTHING = [*CASES, "front-end", "re-solves", *FURTHER]
DPI = 110


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(EVERYTHING)}")
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=PEERS)
    parser.add_argument("--time-limit", type=float, default=120, help="seconds for each solve")
    parser.add_argument("--peers-up-to", type=int, default=300_000, metavar="VARIABLES", help="skip peers above this")
    parser.add_argument("--binding", choices=("casadi", "cyipopt"), help="of Ipopt; by default the faster one")
    parser.add_argument("--pictures", type=Path, help="write profile.png and scaling.png to this folder")
    parser.add_argument("--plot", type=Path, help="write only the scaling of the heat cases, to this picture")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(EVERYTHING):
        parser.error(f"unknown cases: {', '.join(unknown)}")
    logging.disable(logging.WARNING)
    binding = arguments.binding or faster_binding()
    chosen = {name: solver for name, solver in solvers(binding).items() if name in ("default", *arguments.peers)}
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, Ipopt through {binding}")
    sizes: dict[str, int] = {}
    runs: dict[str, dict[str, Run]] = {}
    verdicts = []
    for case in arguments.cases or EVERYTHING:
        if case in CASES:
            sizes[case], runs[case], agreed = time_case(case, chosen, arguments.time_limit, arguments.peers_up_to)
            verdicts.append(agreed)
        elif case == "re-solves":
            verdicts.append(time_resolves(chosen))
        elif case in FURTHER:
            verdicts.append(FURTHER[case]())
        else:
            time_front_end()
    if arguments.pictures:
        profiles(sizes, runs).savefig(arguments.pictures / "profile.png", dpi=DPI)
    if scaling_file := arguments.plot or (arguments.pictures and arguments.pictures / "scaling.png"):
        scaling(sizes, runs).savefig(scaling_file, dpi=DPI)
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
