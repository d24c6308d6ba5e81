"""The covariance of a fit's parameters, and of any quantities that follow from them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from ...errors import ModelError, OptionError
from ...frontend.compile.checks import listing
from ...frontend.solution.quantities import evaluated, names_of, quantities_in
from ...frontend.solution.solution import Solution
from ...lazy import lazy
from ...options import is_number
from ...vectors import Mask, Vector
from ..reports.page import fragment
from ..reports.table import Table
from .fit import Fit

MOST_SHOWN = 60  # lines of the table


@dataclass(frozen=True, repr=False, eq=False)
class Covariance:
    """All in the order of the arguments. A parameter on its bound has NaN for all but its estimate."""

    names: list[str]
    estimates: Vector
    standard_errors: Vector
    on_bound: Mask
    variance: float  # of a weighted residual: estimated, or else 1
    degrees_of_freedom: int | None  # of that estimate
    level: float
    _unit_matrix: Any = field(repr=False)

    @lazy
    def matrix(self) -> Vector:
        marks = np.where(self.on_bound, np.nan, 1.0)
        return self.variance * self._unit_matrix() * marks * marks[:, None]

    @property
    def correlations(self) -> Vector:
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.matrix / np.outer(self.standard_errors, self.standard_errors)

    @property
    def intervals(self) -> Vector:
        """The ends of each interval at the level: Student's if the variance is estimated, else the normal one."""
        width = quantile(self.level, self.degrees_of_freedom)
        return self.estimates[:, None] + np.outer(self.standard_errors, [-width, width])

    def __repr__(self) -> str:
        more = len(self.names) - MOST_SHOWN
        return self._table().text() + f"\nand {more:,} more" * (more > 0)

    def _repr_html_(self) -> str:
        more = len(self.names) - MOST_SHOWN
        return fragment(self._table(), [f"and {more:,} more"] * (more > 0))

    def _table(self) -> Table:
        columns = [("parameter", ""), ("estimate", ".6g"), ("standard error", ".3g")]
        columns += [(f"{100 * self.level:g}% from", ".6g"), ("to", ".6g")]
        figures = np.column_stack([self.estimates, self.standard_errors, self.intervals])[:MOST_SHOWN].tolist()
        rows = [
            [name, own[0], "on its bound", None, None] if is_held else [name, *own]
            for name, own, is_held in zip(self.names, figures, self.on_bound)
        ]
        return Table(columns, rows)


def quantile(level: float, degrees_of_freedom: int | None) -> float:
    """Half the width of an interval in standard errors. Its square is the F test's level, or χ²'s."""
    share = (1 + level) / 2
    return float(special.ndtri(share) if degrees_of_freedom is None else special.stdtrit(degrees_of_freedom, share))


def check_level(level: Any) -> None:
    if not (is_number(level) and 0 < level < 1):
        raise OptionError(f"'level' must lie between 0 and 1, as 0.95 does, not {level!r}.")


def covariance(
    solution: Solution, given: tuple[Any, ...], measurements: int | None, absolute_sigma: bool, level: float
) -> Covariance:
    check_level(level)
    quantities = quantities_in(solution.model, given)
    if not (names := names_of(quantities)):
        raise OptionError("Name the fitted variables, as in result.covariance(model.k).")
    with np.errstate(all="ignore"):
        fit = Fit(solution, measurements, absolute_sigma)
        with fit.compiled.blaming_external_code():
            estimates, gradients = evaluated(fit.compiled, quantities, fit.point.x)
        if len(bad := np.flatnonzero(~np.isfinite(estimates + abs(gradients) @ np.ones(len(fit.point.x))))):
            raise ModelError(f"{_listed(names, bad)} has no value or no derivative at the solution.")
        spread, on_bound = fit.spread(gradients)
    if len(flat := np.flatnonzero(spread.is_undetermined)):
        raise ModelError(
            f"The data do not determine {_listed(names, flat)}: other values fit as well. "
            "Fix one of the parameters that act together, or fit their combination."
        )
    variance, freedom = fit.variance(spread)
    errors = np.where(on_bound, np.nan, np.sqrt(variance * spread.variances))
    return Covariance(names, estimates + spread.corrections, errors, on_bound, variance, freedom, level, spread.matrix)


def _listed(names: list[str], places: Vector) -> str:
    return listing((f"'{names[place]}'" for place in places), len(places), most=10)
