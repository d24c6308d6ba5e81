"""Shapes that share their variables become one, with the same values and derivatives."""

import numpy as np
import processes
import pyomo.environ as pyo
import pytest
from benchmarks.closed_loop import PLANTS, build

from sp_pyomo.frontend.compile.compiled import CompiledModel
from sp_pyomo.frontend.expressions import shapes
from sp_pyomo.nlp.functions.merging import merged


@pytest.mark.parametrize("step", ["number", "variable", "parameters"])
@pytest.mark.parametrize("name", ["pendulum", "truck"])
def test_a_runge_kutta_step_joins_its_shapes(name, step, monkeypatch):
    data, plant = pyo.ConcreteModel(), PLANTS[name]._replace(steps=20)
    data.h = pyo.Var(initialize=0.1) if step == "variable" else pyo.Param(initialize=0.1, mutable=step != "number")
    m = build(plant._replace(dt=data.h))
    m.data = data
    counts = []
    monkeypatch.setattr(
        shapes, "merged", lambda groups: counts.append((len(groups), len(out := merged(groups)))) or out
    )
    joined = CompiledModel(m)
    monkeypatch.setattr(shapes, "merged", list)
    apart = CompiledModel(m)
    assert max(counts)[1] <= 3 < max(counts)[0]
    rng = np.random.default_rng(0)
    x, weights = rng.uniform(0.1, 0.5, joined.problem.n), rng.normal(size=joined.problem.m)
    for variable, value in zip(joined.columns, x.tolist()):
        variable.set_value(value)
    written = [row.body() - row.ub for row in m.step.values()]
    np.testing.assert_allclose(
        joined.problem.constraints.values(x) - joined.problem.bounds.constraint_upper, written, atol=1e-12
    )
    for derivative in (lambda p: p.constraints.jacobian(x), lambda p: p.lagrangian_hessian(x, weights)):
        np.testing.assert_allclose(*(derivative(each.problem).toarray() for each in (joined, apart)), atol=1e-11)


def test_a_short_mesh_with_a_free_duration_stays_in_repeated_shapes(monkeypatch):
    """The trapezoid rule links all its steps into one cell, which would be written out term by term."""
    outputs = []
    monkeypatch.setattr(shapes, "merged", lambda groups: outputs.extend(out := merged(groups)) or out)
    CompiledModel(processes.hang_glider(30))
    assert max(group.outputs.numel() for group in outputs) < 30
