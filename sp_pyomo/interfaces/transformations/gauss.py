"""The transformation `sp.gauss`: the Runge-Kutta-Gauss scheme, of order 2s with s stages."""

from collections.abc import Callable
from itertools import pairwise
from numbers import Integral as WholeNumber
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.dae.misc import add_continuity_equations, add_discretization_equations, create_partial_expression
from pyomo.dae.misc import expand_components as expand_over_new_points

from ...errors import ModelError, OptionError
from ...frontend.compile.element_ends import END_WEIGHTS, place_of
from ...frontend.expressions import internals
from ...options import choose
from .gauss_rule import GaussRule
from .integrals import integrate, reattach_integrals, unedited_objectives

MAX_STAGES = 20


class Gauss(pyo.Transformation):
    """`apply_to(model, nfe=10, ncp=3, wrt=None)`, with the meanings that `dae.collocation` gives them.

    Unlike Pyomo's Legendre collocation it keeps the points at full precision, integrates by Gauss
    quadrature, and lets the solver give the controls at the ends of the elements their values.
    """

    def _apply_to(self, model: Any, nfe: int = 10, ncp: int = 3, wrt: Any = None, **unknown: Any) -> None:
        for keyword in unknown:
            choose("keyword of sp.gauss", keyword, ["nfe", "ncp", "wrt"])
        if not (isinstance(nfe, WholeNumber) and nfe >= 1):
            raise OptionError(f"nfe must be a whole number, 1 or more, not {nfe!r}.")
        if not (isinstance(ncp, WholeNumber) and 1 <= ncp <= MAX_STAGES):
            raise OptionError(f"ncp must be a whole number from 1 to {MAX_STAGES}, not {ncp!r}.")
        domains = _domains(model, wrt)
        reattach_integrals(model)
        objectives = unedited_objectives(model)
        for domain in domains:
            _discretize(model, domain, int(nfe), GaussRule(int(ncp)))
        for objective, rule in objectives:
            objective.set_value(rule(objective.parent_block(), objective.index()))

    def reduce_collocation_points(self, instance: Any, var: Any = None, ncp: Any = None, contset: Any = None) -> Any:
        """Make a variable, in each element, the polynomial through its last `ncp` stages; 1 makes it constant."""
        if getattr(contset, "ctype", None) is not ContinuousSet or END_WEIGHTS not in contset.get_discretization_info():
            raise OptionError(f"contset must be a ContinuousSet that sp.gauss has discretized, not {contset!r}.")
        if getattr(var, "ctype", None) is not pyo.Var or (place := place_of(contset, var)) is None:
            raise OptionError(f"var must be a variable indexed by '{contset.name}', not {var!r}.")
        count = contset.get_discretization_info()["ncp"]
        points = list(contset)
        if not (isinstance(ncp, WholeNumber) and 1 <= int(ncp) <= count):
            raise OptionError(f"ncp must be a whole number from 1 to {count}, not {ncp!r}.")
        if (block := var.parent_block()).component(name := f"{var.local_name}_interpolation_constraints") is not None:
            raise ModelError(f"The collocation points of '{var.name}' are reduced already.")
        block.add_component(name, rows := pyo.ConstraintList())
        weights = GaussRule(count).interpolation(int(ncp)).tolist()
        stencils = {
            points[start + stage]: list(zip(weights[stage], points[start + count - ncp : start + count]))
            for start in range(1, len(points), count + 1)
            for stage in range(count - ncp)
        }
        for index, member in list(var.items()):
            index = index if type(index) is tuple else (index,)
            if stencil := stencils.get(index[place]):
                rows.add(member == sum(w * var[(*index[:place], t, *index[place + 1 :])] for w, t in stencil))
        return instance


def _domains(model: Any, wrt: Any) -> list[Any]:
    if not model.is_constructed():
        raise ModelError(f"Model '{model.name}' is abstract. Call create_instance() first.")
    if wrt is not None and getattr(wrt, "ctype", None) is not ContinuousSet:
        raise OptionError(f"wrt must be a ContinuousSet, not {wrt!r}.")
    candidates = list(model.component_objects(ContinuousSet)) if wrt is None else [wrt]
    domains = [domain for domain in candidates if "scheme" not in domain.get_discretization_info()]
    if not domains:
        names = ", ".join(f"'{domain.name}'" for domain in candidates)
        raise ModelError(f"ContinuousSet {names} is discretized already." if names else "There is no ContinuousSet.")
    for derivative in model.component_objects(DerivativeVar):
        for domain in domains:
            if sum(each is domain for each in derivative.get_continuousset_list()) > 1:
                raise ModelError(
                    f"'{derivative.name}' is a higher derivative in '{domain.name}'. Write it as first derivatives, "
                    "or discretize that set by another scheme and name the others in wrt."
                )
    return domains


def _discretize(model: Any, domain: Any, elements: int, rule: GaussRule) -> None:
    ends = element_ends(list(domain), elements)
    stages = [(start + (end - start) * rule.nodes).tolist() for start, end in pairwise(ends)]
    for point in (*ends, *(point for element in stages for point in element)):
        if point not in domain:
            domain.add(point)
    domain.set_changed(True)
    internals.set_finite_elements(domain, ends)
    domain.get_discretization_info().update(
        scheme="LAGRANGE-LEGENDRE",
        nfe=len(stages),
        ncp=len(rule.nodes),
        tau_points=[0.0, *rule.nodes.tolist()],
        adot=rule.slopes.T.tolist(),
        afinal=rule.end.tolist(),
    )
    domain.get_discretization_info()[END_WEIGHTS] = rule.control_start.tolist(), rule.control_end.tolist()
    expand_over_new_points(model)
    _collocate(model, domain, ends, stages, rule)
    weights = {
        point: (end - start) * weight
        for (start, end), element in zip(pairwise(ends), stages)
        for point, weight in zip(element, rule.weights.tolist())
    }
    integrate(model, domain, weights)


def element_ends(given: list[float], elements: int) -> list[float]:
    """The given points, with the gaps between them divided as evenly as possible."""
    gaps = np.diff(given)
    counts = np.ones(len(gaps), int)
    for _ in range(elements - len(gaps)):
        counts[np.argmax(gaps / counts)] += 1
    ends = [given[0]]
    for (start, end), count in zip(pairwise(given), counts.tolist()):
        ends += [float(f"{start + (end - start) * k / count:.15g}") for k in range(1, count)] + [end]
    return ends


def _collocate(model: Any, domain: Any, ends: list[float], stages: list[list[float]], rule: GaussRule) -> None:
    """Add the collocation and continuity equations."""
    stencils = {
        point: ([start, *element], (slopes / (end - start)).tolist())
        for (start, end), element in zip(pairwise(ends), stages)
        for point, slopes in zip(element, rule.slopes[1:])
    }

    def scheme(state: Callable[[float], Any], _domain: Any) -> Callable[[float], Any]:
        def slope(point: float) -> Any:
            if point not in stencils:
                raise IndexError  # Pyomo's signal to skip the equation
            return sum(weight * state(node) for node, weight in zip(*stencils[point]))

        return slope

    for derivative in list(model.component_objects(DerivativeVar)):
        if any(each is domain for each in derivative.get_continuousset_list()):
            block = derivative.parent_block()
            state = derivative.get_state_var()
            place = internals.index_place(state, domain)
            inner = derivative.get_derivative_expression()
            derivative.set_derivative_expression(create_partial_expression(scheme, inner, domain, place))
            add_continuity_equations(block, derivative, domain, place)
            if derivative.is_fully_discretized():
                _give_units(derivative)
                add_discretization_equations(block, derivative)
                block.reclassify_component_type(derivative, pyo.Var)
                internals.note_reclassified(model, derivative)


def _give_units(derivative: Any) -> None:
    """A ContinuousSet has none, so the difference quotient takes those that the derivative was declared with."""
    own = derivative.get_units()
    state = derivative.get_state_var().get_units()
    if own is not None:
        quotient = derivative.get_derivative_expression()
        factor = own if state is None else own / state
        derivative.set_derivative_expression(lambda *index: quotient(*index) * factor)
