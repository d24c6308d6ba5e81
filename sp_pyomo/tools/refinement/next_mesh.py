"""Where the next mesh of one phase has its points."""

import numpy as np

from ...vectors import Vector, join
from .estimate import Errors

MOST_PIECES = 4  # of one element at a time: the error of a switch falls too slowly to predict how many it needs
SHORTEST = 1e-10  # of the horizon: the stages of a shorter element differ in their last digits only
IDLE = 0.01  # of the accuracy: the error that two elements may have once they are joined
BESIDE_SWITCH = 1 / 16  # of its element: how far the mean of a control may misplace a switch
UNRESOLVED = 1e-2  # an error that shows a layer to be far thinner than its element
GRADING = 4.0 ** -np.arange(2, 6)  # of such an element at a break, toward that


class Mesher:
    def __init__(self, kept: Vector, breaks: Vector, stages: int, accuracy: float) -> None:
        self._kept = set(kept.tolist())  # and a point goes only once, so that no mesh comes back
        self._breaks = breaks
        self._order = stages + 1
        self._accuracy = accuracy

    def following(self, mesh: Vector, errors: Errors, switches: Vector, least: float) -> Vector:
        """Elements with errors above `least` are divided, and pairs that are far too accurate are joined."""
        lengths, points = np.diff(mesh), list[Vector]()
        is_break = np.isin(mesh, self._breaks)
        is_marked = (errors.total > least) | ((is_break[:-1] | is_break[1:]) & (errors.local > UNRESOLVED))
        for k in np.flatnonzero(is_marked & (lengths > SHORTEST * (mesh[-1] - mesh[0]))).tolist():
            if np.isfinite(switches[k]):
                shares = (switches[k] - mesh[k]) / lengths[k] + BESIDE_SWITCH * np.array([-1, 0, 1])
            elif errors.local[k] <= self._accuracy:
                shares = self._beside_jumps(errors.jumps[k] * errors.paces[k] ** 2)
            else:
                shares = self._even(errors.local[k], is_break[k : k + 2])
            points.append(mesh[k] + lengths[k] * shares[np.abs(shares - 0.5) < 0.5 - BESIDE_SWITCH**3])
        return np.union1d(self._thinned(mesh, errors.total), join(points))

    def _beside_jumps(self, errors: Vector) -> Vector:
        """One short element at each end where a control jumps."""
        with np.errstate(divide="ignore"):
            shares = np.minimum(np.sqrt(self._accuracy / errors) / 2, 1 / 3)
        return np.array([shares[0], 1 - shares[1]])[errors > self._accuracy]

    def _even(self, error: float, is_break: Vector) -> Vector:
        count = int(min(np.ceil((error / self._accuracy) ** (1 / self._order)), MOST_PIECES))
        graded = [side for side, wanted in zip((GRADING, 1 - GRADING), is_break) if wanted and error > UNRESOLVED]
        return join([np.arange(1, count) / count, *graded])

    def _thinned(self, mesh: Vector, errors: Vector) -> Vector:
        lengths = np.diff(mesh)
        is_kept = np.ones(len(mesh), bool)
        for k in range(1, len(errors)):
            pair = slice(k - 1, k + 1)
            growths = (lengths[pair].sum() / lengths[pair]) ** self._order
            is_idle = (errors[pair] * growths).max() < IDLE * self._accuracy
            if is_idle and is_kept[k - 1] and mesh[k] not in self._kept:
                is_kept[k] = False
                self._kept.add(mesh[k])
        return mesh[is_kept]


def halved(mesh: Vector, chosen: Vector | bool = True) -> Vector:
    lengths = np.diff(mesh)
    return np.union1d(mesh, (mesh[:-1] + lengths / 2)[chosen & (lengths > SHORTEST * (mesh[-1] - mesh[0]))])
