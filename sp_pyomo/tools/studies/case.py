"""One solve of a study, as a worker runs it."""

import json
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from ...errors import ModelError
from ...frontend.compile.array_parts import array_variables
from ...interfaces.driver.solver import Solver
from ...modelling.arrays.expressions import Entries
from .digest import digest_of

Row = dict[str, Any]
MEASURES = ("objective", "kkt_error", "iterations", "seconds")
FREE_TO_CHANGE = ("tee", "callback")  # options that no row depends on

one_at_a_time = threading.Lock()  # neither Pyomo nor MUMPS is safe on a worker's threads


def plain(value: Any) -> Any:
    """The value as JSON holds it; what JSON cannot hold, by its name."""

    def name(other: Any) -> Any:
        return other.tolist() if hasattr(other, "tolist") else getattr(other, "__qualname__", None) or str(other)

    def keyed(part: Any) -> Any:
        if isinstance(part, Mapping):
            return {k if isinstance(k, (str, int, float, type(None))) else str(k): keyed(v) for k, v in part.items()}
        return list(map(keyed, part)) if isinstance(part, (list, tuple)) else part

    return json.loads(json.dumps(keyed(value), default=lambda other: keyed(name(other))), parse_constant=str)


def failure(status: str, message: str) -> Row:
    return dict.fromkeys(MEASURES) | {"status": status, "message": message, "values": {}}


@dataclass(frozen=True, eq=False)
class Case:
    build: Callable[..., Any]
    parameters: dict[str, Any]
    method: str  # its label
    options: dict[str, Any]
    start: int  # 0 for the model's own values
    seed: int
    spread: float
    record: tuple[str, ...]
    stored: frozenset[str] | None = None  # the digests of the models that a file has rows for; None without a file

    @property
    def identity(self) -> Row:
        return {"parameters": plain(self.parameters), "method": self.method, "start": self.start}

    def solve(self) -> Row:
        """The row, but for the case's identity: a builder may change its parameters, so the parent gives that.

        Of a model that is stored already, only the digest.
        """
        model = self.build(**self.parameters)
        if not isinstance(model, BlockData):
            raise ModelError(f"The builder returned {type(model).__name__}, not a Pyomo model.")
        if self.start:
            _scatter(model, np.random.default_rng([self.seed, self.start]), self.spread)
        digest = None if self.stored is None else self._digest(model)
        if digest in (self.stored or ()):
            return {"digest": digest}
        result = Solver(model, **self.options)._solve()
        measures = (result.objective, result.kkt_error, result.iterations, result.timings["total"])
        result.load()
        values = {name: value_of(model, name) for name in self.record}
        outcome = {"status": result.status, "message": result.message, "values": plain(values), "digest": digest}
        return {k: v if np.isfinite(v) else None for k, v in zip(MEASURES, measures)} | outcome

    def _digest(self, model: Any) -> str | None:
        if not isinstance(self.options.get("subsolver") or "", str):  # a solver object's state cannot be compared
            return None
        options = {name: value for name, value in self.options.items() if name not in FREE_TO_CHANGE}
        recorded = [member for name in self.record for member in _members(_component(model, name))]
        return digest_of(model, recorded, json.dumps(plain(options), sort_keys=True))


def run_case(pickled: bytes) -> Row:
    """Cases travel by cloudpickle, so that a lambda or a notebook's function reaches any executor."""
    try:
        with one_at_a_time:
            return cloudpickle.loads(pickled).solve()
    except (Exception, SystemExit) as error:
        return failure("error", f"{type(error).__name__}: {error}")


def _scatter(model: Any, rng: np.random.Generator, spread: float) -> None:
    """Move each free variable by up to spread · max(1, |value|), uniformly within its bounds."""
    for variable in model.component_data_objects(pyo.Var):
        if not variable.fixed:
            lower, upper = (sign * np.inf if b is None else b for sign, b in zip((-1, 1), variable.bounds))
            value = min(max(variable.value or 0.0, lower), upper)
            reach = spread * max(1.0, abs(value))
            low, high = max(value - reach, lower), min(value + reach, upper)
            variable.set_value(float(low + rng.random() * (high - low)), skip_validation=True)
    for array in array_variables(model):
        lower, upper = array.bounds
        values = np.clip(np.nan_to_num(array.value), lower, upper)
        reaches = spread * np.maximum(1.0, np.abs(values))
        moved = rng.uniform(np.maximum(values - reaches, lower), np.minimum(values + reaches, upper))
        array.set_value(np.where(array.fixed, array.value, moved), skip_validation=True)


def value_of(model: Any, name: str) -> Any:
    component = _component(model, name)
    if isinstance(component, Entries):
        return component.value
    values = [pyo.value(member, exception=False) for member in _members(component)]
    return values if component.is_indexed() else values[0]


def _component(model: Any, name: str) -> Any:
    if (component := model.find_component(name)) is None:
        raise ModelError(f"The model has no component '{name}' to record.")
    return component


def _members(component: Any) -> list[Any]:
    return [component] if isinstance(component, Entries) or not component.is_indexed() else list(component.values())
