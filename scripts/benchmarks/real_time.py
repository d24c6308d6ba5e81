"""One step for each sample against full solves, with and without `Solver.shift`, on plants whose goal jumps."""

import logging
import statistics
import time
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

import sp_pyomo as sp

from .closed_loop import NOISE, PLANTS, Plant

SAMPLES = 90


class Loop(NamedTuple):
    cost: float  # of the plant's own path
    steps: int
    sample: float  # the median times, in ms
    shift: float


def _chain(x: Any, u: Any, _: Any) -> list[Any]:
    """Five masses between two walls, on stiffening springs, pushed at both ends."""
    gaps = [b - a for a, b in zip([0, *x[:5]], [*x[:5], 0])]
    forces, pushes = [gap + gap**3 for gap in gaps], [u[0], 0, 0, 0, u[1]]
    return [*x[5:], *(right - left + push for left, right, push in zip(forces, forces[1:], pushes))]


def _isothermal(x: Any, u: Any, _: Any) -> list[Any]:
    return [100 * u[0] * (5.1 - x[0]) - 50 * x[0] - 7 * x[0] ** 2, 50 * x[0] - (50 + 100 * u[0]) * x[1]]


def _exothermic(x: Any, u: Any, library: Any) -> list[Any]:
    """The temperature is in tens of kelvins from 350 K, and the coolant's from 300 K."""
    burnt = library.exp(25 - 875 / (35 + x[1])) * x[0]
    return [1 - x[0] - burnt, -x[1] + 20.9 * burnt + 2.09 * (u[0] - 5 - x[1])]


LOOPS = PLANTS | {
    "chain": Plant(_chain, [1, -1, 0.5, 0.8, -0.6, *[0.0] * 5], [0] * 10, [0, 0], 0.3, 40, 0.15),
    "isothermal": Plant(_isothermal, [0.8, 0.5], [2.2, 1.1], [0.525], 0.475, 20, 0.005, 0.01),
    "exothermic": Plant(_exothermic, [0.88, -2.5], [0.5, 0], [0], 1.5, 30, 0.04, 0.01),
}
JUMPS = {"isothermal": [0.9, 0.6], "exothermic": [0.85, -2.0]}  # the goal in the middle third


def controller(plant: Plant) -> Any:
    m, states, controls = pyo.ConcreteModel(), range(len(plant.start)), range(len(plant.rest))
    m.k, m.goal = pyo.RangeSet(0, plant.steps), pyo.Param(states, mutable=True, initialize=dict(enumerate(plant.goal)))
    m.x = pyo.Var(m.k, states, initialize=lambda m, k, i: plant.start[i])
    limits = [(rest - plant.reach, rest + plant.reach) for rest in plant.rest]
    m.u = pyo.Var(m.k, controls, initialize=lambda m, k, i: plant.rest[i], bounds=lambda m, k, i: limits[i])
    x, u = [list(m.x[k, :]) for k in m.k], [list(m.u[k, :]) for k in m.k][1:]
    following = [plant.after(*each, pyo) for each in zip(x, u)]
    m.step = pyo.Constraint(
        m.k, states, rule=lambda m, k, i: x[k][i] == following[k - 1][i] if k else pyo.Constraint.Skip
    )
    m.x[0, :].fix()
    m.cost = pyo.Objective(expr=plant._replace(goal=list(m.goal.values())).cost(x, u))
    return m


def loop(name: str, max_iter: int | None, shifts: bool, samples: int = SAMPLES) -> Loop:
    plant, noise, cost, steps, times = LOOPS[name], np.random.default_rng(0), 0.0, 0, []
    m, state = controller(plant), np.array(plant.start, float)
    solver = sp.Solver(m, fallback=False)
    solver.solve()
    for k in range(samples):
        goal = JUMPS.get(name, plant.goal) if 3 * k // samples == 1 else plant.goal
        for i, value in enumerate(state.tolist()):
            m.x[0, i].value, m.goal[i] = value, goal[i]
        start = time.process_time()
        (result := solver.solve(warmstart=True, max_iter=max_iter)).load()
        solved, control = time.process_time(), [m.u[1, i].value for i in range(len(plant.rest))]
        if shifts:
            solver.shift(m.k, 1)
        times.append((solved - start, time.process_time() - solved))
        state = np.array(plant.after(state, control, np)) + NOISE * noise.standard_normal(len(state))
        cost, steps = cost + plant._replace(goal=goal).cost([state], [control]), steps + result.inner_iterations
    sample, shift = (1e3 * statistics.median(each) for each in zip(*times))
    return Loop(cost, steps, sample, shift)


def time_real_time() -> bool:
    logging.getLogger("sp_pyomo").setLevel(logging.ERROR)
    print("real time: inner steps and median ms of full solves, of shifted ones, and of one step; its cost over theirs")
    ratios = []
    for name in LOOPS:
        full, shifted, single = loop(name, None, False), loop(name, None, True), loop(name, 1, True)
        ratios.append(single.cost / shifted.cost)
        figures = "".join(f"{each.steps:6d} {each.sample:5.1f}" for each in (full, shifted, single))
        print(f"  {name:11}{figures}  {ratios[-1]:.3f}; a shift takes {shifted.shift:.2f} ms", flush=True)
    return max(ratios) < 1.1
