"""Every method: the optimum it reaches, the rate that theory gives it, and what it refuses."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import circle, hs71, random_control_problem, run, solved
from sp_pyomo.models import bilinear, heat, lorenz, reactor

import sp_pyomo as sp
from sp_pyomo.algorithm.catalogue import METHODS, SUBSOLVERS

VARIANTS = [
    *({"method": name} for name in METHODS),
    {"method": "sp1", "jacobian": "broyden"},
    {"method": "sqp", "hessian": "bfgs"},
    {"method": "al-sqp", "norm": "first"},
    {"method": "al-sqp", "subsolver": "gmres"},
]
SHARED = {
    "random": lambda: random_control_problem(5, bounded=False, quadratic=False),
    "bilinear": lambda: bilinear.build("h", n=8, beta=1e-2),
    "heat": lambda: heat.build(5, beta=1e-2),
    "lorenz": lambda: lorenz.build(stages=2, intervals=8, horizon=0.4),
}


def label(options):
    return " ".join(options.values())


@pytest.mark.parametrize("name", SHARED)
@pytest.mark.parametrize("options", VARIANTS, ids=label)
def test_every_method_reaches_direct_ipopts_optimum(name, options):
    m = SHARED[name]()
    result = run(m, **options)
    assert result.converged, result.message
    assert result.objective == pytest.approx(run(m, method="ipopt").objective, rel=1e-6)


@pytest.mark.parametrize("options", [v for v in VARIANTS if v["method"] != "al-sqp"], ids=label)
def test_with_control_bounds(options):
    m = random_control_problem(6, bounded=True)
    assert solved(m.clone(), **options).objective == pytest.approx(run(m, method="ipopt").objective, rel=1e-7)


@pytest.mark.parametrize("subsolver", [name for name in SUBSOLVERS if name not in ("uzawa", "schur-cg")])
def test_subsolvers_on_a_bounded_dae_model(subsolver):
    m = lorenz.build(stages=2, intervals=10, horizon=0.25, bound=4)
    result = solved(m.clone(), subsolver=subsolver, method="sp1", time_limit=100)
    assert result.objective == pytest.approx(run(m, method="ipopt").objective, rel=1e-6)


def errors(model, **options):
    return np.array([entry.kkt_error for entry in run(model, **options).history])


def test_the_predictor_correctors_rate_is_the_square_of_sp1s():
    m = bilinear.build(n=32)
    plain, corrected = (errors(m, method=name, damping=1, tol=1e-11) for name in ("sp1", "predictor-corrector"))
    assert (corrected[-1] / corrected[-4]) ** (1 / 3) == pytest.approx((plain[-1] / plain[-4]) ** (2 / 3), rel=0.15)


def test_the_corrector_reuses_the_predictors_factorization(monkeypatch):
    from sp_pyomo.linalg.direct.factorization import KktFactorization

    calls, factor = [], KktFactorization.factor
    monkeypatch.setattr(KktFactorization, "factor", lambda *given, **named: calls.append(1) or factor(*given, **named))
    result = solved(bilinear.build(n=8), method="predictor-corrector", subsolver="kkt", damping=1)
    assert 0 < len(calls) <= result.iterations < result.inner_iterations


def test_second_order_methods_coincide_on_a_bilinear_model_and_are_quadratic():
    m = bilinear.build(n=32)
    sp2, sqp, partial = (errors(m, method=name, damping=1, tol=1e-11) for name in ("sp2", "sqp", "partial"))
    np.testing.assert_allclose([sqp[:-1], partial[:-1]], [sp2[:-1]] * 2, rtol=1e-4)
    assert len(sqp) <= 7 and sqp[-2] <= 100 * sqp[-3] ** 2


def test_partial_leaves_out_the_cubic_term():
    m = bilinear.build("h")
    results = [run(m, method=name, damping=alpha) for name, alpha in (("sp1", 0.9), ("partial", 0.9), ("sqp", 1))]
    assert [result.objective for result in results] == pytest.approx([1.8392747e-3] * 3, rel=1e-6)
    assert results[0].iterations > 1.5 * results[1].iterations > 1.5 * results[2].iterations


def test_partial_uses_secants_for_a_cost_that_is_not_twice_differentiable():
    m = pyo.ConcreteModel()
    m.y, m.u = pyo.Var(initialize=1), pyo.Var(initialize=0)
    m.state = pyo.Constraint(expr=m.y + m.u * m.y == 1)
    m.cost = pyo.Objective(expr=(m.y - 0.25) ** 2 + abs(m.u) ** 1.5 / 12)  # stationary at u = 1, y = ½
    solved(m, method="partial", damping=1)
    assert (m.u.value, m.y.value) == pytest.approx((1, 0.5))


def test_lorenzs_damped_sqp_iterates():
    history = run(lorenz.build(), method="sqp", damping=0.7, max_iter=3).history
    assert [entry.objective for entry in history[1:]] == pytest.approx([65.1744, 210.2948, 327.5338], abs=5e-5)


@pytest.mark.parametrize(("case", "cost"), [("d", 5.1634522e-3), ("g", 4.34082192e-3)])
def test_plain_sp1_converges_where_plain_sqp_does_not(case, cost):
    m = bilinear.build(case)
    assert not run(m, method="sqp", damping=1, max_iter=60).converged
    assert solved(m, method="sp1", damping=0.9, subsolver="kkt").objective == pytest.approx(cost, rel=1e-6)


def test_broyden_keeps_the_sparsity_and_satisfies_the_secant_equation():
    from sp_pyomo.algorithm.methods.broyden import BroydenJacobian
    from sp_pyomo.frontend.compile.compiled import CompiledModel
    from sp_pyomo.nlp.optimality.point import Point

    compiled, secant = CompiledModel(random_control_problem(0, bounded=False)), BroydenJacobian()
    first = Point(compiled.problem, compiled.values(), np.zeros(7))
    second = first.moved(first.x + np.linspace(0.1, 0.3, 14), first.multipliers)
    second.error = 0.0  # as if the step had gone well
    secant.update(None, first, 0.0)
    secant.update(first, second, 1.0)
    np.testing.assert_allclose(secant.matrix @ (second.x - first.x), second.constraints - first.constraints)
    assert secant.matrix.nnz == first.jacobian.nnz and (secant.matrix != second.jacobian).nnz > 0


def in_basis(basis):
    m = pyo.ConcreteModel()
    m.z = pyo.Var(range(3), initialize=dict(enumerate(np.linalg.solve(basis, [1.2, 0.6, 0.9]))))
    x = m.x = pyo.Expression(range(3), rule=lambda m, i: sum(float(basis[i, j]) * m.z[j] for j in range(3)))
    m.cost = pyo.Objective(expr=(x[0] - 2) ** 2 + (x[1] - 1) ** 2 + pyo.cosh(x[2]))
    m.rows = pyo.Constraint(range(2), rule=lambda m, i: [x[0] ** 2 + x[1] ** 2 == 2, x[2] == x[0] * x[1] / 2][i])
    return m


@pytest.mark.parametrize("options", [{}, {"norm": "first", "augmentation": 0.5, "damping": 1}])
def test_al_sqp_is_affine_invariant(options):
    traces = []
    for basis in (np.eye(3), np.array([[30, 2, 0], [-5, 0.1, 1], [0, 0.02, 7]])):
        trace = []
        for steps in (1, 2, 3):
            m = in_basis(basis)
            result = run(m, method="al-sqp", max_iter=steps, **options)
            result.load()
            trace += [*(pyo.value(x) for x in m.x.values()), *result.history[steps].measures.values()]
        traces.append(trace)
    np.testing.assert_allclose(*traces, rtol=1e-6, atol=1e-14)


def test_al_sqps_first_norm_against_its_definition():
    """At the start of `circle`, with λ = 0: L_c'' = 2I + 2c·e·I + c·aaᵀ, for the row e with gradient a."""
    c, e, a = 0.3, 0.25, np.array([2.0, 1.0])
    hessian = (2 + 2 * c * e) * np.eye(2) + c * np.outer(a, a)
    matrix = np.block([[hessian, a[:, None]], [a, 0]])
    *dx, change = np.linalg.solve(matrix, [*(np.array([0.2, -1.4]) + c * e * a), e])
    first = run(circle(), method="al-sqp", augmentation=c, norm="first", max_iter=1).history[1]
    assert first.measures["norm before"] == pytest.approx(np.sqrt(dx @ hessian @ dx + change**2))


def test_the_convergence_monitor_reports_a_step_that_is_too_long():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=3)
    m.row = pyo.Constraint(expr=pyo.atan(m.x) == 0)
    result = run(m, method="al-sqp", damping=1)
    assert (result.status, "monitor" in result.message) == ("diverged", True)
    assert solved(m, method="al-sqp").history[1].damping < 1


@pytest.mark.parametrize(
    ("build", "options", "reason"),
    [
        (hs71, {"method": "al-sqp"}, "equations only"),
        (hs71, {"method": "gradient"}, "not inequalities"),
        (lambda: bilinear.build(n=30), {"method": "sqp", "hessian": "bfgs"}, "dense matrix"),
        (circle, {"method": "sp2", "hessian": "bfgs"}, "belongs to method 'sqp'"),
        (lorenz.build, {"subsolver": "uzawa"}, "not strictly convex"),
        (lorenz.build, {"subsolver": "schur-cg"}, "not diagonal and positive"),
    ],
)
def test_refusals_say_why(build, options, reason):
    with pytest.raises(sp.OptionError, match=reason):
        sp.solve(build(), **options)


@pytest.mark.parametrize("subsolver", ["ipopt", "kkt"])
@pytest.mark.parametrize("build", [hs71, reactor.build])
def test_sp1_learns_the_curvature_that_only_the_rows_have(build, subsolver):
    result = solved(build(), method="sp1", subsolver=subsolver, max_iter=150)
    assert result.objective == pytest.approx(run(build(), method="ipopt").objective, rel=1e-6)


def test_a_long_hanging_chain_takes_newtons_steps_from_the_start():
    """The catenary of length 4 between the heights 1 and 3 has the potential energy 5.06848."""
    n, m = 3000, pyo.ConcreteModel()
    m.height = pyo.Var(range(n + 1), initialize=lambda m, k: 4 * (k / n) ** 2 - 2 * k / n + 1)
    m.slope = pyo.Var(range(n), initialize=lambda m, k: 8 * (k + 0.5) / n - 2)
    m.height[0].fix()
    m.height[n].fix()
    arcs = [pyo.sqrt(1 + slope**2) / n for slope in m.slope.values()]
    m.rise = pyo.Constraint(range(n), rule=lambda m, k: m.height[k + 1] == m.height[k] + m.slope[k] / n)
    m.length = pyo.Constraint(expr=sum(arcs) == 4)
    m.cost = pyo.Objective(expr=sum((m.height[k] + m.height[k + 1]) / 2 * arc for k, arc in enumerate(arcs)))
    result = solved(m)
    assert result.objective == pytest.approx(5.06848, abs=1e-5) and result.iterations <= 12
