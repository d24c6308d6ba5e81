"""One line of a solve's history."""

from dataclasses import dataclass

HEADER = "iter        objective  infeasib.  KKT error  damping  inner  time (s)  method  subsolver"


@dataclass(frozen=True)
class Iteration:
    """Iterate `iteration`, and the step that led to it. The start is iteration 0, with a damping of 0."""

    iteration: int
    objective: float
    infeasibility: float
    kkt_error: float
    damping: float
    inner_iterations: int
    time: float
    method: str
    subsolver: str
    remark: str
    measures: dict[str, float]

    def __str__(self) -> str:
        return (
            f"{self.iteration:4d} {self.objective:16.9e} {self.infeasibility:10.2e} {self.kkt_error:10.2e} "
            f"{self.damping:8.3g} {self.inner_iterations:6d} {self.time:9.3f}  {self.method:7} {self.subsolver:10} "
            + ", ".join(filter(None, [self.remark, *(f"{name} {value:.2e}" for name, value in self.measures.items())]))
        ).rstrip()
