#!/usr/bin/env python3
"""Closed-loop model predictive control of the Lorenz system, with pyomo.contrib.mpc and warm re-solves.

At each sample the controller plans over its horizon, the plant (integrated by SciPy) takes the first control,
and the plan is shifted to be the next start. In real-time mode each sample gets one outer iteration and no more.
"""

import argparse
import logging
import statistics
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib import mpc
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy.integrate import solve_ivp

import sp_pyomo as sp

TARGET, START = (7.0, 7.0, -1.0), (1.0, 1.0, 1.0)
SAMPLE, HORIZON, BOUND, BETA = 0.05, 20, 40.0, 0.01  # the horizon counts samples


@dataclass
class Sample:
    time: float
    distance: float  # of the plant from the target, after the control has acted
    control: float
    result: sp.Result


def lorenz(x: list, u: object) -> list:
    return [4 * (x[1] - x[0]), -x[0] * x[2] - x[1], x[0] * x[1] - x[2] - 50 + u]


def controller() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("mpc")
    m.t = ContinuousSet(bounds=(0, HORIZON * SAMPLE))
    m.x = pyo.Var(range(3), m.t, initialize=lambda m, i, t: TARGET[i])
    m.u = pyo.Var(m.t, initialize=0.0, bounds=(-BOUND, BOUND))
    m.dx = DerivativeVar(m.x, wrt=m.t, initialize=0.0)
    m.dynamics = pyo.Constraint(range(3), m.t, rule=lambda m, i, t: m.dx[i, t] == lorenz(list(m.x[:, t]), m.u[t])[i])
    collocation = pyo.TransformationFactory("dae.collocation")
    collocation.apply_to(m, nfe=HORIZON, ncp=3)
    collocation.reduce_collocation_points(m, var=m.u, ncp=1, contset=m.t)  # one control for each sample
    m.x[:, 0].fix()
    m.u[0].fix()
    samples = m.t.get_finite_elements()[1:]
    m.cost = pyo.Objective(
        expr=sum(sum((m.x[i, t] - TARGET[i]) ** 2 for i in range(3)) + BETA * m.u[t] ** 2 for t in samples)
    )
    return m


def closed_loop(samples: int, real_time: bool) -> list[Sample]:
    m, state, loop = controller(), list(START), []
    plan, solver = mpc.DynamicModelInterface(m, m.t), sp.Solver(m)
    for k in range(samples):
        plan.load_data(mpc.ScalarData({m.x[i, :]: state[i] for i in range(3)}), time_points=[0])
        # The first plan is made before the plant starts, so it may take as long as it needs.
        result = solver.solve(warmstart=k > 0, max_iter=1 if real_time and k > 0 else None)
        result.load()  # converged or not
        control = m.u[m.t.get_finite_elements()[1]].value
        state = (
            solve_ivp(lambda t, x, u: lorenz(x, u), (0, SAMPLE), state, args=(control,), rtol=1e-9).y[:, -1].tolist()
        )
        plan.shift_values_by_time(SAMPLE)
        loop.append(Sample((k + 1) * SAMPLE, float(np.linalg.norm(np.subtract(state, TARGET))), control, result))
    return loop


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--real-time", action="store_true", help="one SP step for each sample")
    parser.add_argument("--samples", type=int, default=60)
    arguments = parser.parse_args()
    if arguments.real_time:
        logging.getLogger("sp_pyomo").setLevel(logging.ERROR)  # every solve ends at its iteration limit
    loop = closed_loop(arguments.samples, arguments.real_time)
    print("time   distance    control  steps  KKT error")
    for sample in loop:
        print(
            f"{sample.time:4.2f} {sample.distance:10.2e} {sample.control:10.4f} "
            f"{sample.result.iterations:6d} {sample.result.kkt_error:10.1e}"
        )
    print(f"The median solve took {1e3 * statistics.median(s.result.timings['total'] for s in loop):.1f} ms.")


if __name__ == "__main__":
    main()
