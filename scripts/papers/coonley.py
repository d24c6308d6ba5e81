"""Coonley: Sequential Programming for PDE Constrained Optimizations (2015)."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from sp_pyomo.models import coefficient, lorenz

import sp_pyomo as sp
from sp_pyomo.vectors import Vector

from .findings import Finding, Section, at_most, count, listing, matrix, number
from .stepping import iterates

SCHEMES = ((1, 100), (2, 50), (4, 25), (5, 20), (10, 10), (20, 5))
DAMPINGS = (0.1, 0.3, 0.5, 0.7, 0.9)
INCONSISTENT = (
    "the published tables contradict the dissertation's own parameter study, which we match: at s = 5 they end at a "
    "distance of 0.6574, and it gives 0.5741. The costs after ten steps agree to 0.1% for s ≥ 2"
)
ADJUSTED = "the dissertation changes α as the fidelity grows, and does not say to what"
COSTS = """
    872.4280 377.9610 303.6741 295.0073 282.0225 282.1531
    714.6322 419.9762 362.5071 353.6355 344.6961 364.6363
    2675.7616 456.1193 435.5630 439.4228 447.1956 428.8027
    2055.9682 460.3020 460.3399 464.9749 465.6503 445.9826
    6203.1047 454.8385 455.9088 457.4785 457.6720 450.6510
    3600.2891 452.7456 453.1277 453.6627 453.7255 451.7035
    3156.8460 452.1051 452.2196 452.4364 452.3974 451.9780
    2640.8438 451.9125 451.9428 452.0631 451.9856 452.0562
    2036.8921 451.8547 451.8595 451.9507 451.8608 452.0794
    2035.2123 451.8373 451.8344 451.9170 451.8232 452.0863"""
DISTANCES = """
    132.6040 13.3909 3.2982 2.9440 3.0459 8.2824
    7.9952 1.2650 0.3652 0.4968 0.1814 1.3819
    7.7708 0.4418 0.5654 0.6684 0.7336 1.2955
    27.4051 0.6731 0.7348 0.8996 0.7954 0.9113
    333.4218 0.5682 0.6653 0.7764 0.6497 0.8652
    156.4473 0.5168 0.6062 0.6964 0.5909 0.8517
    127.7013 0.5003 0.5851 0.6692 0.5720 0.8477
    294.6828 0.4954 0.5785 0.6607 0.5662 0.8464
    162.5837 0.4938 0.5765 0.6582 0.5645 0.8461
    68.1464 0.4934 0.5758 0.6574 0.5640 0.8460"""
CHANGES = """
    0.0346 0.1019 0.1968 0.3344 0.4948
    0.0329 0.1021 0.2078 0.3586 0.5831
    0.0316 0.1028 0.1845 0.2996 1.0196
    0.0308 0.0984 0.1450 0.1589 0.4842
    0.0303 0.0896 0.0979 0.0541 0.5036
    0.0300 0.0787 0.0568 0.0168 0.4391
    0.0299 0.0668 0.0301 0.0051 0.3755
    0.0298 0.0546 0.0154 0.0015 0.1654
    0.0295 0.0431 0.0077 0.0005 0.0443"""
RATES = """
    0.9513 1.0022 1.0562 1.0724 1.1784
    0.9622 1.0067 0.8875 0.8353 1.7486
    0.9738 0.9571 0.7862 0.5303 0.4748
    0.9839 0.9111 0.6754 0.3404 1.0402
    0.9911 0.8784 0.5795 0.3113 0.8719
    0.9948 0.8486 0.5301 0.3032 0.8552
    0.9952 0.8177 0.5109 0.3009 0.4405
    0.9932 0.7883 0.5041 0.3002 0.2681"""


def lorenz_run(stages: int, intervals: int, damping: float) -> tuple[list[float], list[float], Vector]:
    """Over ten steps: the cost as Table 7.1 takes it, the terminal distance, and the states' relative change."""
    model = lorenz.build(stages, intervals)
    weights = np.polynomial.legendre.leggauss(stages)[1]
    times = list(model.t)[1:]
    weights = np.tile([*weights, 0.0], intervals) * model.t.last() / intervals / 2

    def states() -> Vector:
        return np.array([[model.x[i, t].value for i in model.axes] for t in times])

    costs, distances, path = [], [], [states()]
    for _ in iterates(model, "sqp", damping, 10):
        path.append(states())
        distances.append(pyo.value(model.terminal_distance))
        squares = (path[-1] ** 2).sum(axis=1) + np.array([model.u[t].value for t in times]) ** 2
        costs.append((weights @ squares + distances[-1]) / 2)
    return costs, distances, np.linalg.norm(np.diff(path, axis=0), axis=(1, 2)) / np.linalg.norm(path[:-1], axis=(1, 2))


def beside(published: str, columns: Sequence[Any]) -> list[list[Finding]]:
    return [list(map(number, line.split(), row)) for line, row in zip(published.strip().splitlines(), zip(*columns))]


def coefficient_run(nonlinearity: str, fidelity: float) -> tuple[int | None, float]:
    """The steps until the controls' relative change is below 1e-7, and the rate of the last four."""
    model, changes = coefficient.build(nonlinearity, n=100, fidelity=fidelity), []
    old = np.ones(len(model.u))
    for point in iterates(model, "sp1", 0.7, 100):
        new = point.x[-len(old) :]
        changes.append(float(np.linalg.norm(new - old) / np.linalg.norm(old)))
        if changes[-1] < 1e-7:
            return len(changes), (changes[-1] / changes[-5]) ** 0.25
        old = new
    return None, (changes[-1] / changes[-5]) ** 0.25


SETTING = (
    "The model of Tables 7.1 to 7.4 is `lorenz`. Its listing includes the curvature of the dynamics, "
    "so it is run as `sqp`, with α = 0.7 unless another is given. Table 7.1 prints the cost with |x|² in place of "
    "|x − x̂|², and so do we. Row n of Table 7.3 is the change from iterate n to n + 1."
)


def sections() -> Iterator[Section]:
    costs, distances, _ = zip(*(lorenz_run(*scheme, 0.7) for scheme in SCHEMES))
    schemes, dampings = [f"s = {s}, N = {n}" for s, n in SCHEMES], [f"α = {damping}" for damping in DAMPINGS]
    yield matrix("Table 7.1: the cost", schemes, beside(COSTS, costs), INCONSISTENT)
    yield matrix("Table 7.2: the terminal distance", schemes, beside(DISTANCES, distances), INCONSISTENT)
    changes = [lorenz_run(5, 20, damping)[2][1:] for damping in DAMPINGS]
    yield matrix("Table 7.3: the relative change of the state", dampings, beside(CHANGES, changes))
    yield matrix("Table 7.4: the rate", dampings, beside(RATES, [c[1:] / c[:-1] for c in changes]))
    yield listing("The parameter study of section 7.1.3", _parameter_study())
    yield listing("Section 7.2: `coefficient` on 100 × 100 cells", _coefficient())


def _parameter_study() -> Iterator[tuple[str, Finding, str]]:
    for c, published in ((0.1, "1.9256"), (1, "0.5741"), (10, "0.0190")):
        sp.solve(model := lorenz.build(c=c), method="sp1", damping=0.7)
        yield f"|x(T) − x̂|² at c = {c}", number(published, pyo.value(model.terminal_distance)), ""


def _coefficient() -> Iterator[tuple[str, Finding, str]]:
    for nonlinearity in ("abs", "cubic"):
        for fidelity, published in ((1, 15), (10, 25), (100, 40)):
            steps, rate = coefficient_run(nonlinearity, fidelity)
            yield f"{nonlinearity}, fidelity {fidelity}, sp1 with α = 0.7, steps", count(published, steps), ADJUSTED
            if fidelity == 1:
                yield (
                    f"{nonlinearity}, fidelity 1, rate",
                    at_most(0.3, rate),
                    "damping by 0.7 alone leaves a rate of 0.3",
                )
    for fidelity in (1, 100):
        model = coefficient.build("exp", n=100, fidelity=fidelity)
        sp.solve(model, method="sp1", damping=0.3, max_iter=100).load()
        found = at_most(0.05, max(abs(pyo.value(misfit)) for misfit in model.misfit.values()))
        yield (
            f"exp, fidelity {fidelity}, α = 0.3, max |y − z| after 100 steps",
            found,
            "the fidelity of the exponential run is not given",
        )
