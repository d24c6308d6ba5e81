"""Run a solver in a process of its own, forked from one that has only built the model. Needs Linux."""

import gc
import multiprocessing
import os
import resource
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from sp_pyomo.frontend.compiled import paused_collector

REPEATS = ((0.5, 15), (10.0, 3))  # a run below so many seconds is made so often, and the median is shown
GREATEST_RATIO, LEAST_LIMIT = 25, 20.0  # the others may take this many times as long as the first, or these seconds


@dataclass
class Run:
    seconds: float
    status: str
    cost: float = float("nan")
    megabytes: float = 0.0
    phases: dict[str, float] = field(default_factory=dict)


def build(name: str, **parameters: Any) -> Any:
    with paused_collector():
        return import_module(f"sp_pyomo.models.{name}").build(**parameters)


def memory(field: str) -> float:
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith(field))
    return int(line.split()[1]) / 1024


def child(solver: Callable[[Any], Run], model: Any, pipe: Connection) -> None:
    os.setsid()  # so that an executable which it starts can be ended with it
    most = int(0.6 * os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    resource.setrlimit(resource.RLIMIT_AS, (most, most))  # a factorization that fills in must not take the machine
    gc.collect()  # touches every object, so that copy-on-write is paid before the clock starts
    solver(build("lorenz", stages=1, intervals=4, horizon=0.2))  # loads the libraries
    before = memory("VmRSS")
    pipe.send(None)
    run = solver(model)
    run.megabytes = max(memory("VmHWM") - before, 0.0)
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


def measure(solvers: Mapping[str, Callable[[Any], Run]], model: Any, limit: float) -> dict[str, Run]:
    """Each solver's median run. They take turns, so that a busy spell of the machine slows all alike."""
    runs: dict[str, list[Run]] = {}
    for name, solver in solvers.items():
        runs[name] = [isolated(solver, model, limit)]
        if len(runs) == 1:
            limit = min(limit, max(LEAST_LIMIT, GREATEST_RATIO * runs[name][0].seconds))
    for turn in range(1, REPEATS[0][1]):
        for name, made in runs.items():
            if any(made[0].seconds < seconds and turn < count for seconds, count in REPEATS):
                made.append(isolated(solvers[name], model, limit))
    return {name: sorted(made, key=lambda run: run.seconds)[len(made) // 2] for name, made in runs.items()}
