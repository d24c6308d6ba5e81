"""The compiled problem against Pyomo's own values and derivatives."""

import random

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import solved
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.environ import units

from sp_pyomo.frontend.compile.compiled import CompiledModel
from sp_pyomo.frontend.expressions.operators import FUNCTIONS

UNARY = [
    pyo.sin,
    pyo.cos,
    pyo.atan,
    lambda e: -e,
    lambda e: e**2,
    lambda e: e**3,
    lambda e: pyo.exp(pyo.sin(e)),
    lambda e: pyo.log(1 + e**2),
    lambda e: pyo.sqrt(2 + pyo.cos(e)),
    lambda e: 2 ** pyo.cos(e),
]
BINARY = [
    lambda a, b: a + b,
    lambda a, b: a - b,
    lambda a, b: a * b,
    lambda a, b: a / (2 + pyo.sin(b)),
    lambda a, b: (2 + pyo.sin(a)) ** pyo.cos(b),
]


def random_expression(shape, leaves, m, depth):
    """`shape` draws the operators and `leaves` the leaves, so that one shape can repeat."""
    if depth == 0 or shape.random() < 0.15:
        makers = [lambda: m.x[leaves.randrange(8)]] * 4 + [
            lambda: leaves.uniform(-2, 2),
            lambda: m.p[leaves.randrange(3)],
        ]
        return shape.choice([*makers, lambda: m.named[leaves.randrange(2)]])()
    if shape.random() < 0.4:
        return shape.choice(UNARY)(random_expression(shape, leaves, m, depth - 1))
    return shape.choice(BINARY)(*(random_expression(shape, leaves, m, depth - 1) for _ in range(2)))


def random_model(seed):
    rng = random.Random(seed)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(8), initialize=lambda m, i: rng.uniform(-1, 1))
    m.x[7].fix()
    m.p = pyo.Param(range(3), initialize=lambda m, i: rng.uniform(0.5, 2), mutable=True)
    m.named = pyo.Expression(range(2), rule=lambda m, i: m.p[i] * m.x[i] * m.x[i + 1] + m.x[7])
    m.rows = pyo.ConstraintList()
    for copies in (1, 2, 12, 12):
        shape = rng.random()
        for _ in range(copies):
            m.rows.add(random_expression(random.Random(shape), rng, m, 4) + m.x[0] <= 1)
    terms = (random_expression(random.Random(seed + k % 2), rng, m, 3) for k in range(12))
    m.cost = pyo.Objective(expr=sum(terms) + m.x[1], sense=rng.choice([pyo.minimize, pyo.maximize]))
    return m


def assert_matches_pyomo(compiled):
    problem, variables, x = compiled.problem, list(compiled.variables), compiled.values()
    bodies = [row.body for row in compiled.constraints]
    cost, weights = compiled.sense * compiled.objective.expr, np.linspace(-1, 1, len(bodies))

    def gradient(expression, mode=Modes.reverse_numeric):
        return differentiate(expression, wrt_list=variables, mode=mode)

    close = {"rtol": 1e-9, "atol": 1e-9}
    np.testing.assert_allclose(problem.value(x), pyo.value(cost), **close)
    np.testing.assert_allclose(problem.constraints.values(x), [pyo.value(body) for body in bodies], **close)
    np.testing.assert_allclose(problem.gradient(x), gradient(cost), **close)
    np.testing.assert_allclose(problem.constraints.jacobian(x).toarray(), [gradient(body) for body in bodies], **close)
    slopes = gradient(cost + sum(float(w) * body for w, body in zip(weights, bodies)), Modes.reverse_symbolic)
    hessian = [np.zeros(len(x)) if pyo.is_fixed(slope) else gradient(slope) for slope in slopes]
    np.testing.assert_allclose(problem.lagrangian_hessian(x, weights).toarray(), hessian, **close)


@pytest.mark.parametrize("seed", range(12))
def test_random_expressions_before_and_after_their_data_change(seed):
    m = random_model(seed)
    compiled = CompiledModel(m)
    assert_matches_pyomo(compiled)
    m.p[0], m.p[2], m.x[7] = 0.7, 1.9, -0.4
    compiled.refresh()
    assert_matches_pyomo(compiled)


def random_graph(seed):
    """Each node takes its operands from the earlier ones, so most are shared. Some are long sums."""
    rng = random.Random(seed)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(30), initialize=lambda m, i: rng.uniform(-1, 1))
    m.p = pyo.Param(initialize=0.8, mutable=True)
    m.named, nodes = pyo.Expression(range(9)), list(m.x.values())
    for k in m.named:
        draw, recent = rng.random(), nodes[-4:]
        if draw < 0.25:
            node = sum(rng.uniform(-0.2, 0.2) * m.p * each for each in rng.sample(nodes, 26))
        else:
            node = rng.choice(UNARY)(rng.choice(recent)) if draw < 0.5 else rng.choice(BINARY)(*rng.sample(recent, 2))
        m.named[k] = node
        nodes.append(pyo.sin(m.named[k]) if rng.random() < 0.5 else node)
    m.rows = pyo.Constraint(range(5), rule=lambda m, i: rng.choice(nodes[30:]) * rng.choice(nodes) <= 1)
    m.cost = pyo.Objective(expr=sum(node**2 for node in nodes[::4]))
    return m


@pytest.mark.parametrize("seed", range(12))
def test_random_graphs_with_shared_nodes_and_long_sums(seed):
    m = random_graph(seed)
    compiled = CompiledModel(m)
    assert_matches_pyomo(compiled)
    m.p = -1.3
    compiled.refresh()
    assert_matches_pyomo(compiled)


@pytest.mark.parametrize("name", [*FUNCTIONS, "abs"])
def test_every_intrinsic_function(name):
    function = abs if name == "abs" else getattr(pyo, name)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), initialize=lambda m, i: 0.2 + 0.1 * i + (name == "acosh"))
    m.rows = pyo.Constraint(range(5), rule=lambda m, i: m.x[i] * function(m.x[i]) <= 9)
    compiled, h = CompiledModel(m), 1e-4
    x, problem = compiled.values(), compiled.problem
    below, at, above = (np.array([t * function(t) for t in (x + step).tolist()]) for step in (-h, 0, h))
    np.testing.assert_allclose(problem.constraints.values(x), at, atol=1e-14)
    np.testing.assert_allclose(problem.constraints.jacobian(x).diagonal(), (above - below) / (2 * h), atol=1e-6)
    curvature = problem.lagrangian_hessian(x, np.ones(5)).diagonal()
    np.testing.assert_allclose(curvature, (above - 2 * at + below) / h**2, atol=1e-5)


@pytest.mark.parametrize("count", [2, 8])
def test_the_branch_not_taken_leaves_no_nan_in_derivatives(count):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), initialize=lambda m, i: 4.0 if i % 2 else -3.0)
    m.cost = pyo.Objective(expr=sum(pyo.Expr_if(x >= 1, pyo.sqrt(x) * pyo.log(x), x**2) for x in m.x.values()))
    compiled = CompiledModel(m)
    x = compiled.values()
    np.testing.assert_allclose(compiled.problem.gradient(x)[:2], [-6, np.log(4) / 4 + 0.5])
    np.testing.assert_allclose(compiled.problem.cost_hessian(x).diagonal()[:2], [2, -np.log(4) / 32])


def test_conditions_maxima_and_mutable_exponents():
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(initialize=2.0), pyo.Var(initialize=0.0)
    m.p = pyo.Param(initialize=1.0, mutable=True)
    bodies = [
        pyo.Expr_if(pyo.inequality(1, m.x, 2, strict=True), m.x, -m.x),
        pyo.Expr_if(pyo.inequality(1, m.x, 2), m.x, -m.x),
        pyo.Expr_if(m.p == 1, 3 * m.x, m.x),
        MaxExpression((m.x, 1, m.x**2)),
        MinExpression((m.x, 1)),
        m.z**m.p,
    ]
    m.rows = pyo.Constraint(range(6), rule=lambda m, i: bodies[i] <= 9)
    compiled = CompiledModel(m)
    x = compiled.values()
    np.testing.assert_allclose(compiled.problem.constraints.values(x), [-2, 2, 6, 4, 1, 0])
    np.testing.assert_allclose(compiled.problem.constraints.jacobian(x).sum(axis=1), [-1, 1, 3, 4, 0, 1])
    assert np.isfinite(compiled.problem.lagrangian_hessian(x, np.ones(6)).data).all()


@pytest.mark.parametrize("rows", [1, 4])
def test_expressions_5000_levels_deep(rows):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(rows), initialize=1.0)
    m.rows = pyo.ConstraintList()
    for x in m.x.values():
        nested, linear, value, slope = x, x, 1.0, 1.0
        for _ in range(5000):
            nested, linear, value, slope = pyo.sin(nested), 0.5 * (linear + x), np.sin(value), slope * np.cos(value)
        m.rows.add(nested + linear == 0)
    compiled = CompiledModel(m)
    np.testing.assert_allclose(compiled.problem.constraints.values(np.ones(rows)), value + 1)
    np.testing.assert_allclose(compiled.problem.constraints.jacobian(np.ones(rows)).diagonal(), slope + 1)


@pytest.mark.parametrize("step", [lambda e: (e + e) / 2, lambda e: pyo.sqrt(e * e)])
def test_shared_expressions_are_not_expanded(step):
    """Written out, the last expression would have 2⁸⁰ nodes."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=3.0)
    m.e = pyo.Expression(range(81))
    m.e[0] = m.x
    for k in range(80):
        m.e[k + 1] = step(m.e[k])
    m.rows = pyo.Constraint(range(81), rule=lambda m, k: (None, m.e[k], 5))
    problem = CompiledModel(m).problem
    np.testing.assert_allclose(problem.constraints.values(np.array([3.0])), 3)
    np.testing.assert_allclose(problem.constraints.jacobian(np.array([3.0])).data, 1)


def test_blocks_deactivated_parts_domains_ranges_and_unused_variables():
    m = pyo.ConcreteModel()
    m.unused, m.count = pyo.Var(domain=pyo.Integers), pyo.Var(domain=pyo.Integers)
    m.count.fix(2)
    m.b = pyo.Block([1, 2, 3])
    for block in m.b.values():
        block.x = pyo.Var(domain=pyo.NonPositiveReals if block.index() == 1 else pyo.Reals)
        block.range = pyo.Constraint(expr=(-1, block.x * m.count, 3))
    m.b[3].impossible = pyo.Constraint(expr=m.b[1].x >= 9)
    m.b[3].deactivate()
    m.off = pyo.Constraint(expr=m.b[2].x == -9)
    m.off.deactivate()
    m.alias = pyo.Reference(m.b[:].x)
    m.gain = pyo.Objective(expr=m.b[1].x + m.b[2].x, sense=pyo.maximize)
    assert solved(m).objective == pytest.approx(1.5)
    assert (m.b[1].x.value, m.b[2].x.value) == pytest.approx((0, 1.5), abs=1e-7)
    assert m.unused.value is None and m.b[3].x.value is None


def test_a_block_that_uses_variables_from_outside():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.b = pyo.Block()
    m.b.root = pyo.Constraint(expr=m.x**2 == 2)
    solved(m.b)
    assert m.x.value == pytest.approx(2**0.5)


def test_units_and_numpy_numbers():
    m = pyo.ConcreteModel()
    m.side = pyo.Var(units=units.m, initialize=1)
    m.area = pyo.Param(initialize=4e4, units=units.cm**2)
    m.square = pyo.Constraint(expr=np.float32(1) * m.side ** np.int64(2) == units.convert(m.area, units.m**2))
    solved(m)
    assert m.side.value == pytest.approx(2)


def test_rows_of_one_shape_share_one_kernel():
    from sp_pyomo.models import bilinear

    small, large = (CompiledModel(bilinear.build(n=n)).problem for n in (8, 24))
    assert len(large.constraints._groups) == len(small.constraints._groups) == 1
