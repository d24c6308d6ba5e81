"""What travels between the coordinator and a worker. A row belongs to a scenario, and a column to a shared variable."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..vectors import Vector

# For each shared name: None for one variable, the list of its indices, or an array's shape.
Layout = dict[str, list[Any] | tuple[int, ...] | None]


class Order(NamedTuple):
    """The scenarios of one worker. It travels once, and again only after a worker has lost them."""

    build: Callable[..., Any]
    cases: list[dict[str, Any]]
    weights: list[float]
    shared: list[str]
    record: tuple[str, ...]
    options: dict[str, Any]


class Opening(NamedTuple):
    layout: Layout
    sense: float
    starts: Vector  # NaN where a variable has no value
    lower: Vector  # the tightest bounds of all the scenarios
    upper: Vector
    costs: Vector  # weighted, at the start


class Request(NamedTuple):
    """Each scenario minimises its cost + λᵀe + ½ Σ ρ e², where e is its own copy of the shared variables less z."""

    centre: Vector  # z
    prices: Vector  # λ
    penalties: Vector  # ρ
    unit: float  # a typical cost
    seconds: float | None


class Failure(NamedTuple):
    place: int  # of the scenario
    status: str
    message: str


class Reply(NamedTuple):
    """Of those minima, as functions of z. What has no row for each scenario is a sum over them."""

    slopes: Vector
    gaps: Vector  # e
    curvature: Vector  # the Schur complement of the KKT matrices on z
    drift: Vector  # Σ curvature · e, by which an update of the prices changes the slope
    terms: Vector  # against which the slope in each variable is judged
    value: float
    cost: float  # without the prices and penalties,
    magnitude: float  # and the same without signs
    iterations: int
    fallbacks: int
