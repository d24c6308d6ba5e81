"""Terms that a program of the user's evaluates: external functions and grey boxes."""

from abc import ABC, abstractmethod

import numpy as np

from ...vectors import Indices, Vector, is_finite, times
from .function import NONPOLYNOMIAL
from .terms import Entries

DIFFERENCE_STEP = 1e-6  # relative: near the cube root of the rounding unit, as central differences want


class BlackBox(ABC):
    """A function of a vector of inputs. Where it has no value, it returns NaN."""

    slope_places: tuple[Indices, Indices]  # the output and the input of each slope
    curvature_places: tuple[Indices, Indices]  # both triangles

    @abstractmethod
    def values(self, inputs: Vector) -> Vector: ...

    @abstractmethod
    def slopes(self, inputs: Vector) -> Vector: ...

    @abstractmethod
    def own_curvatures(self, inputs: Vector, weights: Vector) -> Vector | None:
        """Of the weighted sum of the outputs, or None if the box has no second derivatives."""

    @abstractmethod
    def input_limits(self) -> tuple[Vector, Vector]:
        """Within which the box may be called."""

    def curvatures(self, inputs: Vector, weights: Vector) -> Vector:
        own = self.own_curvatures(inputs, weights)
        return self._differenced(inputs, weights)[self.curvature_places] if own is None else own

    def _differenced(self, inputs: Vector, weights: Vector) -> Vector:
        """The Hessian from the exact slopes. Only the speed of convergence depends on it."""
        outputs, places = self.slope_places
        steps = DIFFERENCE_STEP * np.where(inputs == 0, 1.0, np.abs(inputs))

        def gradient(at: Vector) -> Vector:
            return np.bincount(places, weights[outputs] * self.slopes(at), len(inputs))

        lower, upper = self.input_limits()
        ups, downs = np.clip(upper - inputs, 0.0, steps), np.clip(inputs - lower, 0.0, steps)
        can_move = ups + downs > 0
        rows = np.array(
            [gradient(inputs + up) - gradient(inputs - down) for up, down in zip(np.diag(ups), np.diag(downs))]
        )
        hessian = np.nan_to_num(rows / (ups + downs)[:, None], posinf=0.0, neginf=0.0)
        return (hessian + hessian.T) / np.maximum(np.add.outer(can_move, can_move, dtype=int), 1)


class BoxTerms:
    """The outputs of one black box, as a group of terms with a single instance."""

    def __init__(self, box: BlackBox, entries: Entries) -> None:
        self._box = box
        self.entries = entries
        self.used_data = entries.factors
        self.degrees = np.full(entries.rows.shape[1], NONPOLYNOMIAL)

    def set_data(self, data: Vector) -> None:
        self._weights = self.entries.weights(data)[0]
        self.has_finite_data = is_finite(self._weights)

    def values(self, x: Vector) -> Vector:
        return times(self._weights, self._box.values(self._inputs(x)))[None]

    def slopes(self, x: Vector) -> Vector:
        return times(self._weights[self._box.slope_places[0]], self._box.slopes(self._inputs(x)))[None]

    def curvatures(self, x: Vector, multipliers: Vector, max_degree: int) -> Vector:
        weights = multipliers[self.entries.rows[0]] * self._weights
        if max_degree < NONPOLYNOMIAL or not weights.any():
            return np.zeros((1, len(self._box.curvature_places[0])))
        return self._box.curvatures(self._inputs(x), weights)[None]

    def data_derivatives(self, x: Vector, multipliers: Vector, change: Vector) -> list[Vector]:
        """Data reach a box as inputs, so only its weights are left."""
        inputs = self._inputs(x)
        reweights = self.entries.weights(change)[0]
        outputs, places = self._box.slope_places
        prices = (reweights * multipliers[self.entries.rows[0]])[outputs]
        slopes = np.bincount(places, times(prices, self._box.slopes(inputs)), len(inputs))
        return [times(reweights, self._box.values(inputs)), slopes]

    def take_degrees(self, of_columns: Indices) -> None:
        self.degrees[:] = of_columns[self.entries.columns].max(initial=NONPOLYNOMIAL)

    def rows_with_bad_data(self) -> Indices:
        return self.entries.rows[0, ~np.isfinite(self._weights)]

    def slope_entries(self) -> tuple[Indices, Indices]:
        outputs, inputs = self._box.slope_places
        return self.entries.rows[:, outputs], self.entries.columns[:, inputs]

    def curvature_entries(self) -> tuple[Indices, Indices]:
        first, second = self._box.curvature_places
        return self.entries.columns[:, first], self.entries.columns[:, second]

    def rough_columns(self) -> Indices:
        return np.zeros(0, int)

    def positive_columns(self) -> Indices:
        return np.zeros(0, int)

    def second_derivative_size(self) -> tuple[float, int]:
        return 0.0, int(self.entries.rows[0, 0])

    def _inputs(self, x: Vector) -> Vector:
        return x[self.entries.columns[0]]
