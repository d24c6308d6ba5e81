"""Preconditioned CG. SciPy's cannot stop at negative curvature, or in the preconditioner's norm."""

from collections.abc import Callable

import numpy as np

from ...nlp.subproblem.subproblem import Fault, SubproblemError
from ...vectors import Vector, largest
from ..preconditioners.limited_memory import Directions
from ..system import Accuracy

STEPS_PER_DIGIT = 150
FINEST = 1e-16  # of the goal for the squared residual, since a step may be 0


class TooSlow(Exception):
    """The steps have cost as much as a better preconditioner would."""


def conjugate_gradients(
    apply: Callable[[Vector], Vector],
    precondition: Callable[[Vector], Vector],
    rhs: Vector,
    accuracy: Accuracy,
    before_step: Callable[[int], None] = lambda _: None,
    energy: Callable[[Vector], float] | None = None,
    kept: Directions | None = None,
) -> tuple[Vector, int]:
    """The solution and the number of steps. `before_step` hears how many were taken, and may raise to give up.

    A barrier's stiff terms can make the first residual far larger than the Newton step, whose squared norm is `energy`.
    The accuracy is then relative to that step. Each direction is made conjugate to all that are `kept`, which rounding
    would soon undo where a few eigenvalues are far above the rest.
    """
    solution = np.zeros(len(rhs))
    residual = rhs.copy()
    direction = solution
    size = 1.0
    goal = 0.0
    for count in range(int(STEPS_PER_DIGIT * max(1.0, -np.log10(accuracy.relative)))):
        if largest(residual) <= accuracy.absolute:
            return solution, count
        preconditioned = precondition(residual)
        previous = size
        size = float(residual @ preconditioned)
        goal = goal or accuracy.relative**2 * size
        if size <= goal and energy is not None:
            goal = min(goal, max(accuracy.relative**2 * energy(solution), FINEST * goal))
        if size <= goal:
            return solution, count
        before_step(count)
        direction = preconditioned + size / previous * direction
        if kept is not None and count:
            direction = kept.conjugated(direction)
        image = apply(direction)
        curvature = float(direction @ image)
        if not np.isfinite(curvature):
            break
        if curvature <= 0:
            raise SubproblemError(Fault.UNBOUNDED)
        if kept is not None and not kept.is_full:
            kept.add(direction, image, curvature)
        solution = solution + size / curvature * direction
        residual -= size / curvature * image
        accuracy.meter.count()
    raise SubproblemError(Fault.UNSOLVED, "conjugate gradients did not converge")
