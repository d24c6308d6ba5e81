"""Several methods on one model, from one start, beside direct Ipopt."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

from ..algorithm.ipopt.session import resolve_binding
from ..errors import OptionError
from ..frontend.compile.compiled import CompiledModel
from ..interfaces.driver.solver import Solver
from ..interfaces.driver.workspace import DIRECT_METHODS, checked
from ..interfaces.reports.figures import draw_convergence, figure_of
from ..interfaces.reports.files import Report
from ..interfaces.reports.page import fragment
from ..interfaces.reports.records import summary_table
from ..interfaces.reports.table import printable
from ..interfaces.results.result import Result
from ..options import OWNERS
from ..vectors import largest

SAME_COST, SAME_POINT = 1e-5, 1e-3  # relative differences up to which two optima count as one
ZERO_COST = 1e-8  # of the cost at the start, below which costs are not told apart
PERCENT = 100


@dataclass(frozen=True, repr=False)
class Comparison(Mapping[str, Result]):
    """The result of each method, by its label. Printing it gives the table."""

    _results: dict[str, Result]

    def __getitem__(self, label: str) -> Result:
        return self._results[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def distance(self, label: str) -> float | None:
        """From direct Ipopt's solution, in the maximum norm, relative to its size; None if there is none."""
        baseline = self._baseline()
        if baseline is None or not self[label].history:
            return None
        reference = baseline._solution.values
        return largest(self[label]._solution.values - reference) / max(1.0, largest(reference))

    @property
    def notes(self) -> list[str]:
        """Why a method failed, and which ended at another optimum than direct Ipopt."""
        notes = []
        baseline = self._baseline()
        for label, result in self.items():
            if not result.converged:
                notes.append(f"{label}: {result.message}")
            elif baseline is not None and (self.distance(label) or 0.0) > SAME_POINT:
                gap = result.objective - baseline.objective
                size = max(abs(result.objective), abs(baseline.objective), ZERO_COST * abs(result.history[0].objective))
                if abs(gap) <= SAME_COST * size + 2 * (result._solution.gap + baseline._solution.gap):
                    notes.append(
                        f"{label} has direct Ipopt's cost at another point: the optimum is flat or not unique."
                    )
                else:
                    verdict = "better" if gap * int(result._solution.objective.sense) < 0 else "worse"
                    notes.append(
                        f"{label} and direct Ipopt found different local minima: "
                        f"the cost of {label} is {verdict} by {PERCENT * abs(gap) / size:.3g}%."
                    )
        return notes

    def plot(self, file: str | PathLike[str] | None = None) -> Any:
        """A Matplotlib figure of each method's KKT error against iterations and time, saved if a file is given."""
        return figure_of(lambda figure: draw_convergence(figure, self), file)

    def save(self, file: str | PathLike[str]) -> None:
        """Write the table, the histories and the solutions as .json or .csv, or a page with pictures as .html."""
        self._report().save(file)

    def __repr__(self) -> str:
        report = self._report()
        return "\n".join([report.summary.text(), *map(printable, report.notes)])

    def _repr_html_(self) -> str:
        report = self._report()
        return fragment(report.summary, report.notes)

    def _report(self) -> Report:
        return Report(self, summary_table(self, {label: self.distance(label) for label in self}), self.notes)

    def _baseline(self) -> Result | None:
        return next((r for r in self.values() if r.converged and r.history[0].method in DIRECT_METHODS), None)


def compare(model: Any, methods: Sequence[str | Mapping[str, Any]] = ("auto", "ipopt"), **options: Any) -> Comparison:
    """Solve a model by each method, from the model's current values, and leave the model as it was.

    An entry of `methods` is a method's name, or a dict of options that add to the common `options`.
    Direct Ipopt gets a second row, "ipopt-smooth", if an abs in the model has an exact smooth form.
    Each time includes compiling the model. "auto" does not fall back on Ipopt here, unless `fallback` says so.
    """
    variants = labelled_options(methods, {"fallback": False} | options)
    results = {}
    for label, own in variants.items():
        resolve_binding(checked(own).ipopt_binding)  # loads the library, which is no method's time
        results[label] = result = Solver(model, **own)._solve()
        if result.status == "interrupted":
            break
        if label == "ipopt" and "ipopt-smooth" not in variants and _has_smooth_form(result):
            results["ipopt-smooth"] = Solver(model, **own | {"method": "ipopt-smooth"})._solve()
    return Comparison(results)


def labelled_options(
    methods: Sequence[str | Mapping[str, Any]], common: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """The checked options of each entry of `methods`, by a label that tells it from the others."""
    variants: dict[str, dict[str, Any]] = {}
    for entry in [methods] if isinstance(methods, str) else methods:
        own = dict(entry) if isinstance(entry, Mapping) else {"method": entry}
        label = name = " ".join(_describe(key, value) for key, value in own.items()) or "auto"
        if label in variants:
            label = f"{name} ({len(variants) + 1})"
        method = own.get("method", common.get("method"))
        variants[label] = {k: v for k, v in common.items() if OWNERS.get(k, method) == method} | own
        checked(variants[label])
    if not variants:
        raise OptionError("There is nothing to solve: 'methods' is empty.")
    return variants


def _has_smooth_form(result: Result) -> bool:
    solution = result._solution
    return solution.has_abs and len(CompiledModel(solution.model).problem.convex_kinks()) > 0


def _describe(option: str, value: Any) -> str:
    return str(value) if option == "method" else f"{option}={getattr(value, 'name', value)}"
