"""Input that cannot be used gets an error that names the cause, and the model stays as it was."""

import math

import pyomo.environ as pyo
import pytest
from helpers import circle, state_of
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunction

import sp_pyomo as sp


def integer(m):
    m.x.domain = pyo.Binary


def two_objectives(m):
    m.second = pyo.Objective(expr=m.x)


def undiscretized(m):
    m.time = ContinuousSet(bounds=(0, 1))
    m.z = pyo.Var(m.time)
    m.dz = DerivativeVar(m.z)


def nan_param(m):
    m.weight = pyo.Param(initialize=math.nan, mutable=True)
    m.extra = pyo.Constraint(expr=m.weight * m.x * m.y <= 1)


def nan_bound(m):
    m.radius = math.nan


def nan_number(m):
    m.extra = pyo.Constraint(expr=pyo.sin(m.x + math.nan) <= 1)


def unset_param(m):
    m.weight = pyo.Param(mutable=True)
    m.extra = pyo.Constraint(expr=m.weight * m.x <= 1)


def nan_start(m):
    m.y.set_value(math.nan, skip_validation=True)


def fixed_without_value(m):
    m.y.value = None
    m.y.fix()


def zero_divisor(m):
    m.weight = pyo.Param(initialize=0, mutable=True)
    m.extra = pyo.Constraint(expr=m.x / m.weight <= 1)


def crossed_bounds(m):
    m.y.bounds = (2, 1)


def crossed_range(m):
    m.extra = pyo.Constraint(expr=(2 * m.radius, m.x, m.radius))


def external(m):
    m.lookup = pyo.ExternalFunction(lambda x: x)
    m.extra = pyo.Constraint(expr=m.lookup(m.x) <= 1)


def disjunction(m):
    m.either = Disjunction(expr=[[m.x <= 0], [m.x >= 1]])


def special_ordered_set(m):
    m.z = pyo.Var([1, 2], bounds=(0, 1))
    m.one = pyo.SOSConstraint(var=m.z, sos=1)


def zero_scale(m):
    m.scaling_factor = pyo.Suffix()
    m.scaling_factor[m.ring] = 0


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (integer, r"Integer.*'x' \(Binary\)"),
        (two_objectives, "2 active objectives: 'cost', 'second'"),
        (undiscretized, "ContinuousSet 'time' is not discretized"),
        (nan_param, "'extra'.*Param 'weight'.*NaN"),
        (nan_bound, "'ring'.*Param 'radius'.*NaN"),
        (nan_number, "'extra'.*NaN"),
        (unset_param, "'extra'.*Param 'weight'.*no value"),
        (nan_start, "'y'.*NaN"),
        (fixed_without_value, "fixed variable 'y'.*no value"),
        (zero_divisor, "'extra'.*weight"),
        (crossed_bounds, "'y' has crossed bounds"),
        (crossed_range, "'extra' has crossed bounds"),
        (external, "'extra'.*external function 'lookup'"),
        (disjunction, "'either'.*gdp.bigm"),
        (special_ordered_set, "SOSConstraint 'one'"),
        (zero_scale, "scaling_factor of 'ring'"),
    ],
)
def test_unusable_models(spoil, message):
    m = circle()
    spoil(m)
    before = state_of(m)
    with pytest.raises(sp.ModelError, match=message):
        sp.solve(m)
    assert state_of(m) == before


def test_an_abstract_model_and_something_else():
    with pytest.raises(sp.ModelError, match=r"abstract.*create_instance"):
        sp.solve(pyo.AbstractModel())
    with pytest.raises(sp.ModelError, match="got str"):
        sp.solve("model.py")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dampnig": 0.5}, "'dampnig'. Did you mean 'damping'"),
        ({"method": "SP1"}, "Did you mean 'sp1'"),
        ({"subsolver": "reduced_cg"}, "Did you mean 'reduced-cg'"),
        ({"subsolver": 3}, "'subsolver' must be"),
        ({"damping": 0}, "'damping' must be"),
        ({"damping": 1.5}, "'damping' must be"),
        ({"tol": -1}, "'tol' must be"),
        ({"constr_viol_tol": 0}, "'constr_viol_tol' must be"),
        ({"fallback": "never"}, "'fallback' must be"),
        ({"max_iter": 2.5}, "'max_iter' must be"),
        ({"time_limit": "soon"}, "'time_limit' must be"),
        ({"callback": 1}, "'callback' must be"),
        ({"controls": ["w"]}, "control 'w' is not"),
        ({"ipopt_binding": "pynumero"}, "ipopt_binding 'pynumero'"),
        ({"ipopt_options": {"mu_strategi": "adaptive"}}, "'mu_strategi'"),
        ({"ipopt_options": {"linear_solver": "mups"}}, "'linear_solver'"),
    ],
)
def test_unusable_options(options, message):
    m = circle()
    before = state_of(m)
    with pytest.raises(sp.OptionError, match=message):
        sp.solve(m, **options)
    assert state_of(m) == before
