"""What "optimal" and "infeasible" promise, for every method."""

import math

import numpy as np
import processes
import pyomo.environ as pyo
import pytest
from helpers import circle, model, run, solved
from pyomo import dae

import sp_pyomo as sp
from sp_pyomo.algorithm.globalisation.restoration import Restoration, Restored
from sp_pyomo.algorithm.termination.infeasibility import is_seconded
from sp_pyomo.algorithm.termination.polish import refitted
from sp_pyomo.algorithm.termination.runaway import check_runaway
from sp_pyomo.frontend.compile.compiled import CompiledModel
from sp_pyomo.nlp.optimality.point import Point
from sp_pyomo.nlp.optimality.status import Halt, Status

POSITIVE = ((0, None),) * 2


@pytest.mark.parametrize("method", ["auto", "sp1", "sqp", "ipopt"])
@pytest.mark.parametrize(("kelvin", "tol"), [(1500, 1e-8), (2800, 1e-6)])
def test_traces_obey_the_law_of_mass_action(method, kelvin, tol):
    m = processes.equilibrium(kelvin)
    solved(m, method=method, tol=tol)
    reforming = {"CH4": -1, "H2O": -1, "CO": 1, "H2": 3}
    energy = sum(count * processes.standard_potential(gas, kelvin) for gas, count in reforming.items())
    quotient = math.prod(m.y[gas].value ** count for gas, count in reforming.items())
    assert quotient == pytest.approx(math.exp(-energy / (8.314 * kelvin)), rel=1e-5)
    assert max(abs(row.body() - row.ub) for row in m.rows.values()) <= 1e-4


@pytest.mark.parametrize("method", ["auto", "sp1", "ipopt"])
def test_a_row_of_tiny_terms_holds_relative_to_them(method):
    m = model(None, [lambda x, y: x * y == 1e-14, lambda x, y: x - y == 1e-9], (0.1, 0.1), POSITIVE)
    solved(m, method=method)
    assert m.x.value == pytest.approx((1e-9 + math.sqrt(1e-18 + 4e-14)) / 2, rel=1e-4)


@pytest.mark.parametrize("name", ["sp", "sp.ipopt"])
@pytest.mark.parametrize("options", [{}, {"tol": 1e-6, "constr_viol_tol": 1e-6}, {"tol": 1e-3, "method": "sp1"}])
def test_a_row_of_large_terms_holds_as_it_is_written(name, options):
    m = pyo.ConcreteModel()
    m.kelvin = pyo.Var(initialize=345, bounds=(273, 500))
    m.heat = pyo.Constraint(expr=1000 * (3800 * (m.kelvin - 300) + 0.6 * (m.kelvin**2 - 300**2)) == 2e8)
    pyo.assert_optimal_termination(pyo.SolverFactory(name).solve(m, options=options))
    assert abs(m.heat.body() - 2e8) <= options.get("constr_viol_tol", 1e-4)


@pytest.mark.parametrize("given", [{"constr_viol_tol": 1e-7}, {"ipopt_options": {"constr_viol_tol": "1e-7"}}])
def test_constr_viol_tol_decides_when_a_damped_iteration_ends(given):
    loose, tight = (run(circle(), method="sp1", damping=0.5, tol=1e-2, **each) for each in ({}, given))
    violations = [abs(result._solution.values @ result._solution.values - 1) for result in (loose, tight)]
    assert violations[1] <= 1e-7 < violations[0] <= 1e-4


def test_rounding_excuses_a_row_that_cannot_hold_as_written():
    m = model(None, [lambda x, y: 1e15 * x**2 == 2e15, lambda x, y: y == x], (1, 1))
    solved(m)
    assert m.x.value == pytest.approx(math.sqrt(2), rel=1e-12)


@pytest.mark.parametrize("method", ["auto", "sp1", "sp2", "sqp", "gradient", "al-sqp", "ipopt"])
def test_a_small_slope_on_a_large_variable_is_not_stationary(method):
    m = model(lambda x, y: (x / 1e12 - 3) ** 2 + (y - 1) ** 2, [], (1e12, 1))
    assert run(m, method=method, max_iter=0).status == "iteration limit"
    if method != "gradient":  # whose steps are those of the model's own units
        solved(m, method=method)
        assert m.x.value == pytest.approx(3e12, rel=1e-6)


@pytest.mark.parametrize("litre", [1, 1e-9, 1e3])
def test_a_cell_culture_reaches_its_maximum_in_any_unit(litre):
    """Direct Ipopt's value."""
    assert solved(processes.cell_culture(litre)).objective == pytest.approx(4.613156, abs=2e-6)


@pytest.mark.parametrize("guess", [(1e13, 8e4), (1e12, 7e4), (1e8, 4e4)])
def test_an_arrhenius_fit_does_not_end_on_a_plateau(guess):
    m = processes.arrhenius(*guess)
    solved(m)
    assert (m.factor.value, m.energy.value) == pytest.approx((5e9, 6e4), rel=1e-2)


DEGENERATE = {
    "one feasible point": (lambda x, y: x + y**2, [lambda x, y: (x - 3) ** 2 <= 0], (5, 1), (3, 0)),
    "a double root": (lambda x, y: x + y**2, [lambda x, y: x**2 == 0], (1, 1), (0, 0)),
    "a disc of radius 0": (lambda x, y: x + y, [lambda x, y: (x - 1) ** 2 + (y - 2) ** 2 <= 0], (5, 5), (1, 2)),
    "discs that touch": (
        lambda x, y: y,
        [lambda x, y: (x - 1) ** 2 + y**2 <= 1, lambda x, y: (x + 1) ** 2 + y**2 <= 1],
        (0.5, 0.5),
        (0, 0),
    ),
    "a cusp": (lambda x, y: (x - 2) ** 2 + y**2, [lambda x, y: (1 - x) ** 3 >= y], (-2, -2), POSITIVE, (1, 0)),
}


@pytest.mark.parametrize("method", ["auto", "ipopt"])
@pytest.mark.parametrize("kind", DEGENERATE)
def test_a_solution_without_multipliers_is_no_failure(kind, method):
    *parts, solution = DEGENERATE[kind]
    m = model(*parts)
    assert solved(m, method=method).kkt_error <= 1e-8 or method == "ipopt"  # whose own success stands
    assert (m.x.value, m.y.value) == pytest.approx(solution, abs=2e-3)


def collocated_diffusion():
    """Collocation in space leaves more equations than unknowns, and no solution."""
    m = pyo.ConcreteModel()
    m.t, m.z = dae.ContinuousSet(bounds=(0, 0.5)), dae.ContinuousSet(bounds=(0, 1))
    m.c = pyo.Var(m.t, m.z)
    m.ct, m.cz, m.czz = (dae.DerivativeVar(m.c, wrt=sets) for sets in (m.t, m.z, (m.z, m.z)))
    m.diffusion = pyo.Constraint(m.t, m.z, rule=lambda m, t, z: m.ct[t, z] == m.czz[t, z])
    m.wall = pyo.Constraint(m.t, rule=lambda m, t: m.c[t, 0] == 2)
    m.sealed = pyo.Constraint(m.t, rule=lambda m, t: m.cz[t, 1] == 0)
    m.start = pyo.Constraint(m.z, rule=lambda m, z: m.c[0, z] == 0 if z > 0 else pyo.Constraint.Skip)
    pyo.TransformationFactory("dae.collocation").apply_to(m, wrt=m.z, nfe=3, ncp=3)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, wrt=m.t, nfe=10)
    return m


@pytest.mark.parametrize(
    "options", [{}, {"method": "sp1", "damping": 1}, {"method": "al-sqp"}, {"subsolver": "ipopt"}, {"method": "ipopt"}]
)
def test_an_inconsistent_linear_system_is_recognised_at_once(options):
    result = sp.solve(collocated_diffusion(), **options)
    assert (result.status, result.iterations <= 6) == ("infeasible", True), result.message  # in both attempts
    assert "fallback" not in result.message


def test_rounding_far_away_does_not_make_an_infeasible_model_unbounded():
    m = model(lambda x, y: y, [lambda x, y: y >= x, lambda x, y: y <= x - 1], (0, 0))
    assert sp.solve(m).status == "infeasible"


def test_ipopts_claim_of_infeasibility_is_checked(monkeypatch):
    from sp_pyomo.algorithm.direct_ipopt import DirectIpopt

    def claim(*_):
        raise Halt(Status.INFEASIBLE, "Ipopt says so.")

    monkeypatch.setattr(DirectIpopt, "solve", claim)
    assert sp.solve(circle(), method="ipopt").status == "stalled"
    assert sp.solve(model(None, [lambda x, y: x**2 + y**2 == -1], (1, 2)), method="ipopt").status == "infeasible"


def test_a_model_that_has_shown_a_feasible_point_is_never_infeasible(monkeypatch, without_dense_sqp):
    """Every step is refused, and the restoration claims a minimum."""
    from sp_pyomo.algorithm.globalisation.phases import Phase, Reason

    def claim(self, point, *_, **__):
        return Restored(point, True, True, Halt(Status.INFEASIBLE, "A minimum.", point, is_certain=True))

    monkeypatch.setattr(Phase, "step", lambda *_: Reason.NO_ACCEPTABLE_STEP)
    monkeypatch.setattr(Restoration, "run", claim)
    monkeypatch.setattr("sp_pyomo.algorithm.globalisation.recovery.simulate", lambda *_: None)
    # The iteration starts inside the bounds, which only the first start leaves feasible.
    starts = [model(lambda x, y: x, [lambda x, y: x**2 + y**2 == 1], start, POSITIVE) for start in ((1, 0), (2, 0))]
    assert [run(m).status for m in starts] == ["stalled", "infeasible"]


def test_the_edge_of_a_domain_is_no_minimum_of_the_violation():
    """The best control is 0 in places, where √u has no derivative. With u ≥ 1e-6, direct Ipopt finds 0.956."""
    m, steps = pyo.ConcreteModel(), range(1, 41)
    m.y, m.u = pyo.Var(range(41), bounds=(-2, 10), initialize=1.0), pyo.Var(steps, bounds=(-2, 10), initialize=1)
    m.y[0].fix()
    m.state = pyo.Constraint(steps, rule=lambda m, k: 20 * (m.y[k] - m.y[k - 1]) == (pyo.sqrt(m.u[k]) + 0.2) * m.y[k])
    m.cost = pyo.Objective(expr=sum((m.u[k] - abs(4 - k / 5)) ** 2 for k in steps) / 20)
    result = run(m)
    assert (result.status, result.infeasibility < 1e-6, result.objective < 1.1) == ("stalled", True, True)


@pytest.mark.parametrize("limit", [1e8, 1e11])
def test_a_minimum_that_is_far_away_is_not_called_unbounded(limit):
    m = model(lambda x, y: -x + (y - 1) ** 2, [lambda x, y: x * y >= 1, lambda x, y: x <= limit], (1, 2))
    result = run(m)
    assert result.status in ("optimal", "stalled")
    assert not result.converged or result.objective == pytest.approx(-limit)


@pytest.mark.parametrize("start", [(0.5, 1), (0.5, 5), (2, 2), (7, 1)])
def test_a_cost_that_falls_along_a_curved_limit_is_unbounded(start):
    assert run(model(lambda x, y: -x + (y - 1) ** 2, [lambda x, y: x * y >= 1], start)).status == "unbounded"


@pytest.mark.parametrize("subsolver", ["auto", "ipopt"])
def test_the_cost_has_six_digits_however_many_bounds_hold(subsolver):
    """A string with −y″ = 2 that lies on the floor y = 0 in its middle half. On this mesh the parabolas are exact."""
    n, m = 4000, pyo.ConcreteModel()
    m.y = pyo.Var(range(n + 1), bounds=(0, None), initialize=1 / 16)
    m.y[0].fix()
    m.y[n].fix()
    m.cost = pyo.Objective(expr=sum(n / 2 * (m.y[i + 1] - m.y[i]) ** 2 + 2 * m.y[i] / n for i in range(n)))
    y = [max(abs(i / n - 0.5) - 0.25, 0) ** 2 for i in range(n + 1)]
    least = sum(n / 2 * (y[i + 1] - y[i]) ** 2 + 2 * y[i] / n for i in range(n))
    assert solved(m, subsolver=subsolver).objective == pytest.approx(least, rel=1e-6)


def test_ipopts_success_stands_where_a_phase_has_vanished(monkeypatch):
    """Even if no refinement can reach the tolerance."""
    monkeypatch.setattr("sp_pyomo.algorithm.direct_ipopt.ROUNDS", ())
    m = model(None, [lambda x, y: x * y == 0.4 * x, lambda x, y: x**2 == 0], (1e-3, 0.5))
    result = solved(m, method="ipopt", tol=1e-10)
    assert result.kkt_error > 1e-10 and "Ipopt's own tests" in result.message
    assert abs(m.x.value) < 1e-5


def test_ipopts_success_does_not_stand_at_a_row_that_is_violated_in_small_numbers():
    m = model(lambda x, y: x + y**2, [lambda x, y: 1e-12 * x**2 == 4e-12], (0.5, 1), ((0, 1), (None, None)))
    assert not run(m, method="ipopt").converged


@pytest.mark.parametrize("kelvin", [352.3, 353.5, 358.8])
def test_a_measured_state_beyond_its_bound_is_infeasible_at_once(kelvin):
    m, steps = pyo.ConcreteModel(), range(1, 21)
    m.kelvin, m.coolant = pyo.Var(range(21), bounds=(250, 352), initialize=325), pyo.Var(steps, bounds=(280, 320))
    m.heat = pyo.Constraint(
        steps,
        rule=lambda m, k: (
            20 * (m.kelvin[k] - m.kelvin[k - 1])
            == 1e13 * pyo.exp(-8750 / m.kelvin[k]) + 2 * (m.coolant[k] - m.kelvin[k])
        ),
    )
    m.measured = pyo.Constraint(expr=m.kelvin[0] == kelvin)
    result = sp.solve(m)
    assert (result.status, result.iterations) == ("infeasible", 0)
    assert "'measured'" in result.message and "'kelvin[0]' <= 352" in result.message and "heat" not in result.message


@pytest.mark.parametrize(("end", "is_consistent"), [(0.9, False), (None, True)])
def test_an_over_specified_model_fails_at_once_with_its_counts_unless_its_equations_agree(end, is_consistent):
    n, m = 200, pyo.ConcreteModel()
    m.y = pyo.Var(range(n + 1), initialize=1)
    m.decay = pyo.Constraint(range(n), rule=lambda m, k: n * (m.y[k + 1] - m.y[k]) == -m.y[k] * m.y[k + 1])
    m.y[0].fix()
    m.y[n].fix(end or 0.5)  # the scheme is exact for y = 1/(1 + t)
    result = sp.solve(m)
    assert result.converged == is_consistent and result.method != "ipopt"
    assert is_consistent or "more equations (200) than free variables (199)" in result.message
    assert result.inner_iterations < 150


@pytest.mark.parametrize("gap", [1e-3, 1e-6, 1e-8])
def test_linear_rows_that_are_nearly_parallel_are_not_called_inconsistent(gap):
    m = model(None, [lambda x, y: x == y, lambda x, y: x - (1 - gap) * y == 1], (0, 0))
    solved(m)
    assert m.y.value == pytest.approx(1 / gap, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_named_cost_that_vanishes_is_optimal_where_only_rounding_is_left(seed):
    """A factorization UVᵀ of a matrix of rank one, written as min t with t = the squared residuals."""
    rng = np.random.default_rng(seed)
    target = 1e3 * np.outer(rng.uniform(1, 2, 6), rng.uniform(1, 2, 6))
    m = pyo.ConcreteModel()
    m.u, m.v = (pyo.Var(range(6), initialize=lambda *_: rng.uniform(20, 60)) for _ in range(2))
    m.t = pyo.Var()
    m.u[0].fix()
    m.named = pyo.Constraint(expr=m.t == sum((m.u[i] * m.v[j] - a) ** 2 for (i, j), a in np.ndenumerate(target)))
    m.cost = pyo.Objective(expr=m.t)
    assert sp.solve(m, fallback=False).converged
    assert np.outer(list(m.u[:].value), list(m.v[:].value)) == pytest.approx(target, rel=1e-8)


def test_a_runaway_whose_gain_is_its_violation_is_not_unbounded():
    """y ≥ (x sin x)² keeps y ≥ 0. Far out its slope is so steep that any violation looks small beside its terms."""
    m = model(lambda x, y: y, [lambda x, y: y >= (x * pyo.sin(x)) ** 2], (1, 2))
    start = Point(CompiledModel(m).problem, np.zeros(2), np.zeros(1))
    far = start.moved(np.array([{"x": 1e8, "y": -1e16}[v.name] for v in CompiledModel(m).columns]), np.zeros(1))
    assert far.infeasibility < 1e-6
    with pytest.raises(Halt, match="iterates grow"):
        check_runaway(start, far, far)


def test_without_a_cost_any_feasible_point_is_optimal_whatever_its_multipliers():
    problem = CompiledModel(model(lambda x, y: 0, [lambda x, y: x * y == 2], start=(1, 2), bounds=POSITIVE)).problem
    point = Point(problem, np.array([1.0, 2.0]), np.array([5.0]))
    assert point.error > 1e-2
    assert refitted(point, point.moved(point.x[::-1], point.multipliers), 1e-8).error == 0


def test_a_huge_start_is_not_a_runaway():
    m = model(lambda x, y: x, [lambda x, y: x >= (y - 1) ** 2 + 3], start=(5e16, 0))
    assert solved(m).objective == pytest.approx(3)


@pytest.mark.parametrize("units", [[1] * 10, *np.random.default_rng(1).choice([1e-6, 1, 1e4, 1e9], (2, 10)).tolist()])
def test_searches_that_have_not_settled_do_not_agree_on_a_minimum(units):
    """CUTE's S365MOD, which is feasible at a cost of 52.19. Most searches from this start run out of steps."""
    m, lower = pyo.ConcreteModel(), {0: 0.5, 2: 0.5, 4: 1, 6: 1}
    m.y = pyo.Var(range(10), bounds=lambda m, i: (lower[i] * units[i] if i in lower else None, None))
    x = [y / unit for y, unit in zip(m.y.values(), units)]
    m.rows = pyo.ConstraintList()
    m.rows.add(x[8] - (pyo.sqrt(x[1] * x[1]) + x[2] ** 2) == 0)
    m.rows.add(x[9] - (pyo.sqrt(x[2] * x[2]) + (x[1] - x[0]) ** 2) == 0)
    m.rows.add((x[3] - x[5]) ** 2 + (x[4] - x[6]) ** 2 >= 4)
    for a, b in ((x[3], x[4]), (x[5], x[6])):
        m.rows.add(x[2] * a - x[1] * b - x[8] >= 0)
    for a, b in ((x[3], x[4]), (x[5], x[6])):
        m.rows.add(x[0] * x[2] + (x[1] - x[0]) * b - x[2] * a - x[9] >= 0)
    m.rows.add(x[7] - x[0] * x[2] == 0)
    m.cost = pyo.Objective(expr=x[7])
    assert sp.solve(m, fallback=False).status in ("optimal", "stalled")


@pytest.mark.parametrize(
    ("x", "is_doubted", "seconds"), [((0.1, 1), True, True), ((1, 0), True, False), ((1, 0), False, False)]
)
def test_a_doubted_minimum_makes_a_verdict_only_with_another_that_blames_the_same_rows(x, is_doubted, seconds):
    problem = CompiledModel(model(lambda x, y: x, [lambda x, y: x**2 == 1, lambda x, y: y**2 == 1], (0, 0))).problem
    first, second = (
        Halt(Status.INFEASIBLE, "", Point(problem, np.array(at, float), np.zeros(2))) for at in ((0, 1), x)
    )
    first.is_doubted, second.is_doubted = True, is_doubted
    assert is_seconded(first, second) is seconds
