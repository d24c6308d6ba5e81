"""The minimum of a small quadratic over a polyhedron, however degenerate that is.

A change of variables turns the cost into ½‖u‖², and the nearest point of a polyhedron is a nonnegative least-squares
problem, which SciPy solves. That needs a positive Hessian. Across the active limits the Hessian can be changed without
moving the solution, so the step is still Newton's if it is positive along them.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ...nlp.optimality.sizes import TINY
from ...nlp.subproblem.subproblem import Fault, SubproblemError
from ...vectors import Mask, Vector, is_same, largest, least
from ..factors.orthogonal import RowSpace, eigenpairs, lengths

PASSES = 3  # each with the Hessian made positive for the active set that the last one found
LONGEST_MOVE = 1.0  # in the scaled variables, whose sizes are near 1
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
        pull = slope + hessian.dot(origin)
        along, is_kept = _normalised(space.along, hessian.dot(space.along), pull, floors.along)
        step = origin - along.dot(pull.dot(along))
        pushes = np.zeros(len(room))
        pushes[is_active] = space.weights(-slope - hessian.dot(step))
        if least(pushes) >= 0 and least(room - normals.dot(step)) >= -SLACK * largest(step):
            break
        # The guess was wrong. The changed Hessian must leave the slope at d = 0 as it is, or the step need not descend.
        bent = hessian.dot(space.across)
        across, is_kept_across = _normalised(space.across - along.dot(along.T.dot(bent)), bent, slope, floors.across)
        basis = np.concatenate([along, across], axis=1)
        descent, turned = slope.dot(basis), normals.dot(basis)
        back, pushes = nearest(turned, room + turned.dot(descent), largest(descent))
        step = basis.dot(back - descent)
        was_active, is_active = is_active, pushes > 0
        if (is_kept and is_kept_across) or is_same(was_active, is_active):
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


def _normalised(moves: Vector, images: Vector, slope: Vector, floor: float) -> tuple[Vector, bool]:
    """Combinations T of these moves with TᵀHT = I once no curvature is below the floor, and whether none was.

    A negative one counts with its magnitude, which would only double the distance from a saddle in each step. So it
    counts for less if the slope then carries the step further, up to LONGEST_MOVE.
    `images` are H times the moves, but for a part that is orthogonal to them.
    """
    if not moves.size:
        return moves, True
    curvatures, directions = eigenpairs(images.T.dot(moves))
    moves = moves.dot(directions)
    if (lowest := curvatures.item(0)) < -floor:
        bold = np.minimum(-curvatures, np.abs(slope.dot(moves)) / LONGEST_MOVE)
        curvatures = np.maximum(curvatures, bold)
    return moves / np.sqrt(np.maximum(curvatures, floor)), lowest >= floor
