"""The solvers of `pyomo.contrib.solver`."""

import datetime
from collections.abc import Sequence
from typing import Any, ClassVar

from pyomo.common.collections import ComponentMap
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader, SolutionLoader
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.contrib.solver.solvers.ipopt import IpoptConfig
from pyomo.core.staleflag import StaleFlagManager

from ...frontend.compile.suffixes import write_suffixes
from ...frontend.solution.solution import Solution
from .shared import Backend, LikeIpopt

CONDITIONS = {
    "optimal": TerminationCondition.convergenceCriteriaSatisfied,
    "infeasible": TerminationCondition.locallyInfeasible,
    "unbounded": TerminationCondition.unbounded,
    "diverged": TerminationCondition.error,
    "stalled": TerminationCondition.minStepLength,
    "iteration limit": TerminationCondition.iterationLimit,
    "time limit": TerminationCondition.maxTimeLimit,
    "evaluation error": TerminationCondition.error,
    "interrupted": TerminationCondition.interrupted,
}
FEASIBLE = 1e-6  # the infeasibility up to which a point that is not optimal is reported as feasible


class Loader(SolutionLoader):
    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self._pyomo_model = solution.model

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        values = ComponentMap(zip(self._solution.variables, self._solution.values.tolist()))
        values.update(self._solution.array_values())
        return values if vars_to_load is None else ComponentMap((v, values.get(v, v.value)) for v in vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        duals: dict[Any, Any] = dict([*self._solution.suffixes()["dual"], *self._solution.array_duals()])
        return duals if cons_to_load is None else {row: duals[row] for row in cons_to_load}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        costs = ComponentMap(self._solution.suffixes()["rc"])
        return costs if vars_to_load is None else ComponentMap((v, costs.get(v, 0.0)) for v in vars_to_load)

    def load_solution(self) -> None:
        self._solution.load()

    def load_import_suffixes(self) -> None:
        write_suffixes(self._pyomo_model, self._solution.suffixes())


class SequentialProgramming(LikeIpopt, SolverBase):
    """Options go in `solver_options`. `results.extra_info.result` is what `sp_pyomo.solve` returns."""

    CONFIG = IpoptConfig()  # its `executable` and `writer_config` change nothing here

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**_renamed(keywords))
        self._backend = Backend(self.defaults)

    def available(self) -> Availability:
        return Availability.FullLicense

    def solve(self, model: Any, **keywords: Any) -> Results:
        started = datetime.datetime.now(datetime.timezone.utc)
        config = self.config(value=_renamed(keywords), preserve_implicit=True)
        options = {"timelimit": config.time_limit, **config.solver_options.value()}
        StaleFlagManager.mark_all_as_stale()
        result, log = self._backend.solve(model, options, config.tee)

        results = Results()
        results.termination_condition = CONDITIONS[result.status]
        results.solver_log = log
        results.solver_config = config
        results.solver_name = self.name
        results.solver_version = self.version()
        results.timing_info.start_timestamp = started
        results.timing_info.wall_time = result.timings["total"]
        results.timing_info.timer = config.timer or HierarchicalTimer()
        results.extra_info.iteration_count = result.iterations
        results.extra_info.result = result
        # A local verdict is global then.
        is_proven = result.status == "infeasible" and result._solution.has_linear_constraints
        if is_proven:
            results.termination_condition = TerminationCondition.provenInfeasible
        if is_proven or (result.status == "evaluation error" and not result.iterations):
            results.solution_loader = NoSolutionSolutionLoader(model, f"{NoSolutionError()} {result.message}")
        else:
            results.solution_loader = Loader(result._solution)
            results.solution_status = SolutionStatus.optimal if result.converged else SolutionStatus.infeasible
            if not result.converged and result.infeasibility <= FEASIBLE:
                results.solution_status = SolutionStatus.feasible
            if results.solution_status != SolutionStatus.infeasible and result._solution.objective is not None:
                results.incumbent_objective = result.objective

        if config.raise_exception_on_nonoptimal_result and not result.converged:
            raise NoOptimalSolutionError(f"The solve ended with the status '{result.status}'. {result.message}")
        if config.load_solutions:
            if results.solution_status == SolutionStatus.noSolution:
                raise NoSolutionError(result.message)
            result.load()
        return results


class DirectIpopt(SequentialProgramming):
    defaults: ClassVar[dict[str, Any]] = {"method": "ipopt"}


def _renamed(keywords: dict[str, Any]) -> dict[str, Any]:
    """`options`, as the classic interface calls them, means `solver_options`."""
    return {"solver_options" if name == "options" else name: value for name, value in keywords.items()}
