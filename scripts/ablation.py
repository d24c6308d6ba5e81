"""Run any Python program with some of the solver's own devices switched off, to see what they earn.

    python scripts/ablation.py finish,chord scripts/benchmark.py small

Processes that the program forks inherit the change. Without arguments it lists the devices.
"""

import os
import pkgutil
import runpy
import sys
from collections.abc import Callable
from typing import Any

SEARCH = "algorithm.globalisation."
# Where each device is, and what its function returns when it does nothing.
DEVICES: dict[str, tuple[str, Callable[..., Any]]] = {
    "dense-sqp": (SEARCH + "dense_sqp.DenseTrials.advance", lambda *_: None),
    "dense-saddles": (SEARCH + "dense_sqp.DenseTrials.objection", lambda *_: None),
    "multiplier-reset": (SEARCH + "line_search.LineSearch._reset_multipliers", lambda *_: None),
    "roll-back": (SEARCH + "line_search.LineSearch._roll_back", lambda *_: None),
    "finish": (SEARCH + "line_search.LineSearch._finish", lambda *_: None),
    "short-steps": (SEARCH + "progress.Progress.has_short_steps", lambda *_: False),
    "regularisation": (SEARCH + "phases.Phase.is_degenerate", lambda *_: False),
    "plateau": (SEARCH + "filter._is_plateau", lambda *_: False),
    "step-limit": (SEARCH + "iterates.Iterate.trusted_length", lambda *_: 1.0),
    "anderson": (SEARCH + "search.Search._accelerated", lambda *_: None),
    "chord": (SEARCH + "search.continued", lambda point, *_: point),
    "simulation": (SEARCH + "recovery.Recovery.simulate", lambda *_: None),
    "square-simulation": (SEARCH + "recovery.Recovery.solve_square", lambda *_: None),
    "other-starts": (SEARCH + "recovery.Recovery._best_of_other_starts", lambda _, best, *__: best),
    "sudden-short-steps": (SEARCH + "phases.ActiveSet._is_infeasible", lambda *_: False),
    "following-slacks": ("nlp.barrier.barrier.Barrier.following", lambda barrier, _: barrier),
    "refit": ("algorithm.termination.polish.refitted", lambda _, point, __: point),
    "old-factors": ("linalg.direct.kkt_factor.KktFactor.is_near", lambda *_: False),
    "small-data": ("nlp.optimality.reference._data_level", lambda *_: 1.0),
    "homotopy": ("algorithm.subsolvers.primal_dual._turns_back", lambda *_: False),
    "creeping": ("algorithm.subsolvers.primal_dual._is_creeping", lambda *_: False),
    "recycling": ("linalg.krylov.reduced._affordable_directions", lambda *_: 0),
    "feasible-path": ("algorithm.methods.adaptive.design_states", lambda *_: None),
    "own-units": ("interfaces.driver.attempts.Attempts._deserves_own_units", lambda *_: False),
}


def owner_of(device: str) -> tuple[Any, str]:
    owner, _, name = f"sp_pyomo.{DEVICES[device][0]}".rpartition(".")
    return pkgutil.resolve_name(owner), name


def switch_off(device: str) -> None:
    setattr(*owner_of(device), DEVICES[device][1])


if __name__ == "__main__":
    if len(sys.argv) < 3 or not set(chosen := sys.argv[1].split(",")) <= DEVICES.keys():
        sys.exit(f"{__doc__}\n{' '.join(DEVICES)}")
    for each in chosen:
        switch_off(each)
    sys.argv = sys.argv[2:]
    sys.path.insert(0, os.path.dirname(sys.argv[0]))
    runpy.run_path(sys.argv[0], run_name="__main__")
