"""An ExternalGreyBoxBlock as rows of the problem: its equations, and each output less its variable."""

import sys
from collections.abc import Callable
from functools import cached_property

import numpy as np
from pyomo.core.expr import EqualityExpression
from scipy import sparse

from ...errors import ModelError
from ...nlp.barrier.barrier import inside
from ...vectors import Indices, Pattern, Vector, join
from ..expressions.external import NOT_OFFERED, OUTSIDE_DOMAIN, UsersBox, as_numbers
from ..expressions.internals import is_kernel
from ..expressions.kinds import Node
from .rows import AddedRow

# How a grey box names the evaluation of its values, Jacobian and Hessian, and the setting of its multipliers.
EQUATIONS = ("equality_constraints", "set_equality_constraint_multipliers")
OUTPUTS = ("outputs", "set_output_constraint_multipliers")


def is_grey_box(component: Node) -> bool:
    return component.ctype.__name__ == "ExternalGreyBoxBlock"  # importing the class takes a second


def grey_blocks(model: Node) -> list[Node]:
    if "pyomo.contrib.pynumero.interfaces.external_grey_box" not in sys.modules or is_kernel(model):
        return []
    ctypes = [ctype for ctype in model.collect_ctypes(active=True) if ctype.__name__ == "ExternalGreyBoxBlock"]
    blocks = model.component_data_objects(ctypes[0], active=True) if ctypes else ()
    return [block for block in blocks if block.get_external_model() is not None]


class GreyPart(UsersBox):
    """The equations or the outputs of a grey box. Its Jacobian keeps the pattern that it has at the start."""

    def __init__(self, block: Node, names: tuple[str, str], rows: list[AddedRow]) -> None:
        self._model = block.get_external_model()
        self._name, self._setter = names
        self.rows = rows
        self.inputs = list(block.inputs.values())
        self._start, jacobian = self._first_jacobian(block)
        self._jacobian = _widened(jacobian)
        self.slope_places = self._jacobian.rows, self._jacobian.columns
        hessian = self._hessian(self._start, np.ones(len(rows)))
        count = len(self.inputs)
        self._hessian_pattern = _widened(sparse.coo_array(np.ones((count, count))) if hessian is None else hessian)
        self.curvature_places = self._hessian_pattern.rows, self._hessian_pattern.columns

    def _first_jacobian(self, block: Node) -> tuple[Vector, Node]:
        """At the inputs' values, or if the box has none there, at the guesses for those that are not fixed."""
        values = np.array([variable.value for variable in self.inputs], float)
        is_fixed = np.array([variable.fixed for variable in self.inputs], bool)
        lower, upper = self.input_limits()
        for guess in (np.nan_to_num(values), np.where(np.isnan(values), 1.0, values), np.ones(len(values))):
            start = np.where(is_fixed, values, inside(np.clip(guess, lower, upper), lower, upper, np.ones(len(values))))
            try:
                self._model.set_input_values(start.copy())
                return start, sparse.coo_array(getattr(self._model, f"evaluate_jacobian_{self._name}")())
            except (*OUTSIDE_DOMAIN, RuntimeError) as error:
                reason = error
        raise ModelError(f"Grey box '{block.name}' has no Jacobian at the start: {reason!r}. Set its inputs' values.")

    @classmethod
    def of(cls, block: Node) -> list["GreyPart"]:
        model = block.get_external_model()
        equations = [AddedRow(f"{block.name}.{name}", _equals_zero(0.0)) for name in model.equality_constraint_names()]
        outputs = [AddedRow(variable.name, _equals_zero(-variable)) for variable in block.outputs.values()]
        return [cls(block, names, rows) for names, rows in ((EQUATIONS, equations), (OUTPUTS, outputs)) if rows]

    def values(self, inputs: Vector) -> Vector:
        return _guarded(self._model, inputs, lambda: getattr(self._model, f"evaluate_{self._name}")(), len(self.rows))

    def slopes(self, inputs: Vector) -> Vector:
        def entries() -> Vector:
            return _scattered(self._jacobian, getattr(self._model, f"evaluate_jacobian_{self._name}")())

        return _guarded(self._model, inputs, entries, self._jacobian.size)

    def own_curvatures(self, inputs: Vector, weights: Vector) -> Vector | None:
        hessian = self._hessian(inputs, weights)
        return None if hessian is None else _scattered(self._hessian_pattern, hessian, may_drop=True)

    def _hessian(self, inputs: Vector, weights: Vector) -> Node:
        try:
            self._model.set_input_values(inputs.copy())
            getattr(self._model, self._setter)(weights)
            return _mirrored(getattr(self._model, f"evaluate_hessian_{self._name}")())
        except (AttributeError, *NOT_OFFERED, *OUTSIDE_DOMAIN):
            return None


class GreyObjective(UsersBox):
    def __init__(self, block: Node) -> None:
        self._model = block.get_external_model()
        self.inputs = list(block.inputs.values())
        self.slope_places = np.zeros(len(self.inputs), int), np.arange(len(self.inputs))

    @cached_property
    def curvature_places(self) -> tuple[Indices, Indices]:  # type: ignore[override]
        return np.divmod(np.arange(len(self.inputs) ** 2), len(self.inputs))

    def values(self, inputs: Vector) -> Vector:
        return _guarded(self._model, inputs, lambda: [self._model.evaluate_objective()], 1)

    def slopes(self, inputs: Vector) -> Vector:
        return _guarded(self._model, inputs, self._model.evaluate_grad_objective, len(inputs))

    def own_curvatures(self, inputs: Vector, weights: Vector) -> Vector | None:
        if not hasattr(self._model, "evaluate_hessian_objective"):
            return None
        try:
            self._model.set_input_values(inputs.copy())
            return weights[0] * _mirrored(self._model.evaluate_hessian_objective()).toarray().ravel()
        except (*NOT_OFFERED, *OUTSIDE_DOMAIN):
            return None


class ChangedPattern(Exception):
    """A Jacobian has an entry that it did not have at the start."""


SMALL = 2500  # entries of a matrix that is taken as dense, since one made from an array drops its zeros


def _widened(matrix: Node) -> Pattern:
    if (size := matrix.shape[0] * matrix.shape[1]) <= SMALL:
        return Pattern(matrix.shape, *np.divmod(np.arange(size), matrix.shape[1]))
    return Pattern(matrix.shape, matrix.row, matrix.col)


def _scattered(pattern: Pattern, matrix: Node, may_drop: bool = False) -> Vector:
    matrix = sparse.coo_array(matrix)
    width = pattern.shape[1]
    is_known = np.isin(matrix.row.astype(np.int64) * width + matrix.col, pattern.rows * width + pattern.columns)
    if matrix.data[~is_known].any() and not may_drop:
        raise ChangedPattern
    return pattern.scatter(matrix.row[is_known], matrix.col[is_known], matrix.data[is_known])


def _mirrored(lower: Node) -> Node:
    lower = sparse.coo_array(lower)
    is_off = lower.row != lower.col
    places = join([lower.row, lower.col[is_off]], int), join([lower.col, lower.row[is_off]], int)
    return sparse.coo_array((join([lower.data, lower.data[is_off]]), places), lower.shape)


def _guarded(model: Node, inputs: Vector, evaluate: Callable[[], Node], size: int) -> Vector:
    try:
        model.set_input_values(inputs.copy())
        result = evaluate()
        return result.flatten() if isinstance(result, np.ndarray) and result.dtype == float else as_numbers(result)
    except (*OUTSIDE_DOMAIN, RuntimeError):
        return np.full(size, np.nan)


def _equals_zero(body: Node) -> Node:
    return EqualityExpression((body, 0.0))
