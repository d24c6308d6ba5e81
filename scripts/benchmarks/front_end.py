"""Our front end, with first and second derivatives set up, against Pyomo's NL writer."""

import io
import time
from typing import Any

import numpy as np
from pyomo.repn.plugins.nl_writer import NLWriter

from sp_pyomo.frontend.compiled import CompiledModel

from .isolation import Run, build, measure


def compile_model(model: Any) -> Run:
    start = time.perf_counter()
    compiled = CompiledModel(model)
    problem, x = compiled.problem, np.nan_to_num(compiled.values())
    problem.rows.jacobian(x)
    problem.lagrangian_hessian(x, np.ones(problem.m))
    return Run(time.perf_counter() - start, "done")


def write_nl(model: Any) -> Run:
    """With the settings of SolverFactory("ipopt"), and into memory."""
    start = time.perf_counter()
    NLWriter().write(model, io.StringIO(), linear_presolve=False, scale_model=False)
    return Run(time.perf_counter() - start, "done")


def time_front_end() -> None:
    print("front-end: bilinear")
    for n in (64, 128, 256):
        model = build("bilinear", n=n)
        ours, theirs = (run.seconds for run in measure({"ours": compile_model, "NL": write_nl}, model, 600).values())
        print(f"  {n}²: ours {ours:.3g} s, NL writer {theirs:.3g} s, {theirs / ours:.2f}x", flush=True)
