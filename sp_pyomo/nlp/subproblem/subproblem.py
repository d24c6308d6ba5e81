"""The linearly constrained problem of one step, scaled for its solver."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import NamedTuple, Protocol

import numpy as np

from ...lazy import lazy
from ...vectors import Mask, Matrix, Vector, between, is_finite, least, with_data
from ..barrier.barrier import BarrierModel
from ..functions.function import sides
from ..optimality.conditions import Conditions
from ..optimality.point import Point
from ..optimality.sizes import Sizes
from ..optimality.status import Meter
from .costs import Cost
from .scaling import Scaling

EXACT = 1e-9  # the forcing term of a plain iteration
SHARPEST = 1e6  # stands in for an infinite scaled curvature, as that of x^1.5 at 0
FINEST = 1e-5  # of the scaled problem, below which a solver's own rounding decides


@dataclass
class Safeguard:
    """What a damping rule adds to a subproblem, and how exactly it wants it solved."""

    forcing: float  # the KKT error must fall by this factor,
    tolerance: float  # or below this
    proximal: Vector | None = None  # adds ½ Σ proximal · (x − xₙ)²
    shift: Vector | None = None  # added to the linearized constraints: a second-order correction
    barrier: BarrierModel | None = None  # takes the place of all inequalities, and asks for one Newton step
    passes: int | None = None  # the most active sets that are worth trying, where the barrier can take over
    is_dense: bool = False  # asks for dense matrices, in which curvatures are made positive one by one

    @property
    def is_checked(self) -> bool:
        """Whether a line search follows, so that a rough solution is of use."""
        return self.forcing > EXACT


class Face(NamedTuple):
    """The limits that hold a subproblem's solution, and its KKT matrix on them. All is scaled."""

    is_open: Mask  # the free variables, and then the active constraints
    limits: Vector  # of the active constraints, and 0 for the others
    solve: Callable[[Vector], Vector]  # with factors that are at hand


@dataclass
class Step:
    """A subproblem's solution (x̄, λ̄), in the problem's units."""

    x: Vector
    multipliers: Vector
    subproblem: "Subproblem"
    change: Vector  # x̄ − xₙ, without the rounding of that difference
    face: Face | None = None

    @lazy
    def decrease(self) -> float:
        """Of the subproblem's cost."""
        sub = self.subproblem
        return (sub.total(sub.centre) - sub.total(self.x / sub.scaling.units)) / sub.scaling.cost

    def correction(self, reached: Point) -> Safeguard:
        """For the second-order correction: the same subproblem, with what its constraints missed at this point."""
        point = self.subproblem.point
        departure = reached.constraints - point.constraints - point.jacobian @ (reached.x - point.x)
        return replace(self.subproblem.safeguard, shift=departure)


class Fault(Enum):
    INFEASIBLE = "has no feasible point"
    UNBOUNDED = "is unbounded or not convex"
    UNSOLVED = "was not solved"
    UNSUITED = "does not suit the subsolver"


class SubproblemError(Exception):
    """`x` is a point that shows the subproblem to be unbounded, in the problem's units."""

    def __init__(self, fault: Fault, detail: str = "", x: Vector | None = None) -> None:
        super().__init__(f"The subproblem {fault.value}" + (f": {detail}." if detail else "."))
        self.fault = fault
        self.detail = detail
        self.x = x


@dataclass
class Subproblem:
    """Minimise value(x) + Σ l1·|x| subject to bounds on x and on constraints(x) = offset + matrix (x − centre).

    All of it is scaled, x included. With ω the positive weights of |x| in the Lagrangian and s the slopes that
    linearize it, the cost gains ω(|x| − s x). That keeps an L¹ cost exact, and lets a constraint's kink hold its x.
    """

    point: Point
    cost: Cost
    scaling: Scaling
    safeguard: Safeguard
    jacobian: Matrix = None  # in place of the exact one
    constraint_values: Vector | None = None  # in place of the constraints' values at the iterate
    must_minimise: bool = True  # else any stationary point will do, as in plain Newton steps
    matrix: Matrix = field(init=False)

    def __post_init__(self) -> None:
        point = self.point
        scaling = self.scaling
        safeguard = self.safeguard
        self.centre = point.x / scaling.units
        self.bounds = scaling.bounds
        self.jacobian_pattern = point.problem.constraints.pattern
        jacobian = point.jacobian if self.jacobian is None else self.jacobian
        shift = None if safeguard.barrier is None else safeguard.barrier.jacobian_shift
        derivatives = jacobian.data if shift is None else jacobian.data + shift.data
        self.unscaled_matrix = with_data(jacobian, derivatives)
        self.matrix = with_data(jacobian, derivatives * scaling.jacobian_factors)
        constraints = point.constraints if self.constraint_values is None else self.constraint_values
        self.offset = scaling.constraints * (constraints if safeguard.shift is None else constraints + safeguard.shift)
        self.multipliers = point.multipliers * scaling.multiplier_factors
        self.gradient_factors = scaling.gradient_factors
        kinks = point.kinks if safeguard.barrier is None else None  # the barrier rounds them
        self.l1 = None if kinks is None else self.gradient_factors * np.maximum(kinks, 0.0)
        self._proximal = (
            None if safeguard.proximal is None else safeguard.proximal * self.gradient_factors * scaling.units
        )

    @lazy
    def transpose(self) -> Matrix:
        return self.jacobian_pattern.transpose(self.matrix.data)

    @lazy
    def sizes(self) -> Sizes:
        """Those of the iterate. Far from a solution its terms may still be 0, and the scaling says more."""
        sizes = self.point.sizes.scaled(self.scaling.cost, self.scaling.constraints, self.scaling.units)
        floor = self._distance
        sizes.gradients, sizes.constraints = np.maximum(sizes.gradients, floor), np.maximum(sizes.constraints, floor)
        return sizes

    @property
    def _distance(self) -> float:
        return min(self.point.error, 1.0)

    @lazy
    def resolution(self) -> float:
        """The size of the smallest derivatives that the KKT error judges: it turns a tolerance into an absolute one."""
        return between(least(self.point.sizes.gradients * self.gradient_factors), FINEST, 1.0)

    @property
    def target(self) -> float:
        """The KKT error at which the subproblem counts as solved."""
        return max(self.safeguard.forcing * self._distance, self.safeguard.tolerance)

    def constraints(self, x: Vector) -> Vector:
        return (
            self.offset
            if x is self.centre
            else self.offset + self.jacobian_pattern.product(self.matrix.data, x - self.centre)
        )

    def pull(self, multipliers: Vector) -> Vector:
        """What the constraints add to the gradient of the Lagrangian."""
        return self.jacobian_pattern.transposed_product(self.matrix.data, multipliers)

    def value(self, x: Vector) -> float:
        value = self.scaling.cost * self.cost.value(self._unscaled(x))
        if self._proximal is not None:
            value += 0.5 * float(self._proximal @ (x - self.centre) ** 2)
        return value - (0.0 if self.l1 is None else float(self.l1 @ (sides(self.centre) * x)))

    def total(self, x: Vector) -> float:
        return self.value(x) + (0.0 if self.l1 is None else float(self.l1 @ np.abs(x)))

    def gradient(self, x: Vector) -> Vector:
        gradient = self.gradient_factors * self.cost.gradient(self._unscaled(x))
        if self._proximal is not None and x is not self.centre:
            gradient += self._proximal * (x - self.centre)
        return gradient if self.l1 is None else gradient - self.l1 * sides(self.centre)

    def hessian(self, x: Vector) -> Matrix:
        pattern = self.cost.pattern
        data = self.scaling.hessian_factors(pattern) * self.cost.hessian(self._unscaled(x)).data
        if self.safeguard.is_checked and not is_finite(data):
            data = np.nan_to_num(data, nan=0.0, posinf=SHARPEST, neginf=0.0)
        if self._proximal is not None:
            data[pattern.diagonal] += self._proximal
        return pattern.matrix(data)

    def error(self, x: Vector, multipliers: Vector) -> float:
        """The KKT error of the subproblem."""
        gradient = self.gradient(x) + self.pull(multipliers)
        if self.l1 is not None:
            gradient += self.l1 * sides(x)
        return Conditions(self.bounds, self.sizes, x, self.constraints(x), multipliers, gradient, self.l1).error()

    def step(self, x: Vector, multipliers: Vector, face: Face | None = None) -> Step:
        """The step to a solution."""
        x = self.bounds.clip(x) * self.scaling.units
        return Step(x, multipliers / self.scaling.multiplier_factors, self, x - self.point.x, face)

    def newton_step(self, change: Vector, multipliers: Vector) -> Step:
        """A step under the barrier, which may cross the bounds: the damping rule stops short of them."""
        change = change * self.scaling.units
        return Step(self.point.x + change, multipliers / self.scaling.multiplier_factors, self, change)

    def _unscaled(self, x: Vector) -> Vector:
        """The iterate is passed as itself, so that a cost can use what the point remembers."""
        return self.point.x if x is self.centre else x * self.scaling.units


class Inequalities(Enum):
    """How a subsolver would have the inequalities and kinks of a problem treated under damping="auto"."""

    BARRIER = "as part of the cost"
    ACTIVE_SET = "kept in the subproblem, until that fails and the barrier takes over"
    OWN = "always kept in the subproblem"


class Subsolver(Protocol):
    name: str

    def inequalities(self, start: Point) -> Inequalities:
        """Asked once, before the first step."""

    def solve(self, subproblem: Subproblem, meter: Meter) -> Step:
        """Return the solution or raise SubproblemError."""
