"""The second-order test of a KKT point, and a feasible point below it where that fails.

J. J. Moré, D. C. Sorensen: On the use of directions of negative curvature in a modified Newton method, Math. Program.
16 (1979). The direction comes from inverse iteration, with the least shift that gives the inertia of a minimum.
"""

from dataclasses import replace

import numpy as np

from ...linalg.direct.active import NoDerivative, active_set, system_on
from ...linalg.direct.factorization import KktFactorization
from ...linalg.system import SaddleSystem
from ...nlp.optimality.point import Point
from ...nlp.optimality.status import Meter
from ...nlp.subproblem.scaling import Scaling
from ...nlp.subproblem.subproblem import SubproblemError
from ...vectors import Vector, largest, scattered

FLAT = 1e-7  # of the largest scaled derivative or curvature: a negative curvature that the KKT error explains
SHIFT_GROWTH = 4.0  # so the shift is at most this many times the least eigenvalue
INVERSE_STEPS = 12  # each gains a factor of 4/3 or more on the directions that curve upward
LENGTHS = 0.1 * 0.25 ** np.arange(4)  # of the step, in the variables' sizes
CHORD_STEPS = 20  # back to the constraints, which converge at about the step's length
DIGITS_LOST = 100.0  # times the tolerance: the relative error of a converged cost
ANALYSED, AFFORDABLE = 5000, 2.0  # unknowns from which a factorization's work is predicted, and the most of that


def below_saddle(point: Point, tol: float, meter: Meter) -> Point | None:
    """None at a minimum, and where a factorization would take too long or shows no way down."""
    scaling = Scaling.at(point)
    sides, _ = active_set(point, scaling)
    factorization = KktFactorization()
    try:
        system = system_on(point, scaling, sides)
        if system.is_dominant or (len(sides) > ANALYSED and factorization.work(system, meter) > AFFORDABLE):
            return None
        least = shift = FLAT * max(largest(system.hessian.data), largest(point.gradient * scaling.gradient_factors))
        while not factorization.factor(shifted := _shifted(system, shift), meter):
            shift *= SHIFT_GROWTH
    except (NoDerivative, SubproblemError):
        return None
    if shift == least:
        return None

    def solve(top: Vector, bottom: Vector) -> Vector:
        return factorization.refined(shifted, top * system.free, bottom * system.active)[0] * system.free

    direction = scattered(len(point.x), 1.0, 2.0)
    for _ in range(INVERSE_STEPS):
        direction = solve(direction, 0 * point.constraints)
        direction /= largest(direction)
    if not direction @ (system.hessian @ direction) < 0:
        return None
    for length in np.outer(LENGTHS, [1, -1]).ravel() * np.copysign(1.0, direction.sum()):
        trial = point.moved(point.x + length * direction * scaling.units, point.multipliers)
        for _ in range(CHORD_STEPS):
            if trial.constraint_error <= tol or not trial.has_derivatives:
                break
            change = solve(0 * point.x, (point.constraints - trial.constraints) * scaling.constraints)
            trial = point.moved(trial.x + change * scaling.units, point.multipliers)
        if trial.constraint_error <= tol and _gain(trial, point) > tol * _size(point):
            return trial
    return None


def is_below(lower: Point, solved: Point, tol: float) -> bool:
    """Of a feasible point: whether its cost is lower by more than the tolerance explains.

    A violation v can save √v of the cost, as under x² ≤ 0.
    """
    return _gain(lower, solved) > _size(solved) * (DIGITS_LOST * tol + np.sqrt(lower.infeasibility))


def _gain(lower: Point, solved: Point) -> float:
    """Of the cost, beyond what the duality gap and the violations explain."""
    return solved.cost - lower.cost - 2 * (solved.gap + np.abs(solved.multipliers) @ lower.violation)


def _size(solved: Point) -> float:
    return max(abs(solved.cost), solved.sizes.cost)


def _shifted(system: SaddleSystem, shift: float) -> SaddleSystem:
    data = system.hessian.data.copy()
    data[system.hessian_pattern.diagonal] += shift
    return replace(system, hessian=system.hessian_pattern.matrix(data))
