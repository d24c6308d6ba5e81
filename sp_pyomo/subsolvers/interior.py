"""Mehrotra's interior-point method on the KKT factorization, for programs whose active set does not settle.

Every bound, inequality, elastic row and L¹ kink is a list of one-sided conditions on u = (x, rows(x)):

    sign·(u − limit) + t − e = 0,   t·y = μ,   e·(price − y) = μ,   t, e ≥ 0,   0 ≤ y ≤ price,

where a hard condition has no e. Eliminating t, e and y only changes the KKT matrix's diagonal.
"""

from dataclasses import replace

import numpy as np

from ..linalg.factorization import KktFactorization
from ..problem.arrays import Vector, accumulate, join, largest
from ..problem.optimality import ROUNDING
from ..problem.subproblem import Fault, SubproblemError
from .quadratic import QuadraticProgram

ITERATIONS, REDUCTIONS = 100, 8
SLOW = 0.3
Direction = tuple[Vector, Vector, Vector, Vector]  # of x, the equations' multipliers, (t, e) and y


class InteriorPoint:
    def __init__(self, factorization: KktFactorization) -> None:
        self._factorization = factorization

    def solve(self, program: QuadraticProgram) -> tuple[Vector, Vector]:
        sub = program.subproblem
        state = _State(program, self._factorization)
        goal = max(1e-3 * sub.target, 0.3 * sub.safeguard.tolerance)
        best, least, violation, error, idle = (state.x, state.multipliers), np.inf, np.inf, np.inf, 0
        for _ in range(ITERATIONS):
            previous, error = error, state.error()
            if error < 0.9 * least or sub.target < state.violation < 0.9 * violation:
                idle = 0
            elif not sub.target < least < error < 0.9 * previous:  # unless on its way back from an excursion
                idle += 1
            violation = min(violation, state.violation)
            if error < least:
                best, least = (state.x, state.multipliers), error
            if error <= goal or not np.isfinite(error) or idle > (3 if least <= sub.target else 15):
                break
            program.accuracy.meter.count()
            state.advance(goal)
        if least <= sub.target:
            sub.was_convexified = state.is_convexified
            return best
        raise SubproblemError(Fault.UNSOLVED, "the interior-point method did not converge")


class _State:
    def __init__(self, program: QuadraticProgram, factorization: KktFactorization) -> None:
        self._program, self._factorization = program, factorization
        self._shift, self._reductions = 0.0, REDUCTIONS
        self._metric = program.subproblem.scaling.cost * program.subproblem.point.metric
        sub, bounds, n = program.subproblem, program.bounds, len(program.centre)
        self._free, self._equations = (
            bounds.lower < bounds.upper,
            (bounds.row_lower == bounds.row_upper) & (sub.prices == np.inf),
        )
        lower, upper = join([bounds.lower, bounds.row_lower]), join([bounds.upper, bounds.row_upper])
        is_open = join([self._free, ~self._equations], bool)
        below, above = np.flatnonzero(is_open & (lower > -np.inf)), np.flatnonzero(is_open & (upper < np.inf))
        kinks = np.flatnonzero(self._free & (program.l1 > 0))
        self._at = at = join([below, above, kinks, kinks], int)
        self._signs = np.repeat([-1.0, 1.0, -1.0, 1.0], [len(below), len(above), len(kinks), len(kinks)])
        self._limits = join([lower[below], upper[above], np.zeros(2 * len(kinks))])
        prices = join([np.full(n, np.inf), sub.prices])
        prices = join([prices[below], prices[above], program.l1[kinks], program.l1[kinks]])
        self._soft = np.flatnonzero(prices < np.inf)
        self._prices = prices[self._soft]

        # The start is as close to the last multipliers as the outer error allows, which keeps the solution local.
        self.x, self._free_multipliers = program.centre, program.multipliers * self._equations
        self._anchor = self.x
        barrier = float(np.clip(sub.point.error, 1e-8, 1.0))
        gaps = self._gaps(self.x)
        guess = self._signs * join([-program.slope(self.x, program.multipliers), program.multipliers])[at]
        slacks = np.maximum(np.abs(gaps), np.sqrt(barrier))
        self._y = np.minimum(np.maximum(guess * (gaps > -1), barrier / slacks), 0.5 * prices)
        excesses = np.maximum(gaps[self._soft], barrier / self._prices)
        self._slacks = join([slacks, excesses])

    @property
    def is_convexified(self) -> bool:
        return self._shift > 0

    @property
    def multipliers(self) -> Vector:
        return self._free_multipliers + self._gather(self._signs * self._y)[len(self.x) :]

    def error(self) -> float:
        program, sizes, n = self._program, self._program.subproblem.sizes, len(self.x)
        multipliers, count = self.multipliers, len(self._y)
        self._dual = program.slope(self.x, multipliers) + self._gather(self._signs * self._y)[:n]
        self._dual *= self._free
        self._unmet = np.where(self._equations, program.rows(self.x) - program.bounds.row_upper, 0.0)
        self._primal = self._gaps(self.x) + self._slacks[:count]
        self._primal[self._soft] -= self._slacks[count:]
        self._duals = join([self._y, self._prices - self._y[self._soft]])
        rounding = ROUNDING * (largest(self.x) + largest(program.subproblem.offset))
        forces = largest(self._y) + largest(multipliers) + largest(program.gradient(self.x))
        primal = np.maximum(np.abs(self._primal) - ROUNDING * self._slacks[:count], 0.0)
        self.violation = max(largest(primal), largest(self._unmet)) - rounding
        return max(
            largest(
                np.maximum(np.abs(self._shifted_dual()) - ROUNDING * forces, 0.0)
                / np.maximum(sizes.variables, 1e-4 * forces)
            ),
            self.violation,
            largest(self._slacks * np.minimum(self._duals / sizes.cost, 1e3)),
        )

    def advance(self, goal: float) -> None:
        slacks, duals, count = self._slacks, self._duals, len(self._y)
        self._factor()
        direction = self._direction(np.zeros(len(slacks)))
        if count:
            mean = float(slacks @ duals) / len(slacks)
            length, change = self._longest(direction), self._dual_change(direction)
            reached = float((slacks + length * direction[2]) @ (duals + length * change)) / len(slacks)
            # While the program still changes, the barrier has to leave room for that.
            ratio = max((reached / mean) ** 3, SLOW if self._shift and self._reductions else 0.0)
            barrier = max(ratio * mean, 1e-2 * goal * self._program.subproblem.sizes.cost)
            direction = self._direction(barrier - length**2 * direction[2] * change)
        length = min(1.0, 0.995 * self._longest(direction, 2.0))
        self.x, self._free_multipliers, self._slacks, self._y = (
            old + length * step for old, step in zip((self.x, self._free_multipliers, slacks, self._y), direction)
        )
        sub = self._program.subproblem
        distance = largest((self.x - sub.centre) / np.maximum(np.abs(sub.centre), 1.0))
        if self._shift and distance > 0.5:
            self._reductions = 0
        if self._reductions and self._shift:
            self._anchor = self.x
        if distance > 1e7:
            raise SubproblemError(Fault.UNBOUNDED)
        if largest(self._y) + largest(self._free_multipliers) > 1e14:
            raise SubproblemError(Fault.INFEASIBLE)

    def _factor(self) -> None:
        """Factor the condensed matrix. Negative curvature adds a proximal term to the program.

        For some steps that term shrinks when it can and its anchor moves with x, so that x follows the
        negative curvature. Then both stay, which makes the rest of the solve convex.
        """
        program, n, count = self._program, len(self.x), len(self._y)
        ratios = self._slacks / self._duals
        ratios[self._soft] += ratios[count:]
        self._weights = 1 / ratios[:count]
        stiffness = self._gather(self._weights)
        is_open = stiffness[n:] > 0
        system = program.system(self._free, self._equations | is_open)
        softness, pattern = np.where(is_open, 1 / stiffness[n:], 0.0), system.hessian_pattern
        if self._shift and self._reductions:
            self._shift, self._reductions = self._shift / 4, self._reductions - 1
        while True:
            data = program.hessian.data.copy()
            data[pattern.diagonal] += stiffness[:n] + self._shift * self._metric
            self._system = replace(system, hessian=pattern.matrix(data), softness=softness)
            if self._factorization.factor(self._system):
                return
            if not program.subproblem.safeguard.is_checked or self._shift > 1e20:
                raise SubproblemError(Fault.UNBOUNDED)
            self._shift = 4 * self._shift or 1e-2 * min(program.subproblem.point.error, 1.0)

    def _direction(self, targets: Vector) -> Direction:
        """The Newton direction toward t·y = targets and e·(price − y) = targets."""
        n, count, signs, softness = len(self.x), len(self._y), self._signs, self._system.softness
        drifts = targets / self._duals - self._slacks
        residual = self._primal + drifts[:count]
        residual[self._soft] -= drifts[count:]
        force = self._gather(signs * self._weights * residual)
        step, change = self._factorization.refined(
            self._system, -self._shifted_dual() - force[:n], -self._unmet - softness * force[n:]
        )
        moved = join([step, softness * (change - force[n:])])
        y_change = self._weights * (signs * moved[self._at] + residual)
        slack_change = drifts - self._slacks / self._duals * join([y_change, -y_change[self._soft]])
        return step, change * self._equations, slack_change, y_change

    def _shifted_dual(self) -> Vector:
        return self._dual + self._shift * self._metric * (self.x - self._anchor) * self._free

    def _dual_change(self, direction: Direction) -> Vector:
        return join([direction[3], -direction[3][self._soft]])

    def _longest(self, direction: Direction, most: float = 1.0) -> float:
        shrinking = np.minimum(direction[2] / self._slacks, self._dual_change(direction) / self._duals)
        return 1 / max(-shrinking.min(initial=0.0), 1 / most)

    def _gaps(self, x: Vector) -> Vector:
        return self._signs * (join([x, self._program.rows(x)])[self._at] - self._limits)

    def _gather(self, values: Vector) -> Vector:
        return accumulate(self._at, values, len(self._free) + len(self._equations))
