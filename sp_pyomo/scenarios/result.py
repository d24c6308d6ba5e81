"""What `sp.solve_scenarios` returns."""

from dataclasses import dataclass
from typing import Any

from ..reports.table import printable
from ..results.history import Iteration
from ..studies.case import Row

MOST_SHOWN = 200  # characters of a shared variable's values


@dataclass(frozen=True, repr=False, eq=False)
class ScenarioResult:
    """`iterations` counts the steps in the shared variables, and `rounds` all trials of them."""

    status: str
    message: str
    objective: float
    kkt_error: float
    shared: dict[str, Any]
    rows: list[Row]
    history: list[Iteration]
    rounds: int

    @property
    def converged(self) -> bool:
        return self.status == "optimal"

    @property
    def iterations(self) -> int:
        return max(len(self.history) - 1, 0)

    def __repr__(self) -> str:
        lines = [("status", self.status), ("message", self.message), ("objective", f"{self.objective:.10g}")]
        lines += [("scenarios", f"{len(self.rows)}, in {self.rounds} rounds")]
        lines += [(name, str(values)[:MOST_SHOWN]) for name, values in self.shared.items()]
        return "\n".join(printable(f"{name:<10} {text}") for name, text in lines)
