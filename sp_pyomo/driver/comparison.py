"""Several methods on one model, from one start, beside direct Ipopt."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import OptionError
from ..frontend.compiled import CompiledModel
from ..options import OWNERS
from ..problem.arrays import largest
from ..reports.table import Table, printable
from .result import Result
from .solver import Solver
from .workspace import DIRECT_METHODS

SAME_COST, SAME_POINT = 1e-5, 1e-3  # relative differences up to which two optima count as one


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
        if baseline is None:
            return None
        reference = baseline._solution.values
        return largest(self[label]._solution.values - reference) / max(1.0, largest(reference))

    @property
    def notes(self) -> list[str]:
        """Why a method failed, and which ended at another optimum than direct Ipopt."""
        notes, baseline = [], self._baseline()
        for label, result in self.items():
            if not result.converged:
                notes.append(f"{label}: {result.message}")
            elif baseline is not None and (self.distance(label) or 0.0) > SAME_POINT:
                gap = result.objective - baseline.objective
                size = max(abs(result.objective), abs(baseline.objective), 1e-8 * abs(result.history[0].objective))
                if abs(gap) <= SAME_COST * size:
                    notes.append(
                        f"{label} has direct Ipopt's cost at another point: the optimum is flat or not unique."
                    )
                else:
                    verdict = "better" if gap * int(result._solution.objective.sense) < 0 else "worse"
                    notes.append(
                        f"{label} and direct Ipopt found different local minima: "
                        f"the cost of {label} is {verdict} by {abs(gap) / size:.2%}."
                    )
        return notes

    def __repr__(self) -> str:
        return "\n".join([self._table().text(), *map(printable, self.notes)])

    def _table(self) -> Table:
        formats = {"method": "", "status": "", "cost": ".9g", "KKT error": ".1e", "outer": "d", "inner": "d"}
        formats |= {"time (s)": ".3f", "distance": ".1e", "used": ""}
        rows = [
            [label, r.status, r.objective, r.kkt_error, r.iterations, r.inner_iterations, r.timings["total"],
             self.distance(label), " + ".join(filter(None, [r.method, r.subsolver]))]
            for label, r in self.items()
        ]  # fmt: skip
        return Table(formats, rows)

    def _baseline(self) -> Result | None:
        return next((r for r in self.values() if r.method in DIRECT_METHODS and r.converged), None)


def compare(model: Any, methods: Sequence[str | Mapping[str, Any]] = ("auto", "ipopt"), **options: Any) -> Comparison:
    """Solve a model by each method, from the model's current values, and leave the model as it was.

    An entry of `methods` is a method's name, or a dict of options that add to the common `options`.
    Direct Ipopt gets a second row, "ipopt-smooth", if an abs in the model has an exact smooth form.
    Each time includes compiling the model.
    """
    solvers: dict[str, Solver] = {}
    for entry in [methods] if isinstance(methods, str) else methods:
        own = dict(entry) if isinstance(entry, Mapping) else {"method": entry}
        label = name = " ".join(_describe(key, value) for key, value in own.items()) or "auto"
        while label in solvers:
            label = f"{name} ({len(solvers) + 1})"
        method = own.get("method", options.get("method"))
        solvers[label] = Solver(model, **{k: v for k, v in options.items() if OWNERS.get(k, method) == method} | own)
    if not solvers:
        raise OptionError("There is nothing to compare: 'methods' is empty.")
    results = {}
    for label in list(solvers):
        results[label] = solvers.pop(label)._solve()
        if results[label].status == "interrupted":
            break
        if label == "ipopt" and "ipopt-smooth" not in {*solvers, *results} and _has_smooth_form(results[label]):
            common = {name: value for name, value in options.items() if name not in OWNERS}
            results["ipopt-smooth"] = Solver(model, **common | {"method": "ipopt-smooth"})._solve()
    return Comparison(results)


def _has_smooth_form(result: Result) -> bool:
    solution = result._solution
    return solution.has_abs and len(CompiledModel(solution.model).problem.convex_kinks()) > 0


def _describe(option: str, value: Any) -> str:
    return str(value) if option == "method" else f"{option}={getattr(value, 'name', value)}"
