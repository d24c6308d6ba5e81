"""The changes to Pyomo that arrays need. They are made with the first array, so other programs never meet them."""

from collections.abc import Callable
from functools import cache, partial, wraps
from itertools import repeat
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Objective, Transformation, TransformationFactory
from pyomo.core.base.block import BlockData
from pyomo.core.expr import relational_expr
from pyomo.core.expr.calculus import diff_with_pyomo
from pyomo.core.expr.ndarray import NumericNDArray
from pyomo.core.pyomoobject import PyomoObject
from pyomo.gdp import Disjunct
from pyomo.repn import standard_repn
from pyomo.util import check_units

from ...errors import ModelError
from .expressions import Array, ArrayScalar, Comparison, applied
from .graph import FUNCTIONS
from .nodes import ArrayNode, Violation
from .refusals import EXPAND, refuse_tool

# Pyomo's transformations that rewrite only components of their own: derivatives, arcs, complementarity, logic and
# integers. Every other one takes the Vars and Constraints that it finds for the whole model, and is refused.
LOCAL_TRANSFORMATIONS = (
    *("dae.collocation", "dae.finite_difference", "network.expand_arcs", "core.expand_connectors"),
    *("mpec.simple_nonlinear", "mpec.simple_disjunction", "mpec.standard_form", "mpec.nl"),
    *("core.relax_integer_vars", "core.fix_integer_vars", "core.logical_to_linear", "contrib.logical_to_disjunctive"),
    "gdp.fix_disjuncts",
)
BLOCKS = (Block, Disjunct)


@cache
def install(*ctypes: type) -> None:
    tables = relational_expr._eq_dispatcher, relational_expr._le_dispatcher, relational_expr._lt_dispatcher
    for table, ufunc in zip(tables, ("equal", "less_equal", "less")):
        table.default_factory = repeat(partial(_compare, ufunc, table.default_factory())).__next__
    NumericNDArray.__array_ufunc__ = _with_arrays(NumericNDArray.__array_ufunc__)
    for table in (standard_repn._repn_collectors, diff_with_pyomo._diff_map):  # which would raise errors of their own
        table.update(dict.fromkeys((ArrayScalar, Violation), refuse_tool))
    check_units._component_data_handlers.update(dict.fromkeys(ctypes, refuse_tool))
    classes = [Transformation, *map(TransformationFactory.get_class, TransformationFactory)]
    for owner in {base for each in classes for base in each.__mro__}:
        for name in vars(owner).keys() & {"apply_to", "create_using"}:
            setattr(owner, name, _guarded(vars(owner)[name]))


def _compare(ufunc: str, otherwise: Callable[[Any, Any], Any], a: Any, b: Any) -> Any:
    """Pyomo raises where Python expects NotImplemented, so x <= y would never reach the array y."""
    if isinstance(a, Comparison) and ufunc == "less_equal":  # from pyo.inequality
        return a.up_to(b)
    return applied(ufunc, a, b) if isinstance(a, Array) or isinstance(b, Array) else otherwise(a, b)


def _with_arrays(own: Callable[..., Any]) -> Callable[..., Any]:
    """Pyomo makes an array of objects, which NumPy's functions do not take, and which would swallow one of ours."""

    def apply_ufunc(array: Any, ufunc: np.ufunc, method: str, *given: Any, **keywords: Any) -> Any:
        if any(isinstance(each, Array) for each in given):
            return NotImplemented
        is_plain_call = method == "__call__" and not keywords
        has_axes = any(isinstance(each, np.ndarray) and each.ndim for each in given)
        if is_plain_call and (ufunc.__name__ in FUNCTIONS or (has_axes and any(map(holds_array, given)))):
            return applied(ufunc.__name__, *given)
        return own(array, ufunc, method, *given, **keywords)

    return apply_ufunc


def holds_array(expression: Any, kind: type = ArrayNode) -> bool:
    nodes, seen = [expression], set()
    for node in nodes:  # grows while it is read
        if isinstance(node, kind):
            return True
        if id(node) not in seen and isinstance(node, PyomoObject) and node.is_expression_type():
            seen.add(id(node))
            nodes.extend(node.args[1:] if isinstance(node, ArrayNode) else node.args)
    return False


def _guarded(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def transform(self: Any, model: Any, *given: Any, **keywords: Any) -> Any:
        if type(self).__module__.startswith("pyomo.") and isinstance(model, BlockData):
            _check_transformation(self, model)
        return method(self, model, *given, **keywords)

    return transform


def _check_transformation(transformation: Any, model: Any) -> None:
    """Before it has changed anything."""
    names = [name for name in TransformationFactory if TransformationFactory.get_class(name) is type(transformation)]
    if "gdp.bigm" in names:  # it rewrites the disjuncts alone
        blocks = list(model.component_data_objects(Disjunct, descend_into=BLOCKS))
    else:
        blocks = [] if set(names) & set(LOCAL_TRANSFORMATIONS) else [model]
    for component in (each for block in blocks for each in block.component_objects(descend_into=BLOCKS)):
        members = component.values() if component.ctype in (Constraint, Objective) else ()
        if isinstance(component, Array) or any(holds_array(member.expr) for member in members):
            name = names[0] if names else type(transformation).__name__
            raise ModelError(f"The transformation '{name}' cannot see into the arrays of '{component.name}'. {EXPAND}")
