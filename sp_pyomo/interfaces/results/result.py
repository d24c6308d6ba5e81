"""What a solve returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

from ...algorithm.termination.history import Iteration
from ...errors import ModelError, OptionError
from ...frontend.solution.solution import Solution
from ..reports.figures import draw_convergence, draw_variables, figure_of
from ..reports.files import Report
from ..reports.page import fragment
from ..reports.panels import drawn_members
from ..reports.records import summary_table
from ..reports.table import Table, printable
from .covariance import Covariance, covariance
from .profile import Profile, profile
from .sensitivity import Sensitivity


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """`method` and `subsolver` are those of the last step; `history` has those of every step."""

    status: str
    message: str
    objective: float
    kkt_error: float
    infeasibility: float
    method: str
    subsolver: str
    ipopt_binding: str | None  # None if Ipopt was not needed
    timings: dict[str, float]
    history: list[Iteration]
    _solution: Solution = field(repr=False)
    _new_solver: Callable[..., Any] = field(repr=False)  # of the same model, with the options that decide a solve

    @property
    def converged(self) -> bool:
        """Whether the KKT conditions of the original model hold to `tol`."""
        return self.status == "optimal"

    @property
    def iterations(self) -> int:
        return max(len(self.history) - 1, 0)

    @property
    def inner_iterations(self) -> int:
        return sum(entry.inner_iterations for entry in self.history)

    def load(self) -> None:
        """Write the last iterate, and its multipliers, into the model."""
        self._solution.load()

    def sensitivity(self, *parameters: Any) -> Sensitivity:
        """Derivatives of the solution with respect to mutable Params (by default all) or fixed variables."""
        self._require_convergence("Sensitivities need")
        return Sensitivity(self._solution, parameters)

    def covariance(
        self, *quantities: Any, measurements: int | None = None, absolute_sigma: bool = False, level: float = 0.95
    ) -> Covariance:
        """Of variables, arrays and Expressions, where the cost is a sum of squared residuals.

        Their variance is estimated from the cost, unless `absolute_sigma` says that the cost is χ² as it stands.
        """
        self._require_convergence("A covariance needs")
        return covariance(self._solution, quantities, measurements, absolute_sigma, level)

    def profile(
        self, variable: Any, level: float = 0.95, *, measurements: int | None = None, absolute_sigma: bool = False
    ) -> Profile:
        """The least cost at other values of one variable, and the interval in which that stays below the level."""
        self._require_convergence("A profile needs")
        return profile(self, self._new_solver()._solve, variable, level, measurements, absolute_sigma)

    def plot(self, file: str | PathLike[str] | None = None) -> Any:
        """A Matplotlib figure of the KKT error against iterations and time, saved if a file is given."""
        return figure_of(lambda figure: draw_convergence(figure, {self.method: self}), file)

    def plot_variables(
        self, *variables: Any, file: str | PathLike[str] | None = None, band: bool | Covariance = False
    ) -> Any:
        """A figure of the given variables or Expressions, or of all variables, drawn by their index sets.

        With `band`, a fit's curves and bars show their intervals: by default, or as in that covariance.
        The result need not be loaded.
        """
        if band is True:
            band = self.covariance(*drawn_members(self._solution, variables))
        if not (band is False or isinstance(band, Covariance)):
            raise OptionError(f"'band' must be True, or a covariance of what is drawn, not {band!r}.")
        intervals = dict(zip(band.names, band.intervals.tolist())) if band else {}
        return figure_of(lambda figure: draw_variables(figure, self._solution, variables, intervals), file)

    def save(self, file: str | PathLike[str]) -> None:
        """Write the summary, the history and the solution as .json or .csv, or a page with pictures as .html."""
        self._report().save(file)

    def __repr__(self) -> str:
        return f"<Result: {self.status}, objective {self.objective:.9g}, {self.iterations} iterations>"

    def __str__(self) -> str:
        return "\n".join(f"{name:<11}{printable(text)}" for name, text in self._summary())

    def _repr_html_(self) -> str:
        return fragment(Table([("result", ""), ("", "")], self._summary()), [])

    def _require_convergence(self, need: str) -> None:
        if not self.converged:
            raise ModelError(f"{need} a converged result, and this one has the status '{self.status}'.")

    def _report(self) -> Report:
        results = {self.method: self}
        return Report(results, summary_table(results, {}), [] if self.converged else [self.message])

    def _summary(self) -> list[tuple[str, str]]:
        route = self.method + (f" with {self.subsolver}" if self.subsolver else "")
        return [
            ("status", self.status),
            ("message", self.message),
            ("objective", f"{self.objective:.10g}"),
            ("KKT error", f"{self.kkt_error:.2e}"),
            ("method", route + (f" (Ipopt through {self.ipopt_binding})" if self.ipopt_binding else "")),
            ("iterations", f"{self.iterations} outer, {self.inner_iterations} inner"),
            ("time", f"{self.timings['total']:.3f} s"),
        ]
