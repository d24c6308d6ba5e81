"""A sequence of solves after small changes of the data. Every solver starts from the last solution."""

import itertools
import math
import statistics
import time
from collections.abc import Callable, Mapping
from typing import Any

import casadi
import pyomo.environ as pyo
from pyomo.core.expr import UnaryFunctionExpression

import sp_pyomo as sp
from sp_pyomo.frontend.expressions.internals import apply_operation, bounds_of

from .isolation import Run, build
from .peers import tuned_options

Resolve = Callable[[], Run]
CASES: list[tuple[str, dict[str, Any], str, int]] = [  # model, size, the data that grows, solves in a turn
    ("lorenz", {}, "x[1,0]", 12),
    ("cart_pole", {}, "x[angle,0]", 12),
    ("heat", {"n": 16}, "beta", 4),
    ("heat", {"n": 24}, "beta", 2),
]
FIRST = 0.1  # for a datum of 0, which could not grow
GROWTH, TURNS = 1.02, 4
WARM = {"warm_start_init_point": "yes", "mu_init": 1e-6, "print_level": 0, "sb": "yes"}


def timed(solve: Callable[[], float]) -> Resolve:
    def resolve() -> Run:
        start = time.perf_counter()
        cost = solve()
        return Run(time.perf_counter() - start, "optimal", cost)

    return resolve


def with_solver(model: Any) -> Resolve:
    solver = sp.Solver(model, fallback=False)
    return timed(lambda: solver.solve().objective)


def with_factory(model: Any) -> Resolve:
    """The whole call, as a user who makes a new solver each time pays for it."""

    def solve() -> float:
        pyo.assert_optimal_termination(pyo.SolverFactory("sp.ipopt").solve(model))
        return float(model.cost())

    return timed(solve)


def with_casadi(model: Any, datum: Any) -> Resolve:
    """The same problem as CasADi's users write it: set up once, and with no Pyomo model to read or to load."""
    variables = [v for v in model.component_data_objects(pyo.Var) if not v.fixed]
    x, parameter = casadi.SX.sym("x", len(variables)), casadi.SX.sym("p")
    symbols = dict(zip(map(id, variables), casadi.vertsplit(x))) | {id(datum): parameter}

    def translated(node: Any) -> Any:
        if isinstance(node, UnaryFunctionExpression):
            return getattr(casadi, node.getname())(translated(node.arg(0)))
        if hasattr(node, "is_expression_type") and node.is_expression_type():
            return apply_operation(node, [translated(operand) for operand in node.args])
        return symbols[id(node)] if id(node) in symbols else pyo.value(node)

    rows = [translated(row.body) - row.ub for row in model.component_data_objects(pyo.Constraint, active=True)]
    problem = {"x": x, "p": parameter, "f": translated(model.cost.expr), "g": casadi.vertcat(*rows)}
    settings = WARM | tuned_options(model)
    ipopt = casadi.nlpsol("ipopt", "ipopt", problem, {"ipopt": settings, "print_time": False, "calc_lam_p": False})
    bounds = dict(zip(("lbx", "ubx"), map(casadi.DM, bounds_of(variables))))
    last = {"x0": [v.value for v in variables]}

    def solve() -> float:
        solution = ipopt(p=datum.value, lbg=0, ubg=0, **bounds, **last)
        last.update(x0=solution["x"], lam_g0=solution["lam_g"], lam_x0=solution["lam_x"])
        return float(solution["f"])

    return timed(solve)


def time_resolves(peers: Mapping[str, Callable[[Any], Run]]) -> bool:
    makers: dict[str, Callable[[Any, Any], Resolve]] = {"warm re-solve": lambda model, _: with_solver(model)}
    makers["fresh sp.ipopt"] = lambda model, _: with_factory(model)
    for name in ("ipopt-tuned", "pounce"):
        if name in peers:
            makers[f"fresh {name}"] = lambda model, _, peer=peers[name]: lambda: peer(model)  # type: ignore[misc]
    makers["warm CasADi"] = with_casadi
    agreed = True
    for module, size, name, count in CASES:
        print(f"re-solves: {module} {size}, {name} grows by {GROWTH - 1:.0%}, median of {TURNS * count}")
        models = {label: build(module, **size) for label in makers}
        for model in models.values():
            model.find_component(name).value = model.find_component(name).value or FIRST
            sp.solve(model)
        resolves = {label: makers[label](model, model.find_component(name)) for label, model in models.items()}
        runs: dict[str, list[Run]] = {label: [] for label in makers}
        for _, (label, model) in itertools.product(range(TURNS), models.items()):
            for _ in range(count):
                model.find_component(name).value *= GROWTH
                runs[label].append(resolves[label]())
        medians = {label: statistics.median(run.seconds for run in made) for label, made in runs.items()}
        for label, seconds in medians.items():
            cost, ratio = runs[label][-1].cost, seconds / medians["warm re-solve"]
            agreed &= (agrees := math.isclose(cost, runs["warm re-solve"][-1].cost, rel_tol=1e-4))
            print(f"  {label:18}{1e3 * seconds:8.1f} ms{ratio:8.2f}x  {cost:.9g}{'' if agrees else '  COSTS DIFFER'}")
    return agreed
