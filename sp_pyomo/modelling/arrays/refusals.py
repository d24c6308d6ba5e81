"""What arrays do with a request that they cannot meet: they refuse it, and never drop it."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from ...errors import ModelError
from .graph import Term, outline

EXPAND = "Apply 'sp.expand' first, which writes arrays as scalar components."


class MissingAttribute(ModelError, AttributeError):
    """An AttributeError too, so that `hasattr` works."""


class Closed:
    """Takes no attribute that its class does not declare, since the solver would never read it."""

    def __getattr__(self, name: str) -> Any:
        raise MissingAttribute(f"An array has no '{name}'. For its numbers use .value. For a tool of Pyomo's: {EXPAND}")

    def __setattr__(self, name: str, given: Any) -> None:
        if not (
            name.startswith("_") or name in ("term", "doc") or getattr(getattr(type(self), name, None), "fset", None)
        ):
            raise ModelError(
                f"'{name}' cannot be set on '{self}'. An array variable is continuous, and takes value, bounds, lb, ub "
                "and fixed; entries of an ArrayConstraint take activate() and deactivate()."
            )
        object.__setattr__(self, name, given)


class Copy(np.ndarray):
    """Numbers copied out of a component. Writing into them would not reach it, so they are read-only."""

    @classmethod
    def of(cls, numbers: Any) -> Any:
        if not np.ndim(numbers):
            return np.asarray(numbers).item()
        copy = np.array(numbers).view(cls)
        copy.flags.writeable = False
        return copy

    def __setitem__(self, key: Any, given: Any) -> None:
        if not self.flags.writeable:
            raise ModelError(
                "This is a copy of a component's numbers. To change the model, edit the entries themselves, as in "
                "m.y[0].value = 1, m.y[0].setlb(0) or m.y[0].fix(). For an array of your own, take .copy()."
            )
        super().__setitem__(key, given)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *given: Any, **keywords: Any) -> Any:
        """Results are plain arrays. As with a tuple, `a += 1` makes a new one, which the component's setter takes."""
        outputs = keywords.pop("out", ())
        if outputs and not (outputs[0] is given[0] and isinstance(given[0], Copy) and not given[0].flags.writeable):
            keywords["out"] = tuple(map(_plain, outputs))
        if "where" in keywords:
            keywords["where"] = _plain(keywords["where"])
        return getattr(ufunc, method)(*map(_plain, given), **keywords)

    def __bool__(self) -> bool:
        """Pyomo's tools ask `if variable.fixed`."""
        if self.any() != self.all():
            raise ModelError(f"These entries differ, so use .any() or .all(). For a tool of Pyomo's: {EXPAND}")
        return bool(self.all())

    def __repr__(self) -> str:
        return repr(_plain(self))


def _plain(given: Any) -> Any:
    return given.view(np.ndarray) if isinstance(given, Copy) else given


class Opaque:
    """The first argument of each array node in a Pyomo expression.

    A walker that evaluates, prints, compares, collects or replaces passes it by. Any other asks for more, in vain.
    """

    PRECEDENCE = None

    def __init__(self, roots: Sequence[Term]) -> None:
        self._roots = roots

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Opaque) and outline(self._roots) == outline(other._roots)

    __hash__ = object.__hash__

    def _no(self, *_: Any) -> bool:
        return False

    is_expression_type = is_named_expression_type = is_numeric_type = is_logical_type = _no
    is_variable_type = is_parameter_type = is_constant = is_fixed = _no

    def to_string(self, *_: Any, **__: Any) -> str:
        return "array"

    def __call__(self, *_: Any, **__: Any) -> NoReturn:
        refuse_tool()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "_roots":  # the protocols of copy and pickle
            raise AttributeError(name)
        refuse_tool()


def refuse_tool(*_: Any, **__: Any) -> NoReturn:
    raise ModelError(f"Only 'sp' and 'sp.ipopt' see into arrays; other solvers and Pyomo's tools do not. {EXPAND}")
