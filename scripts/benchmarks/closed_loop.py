"""Model predictive control by multiple shooting, beside fatrop and Ipopt as CasADi's users call them."""

import statistics
import time
from collections.abc import Callable, Sequence
from math import pi
from typing import Any, NamedTuple

import casadi
import numpy as np
import pyomo.environ as pyo

import sp_pyomo as sp

SAMPLES, NOISE = 30, 0.003
Controller = Callable[[Sequence[float]], tuple[float, Any]]  # from a measured state to the cost and the next state


class Plant(NamedTuple):
    rates: Callable[[Any, Any, Any], list[Any]]  # of the state, the control, and the module that has sin and cos
    start: list[float]
    goal: list[float]
    rest: list[float]  # the control at the goal,
    reach: float  # and how far it may be from that
    steps: int
    dt: float
    effort: float = 0.1

    def after(self, x: Any, u: Any, library: Any) -> list[Any]:
        """One classical Runge-Kutta step."""
        slopes = [self.rates(x, u, library)]
        for share in (0.5, 0.5, 1):
            slopes.append(self.rates([a + share * self.dt * b for a, b in zip(x, slopes[-1])], u, library))
        return [a + self.dt / 6 * (p + 2 * q + 2 * r + s) for a, p, q, r, s in zip(x, *slopes)]

    def cost(self, x: Any, u: Any) -> Any:
        miss = sum((a - b) ** 2 for row in x for a, b in zip(row, self.goal))
        return self.dt * (miss + self.effort * sum((a - b) ** 2 for row in u for a, b in zip(row, self.rest)))


def _pendulum(x: Any, u: Any, library: Any) -> list[Any]:
    s, c = library.sin(x[1]), library.cos(x[1])
    push = (u[0] + 0.3 * s * (0.5 * x[3] ** 2 + 9.81 * c)) / (1 + 0.3 * s**2)
    return [x[2], x[3], push, -2 * (push * c + 9.81 * s)]


def _truck(x: Any, u: Any, library: Any) -> list[Any]:
    sin, cos = library.sin, library.cos
    return [u[0] * cos(x[2]), u[0] * sin(x[2]), u[0] * sin(u[1]) / cos(u[1]), u[0] * sin(x[2] - x[3]) / 1.5]


def _quadrotor(x: Any, u: Any, library: Any) -> list[Any]:
    (sr, sq, sy), (cr, cq, cy) = ([f(angle) for angle in x[6:9]] for f in (library.sin, library.cos))
    p, q, r = x[9:]
    lift = sum(u)
    forces = [lift * (cr * sq * cy + sr * sy), lift * (cr * sq * sy - sr * cy), lift * cr * cq - 9.81]
    turns = [p + (q * sr + r * cr) * sq / cq, q * cr - r * sr, (q * sr + r * cr) / cq]
    torques = [8 * (u[1] - u[3]) - 0.8 * q * r, 8 * (u[2] - u[0]) + 0.8 * p * r, u[0] - u[1] + u[2] - u[3]]
    return [*x[3:6], *forces, *turns, *torques]


def _car(x: Any, u: Any, library: Any) -> list[Any]:
    return [x[3] * library.cos(x[2]), x[3] * library.sin(x[2]), x[3] * library.tan(x[4]) / 2.5, u[0], u[1]]


def _oscillator(x: Any, u: Any, _: Any) -> list[Any]:
    return [x[1], (1 - x[0] ** 2) * x[1] - x[0] + u[0]]


PLANTS = {
    "pendulum": Plant(_pendulum, [0, pi - 0.6, 0, 0], [0, pi, 0, 0], [0], 12, 60, 0.04, 0.01),
    "truck": Plant(_truck, [-8, 2, 0.2, 0], [0, 0, 0, 0], [0.4, 0], 0.7, 100, 0.1),
    "quadrotor": Plant(_quadrotor, [2, -1.5, -1, *[0.0] * 9], [0] * 12, [9.81 / 4] * 4, 1.5, 40, 0.05),
    "car": Plant(_car, [-15, 3, 0, 2, 0], [0] * 5, [0, 0], 0.6, 60, 0.1),  # with its controls mostly at their bounds
    "oscillator": Plant(_oscillator, [2, 0], [0, 0], [0], 1, 50, 0.1),
}


def build(plant: Plant) -> Any:
    m, states, controls = pyo.ConcreteModel(), range(len(plant.start)), range(len(plant.rest))
    m.x = pyo.Var(range(plant.steps + 1), states, initialize=lambda m, k, i: plant.start[i])
    m.u = pyo.Var(range(plant.steps), controls, initialize=lambda m, k, i: plant.rest[i])
    for (_, i), control in m.u.items():
        control.bounds = (plant.rest[i] - plant.reach, plant.rest[i] + plant.reach)
    x = [[m.x[k, i] for i in states] for k in range(plant.steps + 1)]
    u = [[m.u[k, i] for i in controls] for k in range(plant.steps)]
    m.step = pyo.ConstraintList()
    for k in range(plant.steps):
        for state, value in zip(x[k + 1], plant.after(x[k], u[k], pyo)):
            m.step.add(state == value)
    m.x[0, :].fix()
    m.cost = pyo.Objective(expr=plant.cost(x, u))
    return m


def with_solver(m: Any) -> Controller:
    solver = sp.Solver(m, fallback=False)

    def control(measured: Sequence[float]) -> tuple[float, Any]:
        for i, value in enumerate(measured):
            m.x[0, i].fix(value)
        return solver.solve().objective, [m.x[1, i].value for i in range(len(measured))]

    return control


def with_casadi(plant: Plant, name: str) -> Controller:
    states, width = len(plant.start), len(plant.start) + len(plant.rest)
    z, start = casadi.SX.sym("z", plant.steps * width + states), casadi.SX.sym("start", states)
    entries = casadi.vertsplit(z)
    x = [entries[k * width :][:states] for k in range(plant.steps + 1)]
    u = [entries[k * width :][states:width] for k in range(plant.steps)]
    rows = [a - b for k in range(plant.steps) for a, b in zip(x[k + 1], plant.after(x[k], u[k], casadi))]
    rows[states:states] = casadi.vertsplit(z[:states] - start)
    options: Any = {
        "fatrop": {"structure_detection": "auto", "equality": [True] * len(rows), "fatrop": {"print_level": 0}},
        "ipopt": {"ipopt": {"print_level": 0, "sb": "yes", "warm_start_init_point": "yes"}},
    }[name]
    problem = {"x": z, "p": start, "f": plant.cost(x, u), "g": casadi.vertcat(*rows)}
    solver = casadi.nlpsol("peer", name, problem, {"print_time": False, **options})
    centre = np.resize([*plant.start, *plant.rest], z.numel())
    room = np.resize([np.inf] * states + [plant.reach] * len(plant.rest), z.numel())
    guess = {"x0": centre}

    def control(measured: Sequence[float]) -> tuple[float, Any]:
        found = solver(p=measured, lbx=centre - room, ubx=centre + room, lbg=0, ubg=0, **guess)
        guess.update(x0=found["x"], lam_g0=found["lam_g"], lam_x0=found["lam_x"])
        return float(found["f"]), found["x"].full().ravel()[width:][:states]

    return control


def time_closed_loops() -> bool:
    """The controllers take turns at each sample, and all get the state that our plan leads to, with noise."""
    agreed = True
    sp.solve(build(PLANTS["pendulum"]))  # loads the libraries
    for label, plant in PLANTS.items():
        model, measured, noise = build(plant), plant.start, np.random.default_rng(0)
        controllers: dict[str, Controller] = {}
        times: dict[str, list[float]] = {"fatrop": [], "ipopt": [], "default": []}
        for _ in range(SAMPLES + 1):
            costs = []
            for name, own in times.items():
                before = time.perf_counter()
                if name not in controllers:
                    controllers[name] = with_solver(model) if name == "default" else with_casadi(plant, name)
                cost, following = controllers[name](measured)
                own.append(1e3 * (time.perf_counter() - before))
                costs.append(cost)
            agreed &= bool(np.allclose(costs, cost, rtol=1e-4))
            measured = (following + NOISE * noise.standard_normal(len(measured))).tolist()
        print(f"closed loop: {label}, in ms{'' if agreed else '  COSTS DIFFER'}")
        for name, (first, *samples) in times.items():
            print(f"  {name:10}first {first:7.1f}  median {statistics.median(samples):6.1f}  worst {max(samples):6.1f}")
    return agreed
