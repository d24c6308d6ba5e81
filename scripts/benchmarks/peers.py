"""Our defaults and the solvers that they are timed against."""

import importlib.util
import os
import sys
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

import sp_pyomo as sp

from .isolation import Run, build, measure

TUNED = {"mumps_pivot_order": 5, "mumps_permuting_scaling": 0, "mumps_scaling": 0, "constr_mult_init_max": 0}
SCALED = TUNED | {"obj_scaling_factor": 1e4, "mu_strategy": "adaptive"}
TUNINGS = ("ipopt-scaled", "ipopt-tuned")  # the faster of these counts as tuned Ipopt
PEERS = ("sp1-ipopt", "ipopt", *TUNINGS, "pounce")
NOT_IPOPTS_OWN = ("history", "refinement")  # phases that serve our KKT measure are not charged to direct Ipopt


def with_sp(model: Any, **options: Any) -> Run:
    start = time.perf_counter()
    result = sp.solve(model, fallback=False, **options)
    seconds = time.perf_counter() - start - sum(result.timings.get(phase, 0.0) for phase in NOT_IPOPTS_OWN)
    route = " ".join(filter(None, [result.method, result.subsolver]))
    status = f"{result.status}: {route}, {result.iterations} outer, {result.inner_iterations} inner"
    return Run(seconds, status, result.objective, phases=result.timings)


def tuned_options(model: Any) -> dict[str, Any]:
    """Without MUMPS's scaling, a cost of the size of a mesh cell delays pivots ruinously, so it is scaled up."""
    states = (rows for rows in model.component_objects(pyo.Constraint) if rows.local_name == "state")
    return TUNED | {"obj_scaling_factor": max(sum(map(len, states)), 1)}


def with_tuned_ipopt(model: Any, binding: str) -> Run:
    return with_sp(model, method="ipopt", ipopt_binding=binding, ipopt_options=tuned_options(model))


def with_pounce(model: Any) -> Run:
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    start = time.perf_counter()
    results = pyo.SolverFactory("pounce").solve(model)
    seconds, objective = time.perf_counter() - start, next(model.component_data_objects(pyo.Objective, active=True))
    return Run(seconds, str(results.solver.termination_condition), pyo.value(objective))


def solvers(binding: str) -> dict[str, Callable[[Any], Run]]:
    table: dict[str, Callable[[Any], Run]] = {
        "default": with_sp,
        "sp1-ipopt": partial(with_sp, method="sp1", subsolver="ipopt", ipopt_binding=binding),
        "ipopt": partial(with_sp, method="ipopt", ipopt_binding=binding),
        "ipopt-scaled": partial(with_sp, method="ipopt", ipopt_binding=binding, ipopt_options=SCALED),
        "ipopt-tuned": partial(with_tuned_ipopt, binding=binding),
    }
    if importlib.util.find_spec("pyomo_pounce"):
        import_module("pyomo_pounce")
        table["pounce"] = with_pounce
    return table


def faster_binding() -> str:
    if not importlib.util.find_spec("cyipopt"):
        return "casadi"
    runs = measure({name: solvers(name)["ipopt-tuned"] for name in ("casadi", "cyipopt")}, build("heat", n=24), 600)
    return min(runs, key=lambda name: runs[name].seconds)
