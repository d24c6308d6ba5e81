"""The minimum of a small quadratic over a polyhedron, however degenerate that is.

A change of variables turns the cost into ½‖u‖², and the nearest point of a polyhedron is a nonnegative least-squares
problem, which SciPy solves. That needs a positive Hessian. Across the active limits the Hessian can be changed without
moving the solution, so the step is still Newton's if it is positive along them.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ...subproblem.subproblem import Fault, SubproblemError
from ...vectors import Mask, Vector, largest, least, some
from ...verdict.sizes import TINY
from ..factors.orthogonal import RowSpace, eigenpairs, lengths

PASSES = 3  # each with the Hessian made positive for the active set that the last one found
SLACK = 1e-12  # of a step: a violation that its rounding explains
EMPTY = 1e-7  # a residual of the least-squares problem below which the polyhedron is empty, or too far away to tell


class Floors(NamedTuple):
    """The least curvatures, along the active limits and across them."""

    along: float
    across: float


def minimum(
    hessian: Vector, slope: Vector, normals: Vector, room: Vector, is_active: Mask, floors: Floors
) -> tuple[Vector, Vector]:
    """Of slopeᵀd + ½ dᵀ hessian d under normals · d ≤ room, with its multipliers. `is_active` is a guess."""
    for _ in range(PASSES):
        space = RowSpace(normals[is_active])
        origin = space.move(room[is_active])
        along, lowest = _normalised(space.along, hessian.dot(space.along), floors.along)
        gradient = slope + hessian.dot(origin)
        step = origin - along.dot(gradient.dot(along))
        pushes = np.zeros(len(room))
        pushes[is_active] = space.weights(-slope - hessian.dot(step))
        if least(pushes) >= 0 and least(room - normals.dot(step)) >= -SLACK * largest(step):
            break
        bent = hessian.dot(space.across)
        across, lowest_across = _normalised(space.across - along.dot(along.T.dot(bent)), bent, floors.across)
        basis, descent = np.concatenate([along, across], axis=1), gradient.dot(across)
        step -= across.dot(descent)
        back, pushes = nearest(normals.dot(basis), room - normals.dot(step), largest(descent))
        step += basis.dot(back)
        was_active, is_active = is_active, pushes > 0
        is_exact = lowest >= floors.along and lowest_across >= floors.across
        if is_exact or not some(was_active != is_active if lowest < -floors.along else was_active > is_active):
            break
    return step, pushes


def nearest(normals: Vector, room: Vector, distance: float = 0.0) -> tuple[Vector, Vector]:
    """The shortest u with normals · u ≤ room, and its multipliers. `distance` is a guess of its length."""
    if least(room) >= 0:
        return np.zeros(normals.shape[1]), np.zeros(len(room))
    sizes = lengths(normals)
    distance = max(-least(room / sizes), distance, TINY)
    # SciPy 1.15 stops one column short of the number of rows, so the last row is an empty one.
    columns = np.concatenate([normals.T, room[None] / distance, np.zeros((1, len(room)))]) / sizes
    target = np.zeros(len(columns))
    target[-2] = -1.0
    try:
        shares, residual = nnls(columns, target)
    except (RuntimeError, ValueError):
        raise SubproblemError(Fault.UNSOLVED, "its active set does not settle") from None
    if residual < EMPTY:
        raise SubproblemError(Fault.INFEASIBLE)
    pushes = shares * (distance / residual**2) / sizes
    return -pushes.dot(normals), pushes


def _normalised(moves: Vector, images: Vector, floor: float) -> tuple[Vector, float]:
    """Combinations T of these moves with TᵀHT = I, once each curvature is its magnitude or the floor.

    Also the least curvature as it was. `images` are H times the moves, but for a part that is orthogonal to them.
    """
    if not moves.size:
        return moves, np.inf
    curvatures, directions = eigenpairs(images.T.dot(moves))
    return moves.dot(directions / np.sqrt(np.maximum(np.abs(curvatures), floor))), curvatures.item(0)
