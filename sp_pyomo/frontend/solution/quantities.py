"""Expressions of a compiled model's variables that are none of its functions, with their Jacobian in its columns."""

from collections.abc import Iterable, Sequence

import numpy as np
from pyomo.core import Expression, Objective, Var
from pyomo.core.pyomoobject import PyomoObject
from scipy import sparse

from ...errors import ModelError, OptionError
from ...modelling.arrays.expressions import Entries
from ...modelling.arrays.graph import Picked, Stored, Unknowns, entry_name
from ...vectors import Indices, Matrix, Vector, join
from ..compile.array_parts import Members, variable_spans
from ..compile.checks import listing
from ..compile.compiled import CompiledModel
from ..compile.controls import entry_columns
from ..compile.functions import Sources, build_functions
from ..expressions.array_terms import Uses
from ..expressions.internals import numbers
from ..expressions.kinds import Node, take
from ..expressions.leaves import Leaves
from ..expressions.summands import Summands


class VectorFunction:
    """`count` rows, to which the summands and the uses add."""

    def __init__(
        self, compiled: CompiledModel, leaves: Leaves, scalars: Summands, arrays: Sequence[Uses], count: int
    ) -> None:
        functions = build_functions(leaves, Sources(0.0, 1.0, scalars, count, arrays=arrays), False, False)
        self._leaves, self._function = leaves, functions.rows
        used, declared = functions.used, len(leaves.variables)
        variables = take(leaves.variables, used[used < declared])
        spans = variable_spans(leaves, used[used >= declared] - declared, len(variables))
        columns = [entry_columns(compiled, span.component).reshape(-1)[span.at] for span in spans]
        self._columns = join([scalar_columns(compiled, variables), *columns], int)
        members = Members(variables, spans)
        _refuse_missing([members[place].name for place in np.flatnonzero(self._columns < 0)])

    def at(self, x: Vector, units: Vector) -> tuple[Vector, Matrix]:
        """The values and the Jacobian, with the model's data as they are now. `data` then holds those."""
        self.data = self._leaves.data.evaluate()
        self._function.set_data(self.data, None)
        own = (x * units)[self._columns]
        jacobian = self._function.jacobian(own)
        columns = self._columns[jacobian.indices]
        entries = jacobian.data * units[columns], columns, jacobian.indptr
        return self._function.values(own), sparse.csr_array(entries, (jacobian.shape[0], len(x)))


def scalar_columns(compiled: CompiledModel, variables: Sequence[Node]) -> Indices:
    """−1 for a variable that has none."""
    return np.array([compiled.scalar_places.get(id(variable), -1) for variable in variables], int)


def quantities_in(model: Node, entry: Node) -> list[Node]:
    """`entry` is a variable, an expression, an array, an indexed one, a slice or a name, or several of those."""
    found = model.find_component(entry) if isinstance(entry, str) else entry
    if isinstance(found, Entries):
        return [found]
    if isinstance(found, Iterable) and not isinstance(found, PyomoObject):
        return [own for part in found for own in quantities_in(model, part)]
    if getattr(found, "ctype", None) in (Var, Expression, Objective) and found.model() is model.model():
        return list(found.values()) if found.is_indexed() else [found]
    if hasattr(found, "ctype") or not getattr(found, "is_numeric_type", bool)():
        name = getattr(found, "name", entry)
        raise OptionError(f"The parameter {name!r} is not a variable or an Expression of the model.")
    return [found]


def names_of(quantities: Sequence[Node]) -> list[str]:
    return [name for quantity in quantities for name in _names(quantity)]


def _names(quantity: Node) -> list[str]:
    if not isinstance(quantity, Entries):
        return [quantity.name if hasattr(quantity, "ctype") else str(quantity)]
    term = quantity.term
    is_selection = isinstance(term, Picked) and isinstance(term.operands[0], Stored)
    if isinstance(term, Picked) and is_selection:
        base: Node = term.operands[0]
        name, shape, places = base.component.name, base.shape, term.index.reshape(-1)
    else:
        name, shape, places = str(quantity), term.shape, np.arange(term.size)
    if len(shape) == 1:
        return [f"{name}[{place}]" for place in places.tolist()]
    return [entry_name(name, shape, place) for place in places.tolist()]


def evaluated(compiled: CompiledModel, quantities: Sequence[Node], x: Vector) -> tuple[Vector, Matrix]:
    """The values and the Jacobian of what `quantities_in` gives. Plain variables need no compilation."""
    if not all(map(_is_variable, quantities)):
        sizes = [quantity.term.size if isinstance(quantity, Entries) else 1 for quantity in quantities]
        starts = np.cumsum([0, *sizes]).tolist()
        pairs = list(zip(quantities, starts))
        scalars = Summands.merge([Summands.of([own], at) for own, at in pairs if not isinstance(own, Entries)])
        arrays = [Uses.of(own.term, np.arange(own.term.size), at) for own, at in pairs if isinstance(own, Entries)]
        return VectorFunction(compiled, Leaves(compiled.model), scalars, arrays, starts[-1]).at(x, compiled.units)
    columns = join((_columns_of(compiled, quantity) for quantity in quantities), int)
    is_free = columns >= 0
    values = (x * compiled.units)[columns] if len(x) else np.zeros(len(columns))
    if not is_free.all():
        is_fixed = join((np.asarray(quantity.fixed) for quantity in quantities), bool)
        if len(missing := np.flatnonzero(~(is_free | is_fixed))):
            _refuse_missing(list(take(names_of(quantities), missing)))
        own = join(np.asarray(each.value) if isinstance(each, Entries) else numbers([each]) for each in quantities)
        values = np.where(is_free, values, own)
    entries = compiled.units[columns[is_free]], columns[is_free], np.concatenate([[0], np.cumsum(is_free)])
    return values, sparse.csr_array(entries, (len(columns), len(x)))


def _is_variable(quantity: Node) -> bool:
    if isinstance(quantity, Entries):
        return quantity.is_variable_entry or isinstance(quantity.term, Unknowns)
    return quantity.is_variable_type()


def _columns_of(compiled: CompiledModel, variable: Node) -> Indices:
    return entry_columns(compiled, variable) if isinstance(variable, Entries) else scalar_columns(compiled, [variable])


def _refuse_missing(names: list[str]) -> None:
    if names:
        shown = listing((f"'{name}'" for name in names), len(names), most=10)
        raise ModelError(f"The fit did not estimate {shown}: in no constraint and not in the cost.")
