#!/usr/bin/env python3
"""How often each method converges from seeded random starts, as a Markdown table."""

import argparse
from functools import partial
from typing import Any

from sp_pyomo.models import bilinear, lorenz

import sp_pyomo as sp

MODELS = {  # with the papers' damping for each
    "`lorenz`": (lorenz.build, 0.7),
    "`bilinear` (d), 16²": (partial(bilinear.build, "d", n=16), 0.9),
    "`bilinear` (g), 16²": (partial(bilinear.build, "g", n=16), 0.9),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--starts", type=int, default=50)
    starts = parser.parse_args().starts
    print("| model | plain sp1 | plain sp2 | default | direct Ipopt |\n|---|---|---|---|---|")
    for name, (build, damping) in MODELS.items():
        plain: list[Any] = [{"method": m, "damping": damping, "subsolver": "kkt"} for m in ("sp1", "sp2")]
        rows = sp.study(build, methods=[*plain, "auto", "ipopt"], starts=starts, max_iter=500, fallback=False).rows
        costs = [[row["objective"] for row in rows[k::4] if row["status"] == "optimal"] for k in range(4)]
        best = min(cost for each in costs for cost in each)
        cells = [f"{len(each)} ({sum(cost <= 1.01 * best for cost in each)})" for each in costs]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
