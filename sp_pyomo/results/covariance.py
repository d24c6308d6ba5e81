"""The covariance of fitted parameters: 2σ² times the inverse reduced Hessian of a sum of squared residuals."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from pyomo.core import Var
from scipy import special

from ..arrays.expressions import Entries
from ..errors import ModelError, OptionError
from ..frontend.checks import listing
from ..frontend.compiled import CompiledModel
from ..frontend.controls import entry_columns, members
from ..frontend.parameters import entries_of
from ..frontend.solution import Solution
from ..linalg.direct.active import ActiveSystem, NoDerivative
from ..reports.page import fragment
from ..reports.table import Table
from ..subproblem.subproblem import SubproblemError
from ..vectors import Indices, Mask, Vector, join
from ..verdict.point import Point

LEVEL = 0.95
FLAT = 1e-11  # a curvature of the equilibrated matrix that rounding explains
CLEAR = 1e4  # times the KKT error, a curvature that this error cannot have made
POLISHES = 2  # Newton steps, which take any converged point to rounding


@dataclass(frozen=True, repr=False, eq=False)
class Covariance:
    """All in the order of the arguments. A parameter on its bound has NaN for all but its estimate."""

    names: list[str]
    estimates: Vector
    matrix: Vector
    on_bound: Mask
    variance: float  # of a measurement: estimated, or else 1
    degrees_of_freedom: int | None  # of that estimate

    @property
    def standard_errors(self) -> Vector:
        return np.sqrt(self.matrix.diagonal())

    @property
    def correlations(self) -> Vector:
        with np.errstate(invalid="ignore"):
            return self.matrix / np.outer(self.standard_errors, self.standard_errors)

    @property
    def intervals(self) -> Vector:
        """The ends of each 95% interval: Student's if the variance is estimated, else the normal one."""
        count, level = self.degrees_of_freedom, (1 + LEVEL) / 2
        quantile = special.ndtri(level) if count is None else special.stdtrit(count, level)
        return self.estimates[:, None] + np.outer(self.standard_errors, [-quantile, quantile])

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return fragment(self._table(), [])

    def _table(self) -> Table:
        columns = [
            ("parameter", ""),
            ("estimate", ".6g"),
            ("standard error", ".3g"),
            ("95% from", ".6g"),
            ("to", ".6g"),
        ]
        figures = np.column_stack([self.estimates, self.standard_errors, self.intervals]).tolist()
        rows = [
            [name, own[0], "on its bound", None, None] if is_held else [name, *own]
            for name, own, is_held in zip(self.names, figures, self.on_bound)
        ]
        return Table(columns, rows)


def covariance(solution: Solution, parameters: tuple[Any, ...], measurements: int | None) -> Covariance:
    compiled = CompiledModel(solution.model, *solution.lifts)
    if compiled.objective is None or compiled.sense < 0:
        raise ModelError("A covariance needs an objective that minimises a sum of squared residuals.")
    names, columns = _columns_of(compiled, parameters)
    with np.errstate(all="ignore"), compiled.blaming_external_code():
        if (point := solution.point_of(compiled)) is None:
            raise ModelError("The model has changed since this result. Solve it again for a covariance.")
        try:
            active, inverse = _inverse_hessian(point, columns, names)
        except (NoDerivative, SubproblemError) as error:
            raise ModelError(f"The fit has no covariance: {getattr(error, 'detail', error)}.") from None
    variance, left = 1.0, None
    if measurements is not None:
        freedom = int(active.system.free.sum() - active.system.active.sum())
        if not (isinstance(measurements, Integral) and measurements > freedom):
            raise OptionError(
                f"'measurements' must be a whole number above the fit's {freedom} degrees of freedom, "
                f"not {measurements!r}."
            )
        left = int(measurements) - freedom
        variance = max(point.cost, 0.0) / left
    units = compiled.units[columns]
    on_bound = _on_bound(active, columns)
    marked = np.where(on_bound, np.nan, units)
    return Covariance(
        names, point.x[columns] * units, 2 * variance * inverse * np.outer(marked, marked), on_bound, variance, left
    )


def _columns_of(compiled: CompiledModel, parameters: tuple[Any, ...]) -> tuple[list[str], Indices]:
    places = {id(variable): place for place, variable in enumerate(compiled.scalars)}
    names, columns = list[str](), list[Indices]()
    for member in members(compiled.model, parameters, (Var,), "The parameter", "a variable"):
        is_array = isinstance(member, Entries)
        names += [entry.name for entry in (entries_of(member) if is_array else [member])]
        columns.append(entry_columns(compiled, member) if is_array else np.array([places.get(id(member), -1)]))
    if not names:
        raise OptionError("Name the fitted variables, as in result.covariance(model.k).")
    if len(missing := np.flatnonzero(join(columns, int) < 0)):
        raise ModelError(
            f"The fit did not estimate {_listed(names, missing)}: fixed, or in no row and not in the cost."
        )
    return names, join(columns, int)


def _inverse_hessian(point: Point, columns: Indices, names: list[str]) -> tuple[ActiveSystem, Vector]:
    """Along a valley of equal fits, the curvature is of the order of the KKT error. So a doubtful point is polished."""
    for polishes in range(POLISHES + 1):
        active = ActiveSystem(point, must_minimise=False)
        inverse = active.inverse(columns)
        curvatures = (active.factors * active.system.equilibration)[columns] ** 2 / np.abs(inverse.diagonal())
        if curvatures.min() > CLEAR * point.error or polishes == POLISHES:
            break
        point = min(point, active.newton_point(), key=lambda each: each.error)
    is_flat = active.is_undetermined[columns] | (curvatures < max(FLAT, point.error))
    if len(flat := np.flatnonzero(is_flat & active.system.free[columns])):
        raise ModelError(
            f"The data do not determine {_listed(names, flat)}: other values fit as well. "
            "Fix one of the parameters that act together, or fit their combination."
        )
    if (inverse.diagonal() < -FLAT * (active.factors[columns] ** 2)).any():
        raise NoDerivative("the point is a saddle, not a minimum")
    return active, inverse


def _on_bound(active: ActiveSystem, columns: Indices) -> Mask:
    """A row in one variable is a bound too."""
    pattern = active.point.problem.rows.pattern
    is_reached = ~(np.isnan(active.sides) & np.isnan(active.weak))
    is_lone = is_reached[pattern.shape[1] :] & (np.diff(pattern.starts) == 1)
    return is_reached[columns] | np.isin(columns, pattern.columns[is_lone[pattern.rows]])


def _listed(names: list[str], places: Indices) -> str:
    return listing((f"'{names[place]}'" for place in places), len(places), most=10)
