"""Refuse a model that cannot be solved, and name the component at fault."""

from collections.abc import Iterable, Sequence
from numbers import Real

import numpy as np
from pyomo.core import Block, Constraint, Objective, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr.numeric_expr import ExternalFunctionExpression
from pyomo.dae import ContinuousSet

from ..errors import ModelError
from ..problem.arrays import Vector
from .kinds import Node, nodes_below
from .leaves import number

TRANSFORMATIONS = {
    "Disjunct": "gdp.bigm",
    "Disjunction": "gdp.bigm",
    "Complementarity": "mpec.simple_nonlinear",
    "Arc": "network.expand_arcs",
}


def listing(names: Iterable[str], total: int, most: int = 5) -> str:
    shown = [name for name, _ in zip(names, range(most))]
    return ", ".join(shown) + (f" and {total - most} more" if total > most else "")


def check_model(model: Node) -> None:
    if not isinstance(model, BlockData):
        raise ModelError(f"Expected a Pyomo ConcreteModel or Block, got {type(model).__name__}.")
    if not model.parent_component().is_constructed():
        raise ModelError(f"Model '{model.name}' is abstract. Call create_instance() and solve the instance.")
    for block in model.block_data_objects(active=True):
        for component in block.component_objects(active=True, descend_into=False):
            _check_component(component)


def _check_component(component: Node) -> None:
    ctype = component.ctype
    if ctype is ContinuousSet and "scheme" not in component.get_discretization_info():
        block = component.parent_block().model()
        # A bare ContinuousSet is a plain index set; only derivatives and integrals need a scheme.
        users = [c for c in block.component_objects(active=True) if c.ctype.__name__ in ("DerivativeVar", "Integral")]
        if users or len(component) <= 2:
            raise ModelError(
                f"ContinuousSet '{component.name}' is not discretized. "
                "Apply a transformation first, such as 'sp.gauss' or 'dae.collocation'."
            )
    elif isinstance(component, ActiveComponent) and ctype not in (Block, Constraint, Objective, Suffix):
        if not any(data.active for data in component.values()):
            return
        hint = TRANSFORMATIONS.get(ctype.__name__)
        raise ModelError(
            f"{ctype.__name__} '{component.name}' is not part of a continuous nonlinear program. "
            + (f"Apply a transformation such as '{hint}' first." if hint else "Deactivate or reformulate it.")
        )


def single_objective(model: Node) -> Node:
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        names = listing((f"'{objective.name}'" for objective in objectives), len(objectives))
        raise ModelError(f"The model has {len(objectives)} active objectives: {names}. Deactivate all but one.")
    return objectives[0] if objectives else None


def discrete_error(variables: Sequence[Node]) -> ModelError:
    names = listing((f"'{variable.name}' ({variable.domain})" for variable in variables), len(variables))
    return ModelError(
        f"Integer or discrete variables cannot be solved for: {names}. "
        "Fix them, or apply the transformation 'core.relax_integer_vars'."
    )


def check_interval(kind: str, components: Sequence[Node], lower: Vector, upper: Vector) -> None:
    for index in np.flatnonzero(~(lower <= upper) | (lower == np.inf) | (upper == -np.inf))[:1]:
        low, high = lower[index], upper[index]
        fault = "a bound that is NaN or has no value" if np.isnan([low, high]).any() else "crossed bounds"
        if low == high:
            fault = "an infinite bound on the wrong side"
        raise ModelError(f"{kind} '{components[index].name}' has {fault}: lower {low:g}, upper {high:g}.")


def unsupported_error(node: Node, owners: Iterable[Node]) -> ModelError:
    owner = next(owner for owner in owners if any(below is node for below in nodes_below(owner.expr)))
    if isinstance(node, ExternalFunctionExpression):
        return ModelError(
            f"'{owner.name}' calls the external function '{node.getname()}', which cannot be differentiated here. "
            "Write it as a Pyomo expression."
        )
    if node is None:
        return ModelError(f"'{owner.name}' is empty or uses a named Expression that has no value.")
    return ModelError(f"'{owner.name}' contains {type(node).__name__} '{node}', which is not supported.")


def density_error(owner: Node, size: float, limit: float) -> ModelError:
    return ModelError(
        f"'{owner.name}' has a term in too many variables: its second derivatives would take {size:.0e} operations, "
        f"and the limit is {limit:.0e}. Give its intermediate results variables and equations of their own."
    )


def check_data(owner: Node) -> None:
    """Raise if this objective or row holds data without a finite value."""
    for node in nodes_below(owner.expr):
        is_leaf = not hasattr(node, "is_expression_type") or not node.is_expression_type()
        if is_leaf and getattr(node, "is_variable_type", bool)() and not node.fixed:
            continue
        if (is_leaf or not node.is_potentially_variable()) and not np.isfinite(value := number(node)):
            if not is_leaf:
                what = f"the data expression {node}, which cannot be evaluated"
            elif hasattr(node, "name") and not node.is_constant():
                kind = "fixed variable" if node.is_variable_type() else "Param"
                what = f"the {kind} '{node.name}', which {_fault_of(node, value)}"
            else:
                what = f"the number {'NaN' if np.isnan(value) else value}"
            raise ModelError(f"'{owner.name}' contains {what}.")


def _fault_of(datum: Node, as_number: float) -> str:
    held = datum(exception=False)
    if held is None:
        return "has no value"
    if isinstance(held, Real):
        return f"is {'NaN' if np.isnan(as_number) else as_number}"
    return f"is {'an array' if isinstance(held, np.ndarray) else f'a {type(held).__name__}'} and not a number"
