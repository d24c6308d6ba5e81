"""What earlier runs of CG have learnt of the reduced Hessian, as a quasi-Newton update of its preconditioner.

J. L. Morales, J. Nocedal: Automatic preconditioning by limited memory quasi-Newton updating, SIAM J. Optim. 10 (2000),
in the block form of Gratton, Sartenaer and Tshimanga (2011). On an unchanged matrix it is deflation.
"""

import numpy as np

from ...vectors import Mask, Vector
from ..controls.null_space import Operator

SHORT_RUN = 10  # steps: with fewer, the preconditioner is good as it is, and a changed matrix would only spoil it


class Directions:
    """Conjugate directions P and their images Y = AP, as rows, with P Yᵀ = I."""

    def __init__(self, most: int, length: int) -> None:
        self._both = np.empty((2, most, length))  # whose pages are not touched before they are filled
        self.count = 0

    @property
    def is_full(self) -> bool:
        return self.count == self._both.shape[1]

    @property
    def pairs(self) -> Vector:
        return self._both[:, : self.count]

    def add(self, direction: Vector, image: Vector, curvature: float) -> None:
        np.multiply((direction, image), curvature**-0.5, out=self._both[:, self.count])
        self.count += 1

    def conjugated(self, vector: Vector) -> Vector:
        directions, images = self.pairs
        return vector - (images @ vector) @ directions


class LimitedMemory:
    def __init__(self) -> None:
        self._runs: list[Vector] = []  # the pairs of each, the oldest first
        self._units = self._is_free = np.zeros(0)

    def inverse(self, own: Operator, units: Vector, is_free: Mask) -> Operator:
        """`units` turn a scaled direction into one whose curvature does not depend on the scaling."""
        if not np.array_equal(is_free, self._is_free):  # the directions belong to another face
            self._runs = []
        elif not np.array_equal(units, self._units):
            for pairs in self._runs:
                pairs *= np.array([self._units / units, units / self._units])[:, None]
        self._units, self._is_free, runs = units, is_free, list(self._runs)

        def inverse(residual: Vector) -> Vector:
            shares = []
            for directions, images in reversed(runs):
                shares.append(directions @ residual)
                residual = residual - shares[-1] @ images
            result = own(residual)
            for (directions, images), share in zip(runs, reversed(shares)):
                result += (share - images @ result) @ directions
            return result

        return inverse if runs else own

    def learn(self, run: Directions, most: int) -> None:
        """The newest runs stay, with at most so many directions in all."""
        runs = [*self._runs, run.pairs.copy()] if run.count >= SHORT_RUN else self._runs
        totals = np.cumsum([pairs.shape[1] for pairs in reversed(runs)])
        self._runs = runs[np.count_nonzero(totals > most) :]
