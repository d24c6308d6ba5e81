"""Refuse a model that cannot be solved, and name the component at fault."""

import logging
from collections.abc import Iterable, Sequence
from itertools import islice
from numbers import Real

import numpy as np
from pyomo.core import Block, Constraint, Objective, Suffix, value
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr.compare import compare_expressions
from pyomo.core.expr.numeric_expr import ExternalFunctionExpression
from pyomo.dae import ContinuousSet, Integral

from ...errors import ModelError
from ...modelling.arrays.expressions import ArrayScalar
from ...modelling.arrays.nodes import Violation
from ...modelling.arrays.refusals import EXPAND
from ...vectors import Vector
from ..expressions.internals import is_complementarity, number, rule_of
from ..expressions.kinds import Node, nodes_below
from .array_parts import Entry, check_array_data, terms_of
from .census import Census
from .grey_box import is_grey_box
from .rows import AddedRow

logger = logging.getLogger("sp_pyomo")

TRANSFORMATIONS = {
    "Disjunct": "gdp.bigm",
    "Disjunction": "gdp.bigm",
    "Complementarity": "mpec.simple_nonlinear",
    "Arc": "network.expand_arcs",
}


def listing(names: Iterable[str], total: int, most: int = 5) -> str:
    shown = [name for name, _ in zip(names, range(most))]
    return ", ".join(shown) + (f" and {total - most} more" if total > most else "")


def check_components(census: Census) -> None:
    for component in census.components:
        if not census.is_kernel:
            _check_component(component)
        elif component.ctype.__name__ == "ISOS":
            fault = f"The special ordered set '{component.name}' is not part of a continuous program."
            raise ModelError(f"{fault} {_piecewise_hint([component])}".strip())


def warn_of_stale_integrals(census: Census) -> None:
    """Pyomo's schemes do not rebuild an Integral on a sub-block, which then keeps its few first points."""
    for integral in () if census.is_kernel else census.of(Integral):
        rule = rule_of(integral)
        for index, member in islice(integral.items(), 1 if rule else 0):
            if rule is not None and not compare_expressions(rule(integral.parent_block(), index), member.expr):
                logger.warning(
                    "Integral '%s' does not cover the points of its discretized set. Declare it after the "
                    "transformation, or use 'sp.gauss'.",
                    integral.name,
                )


def family_size(row: Node) -> int:
    """The number of rows in the indexed constraint that holds this one."""
    return len(row.parent_component()) if hasattr(row, "parent_component") else 1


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
    elif ctype is Constraint and is_complementarity(component) and len(component):
        raise ModelError(
            f"'{component.parent_block().name}' is a complementarity condition in a form that only complementarity "
            "solvers read. Apply 'mpec.simple_nonlinear' in place of 'mpec.nl' or 'mpec.standard_form'."
        )
    elif ctype is Suffix and component.local_name == "sosno" and component.export_enabled() and len(component):
        raise ModelError(f"Suffix '{component.name}' declares special ordered sets, which cannot be solved for.")
    elif isinstance(component, ActiveComponent) and ctype not in (Block, Constraint, Objective, Suffix):
        if is_grey_box(component) or not any(data.active for data in component.values()):
            return
        hint = TRANSFORMATIONS.get(ctype.__name__)
        advice = f"Apply a transformation such as '{hint}' first." if hint else "Deactivate or reformulate it."
        raise ModelError(
            f"{ctype.__name__} '{component.name}' is not part of a continuous nonlinear program. "
            + (_piecewise_hint([component]) or advice)
        )


def single_objective(census: Census) -> Node:
    objectives = census.objectives()
    if len(objectives) > 1:
        names = listing((f"'{objective.name}'" for objective in objectives), len(objectives))
        raise ModelError(f"The model has {len(objectives)} active objectives: {names}. Deactivate all but one.")
    return objectives[0] if objectives else None


def discrete_error(variables: Sequence[Node]) -> ModelError:
    names = listing(
        (f"'{variable.name}' ({getattr(variable, 'domain', 'integer')})" for variable in variables), len(variables)
    )
    return ModelError(
        f"Integer or discrete variables cannot be solved for: {names}. "
        + (_piecewise_hint(variables) or "Fix them, or apply the transformation 'core.relax_integer_vars'.")
    )


def _piecewise_hint(components: Sequence[Node]) -> str:
    for owner in components:
        while (owner := owner.parent_block() if hasattr(owner, "parent_block") else owner.parent) is not None:
            if "piecewise" in type(owner).__name__.lower():
                return (
                    f"The Piecewise '{owner.name}' brings that in. Write its curve in a smooth form instead: a fitted "
                    "formula, a spline in an ExternalFunction, or a + b*x + sum(c[i] * sqrt((x - x[i])**2 + eps**2))."
                )
    return ""


def check_interval(kind: str, components: Sequence[Node], lower: Vector, upper: Vector) -> None:
    for index in np.flatnonzero(~(lower <= upper) | (lower == np.inf) | (upper == -np.inf))[:1]:
        low, high = lower[index], upper[index]
        fault = "a bound that is NaN or has no value" if np.isnan([low, high]).any() else "crossed bounds"
        if low == high:
            fault = "an infinite bound on the wrong side"
        raise ModelError(f"{kind} '{components[index].name}' has {fault}: lower {low:g}, upper {high:g}.")


def unusable_error(node: Node, reason: str, owners: Iterable[Node]) -> ModelError:
    owner = _owner_of(node, owners)
    return ModelError(f"'{owner.name}' calls the external function '{node.getname()}', which cannot be used: {reason}")


def _owner_of(node: Node, owners: Iterable[Node]) -> Node:
    holding = (owner for owner in owners if any(below is node for below in nodes_below(owner.expr)))
    return next(holding, AddedRow("an array expression", node))


def unsupported_error(node: Node, owners: Iterable[Node]) -> ModelError:
    owner = _owner_of(node, owners)
    if node is None:
        return ModelError(f"'{owner.name}' is empty or uses a named Expression that has no value.")
    if isinstance(node, Violation):
        return ModelError(
            f"'{owner.name}' is made from an ArrayConstraint's body, which is only its violation. {EXPAND}"
        )
    return ModelError(f"'{owner.name}' contains {type(node).__name__} '{node}', which is not supported.")


def density_error(owner: Node, size: float, limit: float) -> ModelError:
    return ModelError(
        f"'{owner.name}' has a term in too many variables: its second derivatives would take {size:.0e} operations, "
        f"and the limit is {limit:.0e}. Give its intermediate results variables and equations of their own."
    )


def check_data(owner: Node) -> None:
    """Raise if this objective or row holds data without a finite value."""
    if isinstance(owner, Entry):
        return check_array_data(owner.name, terms_of(owner.component.relation))
    check_array_data(owner.name, (node.term for node in nodes_below(owner.expr) if isinstance(node, ArrayScalar)))
    calls = [node for node in nodes_below(owner.expr) if isinstance(node, ExternalFunctionExpression)]
    texts = {id(argument) for call in calls for argument in call.args if isinstance(value(argument, False), str)}
    for node in (
        node for node in nodes_below(owner.expr) if id(node) not in texts and not isinstance(node, ArrayScalar)
    ):
        is_leaf = not hasattr(node, "is_expression_type") or not node.is_expression_type()
        if is_leaf and getattr(node, "is_variable_type", bool)() and not node.fixed:
            continue
        if (is_leaf or not node.is_potentially_variable()) and not np.isfinite(held := number(node)):
            if not is_leaf:
                what = f"the data expression {node}, which cannot be evaluated"
            elif hasattr(node, "name") and not node.is_constant():
                kind = "fixed variable" if node.is_variable_type() else "Param"
                what = f"the {kind} '{node.name}', which {_fault_of(node, held)}"
            else:
                what = f"the number {'NaN' if np.isnan(held) else held}"
            raise ModelError(f"'{owner.name}' contains {what}.")


def _fault_of(datum: Node, as_number: float) -> str:
    held = datum(exception=False)
    if held is None:
        return "has no value"
    if isinstance(held, Real):
        return f"is {'NaN' if np.isnan(as_number) else as_number}"
    return f"is {'an array' if isinstance(held, np.ndarray) else f'a {type(held).__name__}'} and not a number"
