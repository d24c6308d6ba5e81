"""One temperature limit under several discretizations, against implicit Euler steps on finite differences."""

import time

import sp_pyomo as sp

from .pde_kinds import limited_heat

SIZE, TURNS = 28, 3
SCHEMES = ("euler", "crank-nicolson", "trapezoid", "periodic", "mass")


def time_state_limits() -> bool:
    """The least time of several turns."""
    seconds = dict.fromkeys(SCHEMES, float("inf"))
    converged = True
    for scheme in SCHEMES * TURNS:
        model = limited_heat(SIZE, scheme)
        before = time.perf_counter()
        converged &= sp.solve(model, fallback=False).converged
        seconds[scheme] = min(seconds[scheme], time.perf_counter() - before)
    print("state limits:" + ("" if converged else " NOT SOLVED"))
    for scheme, own in seconds.items():
        print(f"  {scheme:16}{own:6.2f} s{own / seconds['euler']:6.1f}x")
    return converged
