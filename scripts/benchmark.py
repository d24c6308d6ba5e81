"""Time whole calls, from a built Pyomo model to a loaded solution, against direct Ipopt.

    python scripts/benchmark.py [CASE ...] [--peers ...] [--time-limit SECONDS] [--plot FILE.png]

Each solve runs in a process of its own, forked from one that has only built the model. Needs Linux.
"""

import argparse
import gc
import importlib.util
import logging
import multiprocessing
import os
import platform
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from sp_pyomo.models import lorenz

import sp_pyomo as sp

CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "lorenz": ("lorenz", {}),
    "reactor": ("reactor", {}),
    "minimum_time": ("minimum_time", {}),
    "estimation": ("estimation", {}),
    "bilinear-256": ("bilinear", {"n": 256}),
    "bilinear-32x3": ("bilinear", {"n": 32, "dimension": 3}),
    "heat-32": ("heat", {"n": 32}),
    "heat-32-bounded": ("heat", {"n": 32, "bound": 3}),
    "heat-48": ("heat", {"n": 48}),
    "heat-64": ("heat", {"n": 64}),
    "heat-80": ("heat", {"n": 80}),
}
TUNED = {"mumps_pivot_order": 5, "mumps_permuting_scaling": 0, "mumps_scaling": 0, "constr_mult_init_max": 0}
PEERS = ("sp1-ipopt", "ipopt", "ipopt-tuned", "pounce")
NOT_IPOPTS_OWN = ("history", "refinement")  # phases that serve our KKT measure are not charged to direct Ipopt
REPEAT_BELOW, REPEATS = 1.0, 7  # short runs are repeated, and the median is shown


@dataclass
class Run:
    seconds: float
    status: str
    cost: float = float("nan")
    megabytes: float = 0.0
    phases: dict[str, float] = field(default_factory=dict)


def with_sp(model: Any, **options: Any) -> Run:
    start = time.perf_counter()
    result = sp.solve(model, **options)
    seconds = time.perf_counter() - start - sum(result.timings.get(phase, 0.0) for phase in NOT_IPOPTS_OWN)
    route = " ".join(filter(None, [result.method, result.subsolver]))
    status = f"{result.status}: {route}, {result.iterations} outer, {result.inner_iterations} inner"
    return Run(seconds, status, result.objective, phases=result.timings)


def with_tuned_ipopt(model: Any, binding: str) -> Run:
    """Without MUMPS's scaling, a cost of the size of a mesh cell delays pivots ruinously, so it is scaled up."""
    cells = len(model.state) if hasattr(model, "state") else 1
    return with_sp(model, method="ipopt", ipopt_binding=binding, ipopt_options=TUNED | {"obj_scaling_factor": cells})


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
        "ipopt-tuned": partial(with_tuned_ipopt, binding=binding),
    }
    if importlib.util.find_spec("pyomo_pounce"):
        import_module("pyomo_pounce")
        table["pounce"] = with_pounce
    return table


def memory(field: str) -> float:
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith(field))
    return int(line.split()[1]) / 1024


def child(solver: Callable[[Any], Run], model: Any, pipe: Connection) -> None:
    os.setsid()  # so that an executable which it starts can be ended with it
    gc.collect()  # touches every object, so that copy-on-write is paid before the clock starts
    solver(lorenz.build(1, 4, horizon=0.2))  # loads the libraries
    before = memory("VmRSS")
    pipe.send(None)
    run = solver(model)
    run.megabytes = memory("VmHWM") - before
    pipe.send(run)


def isolated(solver: Callable[[Any], Run], model: Any, limit: float) -> Run:
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=child, args=(solver, model, theirs))
    process.start()
    theirs.close()
    try:
        ours.recv()
        return ours.recv() if ours.poll(limit) else Run(limit, "more than")
    except EOFError:
        return Run(float("nan"), "crashed")
    finally:
        if process.is_alive() and process.pid:
            os.killpg(process.pid, 9)
        process.join()


def measure(solver: Callable[[Any], Run], model: Any, limit: float) -> Run:
    runs = [isolated(solver, model, limit)]
    if runs[0].seconds < REPEAT_BELOW:
        runs += [isolated(solver, model, limit) for _ in range(REPEATS - 1)]
    median = statistics.median_low(run.seconds for run in runs)
    return next((run for run in runs if run.seconds == median), runs[0])


def faster_binding() -> str:
    if not importlib.util.find_spec("cyipopt"):
        return "casadi"
    model = import_module("sp_pyomo.models.heat").build(14)
    return min(("casadi", "cyipopt"), key=lambda name: isolated(solvers(name)["ipopt-tuned"], model, 600).seconds)


def report(name: str, run: Run, ours: Run) -> bool:
    """Print a line, and return whether the cost agrees with ours. Ipopt's own tolerance leaves about 1e-5."""
    hit = ">" if run.status == "more than" else ""
    agrees = not (run.status.startswith("optimal") and abs(run.cost - ours.cost) > 1e-4 * abs(ours.cost))
    phases = " ".join(f"{phase} {seconds:.3g}" for phase, seconds in run.phases.items() if phase != "total")
    print(
        f"  {name:12}{hit + format(run.seconds, '.3g'):>8} s{hit + format(run.seconds / ours.seconds, '.2f'):>8}x"
        f"{run.megabytes:7.0f} MB  {run.cost:<15.9g}{'' if agrees else 'COSTS DIFFER  '}{run.status}  [{phases}]",
        flush=True,
    )
    return agrees


def plot(sizes: dict[str, int], runs: dict[str, dict[str, Run]], file: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.subplots()
    cases = [case for case in runs if case.removeprefix("heat-").isdigit()]
    for solver in ("default", *PEERS):
        points = [(sizes[case], runs[case][solver]) for case in cases if solver in runs[case]]
        if points:
            (line,) = axes.loglog([n for n, _ in points], [run.seconds for _, run in points], "o-", label=solver)
            hits = [(n, run.seconds) for n, run in points if run.status == "more than"]
            axes.plot([n for n, _ in hits], [t for _, t in hits], "^", color=line.get_color(), markersize=12)
    axes.set(xlabel="variables", ylabel="whole call (s)", title="heat  (▲: stopped at the time limit)")
    axes.grid(which="both", alpha=0.2)
    axes.legend()
    figure.savefig(file, dpi=110)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=PEERS)
    parser.add_argument("--time-limit", type=float, default=300, help="for each peer")
    parser.add_argument("--peers-up-to", type=int, default=300_000, metavar="VARIABLES", help="skip peers above this")
    parser.add_argument("--plot", help="write the scaling of the heat cases to this picture")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"unknown cases: {', '.join(unknown)}")
    logging.disable(logging.WARNING)
    binding = faster_binding()
    table, agreed = solvers(binding), True
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, Ipopt through {binding}")
    sizes: dict[str, int] = {}
    runs: dict[str, dict[str, Run]] = {}
    for case in arguments.cases or CASES:
        module, parameters = CASES[case]
        gc.disable()
        model = import_module(f"sp_pyomo.models.{module}").build(**parameters)
        gc.enable()
        sizes[case] = sum(not variable.fixed for variable in model.component_data_objects(pyo.Var))
        print(f"{case}: {sizes[case]:,} variables", flush=True)
        ours = measure(table["default"], model, 3600)
        runs[case], agreed = (
            {"default": ours},
            report("default", ours, ours) and ours.status.startswith("optimal") and agreed,
        )
        for peer in arguments.peers if sizes[case] <= arguments.peers_up_to else ():
            if peer in table:
                runs[case][peer] = measure(table[peer], model, arguments.time_limit)
                agreed &= report(peer, runs[case][peer], ours)
        del model
        gc.collect()
    if arguments.plot:
        plot(sizes, runs, arguments.plot)
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
