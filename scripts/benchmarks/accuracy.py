"""`sp.refine` against doubling an even mesh until the cost is as accurate."""

import time

import pyomo.environ as pyo

import sp_pyomo as sp

from .closed_forms import OPTIMA

ACCURACY, STAGES = 1e-6, 5
MOST_ELEMENTS = 4096


def time_refinement() -> bool:
    """Doubling stops once the cost is accurate and has changed by less than that. Each mesh starts afresh."""
    agreed = True
    for build, optimum in OPTIMA.items():
        start = time.perf_counter()
        refined = sp.refine(build, ACCURACY, progress=False, fallback=False)
        error, middle = abs(refined.objective / optimum - 1), time.perf_counter()
        agreed &= refined.converged and error <= ACCURACY
        elements, costs = 4, list[float]()
        while elements < MOST_ELEMENTS and not (len(costs) > 1 and _have_settled(costs, optimum)):
            pyo.TransformationFactory("sp.gauss").apply_to(model := build(), nfe=(elements := 2 * elements), ncp=STAGES)
            costs.append(sp.solve(model, fallback=False).objective)
        print(
            f"refine: {build.__name__:12}{len(refined.errors):4d} elements, error {error:.0e}, {middle - start:.2f} s; "
            f"doubling {elements:4d}, error {abs(costs[-1] / optimum - 1):.0e}, {time.perf_counter() - middle:.2f} s"
        )
    return agreed


def _have_settled(costs: list[float], optimum: float) -> bool:
    return max(abs(costs[-1] - costs[-2]), abs(costs[-1] - optimum)) <= ACCURACY * abs(optimum)
