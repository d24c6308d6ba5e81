"""The linearly constrained problem of one step, scaled for its solver."""

from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import Protocol

import numpy as np

from .arrays import Matrix, Vector, excess, with_data
from .costs import Cost
from .function import sides
from .optimality import kkt_error
from .point import Point
from .problem import Bounds
from .scaling import Scaling
from .status import Meter

EXACT = 1e-9  # the forcing term of a plain iteration


@dataclass(frozen=True)
class Safeguard:
    """What a damping rule adds to a subproblem, and how exactly it wants it solved."""

    forcing: float  # the KKT error must fall by this factor,
    tolerance: float  # or below this
    proximal: Vector | None = None  # adds ½ Σ proximal · (x − xₙ)²
    elastic: Vector | None = None  # the price of violating each row, in scaled units; infinite for a hard row
    shift: Vector | None = None  # added to the linearized rows: a second-order correction

    @property
    def is_checked(self) -> bool:
        """Whether a line search follows, so that a rough solution is of use."""
        return self.forcing > EXACT


@dataclass(frozen=True)
class Step:
    """A subproblem's solution (x̄, λ̄), in the problem's units."""

    x: Vector
    multipliers: Vector
    subproblem: "Subproblem"

    @cached_property
    def violation(self) -> Vector:
        """Of the linearized rows."""
        sub = self.subproblem
        return excess(sub.rows(self.x), sub.bounds.row_lower, sub.bounds.row_upper) / sub.scaling.rows

    @cached_property
    def decrease(self) -> float:
        """Of the subproblem's cost."""
        sub = self.subproblem
        return (sub.total(sub.centre) - sub.total(self.x)) / sub.scaling.cost


class Fault(Enum):
    INFEASIBLE = "has no feasible point"
    UNBOUNDED = "is unbounded or not convex"
    UNSOLVED = "was not solved"
    UNSUITED = "does not suit the subsolver"


class SubproblemError(Exception):
    def __init__(self, fault: Fault, detail: str = "", x: Vector | None = None) -> None:
        super().__init__(f"The subproblem {fault.value}" + (f": {detail}." if detail else "."))
        self.fault, self.detail, self.x = fault, detail, x


@dataclass
class Subproblem:
    """Minimise value(x) + Σ l1·|x| subject to bounds on x and on rows(x) = offset + matrix (x − centre).

    With ω the positive weights of |x| in the Lagrangian and s the slopes that linearize it, the cost
    gains ω(|x| − s x). That keeps an L¹ cost exact, and lets a kink inside a row hold its variable.
    """

    point: Point
    cost: Cost
    scaling: Scaling
    safeguard: Safeguard
    jacobian: Matrix = None  # in place of the exact one
    row_values: Vector | None = None  # in place of the rows' values at the iterate
    must_minimise: bool = True  # else any stationary point will do, as in plain Newton steps
    matrix: Matrix = field(init=False)
    was_convexified: bool = field(init=False, default=False)  # by its solver, which shortens the step

    def __post_init__(self) -> None:
        point, factors, problem = self.point, self.scaling.rows, self.point.problem
        bounds = problem.independent_bounds if self.safeguard.elastic is None else problem.bounds
        self.centre, self.row_pattern = point.x, point.problem.rows.pattern
        self.bounds = Bounds(bounds.lower, bounds.upper, bounds.row_lower * factors, bounds.row_upper * factors)
        jacobian = point.jacobian if self.jacobian is None else self.jacobian
        self.matrix = with_data(jacobian, jacobian.data * factors[self.row_pattern.rows])
        self.transpose = self.row_pattern.transpose(self.matrix.data)
        rows = point.rows if self.row_values is None else self.row_values
        self.offset = factors * (rows if self.safeguard.shift is None else rows + self.safeguard.shift)
        self.multipliers = point.multipliers * self.scaling.cost / factors
        self.l1 = None if point.kinks is None else self.scaling.cost * np.maximum(point.kinks, 0.0)
        self.prices = np.full(len(factors), np.inf) if self.safeguard.elastic is None else self.safeguard.elastic
        self.sizes = point.sizes.scaled(self.scaling.cost, factors)

    @property
    def target(self) -> float:
        """The KKT error at which the subproblem counts as solved."""
        return max(self.safeguard.forcing * min(self.point.error, 1.0), self.safeguard.tolerance)

    def rows(self, x: Vector) -> Vector:
        return self.offset + self.matrix @ (x - self.centre)

    def value(self, x: Vector) -> float:
        value = self.cost.value(x)
        if self.safeguard.proximal is not None:
            value += 0.5 * float(self.safeguard.proximal @ (x - self.centre) ** 2)
        return self.scaling.cost * value - (0.0 if self.l1 is None else float(self.l1 @ (sides(self.centre) * x)))

    def total(self, x: Vector) -> float:
        return self.value(x) + (0.0 if self.l1 is None else float(self.l1 @ np.abs(x)))

    def gradient(self, x: Vector) -> Vector:
        gradient = self.cost.gradient(x)
        if self.safeguard.proximal is not None:
            gradient = gradient + self.safeguard.proximal * (x - self.centre)
        return self.scaling.cost * gradient - (0.0 if self.l1 is None else self.l1 * sides(self.centre))

    def hessian(self, x: Vector) -> Matrix:
        data = self.scaling.cost * self.cost.hessian(x).data
        if self.safeguard.is_checked and not np.isfinite(data).all():  # as that of x^1.5 at 0
            data = np.nan_to_num(data, nan=0.0, posinf=1e6, neginf=0.0)
        if self.safeguard.proximal is not None:
            data[self.cost.pattern.diagonal] += self.scaling.cost * self.safeguard.proximal
        return self.cost.pattern.matrix(data)

    def error(self, x: Vector, multipliers: Vector) -> float:
        """The KKT error of the subproblem without elastic rows."""
        slope = self.gradient(x) + self.transpose @ multipliers
        if self.l1 is not None:
            slope += self.l1 * sides(x)
        return kkt_error(self.bounds, self.sizes, x, self.rows(x), multipliers, slope, self.l1)

    def step(self, x: Vector, multipliers: Vector) -> Step:
        return Step(self.bounds.clip(x), multipliers * self.scaling.rows / self.scaling.cost, self)


class Subsolver(Protocol):
    name: str

    def solve(self, subproblem: Subproblem, meter: Meter) -> Step:
        """Return the solution or raise SubproblemError."""
