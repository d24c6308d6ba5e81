"""What `sp.solve_scenarios` returns."""

from dataclasses import dataclass, replace
from typing import Any

from ...algorithm.termination.history import Iteration
from ...errors import ModelError, OptionError
from ...interfaces.reports.table import printable
from ...interfaces.results.covariance import Covariance
from ...nlp.optimality.status import Meter
from ...vectors import Vector
from ..studies.case import Row
from .joined import Joined

SAME_COST = 1e-5  # relative: each of two solves gives six digits
MOST_SHOWN = 200  # characters of a shared variable's values


@dataclass(frozen=True, repr=False, eq=False)
class ScenarioResult:
    """`iterations` counts the steps, and `rounds` the exchanges with the workers."""

    status: str
    message: str
    objective: float
    kkt_error: float
    shared: dict[str, Any]
    rows: list[Row]
    history: list[Iteration]
    rounds: int
    _source: tuple[Joined, Vector] | None  # the joined model, which may not be built yet, and the shared values

    @property
    def converged(self) -> bool:
        return self.status == "optimal"

    @property
    def iterations(self) -> int:
        return max(len(self.history) - 1, 0)

    def covariance(self, *names: str, **settings: Any) -> Covariance:
        """Of the shared variables with these names, or of all, as `Result.covariance` gives it.

        It needs the joined model in this process, and builds and solves that once if workers held the scenarios.
        """
        if not self.converged:
            raise ModelError(f"A covariance needs a converged result, and this one has the status '{self.status}'.")
        if self._source is None:
            raise ModelError("A covariance needs the scenarios' builder, which a pickled result leaves behind.")
        for name in (name for name in names if not (isinstance(name, str) and name in self.shared)):
            raise OptionError(f"'{name}' is none of the shared variables, {', '.join(self.shared)}.")
        joined, values = self._source
        if joined.result is None:
            joined.complete(Meter())
            joined.start_at(values)
            joined.solve()
        assert joined.result is not None
        if abs(joined.result.objective - self.objective) > SAME_COST * max(abs(self.objective), self.kkt_error):
            raise ModelError("The scenarios, built again, have another minimum. The builder must repeat its models.")
        places = joined.outline.places
        chosen = [j for name in names or self.shared for j in places[name]]
        with joined.naming():
            found = joined.result.covariance(*(joined.model.shared[j] for j in chosen), **settings)
        return replace(found, names=list(map(joined.names.__getitem__, chosen)))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_source": None}

    def __repr__(self) -> str:
        lines = [("status", self.status), ("message", self.message), ("objective", f"{self.objective:.10g}")]
        lines += [("scenarios", f"{len(self.rows)}, in {self.rounds} rounds")]
        lines += [(name, str(values)[:MOST_SHOWN]) for name, values in self.shared.items()]
        return "\n".join(printable(f"{name:<10} {text}") for name, text in lines)
