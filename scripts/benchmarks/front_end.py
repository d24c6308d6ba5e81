"""Our front end, with first and second derivatives set up, against Pyomo's NL writer."""

import io
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from pyomo.repn.plugins.nl_writer import NLWriter

from sp_pyomo.frontend.compile.compiled import CompiledModel, paused_collector

from . import pde_kinds
from .isolation import Run, build, measure
from .patterns import PATTERNS

GROWTH = 10
MODELS: dict[str, Callable[[], Any]] = {
    "bilinear": partial(build, "bilinear", n=128),
    "thermal_limit": partial(build, "thermal_limit", n=30),
    "with a budget": partial(build, "thermal_limit", n=30, limit=None, budget=0.5),
    "disc": partial(build, "disc", rings=100),
    "scenarios": partial(build, "scenarios", n=40, count=24),
    "end_conditions": partial(pde_kinds.end_conditions, 30),
    "priced_rate": partial(pde_kinds.priced_rate, 30),
    "three_sets": partial(pde_kinds.three_sets, 24),
    "two_species": partial(pde_kinds.two_species, 24),
    "conductivity": partial(pde_kinds.conductivity, 100),
    "boundary_control": partial(pde_kinds.boundary_control, 200),
    "both_bounded": partial(pde_kinds.both_bounded, 200),
    "fastest_heating": partial(pde_kinds.fastest_heating, 24),
}


def compile_model(model: Any) -> Run:
    start = time.perf_counter()
    compiled = CompiledModel(model)
    problem, x = compiled.problem, np.nan_to_num(compiled.values())
    problem.constraints.jacobian(x)
    problem.lagrangian_hessian(x, np.ones(problem.m))
    return Run(time.perf_counter() - start, "done")


def write_nl(model: Any) -> Run:
    """With the settings of SolverFactory("ipopt"), and into memory."""
    start = time.perf_counter()
    NLWriter().write(model, io.StringIO(), linear_presolve=False, scale_model=False)
    return Run(time.perf_counter() - start, "done")


def time_front_end() -> None:
    print("front-end: compiling, against the NL writer")
    for name, make in MODELS.items():
        with paused_collector():
            model = make()
        ours, theirs = (run.seconds for run in measure({"ours": compile_model, "NL": write_nl}, model, 600).values())
        print(f"  {name:18}{ours:7.3f} s, NL writer {theirs:6.3f} s, {theirs / ours:.1f}x", flush=True)
    print(f"front-end: compiling, at {GROWTH} times the size")
    for pattern, size in PATTERNS.items():
        small, large = (
            measure({"ours": compile_model}, pattern(n), 600)["ours"].seconds for n in (size, GROWTH * size)
        )
        print(f"  {pattern.__name__:18}{size:7}: {small:.3f} s, then {large:.3f} s, {large / small:.1f}x", flush=True)
