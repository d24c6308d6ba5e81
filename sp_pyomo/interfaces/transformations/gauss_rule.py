"""The coefficients of Gauss-Legendre collocation on [0, 1]."""

import numpy as np
from numpy.polynomial import legendre

from ...vectors import Vector


class GaussRule:
    """Lagrange polynomials are written in the Legendre basis: monomials lose all accuracy by 20 stages."""

    def __init__(self, stages: int) -> None:
        roots, weights = legendre.leggauss(stages)
        self.nodes, self.weights = (roots + 1) / 2, weights / 2
        points = np.append(-1.0, roots)
        states, controls = _lagrange(points), _lagrange(roots)
        self._states, self._controls = states, controls
        # A state is the polynomial through the element's start and its stages: slopes[i, j] is
        # the derivative of basis polynomial j at point i, and `end` gives the value at 1.
        self.slopes = 2 * legendre.legval(points, legendre.legder(states)).T
        self.end = legendre.legval(1.0, states)
        # A control is the polynomial through the stages alone.
        self.control_start = legendre.legval(-1.0, controls)
        self.control_end = legendre.legval(1.0, controls)

    def bases(self, times: Vector) -> tuple[Vector, Vector]:
        """The weights of a state's values, and of a control's, at each of these times."""
        return legendre.legval(2 * times - 1, self._states).T, legendre.legval(2 * times - 1, self._controls).T

    def through_ends(self, times: Vector) -> Vector:
        """The weights of the values at the start, the stages and the end, at each of these times."""
        return legendre.legval(2 * times - 1, _lagrange(np.array([-1.0, *(2 * self.nodes - 1), 1.0]))).T

    @property
    def modes(self) -> Vector:
        """Row j gives a control's coefficient of the Legendre polynomial of degree j."""
        return self._controls

    def interpolation(self, kept: int) -> Vector:
        """Row i gives the value at stage i of the polynomial through the last `kept` stages."""
        roots = 2 * self.nodes - 1
        return legendre.legval(roots, _lagrange(roots[-kept:])).T


def _lagrange(points: Vector) -> Vector:
    """Column j holds the coefficients of the polynomial that is 1 at point j and 0 at the others."""
    return np.linalg.inv(legendre.legvander(points, len(points) - 1))
