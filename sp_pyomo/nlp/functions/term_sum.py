"""A function whose nonlinear part is a sum of grouped terms."""

import numpy as np

from ...lazy import lazy
from ...vectors import Indices, Mask, Matrix, Pattern, Vector, accumulate, is_finite, is_same, join, some
from .black_box import BoxTerms
from .function import ROUGH, ModelFunction, sides
from .joint import JointTerms, is_small
from .terms import ONE, Entries, TermGroup


class TermSum(ModelFunction):
    def __init__(
        self,
        shape: tuple[int, int],
        constant: Entries,
        linear: Entries,
        absolute: Entries,
        groups: list[TermGroup | BoxTerms],
    ) -> None:
        self.shape = shape
        self._constant = constant
        self._absolute = absolute
        self._groups = groups
        self.kinked_columns = np.unique(absolute.columns) if len(absolute.columns) else absolute.columns
        self._term_rows = join((group.entries.rows for group in groups), int)

        self.degrees = np.full(shape[0], 1, int)  # of each row without its kinks
        degrees = join((group.degrees[None].repeat(len(group.entries.rows), 0) for group in groups), int)
        np.maximum.at(self.degrees, self._term_rows, degrees)
        self.nonlinear = self.degrees > 1
        self.nonlinear[absolute.rows] = True

        slopes = [group.slope_entries() for group in groups]
        self.pattern = Pattern(
            shape,
            join([linear.rows, absolute.rows, *(rows for rows, _ in slopes)], int),
            join([linear.columns, absolute.columns, *(columns for _, columns in slopes)], int),
        )
        positions = self.pattern.take_positions()
        linear_at, others = positions[: linear.rows.size], positions[linear.rows.size :].copy()
        self._absolute_at, self._slopes_at = others[: absolute.rows.size], others[absolute.rows.size :]
        # Most linear entries are plain numbers. They are added up once, and only the others are kept.
        is_mutable = linear.factors != ONE
        self._numbers = accumulate(linear_at, np.where(is_mutable, 0.0, linear.coefficients), self.pattern.size)
        self._linear, self._linear_at = linear.where(is_mutable), linear_at[is_mutable]
        shapes = [group for group in groups if isinstance(group, TermGroup)]
        self._data: Vector | None = None
        self._joint = None
        if 0 < len(shapes) == len(groups) and all(map(is_small, shapes)):
            self._joint = JointTerms(shapes, self._term_rows, self._slopes_at, shape[0], self.pattern.size)

    def set_data(self, data: Vector, units: Vector | None) -> None:
        """A part that no new datum reaches stays the same object."""
        is_new = None if self._data is None or units is not self._units else data != self._data
        self._data = None  # in case of an interrupt
        self._units: Vector | None = units
        self._sloped_at: Vector | None = None
        self.constant_part = accumulate(self._constant.rows, self._constant.weights(data), self.shape[0])
        if is_new is None or some(is_new[self._linear.factors]):
            linear = self._scaled(self._numbers)
            if len(self._linear_at):
                linear = linear + self._assemble(self._linear_at, self._linear.weights(data))
            self.linear_part = self.pattern.matrix(linear)
        self.kinks = None
        if self.has_kinks:
            self.kinks = self.pattern.matrix(self._assemble(self._absolute_at, self._absolute.weights(data)))
        reached = [at for at, group in enumerate(self._groups) if is_new is None or some(is_new[group.used_data])]
        for at in reached:
            self._groups[at].set_data(data)
        if self._joint is not None and reached:
            self._joint.set_data(reached)
        self._data = data

    @lazy
    def curved_columns(self) -> Indices:
        return np.flatnonzero(np.bincount(join((group.entries.columns for group in self._groups), int)))

    @lazy
    def rough_columns(self) -> Indices:
        return np.unique(join((group.rough_columns() for group in self._groups), int))

    def positive_columns(self) -> Indices:
        return join((group.positive_columns() for group in self._groups), int)

    @lazy
    def varying_entries(self) -> Mask:
        return np.bincount(join([self._absolute_at, self._slopes_at], int), minlength=self.pattern.size) > 0

    def rows_with_bad_data(self) -> Indices:
        is_sound = is_finite(self.constant_part) and is_finite(self.linear_part.data) and self.kinks is None
        if is_sound and all(group.has_finite_data for group in self._groups):
            return np.zeros(0, int)
        bad = [np.flatnonzero(~np.isfinite(self.constant_part)), self.pattern.rows[~np.isfinite(self.linear_part.data)]]
        if self.kinks is not None:
            bad.append(self.pattern.rows[~np.isfinite(self.kinks.data)])
        bad += [group.rows_with_bad_data() for group in self._groups]
        return np.unique(join(bad, int))

    def columns_of_failing_terms(self, x: Vector) -> Indices:
        raw = self._unscaled(x)
        return join((g.entries.columns[~np.isfinite(g.values(raw)).all(axis=1)] for g in self._groups), int)

    def values(self, x: Vector, signs: Vector | None = None) -> Vector:
        values = self.pattern.product(self.linear_part.data, x)
        values += self.constant_part
        if self.kinks is not None:
            values += self.kinks @ (np.abs(x) if signs is None else signs * x)
        if self._groups:
            raw = self._unscaled(x)
            if self._joint is None or (sums := self._joint.values(raw)) is None:
                sums = accumulate(self._term_rows, _flat([group.values(raw) for group in self._groups]), self.shape[0])
            values += sums
        return values

    def jacobian(self, x: Vector, signs: Vector | None = None) -> Matrix:
        data = self.linear_part.data
        if self.kinks is not None:
            data = data + self.kinks.data * (sides(x) if signs is None else signs)[self.pattern.columns]
        if self._groups:
            data = data + self._nonlinear_slopes(x)
        return self.pattern.matrix(data)

    def _nonlinear_slopes(self, x: Vector) -> Vector:
        """The last are kept, since a subsolver's test of its solution and the next iterate ask for the same."""
        if self._joint is not None and (sums := self._joint.slopes(self._unscaled(x))) is not None:
            return self._scaled(sums)
        if self._sloped_at is None or not is_same(self._sloped_at, x):
            raw = self._unscaled(x)
            self._slopes = _flat([group.slopes(raw) for group in self._groups])
            self._sloped_at = x.copy()
        return self._assemble(self._slopes_at, self._slopes)

    @lazy
    def curvature_entries(self) -> tuple[Indices, Indices]:
        entries = [group.curvature_entries() for group in self._groups]
        return join((rows for rows, _ in entries), int), join((columns for _, columns in entries), int)

    def curvatures(self, x: Vector, multipliers: Vector, max_degree: int = ROUGH) -> Vector:
        raw = self._unscaled(x)
        values = self._joint.curvatures(raw, multipliers) if self._joint is not None and max_degree == ROUGH else None
        if values is None:
            values = _flat([group.curvatures(raw, multipliers, max_degree) for group in self._groups])
        if self._units is not None:
            rows, columns = self.curvature_entries
            values = values * (self._units[rows] * self._units[columns])
        return values

    def data_derivatives(self, x: Vector, multipliers: Vector, change: Vector) -> tuple[Vector, Vector]:
        raw = self._unscaled(x)
        m, n = self.shape
        values = accumulate(self._constant.rows, self._constant.weights(change), m)
        slope = np.zeros(n)
        for entries, signs in ((self._linear, np.ones(n)), (self._absolute, sides(x))):
            weights = entries.weights(change) * signs[entries.columns]
            values += accumulate(entries.rows, weights * raw[entries.columns], m)
            slope += accumulate(entries.columns, weights * multipliers[entries.rows], n)
        for group in self._groups:
            own_values, own_slopes = group.data_derivatives(raw, multipliers, change)
            values += accumulate(group.entries.rows.ravel(), own_values.ravel(), m)
            slope += accumulate(group.entries.columns.ravel(), own_slopes.ravel(), n)
        return values, slope if self._units is None else slope * self._units

    def _unscaled(self, x: Vector) -> Vector:
        return x if self._units is None else x * self._units

    def _assemble(self, positions: Indices, values: Vector) -> Vector:
        return self._scaled(accumulate(positions, values, self.pattern.size))

    def _scaled(self, data: Vector) -> Vector:
        return data if self._units is None else data * self._units[self.pattern.columns]


def _flat(parts: list[Vector]) -> Vector:
    return parts[0].ravel() if len(parts) == 1 else join(parts)
