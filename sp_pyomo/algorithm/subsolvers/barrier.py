"""Newton's step on a subproblem whose inequalities the barrier has turned into cost."""

import numpy as np

from ...linalg.system import Accuracy, SaddleSolver, SaddleSystem
from ...nlp.barrier.barrier import Barrier, BarrierModel, FiniteBounds, inside
from ...nlp.optimality.status import Meter
from ...nlp.subproblem.subproblem import Fault, Step, Subproblem, SubproblemError
from ...vectors import Matrix, Vector, largest
from .quadratic import QuadraticProgram, accuracy_for

STEPS = 200  # on a quadratic program that is to be solved to the end
FIRST_WEIGHT = 0.1
DECAY = 0.2  # of μ after a full step


def barrier_step(sub: Subproblem, model: BarrierModel, solver: SaddleSolver, meter: Meter) -> Step:
    change, more = _solved(*barrier_system(sub, model), solver, accuracy_for(sub, meter))
    return sub.newton_step(change, sub.multipliers * model.is_bounded + more)


def barrier_system(sub: Subproblem, model: BarrierModel) -> tuple[SaddleSystem, Vector, Vector]:
    """With its right-hand side."""
    scaling = sub.scaling
    scaled = BarrierModel(
        gradient=model.gradient * sub.gradient_factors,
        curvature=model.curvature * sub.gradient_factors * scaling.units,
        softness=(model.softness + model.rho) * scaling.constraints / scaling.multiplier_factors,
        targets=model.targets * scaling.constraints,
        is_bounded=model.is_bounded,
    )
    x, multipliers = sub.centre, sub.multipliers * model.is_bounded
    gradient = sub.gradient(x) + sub.pull(multipliers)
    return _system(sub, scaled, sub.hessian(x), gradient, sub.offset)


def follow_barrier(program: QuadraticProgram, solver: SaddleSolver) -> tuple[Vector, Vector]:
    """The solution of a convex program, by such steps while μ falls: for a plain iteration, which wants it exactly."""
    sub = program.subproblem
    bounds = program.bounds
    kinks = np.flatnonzero(program.l1)
    units = np.ones(len(program.centre))
    multipliers = np.zeros(len(program.multipliers))
    x = inside(program.centre, bounds.lower, bounds.upper, units)
    limits = FiniteBounds(bounds, units, units, np.ones(len(multipliers)), kinks)
    barrier = Barrier.around(limits, x, program.constraints(x), FIRST_WEIGHT, 1.0)
    least = np.inf
    best = (x, multipliers)
    for _ in range(STEPS):
        gradient = program.lagrangian_gradient(x, multipliers)
        if barrier.kinks is not None:
            gradient[kinks] += program.l1[kinks] * (barrier.kinks.subgradients + barrier.kinks.drifts)
        model = barrier.model(multipliers, program.l1)
        change, more = _solved(
            *_system(sub, model, program.hessian, gradient, program.constraints(x)), solver, program.accuracy
        )
        direction = barrier.direction(change, multipliers + more, program.constraints(x + change))
        length = direction.longest
        x = x + length * change
        multipliers = multipliers + length * more
        barrier = barrier.moved(direction, length)
        error = program.conditions(x, multipliers).error()
        if error <= sub.safeguard.tolerance or least < min(error, sub.target):
            break
        if error < least:
            least = error
            best = x, multipliers
        barrier = barrier.weighted(barrier.weight * max(DECAY, 1 - min(length, direction.dual_length)))
    if min(error, least) <= sub.target:
        return (x, multipliers) if error <= least else best
    is_stuck = (
        sub.safeguard.is_checked
        and largest(program.constraints(x) - bounds.clip_constraints(program.constraints(x))) > sub.target
    )
    raise SubproblemError(Fault.INFEASIBLE if is_stuck else Fault.UNSOLVED, "the barrier method did not converge on it")


def _system(
    sub: Subproblem, model: BarrierModel, hessian: Matrix, gradient: Vector, constraints: Vector
) -> tuple[SaddleSystem, Vector, Vector]:
    """For the changes of x and of the multipliers. Everything is scaled."""
    pattern = sub.cost.pattern
    free = sub.bounds.is_free
    active = model.is_bounded
    data = hessian.data.copy()
    data[pattern.diagonal] += model.curvature
    system = SaddleSystem(
        pattern.matrix(data),
        sub.matrix,
        pattern,
        sub.scaling,
        free,
        active,
        softness=model.softness,
        is_rough=sub.safeguard.is_checked,
        has_barrier=True,
    )
    system.jacobian = sub.unscaled_matrix
    return system, -(gradient + model.gradient) * free, (model.targets - constraints) * active


def _solved(
    system: SaddleSystem, top: Vector, bottom: Vector, solver: SaddleSolver, accuracy: Accuracy
) -> tuple[Vector, Vector]:
    change, more = solver.solve(system, top, bottom, accuracy)
    return change * system.free, more * system.active
