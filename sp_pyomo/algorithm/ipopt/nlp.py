"""A smooth problem as Ipopt wants it, and the exact smooth form of an L¹ cost."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...nlp.problem.problem import Bounds
from ...vectors import Indices, Matrix, Pattern, Vector, join


@dataclass
class Nlp:
    bounds: Bounds
    jacobian_entries: tuple[Indices, Indices]
    hessian_pattern: Pattern
    objective: Callable[[Vector], float]
    gradient: Callable[[Vector], Vector]
    constraints: Callable[[Vector], Vector]
    jacobian: Callable[[Vector], Vector]
    hessian: Callable[[Vector, Vector, float], Vector]  # of x, the multipliers and the cost's weight


class Duals(NamedTuple):
    rows: Vector
    lower: Vector  # of the bounds, and not negative
    upper: Vector


class Slacks:
    """Extends a problem by non-negative variables that enter linearly.

    Each kink j gets xⱼ = p − q, which turns |xⱼ| into p + q.
    `prices` are the weights of the kinks, and may change between solves.
    """

    def __init__(self, n: int, m: int, kinks: Indices) -> None:
        self.n = n
        self.m = m
        self.kinks = kinks
        self._rows = m + np.arange(len(kinks))
        self.prices = np.zeros(len(self._rows))

    def extend(self, nlp: Nlp, in_constraints: Matrix = None) -> Nlp:
        """`in_constraints` has the weight of each kink in each row."""
        n = self.n
        m = self.m
        count = len(self._rows)
        ties = np.zeros(len(self.kinks))
        if not count:
            return nlp
        rows = np.tile(self._rows, 3)
        columns = join([self.kinks, n + np.arange(2 * count)], int)
        slopes = join([ties + 1, -np.ones(count), np.ones(count)])
        if in_constraints is not None:
            extra = sparse.coo_array(in_constraints)
            rows = join([rows, extra.row, extra.row], int)
            slopes = join([slopes, extra.data, extra.data])
            columns = join([columns, n + extra.col, n + count + extra.col], int)
        coupling = sparse.csr_array((slopes, (rows, columns)), shape=(m + len(ties), n + 2 * count))
        old = nlp.bounds
        return Nlp(
            bounds=Bounds(
                join([old.lower, np.zeros(2 * count)]),
                join([old.upper, np.full(2 * count, np.inf)]),
                join([old.constraint_lower, ties]),
                join([old.constraint_upper, ties]),
            ),
            jacobian_entries=(
                join([nlp.jacobian_entries[0], rows], int),
                join([nlp.jacobian_entries[1], columns], int),
            ),
            hessian_pattern=nlp.hessian_pattern,
            objective=lambda z: nlp.objective(z[:n]) + float(np.tile(self.prices, 2) @ z[n:]),
            gradient=lambda z: join([nlp.gradient(z[:n]), self.prices, self.prices]),
            constraints=lambda z: join([nlp.constraints(z[:n]), ties]) + coupling @ z,
            jacobian=lambda z: join([nlp.jacobian(z[:n]), slopes]),
            hessian=lambda z, multipliers, weight: nlp.hessian(z[:n], multipliers[:m], weight),
        )

    def primal(self, x: Vector) -> Vector:
        """x followed by the least slacks that fit it."""
        gaps = x[self.kinks]
        return join([x, np.maximum(gaps, 0.0), np.maximum(-gaps, 0.0)])

    def dual(self, multipliers: Vector, slope: Vector) -> Duals:
        """From the smooth Lagrangian's slope."""
        ties = np.clip(-slope[self.kinks], -self.prices, self.prices)
        slope = slope.copy()
        slope[self.kinks] += ties
        multipliers = join([multipliers, ties])
        slope = join([slope, self.prices - multipliers[self._rows], self.prices + multipliers[self._rows]])
        return Duals(multipliers, np.maximum(slope, 0.0), np.maximum(-slope, 0.0))
