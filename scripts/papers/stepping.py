"""A plain iteration one step at a time, so that each paper's own measures can be taken."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo

import sp_pyomo as sp
from sp_pyomo.frontend.compile.compiled import CompiledModel
from sp_pyomo.frontend.solution.solution import starting_multipliers
from sp_pyomo.nlp.optimality.point import Point


def iterates(model: Any, method: str, damping: float, most: int) -> Iterator[Point]:
    """The model holds each iterate in turn. They end early if a step fails."""
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    solver = sp.Solver(model, method=method, damping=damping, subsolver="kkt", tol=1e-14, max_iter=1, warmstart=True)
    compiled = CompiledModel(model)
    for _ in range(most):
        result = solver.solve()
        if not result.iterations:
            return
        result.load()
        multipliers = starting_multipliers(compiled)
        assert multipliers is not None
        yield Point(compiled.problem, compiled.values(), multipliers)
