#!/usr/bin/env python3
"""Time the solver against direct Ipopt. docs/performance.md explains the measures and holds the results.

python scripts/benchmark.py [CASE ...] [--peers ...] [--time-limit SECONDS] [--plot FILE.png]
"""

import argparse
import logging
import os
import platform
import sys

from benchmarks.front_end import time_front_end
from benchmarks.isolation import Run
from benchmarks.peers import PEERS, faster_binding, solvers
from benchmarks.resolves import time_resolves
from benchmarks.whole_calls import CASES, plot, time_case

EVERYTHING = [*CASES, "front-end", "re-solves"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(EVERYTHING)}")
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=PEERS)
    parser.add_argument("--time-limit", type=float, default=120, help="seconds for each solve")
    parser.add_argument("--peers-up-to", type=int, default=300_000, metavar="VARIABLES", help="skip peers above this")
    parser.add_argument("--binding", choices=("casadi", "cyipopt"), help="of Ipopt; by default the faster one")
    parser.add_argument("--plot", help="write the scaling of the heat cases to this picture")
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
        else:
            time_front_end()
    if arguments.plot:
        plot(sizes, runs, arguments.plot)
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
