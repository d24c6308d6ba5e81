"""The values, bounds and fixed flags of a component's entries, under the names of Pyomo's variables."""

from typing import Any

import numpy as np

from ...errors import ModelError
from ...vectors import Indices, Vector
from .graph import Picked, Stored, Term, Unknowns
from .nodes import current
from .operations import fitted
from .refusals import Copy


class Editable:
    term: Term

    @property
    def value(self) -> Any:
        """A whole component's own numbers, which later edits and solves leave alone; or else a copy."""
        if isinstance(self.term, Stored):
            self.term.is_shared = True
            return self.term.numbers
        numbers = current(self.term)
        is_selection = isinstance(self.term, Picked) and isinstance(self.term.operands[0], Stored)
        return Copy.of(numbers) if is_selection and numbers.ndim else numbers[()]

    @value.setter
    def value(self, given: Any) -> None:
        self.set_value(given)

    def set_value(self, val: Any, skip_validation: bool = False) -> None:
        """None takes a variable's values away."""
        stored, at = self.selection(Stored, "set")
        if val is None and isinstance(stored, Unknowns):
            val, skip_validation = np.nan, True
        numbers = val if skip_validation else fitted(val, self.term.shape, f"The value of '{self}'")
        stored.numbers = _changed(stored.numbers, at, numbers, stored.is_shared)
        stored.is_shared = False

    def fix(self, value: Any = None, skip_validation: bool = False) -> None:
        self.selection(Unknowns, "fixed")
        if value is not None:
            self.set_value(value, skip_validation)
        self.fixed = True

    def unfix(self) -> None:
        self.fixed = False

    free = unfix

    @property
    def is_variable_entry(self) -> bool:
        return isinstance(self.term, Picked) and isinstance(self.term.operands[0], Unknowns)

    @property
    def fixed(self) -> Any:
        return self._read("is_fixed")

    @fixed.setter
    def fixed(self, given: Any) -> None:
        unknowns, at = self.selection(Unknowns, "fixed or freed")
        flags = fitted(given, self.term.shape, f"The fixed flag of '{self}'") != 0
        unknowns.is_fixed.reshape(-1)[at] = flags.reshape(-1) if isinstance(at, slice) else flags

    def setlb(self, val: Any) -> None:
        self._set_bounds(lower=-np.inf if val is None else val)

    def setub(self, val: Any) -> None:
        self._set_bounds(upper=np.inf if val is None else val)

    lb = lower = property(lambda self: self._read("lower"), setlb)
    ub = upper = property(lambda self: self._read("upper"), setub)

    @property
    def bounds(self) -> tuple[Any, Any]:
        return self.lb, self.ub

    @bounds.setter
    def bounds(self, given: Any) -> None:
        if not (isinstance(given, (tuple, list)) and len(given) == 2):
            raise ModelError(f"The bounds of '{self}' must be a pair (lower, upper), with None for no bound.")
        lower, upper = given
        self._set_bounds(lower=-np.inf if lower is None else lower, upper=np.inf if upper is None else upper)

    def selection(self, kind: type, purpose: str) -> tuple[Any, Indices | slice]:
        """The component's node, and the flat positions of these entries in it."""
        term = self.term
        base, at = (term.operands[0], term.index) if isinstance(term, Picked) else (term, slice(None))
        if not isinstance(base, kind):
            owner = "an ArrayVar" if kind is Unknowns else "an ArrayVar or an ArrayParam"
            raise ModelError(f"Only entries of {owner} can be {purpose}, and '{self}' is something else.")
        assert isinstance(base, Stored)
        check_not_expanded(base)
        return base, at

    def _read(self, name: str) -> Any:
        unknowns, at = self.selection(Unknowns, "bounded or fixed")
        return Copy.of(np.reshape(getattr(unknowns, name).flat[at], self.term.shape))

    def _set_bounds(self, **sides: Any) -> None:
        unknowns, at = self.selection(Unknowns, "bounded")
        checked = {name: fitted(side, self.term.shape, f"The {name} bound of '{self}'") for name, side in sides.items()}
        for name, numbers in checked.items():
            setattr(
                unknowns, name, numbers if isinstance(at, slice) else _changed(getattr(unknowns, name), at, numbers)
            )


def check_not_expanded(stored: Stored) -> None:
    if stored.is_expanded:
        raise ModelError(
            f"The array '{stored.component}' was taken from the model before 'sp.expand' replaced it. "
            "Take the scalar component from the model, or call revert() first."
        )


def _changed(old: Vector, at: Indices | slice, numbers: Any, is_shared: bool = False) -> Vector:
    if isinstance(at, slice):
        return np.array(np.broadcast_to(numbers, old.shape), float, order="C")
    new = old.copy() if is_shared else np.require(old, requirements=["C", "W"])
    new.reshape(-1)[at] = numbers
    return new
