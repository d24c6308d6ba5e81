"""Every use of Pyomo's private attributes, but for `arrays/hooks.py`. A test checks each against the public interface.

Most are here for speed: an attribute is read in C, and a property in Python.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import repeat
from operator import attrgetter, is_
from typing import Any

import numpy as np
from pyomo.core import value
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.external import AMPLExternalFunction, PythonCallbackFunction
from pyomo.core.base.initializer import Initializer
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import ScalarVar, VarData
from pyomo.core.expr.numeric_expr import NPV_NegationExpression, SumExpression
from pyomo.core.kernel.block import IBlock
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import OptSolver

from ...vectors import Mask, Vector

is_active = attrgetter("_active")
stored_value = attrgetter("_value")
stored_bounds = attrgetter("_lb"), attrgetter("_ub")  # as they were given, without the domain's
binary_operands = attrgetter("_l_arg"), attrgetter("_r_arg")
# A sum that extends another shares this list with it, and uses more of it. Pyomo 6.11 renamed it.
operand_store = attrgetter("_args" if hasattr(SumExpression, "_args") else "_args_")
operand_count = attrgetter("_nargs")  # of a sum
called_function = attrgetter("_fcn")
HOLDERS = {VarData, ScalarVar, ParamData}
PLAIN = {float, int, np.float64, type(None)}


def is_kernel(model: Any) -> bool:
    return isinstance(model, IBlock)


def is_library_function(function: Any) -> bool:
    return isinstance(function, AMPLExternalFunction)


class LibraryRefusal(ValueError):
    """The text that an AMPL function has put into Errmsg."""


@contextmanager
def heeding_error_messages(function: Any) -> Iterator[None]:
    """Pyomo ignores an AMPL function's Errmsg, and returns the dummy value that comes with it."""
    if function._so is None:
        function.load_library()
    known, name = function._known_functions, function._function
    if name not in known:
        raise RuntimeError(f"its library has no function '{name}'")
    entry = known[name]

    def call(reference: Any) -> float:
        result = entry[0](reference)
        if (message := reference._obj.Errmsg) is not None:
            raise LibraryRefusal(message.decode(errors="replace"))
        return result

    known[name] = (call, *entry[1:])
    try:
        yield
    finally:
        known[name] = entry


def callbacks_of(function: Any) -> tuple[Any, ...] | None:
    """Of a function written in Python: for its value, gradient and Hessian, and for all three. None for each absent."""
    if type(function) is not PythonCallbackFunction:
        return None
    return function._fcn, function._grad, function._hess, function._fgh


def has_binary_operands(node: Any) -> bool:
    """True from Pyomo 6.11 on, where they are far cheaper than `args`."""
    return hasattr(node, "_l_arg")


def stored_members(component: Any) -> Iterable[Any]:
    """Of an indexed or scalar component, in the order of their creation."""
    stored = getattr(component, "_data", None)
    return stored.values() if type(stored) is dict else component.values()


def fixed_flags(variables: Sequence[Any]) -> Mask:
    return np.fromiter(map(attrgetter("_fixed"), variables), bool, len(variables))


def relations_of(rows: Sequence[Any]) -> list[Any]:
    return [row._expr if type(row) is ConstraintData else row.expr for row in rows]


def put_value(variable: Any, number: float | None) -> None:
    """Without validation, and without a change of its being stale."""
    variable._value = number


def load_values(variables: Sequence[Any], values: list[float]) -> None:
    """As `set_value` would for each free variable, without validation."""
    if not variables or not isinstance(variables[0], VarData):
        for variable, number in zip(variables, values):
            if not variable.fixed:
                variable.set_value(number, skip_validation=True)
        return
    fresh = StaleFlagManager.get_flag(0)
    for variable, number in zip(variables, values):
        if not variable._fixed:
            variable._value = number
            variable._stale = fresh


def number(node: Any) -> float:
    """The value of an expression without free variables, or NaN if it has none."""
    if type(node) is NPV_NegationExpression:  # as in x − p, and a tenth of the time of Pyomo's walk
        return -number(node.args[0])
    try:
        result = node._value if type(node) in HOLDERS else None
        if type(result) is not float:
            result = value(node, exception=False)
        return np.nan if result is None else float(result)
    except (ArithmeticError, TypeError, ValueError, OSError, RuntimeError):  # the last two from an external function
        return np.nan


def is_plain(column: Iterable[Any]) -> bool:
    """Whether it holds only numbers and None, which cannot change."""
    return PLAIN.issuperset(map(type, column))


def numbers(column: Sequence[Any], missing: float = np.nan) -> Vector:
    """The values of numbers and data expressions, with `missing` for None."""
    classes = set(map(type, column))
    if classes == {type(None)}:
        return np.full(len(column), missing, float)
    if classes <= PLAIN:
        return np.array([missing if n is None else n for n in column] if type(None) in classes else column, dtype=float)
    return np.array([missing if n is None else n if type(n) is float else number(n) for n in column], dtype=float)


def domain_members(variables: Sequence[Any]) -> list[tuple[Any, Any]]:
    """For each domain, one variable that has it and the positions of all. Kernel variables have none."""
    if not len(variables) or not hasattr(variables[0], "_domain"):
        return []
    domains = [variable._domain for variable in variables]
    if all(map(is_, domains, repeat(domains[0]))):
        return [(variables[0], slice(None))]
    keys = np.fromiter(map(id, domains), np.int64, len(domains))
    distinct, firsts = np.unique(keys, return_index=True)
    order = np.argsort(keys, kind="stable")
    return list(zip((variables[at] for at in firsts), np.split(order, np.searchsorted(keys[order], distinct[1:]))))


def stored_limits(variables: Sequence[Any]) -> tuple[list[Any], ...]:
    """The lower bounds and the upper ones as they were given, and the domains."""
    return [v._lb for v in variables], [v._ub for v in variables], [v._domain for v in variables]


def bounds_of(variables: Sequence[Any], domains: list[tuple[Any, Any]] | None = None) -> tuple[Vector, Vector]:
    """With those of the domains, and infinite where there is none. `domains` are their `domain_members`, if known."""
    lower, upper = (numbers(list(map(side, variables)), none) for side, none in zip(stored_bounds, (-np.inf, np.inf)))
    for variable, where in domains or domain_members(variables):
        low, high = variable.domain.bounds()
        if low is not None:
            lower[where] = np.maximum(lower[where], number(low))
        if high is not None:
            upper[where] = np.minimum(upper[where], number(high))
    return lower, upper


def apply_operation(node: Any, operands: list[Any]) -> Any:
    return node._apply_operation(operands)


def is_complementarity(constraint: Any) -> bool:
    """Whether 'mpec.nl' or 'mpec.standard_form' has marked it as one side of a complementarity condition."""
    return hasattr(constraint, "_complementarity") or hasattr(constraint, "_complementarity_type")


def index_place(state: Any, domain: Any) -> int:
    """The position of a ContinuousSet in the index of a variable that has a DerivativeVar."""
    return int(state._contset[domain])


def set_finite_elements(domain: Any, ends: list[float]) -> None:
    domain._fe = ends


def note_reclassified(model: Any, derivative: Any) -> None:
    """Pyomo's simulator looks for discretized derivatives in this list."""
    vars(model).setdefault("_pyomo_dae_reclassified_derivativevars", []).append(derivative)


def rule_of(component: Any) -> Callable[[Any, Any], Any] | None:
    """The function of a block and an index that made an objective or an integral, if there is one."""
    rule = component._rule
    return rule if hasattr(rule, "_fcn") else None


def integrand_of(integral: Any) -> Callable[..., Any]:
    """Pyomo keeps it only inside its trapezoid rule. A rule of `sp.gauss` names it."""
    rule = integral._rule._fcn
    return rule.integrand if hasattr(rule, "integrand") else rule.__globals__["rule"]


def set_rule(component: Any, rule: Callable[..., Any]) -> None:
    component._rule = Initializer(rule)


def attach_symbols(results: Any, symbols: Any) -> None:
    """The map by which `model.solutions.load_from` reads classic results; None once they are loaded."""
    results._smap_id = None if symbols is None else id(symbols)
    if symbols is not None:
        results._smap = symbols


def options_in(text: str) -> dict[str, Any]:
    """Those of a string such as "tol=1e-6 max_iter=9", as Pyomo's classic solvers read it."""
    return dict(OptSolver._options_string_to_dict(text))


def registered(factory: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """A factory's classes and descriptions by name. Its public way to register changes the class's own name."""
    return factory._cls, factory._doc


@contextmanager
def utf8_data_files() -> Iterator[None]:
    """Pyomo opens a data file, and those that it includes or loads, in the locale's encoding."""
    from pyomo.dataportal import parse_datacmds
    from pyomo.dataportal.plugins import csv_table, json_dict, text

    readers = [vars(module) for module in (parse_datacmds, csv_table, json_dict, text)]
    for reader in readers:
        reader["open"] = partial(open, encoding="utf-8-sig")
    try:
        yield
    finally:
        for reader in readers:
            del reader["open"]
