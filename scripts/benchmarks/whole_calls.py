"""From a built Pyomo model to a loaded solution."""

import gc
from collections.abc import Callable, Mapping
from typing import Any

import pyomo.environ as pyo

from .isolation import Run, build, measure
from .peers import TUNINGS

CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "lorenz": ("lorenz", {}),
    "reactor": ("reactor", {}),
    "minimum_time": ("minimum_time", {}),
    "estimation": ("estimation", {}),
    "rocket": ("rocket", {}),
    "robot_arm": ("robot_arm", {}),
    "cart_pole": ("cart_pole", {}),
    "bilinear-256": ("bilinear", {"n": 256}),
    "bilinear-32x3": ("bilinear", {"n": 32, "dimension": 3}),
    "burgers-200": ("burgers", {"n": 200, "steps": 200}),
    "moving_actuator-30": ("moving_actuator", {"modes": 30, "steps": 100}),
    "navier_stokes-24": ("navier_stokes", {"n": 24, "steps": 24}),
    "thermal_limit-30": ("thermal_limit", {"n": 30}),
    "thermal_limit-64": ("thermal_limit", {"n": 64}),
    "disc-100": ("disc", {"rings": 100}),
    "scenarios-40x24": ("scenarios", {"n": 40, "count": 24}),
    "heat-16": ("heat", {"n": 16}),
    "heat-32": ("heat", {"n": 32}),
    "heat-32-bounded": ("heat", {"n": 32, "bound": 3}),
    "heat-48": ("heat", {"n": 48}),
    "heat-64": ("heat", {"n": 64}),
    "heat-80": ("heat", {"n": 80}),
}


def time_case(
    case: str, solvers: Mapping[str, Callable[[Any], Run]], limit: float, peers_up_to: int
) -> tuple[int, dict[str, Run], bool]:
    """The number of variables, each solver's run, and whether ours converged to everyone's cost."""
    gc.collect()  # the last case's model
    model = build(CASES[case][0], **CASES[case][1])
    size = sum(not variable.fixed for variable in model.component_data_objects(pyo.Var))
    print(f"{case}: {size:,} variables", flush=True)
    runs = measure(solvers if size <= peers_up_to else {"default": solvers["default"]}, model, limit, TUNINGS)
    agreements = [report(name, run, runs["default"]) for name, run in runs.items()]
    return size, runs, all(agreements) and runs["default"].is_solved


def report(name: str, run: Run, ours: Run) -> bool:
    """Print a line, and return whether the cost agrees with ours. Ipopt's own tolerance leaves about 1e-5."""
    hit = ">" if run.status == "more than" else ""
    agrees = not (run.is_solved and abs(run.cost - ours.cost) > 1e-4 * abs(ours.cost))
    phases = " ".join(f"{phase} {seconds:.3g}" for phase, seconds in run.phases.items() if phase != "total")
    print(
        f"  {name:12}{hit + format(run.seconds, '.3g'):>8} s{hit + format(run.seconds / ours.seconds, '.2f'):>8}x"
        f"{run.megabytes:7.0f} MB  {run.cost:<15.9g}{'' if agrees else 'COSTS DIFFER  '}{run.status}  [{phases}]",
        flush=True,
    )
    return agrees
