"""The solver tests that ship with Pyomo, run against ours: each one that Pyomo runs against Ipopt."""

import inspect
import unittest

import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.tests.solvers import test_solvers as suite

import sp_pyomo  # noqa: F401

NOT_APPLICABLE = {}


def cases():
    """Pyomo generates a method for each solver; the function that each wraps takes any solver."""
    for case in (suite.TestDualSignConvention, suite.TestSolvers, suite.TestLegacySolverInterface):
        for name, method in vars(case).items():
            if name.endswith("_ipopt") and method is not None:
                test = inspect.getclosurevars(method).nonlocals["func"]
                if test.__name__ not in NOT_APPLICABLE:
                    yield pytest.param(case, test, id=f"{case.__name__}.{test.__name__}")


@pytest.mark.parametrize("name", ["sp", "sp.ipopt"])
@pytest.mark.parametrize(("case", "test"), list(cases()))
def test_pyomos_own(case, test, name):
    arguments = [name, SolverFactory.get_class(name), None][: test.__code__.co_argcount - 1]
    try:
        test(case(), *arguments)
    except unittest.SkipTest as reason:
        pytest.fail(f"skipped: {reason}")
