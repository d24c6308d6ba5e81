"""Scenarios as blocks of one model, which has each shared variable once."""

import math
import re
import reprlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData

from ...algorithm.termination.history import Iteration
from ...errors import ModelError
from ...frontend.compile.census import Census
from ...frontend.compile.checks import single_objective
from ...frontend.compile.compiled import paused_collector
from ...frontend.expressions.internals import number
from ...interfaces.driver.solver import Solver
from ...interfaces.results.result import Result
from ...modelling.arrays.components import ArrayVar
from ...nlp.optimality.status import Meter
from ...vectors import Vector
from ..studies.case import Row, plain, value_of

# For each shared name: None for one variable, the list of its indices, or an array's shape.
Layout = dict[str, list[Any] | tuple[int, ...] | None]
BLOCK, SHARED = re.compile(r"'scenario(\d+)\."), re.compile(r"'shared\[(\d+)]'")  # components, as messages name them


class Order(NamedTuple):
    """What it takes to build some of the scenarios."""

    build: Callable[..., Any]
    cases: dict[int, dict[str, Any]]  # by their positions among all
    weights: dict[int, float]
    shared: list[str]
    record: tuple[str, ...]
    options: dict[str, Any]

    def of(self, places: Iterable[int]) -> "Order":
        cases = {place: self.cases[place] for place in places}
        return self._replace(cases=cases, weights={place: self.weights[place] for place in cases})


class Outline(NamedTuple):
    """What some scenarios say of the shared variables."""

    case: dict[str, Any]  # the first of them
    layout: Layout
    sense: float | None  # None if none has an objective
    totals: Vector  # of the starting values,
    counts: Vector  # and how many have one
    lower: Vector  # the tightest bounds
    upper: Vector

    def merged(self, other: "Outline") -> "Outline":
        for name in (name for name, own in self.layout.items() if other.layout[name] != own):
            raise ModelError(
                f"{title(other.case)} gives the shared '{name}' another shape or other indices than the first."
            )
        if {self.sense, other.sense} == {1, -1}:
            raise ModelError(f"{title(other.case)} has an objective of another sense than the first.")
        starts = self.totals + other.totals, self.counts + other.counts
        bounds = np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper)
        return Outline(self.case, self.layout, self.sense or other.sense, *starts, *bounds)

    @property
    def start(self) -> Vector:
        """The mean of the scenarios' values; NaN where none has one."""
        return np.where(self.counts > 0, self.totals / np.maximum(self.counts, 1), np.nan)

    @property
    def places(self) -> dict[str, range]:
        """Of each name's members among all shared variables."""
        forms = self.layout.values()
        counts = [1 if form is None else len(form) if isinstance(form, list) else math.prod(form) for form in forms]
        return {name: range(end - count, end) for name, count, end in zip(self.layout, counts, accumulate(counts))}

    def by_name(self, values: Vector) -> dict[str, Any]:
        shared: dict[str, Any] = {}
        values = np.clip(values, self.lower, np.maximum(self.upper, self.lower))
        for name, form in self.layout.items():
            own = values[self.places[name]]
            if isinstance(form, list):
                shared[name] = dict(zip(form, own.tolist()))
            else:
                shared[name] = own.item() if form is None else own.reshape(form)
        return shared


class Outcome(NamedTuple):
    status: str
    message: str
    objective: float
    kkt_error: float
    values: Vector  # of the shared variables
    rows: dict[int, Row]
    history: list[Iteration]


def title(case: dict[str, Any]) -> str:
    return f"The scenario ({', '.join(f'{name}={reprlib.repr(value)}' for name, value in case.items())})"


class Joined:
    """Scenario k is the block `scenario{k}`. Its own copies of the shared variables stand for those in `shared`.

    A copy that cannot, such as a fixed one or the entry of an array, is tied to it by a constraint.
    """

    outline: Outline
    result: Result | None = None  # of the last ordinary solve

    def __init__(self, order: Order) -> None:
        self.order = order
        self.model = pyo.ConcreteModel("scenarios")
        self.blocks: dict[int, Any] = {}
        self._aliases: list[tuple[Any, Any]] = []
        self.model._sp_aliases = self._aliases
        self._copies: list[list[Any]] = []
        self._costs: dict[int, Any] = {}

    def add(self, place: int) -> None:
        case = self.order.cases[place]
        try:
            block = self._built(case)
            layout, copies = _shared_in(block, self.order.shared)
            own = single_objective(Census(block))
        except ModelError as error:
            raise ModelError(f"{title(case)} cannot be used: {error}") from None
        starts, lower, upper = np.array([(v.value, v.lb, v.ub) for v in copies], float).T
        limits = np.fmax(lower, -np.inf), np.fmin(upper, np.inf)
        sense = None if own is None else float(own.sense)
        outline = Outline(case, layout, sense, np.nan_to_num(starts), 1 * np.isfinite(starts), *limits)
        if not self.blocks:
            self.model.shared = pyo.Var(range(len(copies)))
        self.outline = self.outline.merged(outline) if self.blocks else outline
        self._costs[place] = 0.0 if own is None else own.expr
        if own is not None:
            own.deactivate()
        self.model.add_component(f"scenario{place}", block)
        self.blocks[place] = block
        ties = pyo.ConstraintList()
        block.add_component(unique_component_name(block, "agreement"), ties)
        for copy, original in zip(copies, self.model.shared.values()):
            if self._narrowed(original, copy):
                self._aliases.append((copy, original))
            else:
                ties.add(copy == original)
        self._copies.append(copies)

    def complete(self, meter: Meter) -> Outline:
        """Build the scenarios that are still missing."""
        with paused_collector():
            for place in self.order.cases:
                if place not in self.blocks:
                    meter.check()
                    self.add(place)
        cost = sum(self.order.weights[place] * cost for place, cost in self._costs.items())
        self.model.cost = pyo.Objective(expr=cost, sense=int(self.outline.sense or 1))
        for variable, value in zip(self.model.shared.values(), self.outline.start.tolist()):
            variable.set_value(None if math.isnan(value) else value, skip_validation=True)
        return self.outline

    @property
    def options(self) -> dict[str, Any]:
        """`controls` names each scenario's components."""
        given = self.order.options.get("controls")
        names = [given] if isinstance(given, str) else given or ()
        controls = [
            f"{block.name}.{name}" for block in self.blocks.values() for name in names if name not in self.order.shared
        ]
        controls += ["shared"] * any(name in self.order.shared for name in names)
        return self.order.options | {"controls": controls or None}

    @property
    def names(self) -> list[str]:
        """Of the shared variables, in the scenarios' own terms."""
        return [copy.name.partition(".")[2] for copy in self._copies[0]]

    def start_at(self, values: Vector) -> None:
        for variables in (self.model.shared.values(), *self._copies):
            for variable, value in zip(variables, values.tolist()):
                if not variable.fixed:
                    variable.set_value(value, skip_validation=True)

    def solve(self, **options: Any) -> Outcome:
        """The ordinary solve."""
        with self.naming():
            result = self.result = Solver(self.model, **self.options | options)._solve()
        if result.history:
            result.load()
        status, (message, blamed) = result.status, self._explained(result.message)
        rows = self.rows(status, blamed) if result.history else {}
        values = np.array([variable.value for variable in self.model.shared.values()], float)
        return Outcome(status, message, result.objective, result.kkt_error, values, rows, result.history)

    def rows(self, status: str, blamed: Sequence[int] = ()) -> dict[int, Row]:
        for copy, original in self._aliases:
            copy.set_value(original.value, skip_validation=True)
        rows: dict[int, Row] = {}
        for place, block in self.blocks.items():
            cost, values = number(self._costs[place]), {name: value_of(block, name) for name in self.order.record}
            rows[place] = {"status": status, "message": "It has a part in the failure." * (place in blamed)}
            rows[place] |= {"objective": cost if np.isfinite(cost) else None, "values": plain(values)}
        return rows

    @contextmanager
    def naming(self) -> Iterator[None]:
        try:
            yield
        except ModelError as error:
            raise ModelError(self._explained(str(error))[0]) from None

    def _explained(self, message: str) -> tuple[str, list[int]]:
        """With the parameters of each scenario whose components it names."""
        message = SHARED.sub(lambda found: f"'{self.names[int(found[1])]}'", message)
        places = [place for place in dict.fromkeys(map(int, BLOCK.findall(message))) if place in self.blocks]
        return " ".join([message, *(f"{title(self.order.cases[at])} is 'scenario{at}'." for at in places)]), places

    def _narrowed(self, original: Any, copy: Any) -> bool:
        """Whether the copy can stand for the original, which then gets its bounds too."""
        is_ours = isinstance(self.order.options.get("subsolver") or "", str)  # another solver reads the model as it is
        if not (is_ours and isinstance(copy, VarData) and copy.is_continuous() and not copy.fixed):
            return False
        lower, upper = np.array([original.bounds, copy.bounds], float).T
        bounds = np.fmax.reduce(lower), np.fmin.reduce(upper)
        if bounds[0] > bounds[1]:
            return False
        original.bounds = tuple(None if np.isnan(bound) else float(bound) for bound in bounds)
        return True

    def _built(self, case: dict[str, Any]) -> Any:
        try:
            block = self.order.build(**case)
        except Exception as error:
            raise ModelError(f"its builder raised {type(error).__name__}: {error}") from None
        if not isinstance(block, BlockData):
            raise ModelError(f"its builder returned {type(block).__name__}, not a Pyomo model.")
        if block.parent_block() is not None:
            raise ModelError("its builder returned a model that is in use. It must make a new one at each call.")
        for name in (name for name in self.order.record if block.find_component(name) is None):
            raise ModelError(f"it has no component '{name}' to record.")
        return block


def _shared_in(model: Any, names: list[str]) -> tuple[Layout, list[Any]]:
    layout: Layout = {}
    copies = []
    for name in names:
        component = model.find_component(name)
        if isinstance(component, ArrayVar):
            layout[name] = component.shape
            copies += list(component.ravel())
        elif getattr(component, "ctype", None) is pyo.Var:
            layout[name] = list(component) if component.is_indexed() else None
            copies += list(component.values()) if component.is_indexed() else [component]
        else:
            raise ModelError(f"it has no variable '{name}' to share.")
    if not copies:
        raise ModelError("its shared variables have no members.")
    return layout, copies
