#!/usr/bin/env python3
"""A complete control loop on a stirred reactor, A → B → C and 2A → D, of which only B is measured, with noise.

A moving-horizon estimator finds both concentrations. The controller holds its feed for each sample, and keeps a soft
limit on A. In real-time mode it takes one step for each sample and no more.
"""

import argparse
import logging
import statistics
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

import sp_pyomo as sp

SAMPLE, HORIZON, WINDOW = 0.005, 20, 8  # in hours, and in samples
START, FIRST_GUESS, FIRST_SPREAD = (1.2, 0.8), (1.6, 0.7), 0.3
PROCESS_NOISE, SENSOR_NOISE, LIMIT = 0.005, 0.01, 2.2
STATES = (0, 1)


class Sample(NamedTuple):
    goal: float
    state: Any  # of the plant, after the control has acted
    estimate: Any
    control: float
    result: sp.Result


def rates(x: Any, feed: Any) -> list[Any]:
    return [feed * (5.1 - x[0]) - 50 * x[0] - 7 * x[0] ** 2, 50 * x[0] - (50 + feed) * x[1]]


def after(x: Any, feed: Any) -> list[Any]:
    """One sample by the classical Runge-Kutta step."""
    slopes = [rates(x, feed)]
    for share in (0.5, 0.5, 1):
        slopes.append(rates([a + share * SAMPLE * b for a, b in zip(x, slopes[-1])], feed))
    return [a + SAMPLE / 6 * (p + 2 * q + 2 * r + s) for a, p, q, r, s in zip(x, *slopes)]


def trajectory(steps: int, following: Callable[..., list[Any]], is_noisy: bool) -> Any:
    """u[k] and the noise w[k] act during the sample that ends at k."""
    m = pyo.ConcreteModel()
    m.k = pyo.RangeSet(0, steps)
    m.x, m.u = pyo.Var(m.k, STATES, initialize=1), pyo.Var(m.k, bounds=(5, 100), initialize=20)
    m.w = pyo.Var(m.k, STATES, initialize=0)
    m.u[0].fix()
    m.w[0, :].fix() if is_noisy else m.w.fix()

    def step(m: Any, k: int, i: int) -> Any:
        if k == 0:
            return pyo.Constraint.Skip
        return m.x[k, i] == following(list(m.x[k - 1, :]), m.u[k])[i] + PROCESS_NOISE * m.w[k, i]

    m.step = pyo.Constraint(m.k, STATES, rule=step)
    return m


def controller() -> Any:
    m = trajectory(HORIZON, after, is_noisy=False)
    m.goal, m.excess = pyo.Param(mutable=True, initialize=1), pyo.Var(m.k, bounds=(0, None), initialize=0)
    m.soft = pyo.Constraint(m.k, rule=lambda m, k: m.x[k, 0] <= LIMIT + m.excess[k])
    moves = sum((m.u[k] - m.u[k - 1]) ** 2 for k in m.k if k > 0)
    excess = sum(each + 10 * each**2 for each in m.excess.values())
    m.cost = pyo.Objective(expr=sum((b - m.goal) ** 2 for b in m.x[:, 1]) + 1e-5 * moves + excess)
    return m


class Estimator:
    """The arrival cost is the estimate that ended a window ago, weighted by its covariance, as in Kalman's filter."""

    def __init__(self, following: Callable[..., list[Any]] = after) -> None:
        m = self._model = trajectory(WINDOW, following, is_noisy=True)
        m.u.fix()
        m.seen, m.weight = (pyo.Param(m.k, mutable=True, initialize=0) for _ in range(2))
        m.mean, m.root = pyo.Param(STATES, mutable=True, default=0), pyo.Param(STATES, STATES, mutable=True, default=0)
        arrival = sum(sum(m.root[i, j] * (m.x[0, j] - m.mean[j]) for j in STATES) ** 2 for i in STATES)
        misfit = sum((m.weight[k] * (m.x[k, 1] - m.seen[k])) ** 2 for k in m.k if k > 0)
        m.cost = pyo.Objective(expr=arrival + misfit + sum(w**2 for w in m.w.values()))
        self._solver = sp.Solver(m)
        self._data: list[tuple[float, float]] = []
        self.estimates = [(np.array(FIRST_GUESS), FIRST_SPREAD**2 * np.eye(2))]

    def update(self, feed: float, measured: float) -> Any:
        m = self._model
        if len(self._data) == WINDOW:
            self._solver.shift(m.k, 1)
        self._data = [*self._data, (feed, measured)][-WINDOW:]
        for k, (used, seen) in enumerate(self._data, 1):
            m.u[k].value, m.seen[k], m.weight[k] = used, seen, 1 / SENSOR_NOISE
        mean, covariance = self.estimates[-len(self._data)]
        m.mean.store_values(dict(enumerate(mean)))
        m.root.store_values(dict(np.ndenumerate(np.linalg.inv(np.linalg.cholesky(covariance)))))
        now = self._solver.solve().covariance(*m.x[len(self._data), :], absolute_sigma=True)
        self.estimates.append((now.estimates, now.matrix))
        return now.estimates


def closed_loop(samples: int, real_time: bool) -> list[Sample]:
    m, estimator, noise, loop = controller(), Estimator(), np.random.default_rng(0), []
    solver, state, estimate = sp.Solver(m), np.array(START), FIRST_GUESS
    for k in range(samples):
        m.goal = (1.0, 0.7, 1.15)[3 * k // samples]
        for i in STATES:
            m.x[0, i].fix(estimate[i])
        # The first plan is made before the plant starts, so it may take as long as it needs.
        result = solver.solve(max_iter=1 if real_time and k > 0 else None)
        result.load()  # converged or not
        feed = m.u[1].value
        solver.shift(m.k, 1)
        m.u[0].fix(feed)
        state = solve_ivp(lambda t, x, u: rates(x, u), (0, SAMPLE), state, args=(feed,), rtol=1e-9).y[:, -1]
        state += PROCESS_NOISE * noise.standard_normal(2)
        estimate = estimator.update(feed, state[1] + SENSOR_NOISE * noise.standard_normal())
        loop.append(Sample(m.goal.value, state, estimate, feed, result))
    return loop


def draw(loop: list[Sample], file: str) -> None:
    goals, states, estimates, controls, _ = zip(*loop)
    figure, times = Figure((7, 4.5), layout="constrained"), 60 * SAMPLE * np.arange(len(loop) + 1)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    upper.plot(times[1:], states, label=["A", "B"])
    upper.set_prop_cycle(None)
    upper.plot(times[1:], estimates, ".", markersize=3)
    upper.stairs(goals, times, baseline=None, color="k", linestyle=":", label="goal of B")
    upper.axhline(LIMIT, color="k", linestyle="--", linewidth=1, label="soft limit on A")
    upper.set_ylabel("mol/l; dots are estimates")
    upper.legend(fontsize="small")
    lower.stairs(controls, times, baseline=None)
    lower.set(xlabel="minutes", ylabel="feed, 1/h")
    figure.savefig(file)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--real-time", action="store_true", help="one step for each sample")
    parser.add_argument("--samples", type=int, default=90)
    parser.add_argument("--plot", metavar="FILE", help="draw the loop")
    arguments = parser.parse_args()
    if arguments.real_time:
        logging.getLogger("sp_pyomo").setLevel(logging.ERROR)  # most solves end at their iteration limit
    loop = closed_loop(arguments.samples, arguments.real_time)
    print(" goal      B  estimate     feed  steps  KKT error")
    for goal, state, estimate, feed, result in loop:
        solve = f"{result.iterations:6d} {result.kkt_error:10.1e}"
        print(f"{goal:5.2f} {state[1]:6.3f} {estimate[1]:9.3f} {feed:8.2f} {solve}")
    print(f"The median solve took {1e3 * statistics.median(s.result.timings['total'] for s in loop):.1f} ms.")
    if arguments.plot:
        draw(loop, arguments.plot)


if __name__ == "__main__":
    main()
