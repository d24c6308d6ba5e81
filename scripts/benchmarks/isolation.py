"""Run a solver in a process of its own, forked from one that has only built the model. Needs Linux."""

import gc
import multiprocessing
import os
import statistics
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

REPEATS = ((0.5, 9), (10.0, 3))  # a run below so many seconds is made so often, and the median is shown


@dataclass
class Run:
    seconds: float
    status: str
    cost: float = float("nan")
    megabytes: float = 0.0
    phases: dict[str, float] = field(default_factory=dict)


def build(name: str, **parameters: Any) -> Any:
    gc.disable()
    try:
        return import_module(f"sp_pyomo.models.{name}").build(**parameters)
    finally:
        gc.enable()


def memory(field: str) -> float:
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith(field))
    return int(line.split()[1]) / 1024


def child(solver: Callable[[Any], Run], model: Any, pipe: Connection) -> None:
    os.setsid()  # so that an executable which it starts can be ended with it
    gc.collect()  # touches every object, so that copy-on-write is paid before the clock starts
    solver(build("lorenz", stages=1, intervals=4, horizon=0.2))  # loads the libraries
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
    count = next((count for seconds, count in REPEATS if runs[0].seconds < seconds), 1)
    runs += [isolated(solver, model, limit) for _ in range(count - 1)]
    median = statistics.median_low(run.seconds for run in runs)
    return next((run for run in runs if run.seconds == median), runs[0])
