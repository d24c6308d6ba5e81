"""Small models and independent checks that several test files use."""

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.calculus.derivatives import Modes, differentiate

import sp_pyomo as sp
from sp_pyomo.frontend.compile.controls import column_families, differential_columns
from sp_pyomo.linalg.structure.structure import Hints


def hs71():
    """Hock and Schittkowski's problem 71, whose optimal cost is 17.0140173."""
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    m.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    m.sphere = pyo.Constraint(expr=sum(v**2 for v in x.values()) == 40)
    return m


def circle():
    """The point of the unit circle nearest to (0.9, 1.2) is (0.6, 0.8), at a squared distance of 0.25."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1.0), pyo.Var(initialize=0.5)
    m.radius = pyo.Param(initialize=1.0, mutable=True)
    m.cost = pyo.Objective(expr=(m.x - 0.9) ** 2 + (m.y - 1.2) ** 2)
    m.ring = pyo.Constraint(expr=m.x**2 + m.y**2 == m.radius**2)
    return m


def model(cost=None, rows=(), start=(None, None), bounds=((None, None),) * 2, sense=pyo.minimize):
    """A model in x and y, from functions of the two."""
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(initialize=value, bounds=limits) for value, limits in zip(start, bounds))
    m.rows = pyo.ConstraintList()
    for row in rows:
        m.rows.add(row(m.x, m.y))
    if cost is not None:
        m.cost = pyo.Objective(expr=cost(m.x, m.y), sense=sense)
    return m


def hints(compiled):
    return Hints(lambda: differential_columns(compiled), lambda: column_families(compiled))


def with_suffixes(model):
    for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return model


def values(model):
    return np.array([v.value for v in model.component_data_objects(pyo.Var)], dtype=float)


def state_of(model):
    """Everything that a solve must leave alone when it fails."""
    variables = [(v.name, repr(v.value), v.fixed) for v in model.component_data_objects(pyo.Var)]
    return variables, [(c.name, c.active) for c in model.component_objects()]


def solved(model, **options):
    options = {"fallback": False} | options
    result = sp.solve(model, **options)
    assert result.converged, result.message
    return result


def run(model, **options):
    """Solve without touching the model."""
    (result,) = sp.compare(model, [options]).values()
    return result


def stationarity(model):
    """The largest entry of ∇f − Σ dual·∇body − zL − zU, by Pyomo's own derivatives."""
    variables = [v for v in model.component_data_objects(pyo.Var) if not v.fixed]
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    rows = model.component_data_objects(pyo.Constraint, active=True)
    lagrangian = objective.expr - sum(model.dual[row] * row.body for row in rows)
    slopes = differentiate(lagrangian, wrt_list=variables, mode=Modes.reverse_numeric)
    return max(
        abs(slope - model.ipopt_zL_out.get(v, 0) - model.ipopt_zU_out.get(v, 0)) for v, slope in zip(variables, slopes)
    )


def random_control_problem(seed, bounded, quadratic=True, size=7):
    rng = np.random.default_rng(seed)
    coupling = (4 * np.eye(size) + rng.uniform(-1, 1, (size, size)) * (rng.random((size, size)) < 0.4)).tolist()
    target, source, weight = rng.uniform(-2, 2, size).tolist(), rng.normal(size=size).tolist(), rng.uniform(0.2, 1)
    m = pyo.ConcreteModel()
    m.y = pyo.Var(range(size), initialize=lambda m, i: rng.uniform(-0.5, 0.5))
    m.u = pyo.Var(range(size), initialize=0, bounds=(-0.4, 0.5) if bounded else (None, None))
    m.state = pyo.Constraint(
        range(size),
        rule=lambda m, i: (
            sum(a * y for a, y in zip(coupling[i], m.y.values())) + m.y[i] ** 3 + m.u[i] * (1 + m.y[i] / 5) == source[i]
        ),
    )
    penalty = (lambda e: e**2) if quadratic else (lambda e: pyo.sqrt(1 + e**2) + e**2 / 4)
    m.cost = pyo.Objective(expr=sum(penalty(m.y[i] - target[i]) + weight * m.u[i] ** 2 for i in range(size)))
    return m
