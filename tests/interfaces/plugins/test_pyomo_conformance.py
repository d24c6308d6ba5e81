"""The solver tests that ship with Pyomo, run against ours: each one that Pyomo runs against Ipopt."""

import inspect
import unittest

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.tests.solvers import test_solvers as suite

import sp_pyomo  # noqa: F401

NOT_APPLICABLE = {
    "test_presolve_with_zero_coef": "tests the NL writer's presolve",
}
# Pyomo lets its own Ipopt class, and no other, call this infeasible linear program unbounded, as Ipopt does.
ONLY_FOR_SP = ("test_results_infeasible",)


def cases():
    """Pyomo generates a method for each solver; the function that each wraps takes any solver."""
    for case in (suite.TestDualSignConvention, suite.TestSolvers, suite.TestLegacySolverInterface):
        for name, method in vars(case).items():
            if name.endswith("_ipopt") and method is not None:
                test = inspect.getclosurevars(method).nonlocals["func"]
                solvers = ["sp"] if test.__name__ in ONLY_FOR_SP else ["sp", "sp.ipopt"]
                for solver in solvers if test.__name__ not in NOT_APPLICABLE else ():
                    yield pytest.param(case, test, solver, id=f"{case.__name__}.{test.__name__}-{solver}")


@pytest.mark.parametrize(("case", "test", "name"), list(cases()))
def test_pyomos_own(case, test, name, monkeypatch, request):
    monkeypatch.setattr(suite, "find_GSL", lambda: str(request.getfixturevalue("library")))
    monkeypatch.setitem(pyo.SolverFactory._cls, f"{name}_v2", pyo.SolverFactory.get_class(name))
    arguments = [name, SolverFactory.get_class(name), None][: test.__code__.co_argcount - 1]
    try:
        test(case(), *arguments)
    except unittest.SkipTest as reason:
        pytest.fail(f"skipped: {reason}")
