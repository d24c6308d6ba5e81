"""The builder's model on one mesh for each of its phases."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.dae import ContinuousSet, Integral

from ...errors import ModelError
from ...frontend.compile.array_parts import array_variables
from ...frontend.compile.element_ends import members_over
from ...frontend.expressions.internals import bounds_of, integrand_of
from ...interfaces.transformations.gauss import Gauss
from ...interfaces.transformations.gauss_rule import GaussRule
from ...interfaces.transformations.integrals import reattach_integrals
from ...vectors import Vector
from .phase import Integrand, Phase

Meshes = Mapping[str, Vector]  # by the name of each phase's set
Edit = tuple[tuple[float | None, float | None], float | None]  # a variable's bounds, and its value if it is fixed
SAME_MODEL = "The builder must return the same model at each call."


@dataclass
class Recipe:
    """How to get the model on any points."""

    build: Callable[[], Any]
    finish: Callable[[Any], object] | None
    edits: dict[str, dict[tuple, Edit]] = field(default_factory=dict)  # of whole paths, by phase and path
    breaks: dict[str, Vector] = field(default_factory=dict)  # the user's own points, and the jumps of data

    def on(self, meshes: Meshes, stages: int) -> tuple[Any, list[Integrand]]:
        model = self.build()
        domains = open_domains(model)
        if domains.keys() != meshes.keys():
            raise ModelError(f"It has returned other ContinuousSets than before. {SAME_MODEL}")
        integrals = [(each, integrand_of(each)) for each in model.component_objects(Integral)]
        given = {name: set(domain) for name, domain in domains.items()}
        discretize(model, domains, meshes, stages)
        for name, edits in self.edits.items():
            for key, point, variable in members_over(model, domains[name], pyo.Var):
                if key in edits and point not in given[name]:
                    variable.bounds, value = edits[key]
                    variable.unfix() if value is None else variable.fix(value)
        if self.finish is not None:
            self.finish(model)
        return model, integrals


def discretize(model: Any, domains: dict[str, Any], meshes: Meshes, stages: int) -> None:
    """The model's own points stay boundaries of elements. The scheme's constraints are noted in the model."""
    reattach_integrals(model)
    own = set(map(id, model.component_objects(pyo.Constraint)))
    for name, domain in domains.items():
        for point in set(meshes[name].tolist()) - set(domain):
            domain.add(point)
    for domain in domains.values():
        Gauss().apply_to(model, nfe=1, ncp=stages, wrt=domain)
    blocks = {id(each.parent_block()) for each in model.component_objects(pyo.Constraint) if id(each) in own}
    derived = {id(each.parent_block()) for each in model.component_objects(pyo.Var) if hasattr(each, "get_state_var")}
    made = (each for each in model.component_objects(pyo.Constraint) if id(each) not in own)
    model._sp_scheme = [each for each in made if id(each.parent_block()) in blocks | derived]


def open_domains(model: Any) -> dict[str, Any]:
    if not isinstance(model, BlockData):
        raise ModelError(f"The builder returned {type(model).__name__}, not a Pyomo model.")
    domains = list(model.component_objects(ContinuousSet))
    found = [domain for domain in domains if "scheme" not in domain.get_discretization_info()]
    if found:
        return {domain.getname(fully_qualified=True, relative_to=model): domain for domain in found}
    if domains:
        names = ", ".join(f"'{domain.name}'" for domain in domains)
        raise ModelError(
            f"ContinuousSet {names} is discretized already. The builder must return a new model at each call, "
            "and apply no scheme to the sets that are to be refined."
        )
    raise ModelError(f"Model '{model.name}' has no ContinuousSet, so there is no mesh to refine.")


class Discretized:
    def __init__(self, recipe: Recipe, meshes: Meshes, stages: int) -> None:
        self.model, integrals = recipe.on(meshes, stages)
        self.scheme = set(map(id, vars(self.model).pop("_sp_scheme")))  # the ids of its constraints
        rule = GaussRule(stages)
        self.stages = stages
        self.phases = [
            Phase(self.model, self.model.find_component(name), rule, recipe.breaks[name], integrals) for name in meshes
        ]

    @property
    def meshes(self) -> dict[str, Vector]:
        return {phase.name: phase.mesh for phase in self.phases}

    @property
    def elements(self) -> int:
        return sum(len(phase.lengths) for phase in self.phases)

    @property
    def has_singular_arcs(self) -> bool:
        return any(phase.is_singular.any() for phase in self.phases)

    def follow(self, other: "Discretized") -> None:
        """Give the free variables the values of another solution of the same model, within their bounds."""
        constants = other._constants()
        pairs = [(own, constants[name].value) for name, own in self._constants().items() if name in constants]
        for phase, guide in zip(self.phases, other.phases):
            if list(phase.paths) != list(guide.paths):
                raise ModelError(f"It has returned other variables than before. {SAME_MODEL}")
            values = guide.at(phase.points)[phase.path_of, phase.point_of]
            pairs += zip(phase.variables, np.clip(values, *bounds_of(phase.variables)).tolist())
        for variable, value in pairs:
            if not (variable.fixed or value is None or math.isnan(value)):
                variable.set_value(value, skip_validation=True)
        arrays = {array.name: array.value for array in array_variables(other.model)}
        for array in array_variables(self.model):
            if np.shape(values := arrays.get(array.name, ())) == array.shape:
                array.set_value(np.where(array.fixed, array.value, values), skip_validation=True)

    def _constants(self) -> dict[str, Any]:
        in_time = {id(variable) for phase in self.phases for variable in phase.variables}
        return {v.name: v for v in self.model.component_data_objects(pyo.Var) if id(v) not in in_time}
