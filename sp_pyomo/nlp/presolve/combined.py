"""Constant combinations of a function's rows, in some of its variables."""

from functools import cached_property

import numpy as np

from ...vectors import Indices, Mask, Matrix, Pattern, Vector, join, spans
from ..functions.function import ROUGH, Function


class Combined(Function):
    """g(x) = R (f(x, 0) − offsets). The variables that are not kept enter f linearly, and R cancels them."""

    def __init__(self, function: Function, mix: Pattern, kept: Indices) -> None:
        self._function = function
        self._mix = mix
        self._kept = kept
        self.shape = (mix.shape[0], len(kept))
        self._places = np.full(function.shape[1], -1)
        self._places[kept] = np.arange(len(kept))
        owners, entries = spans(function.pattern.starts, mix.columns)
        columns = self._places[function.pattern.columns[entries]]
        self._owners = owners[columns >= 0]
        self._entries = entries[columns >= 0]
        self.pattern = Pattern(self.shape, mix.rows[self._owners], columns[columns >= 0])
        self.kinked_columns = self._places[function.kinked_columns]
        self.degrees = np.ones(self.shape[0], int)
        np.maximum.at(self.degrees, mix.rows, function.degrees[mix.columns])
        self.nonlinear = mix.matrix(np.ones(mix.size)) @ function.nonlinear > 0

    def set_weights(self, weights: Vector, offsets: Vector) -> None:
        """The entries of R. The function's own data may have changed too."""
        function = self._function
        self._weights = weights
        self._offsets = offsets
        self._entry_weights = weights[self._owners]
        self.constant_part = self._mix.matrix(weights) @ (function.constant_part - offsets)
        self.linear_part = self._mixed(function.linear_part)
        self.kinks = None if function.kinks is None else self._mixed(function.kinks)

    def spread(self, x: Vector) -> Vector:
        """The function's argument, with 0 for what is not kept."""
        whole = np.zeros(len(self._places))
        whole[self._kept] = x
        return whole

    def spread_multipliers(self, multipliers: Vector) -> Vector:
        return self._mix.transpose(self._weights) @ multipliers

    def values(self, x: Vector, signs: Vector | None = None) -> Vector:
        return self._mix.matrix(self._weights) @ (self._function.values(*self._arguments(x, signs)) - self._offsets)

    def jacobian(self, x: Vector, signs: Vector | None = None) -> Matrix:
        return self._mixed(self._function.jacobian(*self._arguments(x, signs)))

    def curvatures(self, x: Vector, multipliers: Vector, max_degree: int = ROUGH) -> Vector:
        return self._function.curvatures(self.spread(x), self.spread_multipliers(multipliers), max_degree)

    @cached_property
    def curvature_entries(self) -> tuple[Indices, Indices]:
        rows, columns = self._function.curvature_entries
        return self._places[rows], self._places[columns]

    @cached_property
    def curved_columns(self) -> Indices:
        return self._places[self._function.curved_columns]

    @cached_property
    def rough_columns(self) -> Indices:
        return self._places[self._function.rough_columns]

    @cached_property
    def varying_entries(self) -> Mask:
        return self.pattern.assemble(join([self._function.varying_entries[self._entries]])) > 0

    def positive_columns(self) -> Indices:
        return self._places[self._function.positive_columns()]

    def columns_of_failing_terms(self, x: Vector) -> Indices:
        return self._places[self._function.columns_of_failing_terms(self.spread(x))]

    def _arguments(self, x: Vector, signs: Vector | None) -> tuple[Vector, Vector | None]:
        return self.spread(x), None if signs is None else self.spread(signs)

    def _mixed(self, matrix: Matrix) -> Matrix:
        return self.pattern.matrix(self.pattern.assemble(matrix.data[self._entries] * self._entry_weights))
