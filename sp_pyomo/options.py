"""The solver's options and their validation."""

import difflib
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

from .errors import OptionError

BINDINGS = ("auto", "cyipopt", "casadi")
OWNERS = {"jacobian": "sp1", "hessian": "sqp", "augmentation": "al-sqp", "norm": "al-sqp"}


@dataclass(frozen=True)
class Options:
    """docs/options.md describes each."""

    method: str = "auto"
    subsolver: Any = "auto"
    damping: Any = "auto"
    tol: float = 1e-8
    max_iter: int = 3000
    time_limit: float | None = None
    tee: Any = False
    callback: Callable[[Any], object] | None = None
    controls: Any = None
    warmstart: bool = False
    ipopt_options: Mapping[str, Any] = field(default_factory=dict)
    ipopt_binding: str = "auto"
    jacobian: str = "exact"
    hessian: str = "exact"
    augmentation: float | None = None
    norm: str = "second"
    constr_viol_tol: float = 1e-4
    fallback: bool = True

    @classmethod
    def names(cls) -> list[str]:
        return [option.name for option in fields(cls)]

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        """None stands for an option's default."""
        for name in given:
            choose("option", name, cls.__dataclass_fields__)
        return cls(**{name: value for name, value in given.items() if value is not None})

    def __post_init__(self) -> None:
        is_auto = isinstance(self.damping, str) and self.damping == "auto"
        self._require("damping", is_auto or (is_number(self.damping) and 0 < self.damping <= 1), "'auto' or in (0, 1]")
        self._require("tol", is_number(self.tol) and 0 < self.tol < math.inf, "a positive number")
        allowed = self.constr_viol_tol
        self._require("constr_viol_tol", is_number(allowed) and allowed > 0, "a positive number")
        self._require("fallback", self.fallback in (True, False), "True or False")
        is_count = is_number(self.max_iter) and self.max_iter % 1 == 0
        self._require("max_iter", is_count and self.max_iter >= 0, "a whole number, 0 or more")
        limit = self.time_limit
        self._require("time_limit", limit is None or (is_number(limit) and limit >= 0), "a number of seconds")
        self._require("tee", self.tee in (True, False) or hasattr(self.tee, "write"), "True, False or a text stream")
        self._require("callback", self.callback is None or callable(self.callback), "a function")
        self._require("warmstart", self.warmstart in (True, False), "True or False")
        self._require("ipopt_options", isinstance(self.ipopt_options, Mapping), "a dict")
        choose("ipopt_binding", self.ipopt_binding, BINDINGS)
        choose("jacobian", self.jacobian, ("exact", "broyden"))
        choose("hessian", self.hessian, ("exact", "bfgs"))
        choose("norm", self.norm, ("first", "second"))
        c = self.augmentation
        self._require("augmentation", c is None or (is_number(c) and 0 <= c < math.inf), "a number, 0 or more")
        for name, method in OWNERS.items():
            if getattr(self, name) != getattr(Options, name) and self.method != method:
                raise OptionError(f"Option '{name}' belongs to method '{method}', not to '{self.method}'.")

    @property
    def is_plain(self) -> bool:
        """Whether this is the papers' iteration, with a fixed damping and no safeguards."""
        return not isinstance(self.damping, str)

    def _require(self, name: str, holds: object, what: str) -> None:
        if not holds:
            raise OptionError(f"Option '{name}' must be {what}, not {getattr(self, name)!r}.")


def is_number(value: object) -> bool:
    return type(value) in (float, int) or (isinstance(value, Real) and not isinstance(value, bool))  # Real is slow


def choose(what: str, name: object, choices: Collection[str]) -> None:
    """Raise unless the name is one of the choices, suggesting the nearest."""
    if not isinstance(name, str) or name not in choices:
        close = difflib.get_close_matches(str(name).lower(), list(choices), n=1)
        hint = f" Did you mean '{close[0]}'?" if close else ""
        raise OptionError(f"Unknown {what} {name!r}.{hint} The choices are: {', '.join(choices) or 'none'}.")


def parse_value(text: str) -> Any:
    """A number where the text is one, else the text: for options typed on a command line."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return text
