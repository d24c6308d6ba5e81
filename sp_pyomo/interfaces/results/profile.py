"""The profile likelihood of one parameter: the least cost at each of its values.

D. M. Bates, D. G. Watts: Nonlinear Regression Analysis and Its Applications (1988), §6.1. The root τ of the cost's rise
is linear in the parameter of a linear fit, so steps and roots are taken in τ.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from ...errors import ModelError, OptionError
from ...frontend.expressions.internals import put_value
from ...frontend.solution.quantities import evaluated, names_of, quantities_in
from ...frontend.solution.solution import Solution
from ...modelling.arrays.expressions import Entries
from ...vectors import Vector
from ..reports.figures import draw_profile, figure_of
from ..reports.table import printable
from .covariance import check_level, quantile
from .fit import Fit

STRIDE = 0.26  # of the level, that τ is to gain in a step
GROWTH = 4.0  # the most by which a step may exceed the last
FARTHEST = 1e8  # times the estimate or its standard error: a profile that is below the level there stays so
PRECISION = 1e-6  # of an end, relative to its distance from the estimate
SETTLED = 1e-3  # of the level: a gain of τ over a fourfold distance that shows the profile to have levelled off
LOWER = 1e-3  # of the level's rise: a fall of the cost that the solves' tolerance does not explain


@dataclass(frozen=True, repr=False, eq=False)
class Profile:
    """`costs` are the objective's at `values`, in rising order of those. It is `threshold` at the interval's ends."""

    name: str
    estimate: float
    interval: tuple[float, float]
    level: float
    threshold: float
    values: Vector
    costs: Vector

    def plot(self, file: str | PathLike[str] | None = None) -> Any:
        """A Matplotlib figure, saved if a file is given."""
        return figure_of(lambda figure: draw_profile(figure, self), file)

    def __repr__(self) -> str:
        low, high = self.interval
        return printable(f"{self.name} = {self.estimate:.6g}, {100 * self.level:g}% from {low:.6g} to {high:.6g}")


def profile(
    result: Any, solve: Callable[[], Any], given: Any, level: float, measurements: int | None, absolute_sigma: bool
) -> Profile:
    """`solve` gives the result of the model as it then is, without loading it."""
    check_level(level)
    solution: Solution = result._solution
    variable, *more = quantities_in(solution.model, given) or [None]
    is_entry = isinstance(variable, Entries) and variable.is_variable_entry and not variable.term.shape
    if more or not (is_entry or (not isinstance(variable, Entries) and hasattr(variable, "fix"))):
        raise OptionError("A profile takes one variable, as in result.profile(model.k[1]).")
    (name,) = names_of([variable])
    if variable.fixed:
        raise ModelError(f"The fit did not estimate '{name}', which is fixed.")
    with np.errstate(all="ignore"):
        fit = Fit(solution, measurements, absolute_sigma)
        (estimate,), gradient = evaluated(fit.compiled, [variable], fit.point.x)
        spread, on_bound = fit.spread(gradient)
    variance, freedom = fit.variance(spread)
    width = quantile(level, freedom)
    column = gradient.indices[0]
    size = fit.point.sizes.variables[column] * fit.compiled.units[column]
    is_known = spread.variances[0] * variance > 0 and not (on_bound[0] or spread.is_undetermined[0])
    scale = width * np.sqrt(variance * spread.variances[0]) if is_known else SETTLED * size
    walk = _Walk(result, solve, variable, name, estimate, fit.compiled.sense * variance * width**2)
    limits = (-np.inf if variable.lb is None else variable.lb), (np.inf if variable.ub is None else variable.ub)
    low, high = (
        (walk.end(side * min(scale, size), limit) for side, limit in zip((-1, 1), limits))
        if variance
        else [estimate] * 2
    )
    values = np.array(sorted(walk.known))
    costs = np.array([walk.known[value].cost for value in values])
    return Profile(name, float(estimate), (float(low), float(high)), level, result.objective + walk.rise, values, costs)


class _Known(NamedTuple):
    cost: float
    tau: float  # in units of the level


class _Failed(Exception):
    def __init__(self, result: Any) -> None:
        self.result = result


class _Walk:
    def __init__(
        self, result: Any, solve: Callable[[], Any], variable: Any, name: str, estimate: float, rise: float
    ) -> None:
        self._result, self._solve = result, solve
        self._variable, self._name, self._estimate = variable, name, estimate
        self.rise = rise
        self.known = {estimate: _Known(result.objective, 0.0)}

    def end(self, scale: float, limit: float) -> float:
        """On the side of `scale`, which is a guess at the distance."""
        self._start = self._result._solution  # of the last value below the level
        value, step, failure = self._estimate, STRIDE * scale, None
        gains = [np.inf]
        farthest = FARTHEST * max(abs(scale), abs(self._estimate))
        while abs(value - self._estimate) < farthest:
            if value == limit:
                return limit
            trial = min(value + step, limit) if scale > 0 else max(value + step, limit)
            try:
                gain = self._tau(trial) - self._tau(value)
                if self._tau(trial) >= 1 and (end := self._root(value, trial)) is not None:
                    return end
            except _Failed as failed:
                failure = failed.result
                if abs(gains[-1]) < SETTLED and abs(value - self._estimate) > abs(scale) / SETTLED:
                    break
                if abs(step) < PRECISION * max(abs(value - self._estimate), abs(scale)):
                    return self._edge(value, failure)
                step /= GROWTH
                continue
            if self._tau(trial) >= 1:  # a worse local minimum, which a shorter step may avoid
                del self.known[trial]
                step /= GROWTH
                continue
            gains.append(gain)
            step = (trial - value) * (min(GROWTH, STRIDE / max(gain, STRIDE / GROWTH)) if failure is None else 1.0)
            value, failure = trial, None
        return np.copysign(np.inf, scale)

    def _root(self, inside: float, outside: float) -> float | None:
        """None if τ jumps there, and a solve from nearby stays below the level."""
        tolerance = PRECISION * abs(outside - self._estimate)
        root = brentq(lambda value: self._tau(value) - 1, inside, outside, xtol=tolerance)
        if abs(self._tau(root) - 1) > SETTLED:
            beyond = min((v for v, own in self.known.items() if own.tau >= 1), key=lambda v: abs(v - root))
            del self.known[beyond]
            if self._tau(beyond) < 1:
                return None
        return float(root)

    def _edge(self, value: float, failure: Any) -> float:
        """The constraints end the interval there, or else nothing is known."""
        if failure.status not in ("infeasible", "evaluation error"):
            raise ModelError(
                f"The profile of '{self._name}' cannot pass {value:.6g}, where a solve ended as '{failure.status}'. "
                f"{failure.message} A bound on '{self._name}' would end the interval."
            )
        return value

    def _tau(self, value: float) -> float:
        if value not in self.known:
            with self._start.on_loan(), _fixed_at(self._variable, value):
                result = self._solve()
            if result.status == "interrupted":
                raise KeyboardInterrupt
            if not result.converged:
                raise _Failed(result)
            share = (result.objective - self._result.objective) / self.rise
            if share < -LOWER:
                raise ModelError(
                    f"The fit is only a local minimum: with '{self._name}' at {value:.6g} the cost is "
                    f"{result.objective:.6g}. Solve again from there."
                )
            self.known[value] = _Known(result.objective, float(np.sqrt(max(share, 0.0))))
            self._start = result._solution if share < 1 else self._start
        return self.known[value].tau


@contextmanager
def _fixed_at(variable: Any, value: float) -> Iterator[None]:
    is_entry = isinstance(variable, Entries)
    own = variable.term.operands[0].numbers if is_entry else variable.value
    try:
        if is_entry:
            variable.term.operands[0].numbers = own.copy()
            variable.term.operands[0].numbers.flat[variable.term.index] = value
        else:
            put_value(variable, float(value))
        variable.fixed = True
        yield
    finally:
        variable.fixed = False
        if is_entry:
            variable.term.operands[0].numbers = own
        else:
            put_value(variable, own)
