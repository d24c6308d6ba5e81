"""A solved model as a fit: its residuals, the limits that hold it, and the variance of its measurements."""

from numbers import Integral
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from ...errors import ModelError, OptionError
from ...frontend.compile.compiled import CompiledModel
from ...frontend.solution.solution import Solution
from ...frontend.solution.squares import OtherForm, Residuals, Squares
from ...linalg.inverse.reduced_inverse import Curvature, NoInverse, ReducedInverse, Spread, reduced_inverse
from ...nlp.subproblem.scaling import Scaling
from ...threads import one_blas_thread
from ...vectors import Mask, Matrix, Vector, join, with_data

NEAR = 1e-3  # of its size: a variable or a constraint that is farther from a limit is not held by it
PRESSING = 1e-4  # in standard errors: how far beyond a limit the fit would lie without it, for that limit to hold
BLUR = 100.0  # times the error of the point: that of the derivatives there

_squares: WeakKeyDictionary[CompiledModel, Squares] = WeakKeyDictionary()  # kept for a Solver's later results


class Fit:
    """The limits are the bounds of the variables, and then the sides of the constraints."""

    def __init__(self, solution: Solution, measurements: int | None, absolute_sigma: bool) -> None:
        if absolute_sigma not in (True, False):
            raise OptionError(f"'absolute_sigma' must be True or False, not {absolute_sigma!r}.")
        if not (measurements is None or isinstance(measurements, Integral)):
            raise OptionError(f"'measurements' must be a whole number, not {measurements!r}.")
        if solution.objective is None:
            raise ModelError("Error bars need an objective that minimises a sum of squared residuals.")
        self.compiled, self.point = solution.recompiled("error bars")
        self._absolute_sigma = absolute_sigma
        self._scaling = scaling = Scaling.at(self.point)
        self._curvature = self._read_cost()
        self._count = measurements if measurements is not None else self._curvature.matrix.shape[0]
        self._is_counted = measurements is None
        self._rows = with_data(self.point.jacobian, self.point.jacobian.data * scaling.jacobian_factors)

    def spread(self, gradients: Matrix) -> tuple[Spread, Mask]:
        """Of quantities with these gradients, for a variance of 1; and which of them a limit holds."""
        try:
            with one_blas_thread(len(self.point.x) ** 2):
                return self._spread(_columns_scaled(gradients, self._scaling.units))
        except NoInverse as error:
            raise ModelError(f"The fit has no covariance: {error}.") from None

    def variance(self, spread: Spread) -> tuple[float, int | None]:
        """Of a weighted residual, and the degrees of freedom of that estimate."""
        if self._absolute_sigma:
            return 1.0, None
        if self._count <= spread.rank and self._is_counted:
            raise ModelError(
                f"The cost has {self._count} squared residuals for {spread.rank} fitted parameters, which leaves none "
                "to estimate their variance from. Divide each by its standard deviation, and pass absolute_sigma=True."
            )
        if self._count <= spread.rank:
            raise OptionError(
                f"'measurements' must be above the fit's {spread.rank} degrees of freedom, not {self._count!r}."
            )
        return spread.squares / (self._count - spread.rank), int(self._count - spread.rank)

    def _read_cost(self) -> Curvature:
        point, units = self.point, self._scaling.units
        try:
            values, jacobian = self._residuals()
        except OtherForm as reason:
            if not self._absolute_sigma or self.compiled.sense < 0 or point.problem.cost.has_kinks:
                raise ModelError(
                    f"The cost '{self.compiled.objective.name}' is no sum of squared residuals: {reason}. Write it as "
                    "sum(((model - data) / sigma) ** 2). For another smooth likelihood, minimise -2 log L and pass "
                    "absolute_sigma=True."
                ) from None
            pattern = point.problem.lagrangian_pattern
            data = point.hessian.data * units[pattern.rows] * units[pattern.columns] / 2
            curvature = Curvature(pattern.matrix(data), None, BLUR * point.error)
        else:
            curvature = Curvature(_columns_scaled(jacobian, units), values, BLUR * point.infeasibility)
        if not np.isfinite(curvature.matrix.data).all():
            raise ModelError("The fit has no covariance: a derivative of its cost is not finite at the solution.")
        return curvature

    def _residuals(self) -> Residuals:
        if self.compiled not in _squares:
            _squares[self.compiled] = Squares(self.compiled)
        return _squares[self.compiled].at(self.point.x, self.compiled.units)

    def _spread(self, gradients: Matrix) -> tuple[Spread, Mask]:
        """A limit is judged in its own standard errors, in which a state that only decays to 0 stays far from it."""
        bounds = self.point.problem.bounds
        is_equation = join([bounds.lower == bounds.upper, bounds.is_equation], bool)
        inverse = self._inverse_on(is_equation)
        gaps, forces = self._gaps_and_forces()
        is_near = ~is_equation & (gaps < NEAR) & (forces > 0)
        count = gradients.shape[0]
        if not is_near.any():
            return _checked(inverse.spread(gradients)), np.zeros(count, bool)
        free = inverse.spread(sparse.vstack([gradients, self._gradients_of(is_near)], format="csr"))
        variance = 1.0 if self._absolute_sigma else free.squares / max(self._count - free.rank, 1)
        errors = np.sqrt(variance * np.abs(free.variances[count:]))
        errors[free.is_undetermined[count:]] = 1.0  # the variable's own size
        is_held = is_equation.copy()
        is_held[is_near] = forces[is_near] * errors > 2 * variance * np.maximum(gaps[is_near] / errors, PRESSING)
        if not (is_held & is_near).any():
            return _checked(free.first(count)), np.zeros(count, bool)
        held = _checked(self._inverse_on(is_held).spread(gradients))
        is_pinned = held.variances < PRESSING**2 * np.abs(free.variances[:count])
        is_pinned |= free.is_undetermined[:count] & (held.variances == 0)
        return held, is_pinned & ~held.is_undetermined

    def _gaps_and_forces(self) -> tuple[Vector, Vector]:
        """Scaled: the distance to the limit toward which the cost falls, and its slope on the way."""
        point, scaling = self.point, self._scaling
        bounds = point.problem.bounds
        slack = bounds.slack(point.constraints, point.multipliers)
        gaps = join([bounds.room(point.x, point.lagrangian_gradient) / scaling.units, slack * scaling.constraints])
        return np.maximum(gaps, 0.0), np.abs(
            join([point.lagrangian_gradient * scaling.units, point.multipliers / scaling.constraints])
        )

    def _inverse_on(self, limits: Mask) -> ReducedInverse:
        defects = join([0 * self.point.x, self.point.residual * self._scaling.constraints])[limits]
        return reduced_inverse(self._curvature, self._gradients_of(limits), defects)

    def _gradients_of(self, limits: Mask) -> Matrix:
        n = len(self.point.x)
        rows = self._rows if limits[n:].all() else self._rows[limits[n:]]
        if not limits[:n].any():
            return rows
        return sparse.vstack([sparse.eye_array(n, format="csr")[limits[:n]], rows], format="csr")


def _columns_scaled(matrix: Matrix, factors: Vector) -> Matrix:
    return with_data(matrix, matrix.data * factors[matrix.indices])


def _checked(spread: Spread) -> Spread:
    if (spread.variances < 0).any():
        raise NoInverse("the point is a saddle, not a minimum")
    return spread
