"""The transformation `sp.gauss`: the Runge-Kutta-Gauss scheme, of order 2s with s stages."""

from collections.abc import Callable
from itertools import pairwise
from numbers import Integral as WholeNumber
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.initializer import Initializer
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.dae.misc import add_continuity_equations, add_discretization_equations, create_partial_expression
from pyomo.dae.misc import expand_components as expand_over_new_points

from ..errors import ModelError, OptionError
from ..options import choose
from .gauss_ends import determine_ends
from .gauss_rule import GaussRule

MAX_STAGES = 20


class Gauss(pyo.Transformation):
    """`apply_to(model, nfe=10, ncp=3, wrt=None)`, with the meanings that `dae.collocation` gives them.

    Unlike Pyomo's Legendre collocation it keeps the points at full precision, integrates by Gauss
    quadrature, and determines the controls and derivatives at the ends of the elements.
    """

    def _apply_to(self, model: Any, nfe: int = 10, ncp: int = 3, wrt: Any = None, **unknown: Any) -> None:
        for keyword in unknown:
            choose("keyword of sp.gauss", keyword, ["nfe", "ncp", "wrt"])
        if not (isinstance(nfe, WholeNumber) and nfe >= 1):
            raise OptionError(f"nfe must be a whole number, 1 or more, not {nfe!r}.")
        if not (isinstance(ncp, WholeNumber) and 1 <= ncp <= MAX_STAGES):
            raise OptionError(f"ncp must be a whole number from 1 to {MAX_STAGES}, not {ncp!r}.")
        for domain in _domains(model, wrt):
            _discretize(model, domain, int(nfe), GaussRule(int(ncp)))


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
    ends = _element_ends(list(domain), elements)
    stages = [(start + (end - start) * rule.nodes).tolist() for start, end in pairwise(ends)]
    for point in (*ends, *(point for element in stages for point in element)):
        if point not in domain:
            domain.add(point)
    domain.set_changed(True)
    domain._fe = ends
    domain.get_discretization_info().update(
        scheme="LAGRANGE-LEGENDRE",
        nfe=len(stages),
        ncp=len(rule.nodes),
        tau_points=[0.0, *rule.nodes.tolist()],
        adot=rule.slopes.T.tolist(),
        afinal=rule.end.tolist(),
    )
    expand_over_new_points(model)
    states = _collocate(model, domain, ends, stages, rule)
    weights = {
        point: (end - start) * weight
        for (start, end), element in zip(pairwise(ends), stages)
        for point, weight in zip(element, rule.weights.tolist())
    }
    _integrate(model, domain, weights)
    determine_ends(model, domain, states, ends, stages, rule)


def _element_ends(given: list[float], elements: int) -> list[float]:
    """The given points, with the gaps between them divided as evenly as possible."""
    gaps = np.diff(given)
    counts = np.ones(len(gaps), int)
    for _ in range(elements - len(gaps)):
        counts[np.argmax(gaps / counts)] += 1
    ends = [given[0]]
    for (start, end), count in zip(pairwise(given), counts.tolist()):
        ends += [float(f"{start + (end - start) * k / count:.15g}") for k in range(1, count)] + [end]
    return ends


def _collocate(model: Any, domain: Any, ends: list[float], stages: list[list[float]], rule: GaussRule) -> set[int]:
    """Add the collocation and continuity equations, and return the ids of the states."""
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

    states = set()
    for derivative in list(model.component_objects(DerivativeVar)):
        if any(each is domain for each in derivative.get_continuousset_list()):
            block, state = derivative.parent_block(), derivative.get_state_var()
            states.add(id(state))
            place = state._contset[domain]
            inner = derivative.get_derivative_expression()
            derivative.set_derivative_expression(create_partial_expression(scheme, inner, domain, place))
            add_continuity_equations(block, derivative, domain, place)
            if derivative.is_fully_discretized():
                add_discretization_equations(block, derivative)
                block.reclassify_component_type(derivative, pyo.Var)
                vars(model).setdefault("_pyomo_dae_reclassified_derivativevars", []).append(derivative)
    return states


def _integrate(model: Any, domain: Any, weights: dict[float, float]) -> None:
    """Rebuild integrals and objectives over the new points, with Gauss quadrature over this domain."""
    for integral in model.component_objects(Integral):
        if integral.get_continuousset() is domain:
            # Pyomo keeps the integrand only inside its trapezoid rule.
            integral._rule = Initializer(_quadrature(integral._rule._fcn.__globals__["rule"], integral.loc, weights))
    if any("scheme" not in other.get_discretization_info() for other in model.component_objects(ContinuousSet)):
        return
    integrals = list(model.component_objects(Integral))
    for integral in integrals:
        block = integral.parent_block()
        block.reclassify_component_type(integral, pyo.Expression)
        for index in integral.index_set():
            integral[index] = integral._rule(block, index)
    for objective in model.component_data_objects(pyo.Objective) if integrals else ():
        rule = objective.parent_component()._rule
        if rule is not None and hasattr(rule, "_fcn"):
            objective.set_value(rule(objective.parent_block(), objective.index()))


def _quadrature(integrand: Callable[..., Any], place: int, weights: dict[float, float]) -> Callable[..., Any]:
    def rule(block: Any, *index: Any) -> Any:
        others = () if index == (None,) else index
        return sum(w * integrand(block, *others[:place], point, *others[place:]) for point, w in weights.items())

    return rule
