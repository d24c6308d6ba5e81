"""Bergounioux, Ito and Kunisch: Primal-dual Strategy for Constrained Optimal Control Problems (1999)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from sp_pyomo.models import poisson

import sp_pyomo as sp
from sp_pyomo.algorithm.subsolvers.primal_dual import PrimalDualActiveSet
from sp_pyomo.algorithm.subsolvers.quadratic import QuadraticProgram
from sp_pyomo.algorithm.subsolvers.working_set import WorkingSet
from sp_pyomo.frontend.compile.compiled import CompiledModel
from sp_pyomo.linalg.direct.factorization import KktFactorization
from sp_pyomo.linalg.system import Accuracy
from sp_pyomo.nlp.optimality.point import Point
from sp_pyomo.nlp.optimality.status import Meter
from sp_pyomo.nlp.subproblem.costs import ExactCost
from sp_pyomo.nlp.subproblem.scaling import Scaling
from sp_pyomo.nlp.subproblem.subproblem import EXACT, Safeguard, Subproblem

from .findings import Section, at_most, count, listing, matrix, number

HEADINGS = ("max(u − b)", "active set", "J", "L_c")
# Each table's case, c, the α whose solution is the start, and its rows. The paper prints the last row twice.
TABLES: dict[int, tuple[str, float, float | None, str]] = {
    2: ("1a", 0.1, None, """
        4.8708e-02 1250 4.190703e-02 4.190785e-02
        5.8230e-05 1331 4.190712e-02 4.190712e-02
        0.0000e+00 1332 4.190712e-02 4.190712e-02"""),
    3: ("1b", 0.01, None, """
        5.0986e+02 1250 1.734351e-02 9.858325e+00
        4.4728e+02 1487 2.089663e-02 7.688683e+00
        3.6796e+02 1677 2.375001e-02 5.612075e+00
        5.8313e+02 1831 2.603213e-02 4.526200e+00
        6.7329e+02 1944 2.782111e-02 3.657995e+00
        5.3724e+02 2039 2.911665e-02 2.402021e+00
        3.6175e+02 2098 2.981378e-02 1.191161e+00
        1.5071e+02 2146 3.011540e-02 3.678089e-01
        6.5928e+01 2178 3.018832e-02 7.796022e-02
        2.3420e+01 2196 3.019715e-02 3.344241e-02
        3.4889e+00 2208 3.019762e-02 3.022994e-02
        0.0000e+00 2210 3.019762e-02 3.019762e-02"""),
    5: ("3a", 0.01, None, """
        4.1995e+02 1100 3.314755e-02 9.645226e+00
        3.8057e+02 1370 3.672870e-02 7.943326e+00
        3.6453e+02 1300 3.963515e-02 7.393744e+00
        3.7512e+02 1400 4.249987e-02 7.809205e+00
        3.8952e+02 1500 4.555558e-02 8.300084e+00
        3.9452e+02 1600 4.880515e-02 8.320358e+00
        3.8004e+02 1700 5.203947e-02 7.485445e+00
        3.3858e+02 1800 5.490267e-02 5.699382e+00
        2.6458e+02 1898 5.701220e-02 3.286759e+00
        1.5311e+02 1986 5.811845e-02 1.093548e+00
        8.3048e+01 2040 5.834162e-02 3.099587e-01
        1.5809e+01 2086 5.839423e-02 5.959874e-02
        0.0000e+00 2098 5.839438e-02 5.839438e-02"""),
    6: ("3b", 0.01, 1e-5, """
        1.6605e+03 1986 5.696032e-02 4.889158e+01
        1.4741e+03 2034 5.750110e-02 2.948470e+01
        1.1542e+03 2082 5.781067e-02 1.299992e+01
        6.8931e+02 2130 5.793424e-02 2.631407e+00
        1.6713e+02 2168 5.795024e-02 2.198494e-01
        1.1931e+02 2172 5.795048e-02 1.276798e-01
        7.0091e+01 2176 5.795058e-02 7.857522e-02
        2.0618e+01 2180 5.795061e-02 5.958497e-02
        0.0000e+00 2182 5.795061e-02 5.795061e-02"""),
}  # fmt: skip


@dataclass
class Pass:
    violation: float
    active: int
    cost: float
    lagrangian: float


def published(table: int) -> list[list[str]]:
    return [line.split() for line in TABLES[table][3].strip().splitlines()]


def passes(case: str, c: float, start_alpha: float | None = None) -> list[Pass]:
    """The passes of the `kkt` subsolver's active set method, from the paper's initialization (2.1)."""
    model = poisson.build(case)
    if start_alpha is not None:
        easier = poisson.build(case, alpha=start_alpha)
        sp.solve(easier)
        for name in ("y", "u"):
            model.component(name).set_values(easier.component(name).extract_values())
    program = _program(model)
    volume = 1 / program.subproblem.scaling.cost
    upper, problem, found = program.bounds.upper, program.subproblem.point.problem, []
    # Holding every control gives the adjoint of the start, from which (2.1) takes λ₀.
    held = WorkingSet(np.where(upper < np.inf, program.centre, np.nan), np.ones(problem.n), np.ones(problem.m))
    program.multipliers = held.solve(program, KktFactorization(), program.centre, program.multipliers)[1]
    method = PrimalDualActiveSet(KktFactorization())
    for working, x, multipliers in method.passes(program, WorkingSet.predicted(program, c)):
        force = -program.lagrangian_gradient(x, multipliers) * ~working.free
        gap = np.maximum(x - upper, -force / c)
        cost = problem.value(x)
        lagrangian = cost + volume * (force @ gap + c / 2 * gap @ gap)
        found.append(Pass(max(np.max(x - upper), 0.0), int((~working.free).sum()), cost, lagrangian))
    return found


def _program(model: Any) -> QuadraticProgram:
    """The cost is divided by the cells' volume, which makes the multipliers the paper's L² functions."""
    compiled = CompiledModel(model)
    problem = compiled.problem
    point = Point(problem, compiled.values(), np.zeros(problem.m))
    scaling = Scaling(
        problem, 1 / point.cost_hessian.diagonal().max(), Scaling.at(point).constraints, np.ones(problem.n)
    )
    subproblem = Subproblem(point, ExactCost(point), scaling, Safeguard(EXACT, 0.0))
    return QuadraticProgram(subproblem, point.x, point.multipliers, Accuracy(EXACT, 1e-13, Meter()))


SETTING = "The model is `poisson`, on 50 × 50 interior nodes. A row is a pass of `kkt`'s active set method."


def sections() -> Iterator[Section]:
    counts = {}
    for table, (case, c, start_alpha, _) in TABLES.items():
        ours = passes(case, c, start_alpha)
        counts[table] = count(len(published(table)), len(ours))
        rows = [list(map(number, theirs, vars(own).values())) for theirs, own in zip(published(table), ours)]
        yield matrix(f"Table {table}: Example {case}", HEADINGS, rows)
    degenerate = passes("2", 0.1)
    yield listing(
        "Table 4: Example 2, without strict complementarity",
        [
            ("J in every pass", number("4.296739e-02", max(p.cost for p in degenerate)), ""),
            ("max(u − b)", at_most(1.2546e-14, max(p.violation for p in degenerate)), ""),
            ("solves with the guard against chattering", count(1, len(degenerate)), ""),
            (
                "active set in the first pass",
                count(1385, degenerate[0].active),
                "the table shows rounding errors choosing the set (1385, 160, 2078, …); with the paper's own "
                "guard, which we always use, every node is active",
            ),
        ],
    )
    yield listing(
        "Numbers of solves, without the repeated last row",
        [
            *((f"Table {table}", found, "") for table, found in counts.items()),
            ("Example 3b from u = b", count(26, len(passes("3b", 0.01))), ""),
        ],
    )
