"""Run a solver in a process of its own, forked from one that has only built the model. Needs Linux."""

import gc
import multiprocessing
import os
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import psutil

from sp_pyomo.frontend.compile.compiled import paused_collector

REPEATS = ((0.25, 9), (6.0, 3))  # a run below so many seconds is made so often, and the median is shown
GREATEST_RATIO, LEAST_LIMIT = 15, 10.0  # the others may take this many times as long as the first, or these seconds
PATIENT_RATIO = 30  # for the settings of one solver that are meant to be fast,
RIVALRY = 2  # each of which may take this many times as long as another that has finished
RESERVE = 0.4  # of the memory stays free, since a factorization that fills in must not take the machine
WATCH = 0.2  # seconds between looks at the memory and the clock


@dataclass
class Run:
    seconds: float
    status: str
    cost: float = float("nan")
    megabytes: float = 0.0
    phases: dict[str, float] = field(default_factory=dict)

    @property
    def is_solved(self) -> bool:
        return self.status.startswith("optimal")


def build(name: str, **parameters: Any) -> Any:
    with paused_collector():
        return import_module(f"sp_pyomo.models.{name}").build(**parameters)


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
    run.megabytes = max(memory("VmHWM") - before, 0.0)
    pipe.send(run)


def awaited(pipe: Connection, limit: float) -> Run:
    """Memory in use is watched, because a limit on addresses would fail MUMPS, which reserves ten times its need."""
    start = time.perf_counter()
    while not pipe.poll(WATCH):
        if time.perf_counter() - start > limit:
            return Run(limit, "more than")
        machine = psutil.virtual_memory()
        if machine.available < RESERVE * machine.total:
            return Run(time.perf_counter() - start, "out of memory")
    return pipe.recv()


def isolated(solver: Callable[[Any], Run], model: Any, limit: float) -> Run:
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=child, args=(solver, model, theirs))
    process.start()
    theirs.close()
    try:
        ours.recv()
        return awaited(ours, limit)
    except EOFError:
        return Run(float("nan"), "crashed")
    finally:
        if process.is_alive() and process.pid:
            os.killpg(process.pid, 9)
        process.join()


def measure(
    solvers: Mapping[str, Callable[[Any], Run]], model: Any, limit: float, patient: Collection[str] = ()
) -> dict[str, Run]:
    """Each solver's median run. They take turns, so that a busy spell of the machine slows all alike."""
    runs: dict[str, list[Run]] = {}
    for name, solver in solvers.items():
        first = next(iter(runs.values()))[0].seconds if runs else limit
        allowed = max(LEAST_LIMIT, (PATIENT_RATIO if name in patient else GREATEST_RATIO) * first)
        rivals = [runs[other][0] for other in patient if name in patient and other in runs]
        finished = [RIVALRY * run.seconds for run in rivals if run.is_solved]
        runs[name] = [isolated(solver, model, min(limit, allowed, *finished))]
    for turn in range(1, REPEATS[0][1]):
        for name, made in runs.items():
            if any(
                made[0].status != "more than" and made[0].seconds < seconds and turn < count
                for seconds, count in REPEATS
            ):
                made.append(isolated(solvers[name], model, limit))
    return {name: sorted(made, key=lambda run: run.seconds)[len(made) // 2] for name, made in runs.items()}
