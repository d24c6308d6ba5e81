"""The active parts of a model, found by one walk over its blocks."""

from collections import defaultdict

from pyomo.core import Block, Constraint, Objective
from pyomo.core.base.block import BlockData

from ...errors import ModelError
from ...lazy import lazy
from ...modelling.arrays.components import ArrayConstraint
from ..expressions.internals import is_active, is_kernel, stored_members
from ..expressions.kinds import Node


class Census:
    def __init__(self, model: Node) -> None:
        self.model = model
        self.is_kernel = is_kernel(model)
        if not (self.is_kernel or isinstance(model, BlockData)):
            raise ModelError(f"Expected a Pyomo ConcreteModel or Block, got {type(model).__name__}.")
        if not (self.is_kernel or model.parent_component().is_constructed()):
            raise ModelError(f"Model '{model.name}' is abstract. Call create_instance() and solve the instance.")
        walk = model.components if self.is_kernel else model.component_objects
        self.components: list[Node] = list(walk(active=True))
        self._by_type = defaultdict[type, list[Node]](list)
        for component in self.components:
            self._by_type[component.ctype].append(component)

    def of(self, ctype: type) -> list[Node]:
        return list(self.model.component_objects(ctype, active=True)) if self.is_kernel else self._by_type[ctype]

    def objectives(self) -> list[Node]:
        return self._members(Objective)

    def rows(self) -> list[Node]:
        """Without those of arrays."""
        return self._constraints[0]

    def array_constraints(self) -> list[ArrayConstraint]:
        return self._constraints[1]

    @lazy
    def _constraints(self) -> tuple[list[Node], list[ArrayConstraint]]:
        """By the members' own classes, since a Reference may hold both kinds."""
        members = self._members(Constraint)
        if not any(issubclass(kind, ArrayConstraint) for kind in set(map(type, members))):
            return members, []
        arrays = [member for member in members if isinstance(member, ArrayConstraint)]
        return [member for member in members if not isinstance(member, ArrayConstraint)], arrays

    def _members(self, ctype: type) -> list[Node]:
        if self.is_kernel:
            return list(self.model.component_data_objects(ctype, active=True))
        members: list[Node] = []
        has_references = False
        for component in self._by_type[ctype]:
            has_references |= component.is_reference()
            members.extend(filter(is_active, stored_members(component)))
        is_repeated = has_references or any(block.is_reference() for block in self._by_type[Block])
        return list({id(member): member for member in members}.values()) if is_repeated else members
