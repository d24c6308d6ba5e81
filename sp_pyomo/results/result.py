"""What a solve returns."""

from dataclasses import dataclass, field
from os import PathLike
from typing import Any

from ..errors import ModelError
from ..frontend.solution import Solution
from ..reports.figures import draw_convergence, draw_variables, figure_of
from ..reports.files import Report
from ..reports.page import fragment
from ..reports.records import summary_table
from ..reports.table import Table, printable
from .covariance import Covariance, covariance
from .history import Iteration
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
        if not self.converged:
            raise ModelError(f"Sensitivities need a converged result, and this one has the status '{self.status}'.")
        return Sensitivity(self._solution, parameters)

    def covariance(self, *parameters: Any, measurements: int | None = None) -> Covariance:
        """Of fitted variables, where the cost is a sum of squared residuals.

        With `measurements`, their variance is estimated from the cost. Without, each residual is taken to be divided by
        its standard deviation already.
        """
        if not self.converged:
            raise ModelError(f"A covariance needs a converged result, and this one has the status '{self.status}'.")
        return covariance(self._solution, parameters, measurements)

    def plot(self, file: str | PathLike[str] | None = None) -> Any:
        """A Matplotlib figure of the KKT error against iterations and time, saved if a file is given."""
        return figure_of(lambda figure: draw_convergence(figure, {self.method: self}), file)

    def plot_variables(self, *variables: Any, file: str | PathLike[str] | None = None) -> Any:
        """A figure of the given variables, or of all, drawn by their index sets. The result need not be loaded."""
        return figure_of(lambda figure: draw_variables(figure, self._solution, variables), file)

    def save(self, file: str | PathLike[str]) -> None:
        """Write the summary, the history and the solution as .json or .csv, or a page with pictures as .html."""
        self._report().save(file)

    def __repr__(self) -> str:
        return f"<Result: {self.status}, objective {self.objective:.9g}, {self.iterations} iterations>"

    def __str__(self) -> str:
        return "\n".join(f"{name:<11}{printable(text)}" for name, text in self._summary())

    def _repr_html_(self) -> str:
        return fragment(Table([("result", ""), ("", "")], self._summary()), [])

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
