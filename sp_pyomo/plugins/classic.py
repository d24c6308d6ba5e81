"""The solvers of `pyomo.environ.SolverFactory`, which behave as its "ipopt" does.

Pyomo's stock wrapper is not used: it refuses `warmstart`, `logfile` and `suffixes`, keeps one
call's options for the next, and reports an infeasible model as an error.
"""

import logging
import os
import sys
import tempfile
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from pyomo.common.collections import Bunch
from pyomo.core import SymbolMap
from pyomo.opt import OptSolver, Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from ..driver.result import Result
from ..frontend.suffixes import import_suffixes
from ..options import choose
from .shared import Backend, package_version

logger = logging.getLogger("sp_pyomo")

OUTCOMES = {
    "optimal": (SolverStatus.ok, TerminationCondition.optimal, SolutionStatus.optimal),
    "infeasible": (SolverStatus.warning, TerminationCondition.infeasible, SolutionStatus.infeasible),
    "unbounded": (SolverStatus.warning, TerminationCondition.unbounded, SolutionStatus.unbounded),
    "diverged": (SolverStatus.warning, TerminationCondition.other, SolutionStatus.other),
    "stalled": (SolverStatus.warning, TerminationCondition.minStepLength, SolutionStatus.stoppedByLimit),
    "iteration limit": (SolverStatus.warning, TerminationCondition.maxIterations, SolutionStatus.stoppedByLimit),
    "time limit": (SolverStatus.warning, TerminationCondition.maxTimeLimit, SolutionStatus.stoppedByLimit),
    "evaluation error": (SolverStatus.error, TerminationCondition.internalSolverError, SolutionStatus.error),
    "interrupted": (SolverStatus.aborted, TerminationCondition.userInterrupt, SolutionStatus.stoppedByLimit),
}
# Keywords about the files and the process that this solver does not have.
FILE_KEYWORDS = (
    "solver_io",
    "solnfile",
    "file_determinism",
    "executable",
    "validate",
    "export_nonlinear_variables",
    "export_defined_variables",
    "skip_trivial_constraints",
    "io_options",
    "type",
)


class ClassicSequentialProgramming(OptSolver):
    """`solver.result` is the last solve's result, as `sp_pyomo.solve` returns it."""

    defaults: ClassVar[dict[str, Any]] = {}
    solver_name = "sp"

    def __init__(self, options: Mapping[str, Any] | None = None, **keywords: Any) -> None:
        super().__init__(type=self.solver_name, name=keywords.pop("name", self.solver_name))
        self.options = Bunch(**(options or {}))
        self.options.update(keywords.pop("solver_options", {}))
        _check_keywords(keywords, [])
        self._capabilities = Bunch(linear=True, quadratic_objective=True, quadratic_constraint=True)
        self._backend = Backend(self.defaults)
        self.result: Result | None = None

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return package_version()

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        options: Mapping[str, Any] | str | None = None,
        options_string: str = "",
        solver_options: Mapping[str, Any] | None = None,
        load_solutions: bool = True,
        warmstart: bool = False,
        timelimit: float | None = None,
        logfile: str | None = None,
        keepfiles: bool = False,
        suffixes: Sequence[str] | None = None,
        symbolic_solver_labels: bool = False,
        report_timing: bool = False,
        **keywords: Any,
    ) -> SolverResults:
        _check_keywords(
            keywords, ["tee", "options", "load_solutions", "warmstart", "timelimit", "logfile", "keepfiles"]
        )
        given = {"warmstart": warmstart, "timelimit": timelimit, **self.options}
        for more in (options, options_string, solver_options):
            given |= self._options_string_to_dict(more) if isinstance(more, str) else dict(more or {})
        streams = [sys.stdout] if given.pop("tee", tee) else []
        result, log = self._backend.solve(model, given, streams)
        self.result, self._log = result, log
        self._keep_log(log, logfile, keepfiles)
        if report_timing:
            print("\n".join(f"{seconds:10.2f} seconds for {phase}" for phase, seconds in result.timings.items()))

        results = _results(result, self.name)
        if load_solutions and results.solver.status == SolverStatus.error:
            raise ValueError(f"Cannot load a SolverResults object with bad status: error. {result.message}")
        # `solutions.store_to` reads the model's own values, so a loaded solution needs a copy only of suffixes.
        wanted = [*(suffix.local_name for suffix in import_suffixes(model)), *(suffixes or [])]
        results.solution.insert(_solution(result, results, wanted if load_solutions else ["values", *wanted]))
        if load_solutions:
            if hasattr(model, "solutions"):
                model.solutions.load_from(results)
            result.load()
            results.solution.clear()
            results._smap_id = None
        return results

    def _keep_log(self, log: str, logfile: str | None, keepfiles: bool) -> None:
        if keepfiles and not logfile:
            handle, logfile = tempfile.mkstemp(suffix="_sp.log")
            os.close(handle)
        self._log_file = logfile
        if logfile:
            with open(logfile, "w", encoding="utf-8") as file:
                file.write(log)
        if keepfiles:
            print(f"Solver log file: '{logfile}'")


class ClassicDirectIpopt(ClassicSequentialProgramming):
    defaults: ClassVar[dict[str, Any]] = {"method": "ipopt"}
    solver_name = "sp.ipopt"


def _check_keywords(keywords: Mapping[str, Any], others: list[str]) -> None:
    for keyword in keywords.keys() - FILE_KEYWORDS:
        choose("keyword", keyword, ["options", *others])


def _results(result: Result, name: str) -> SolverResults:
    results, solution = SolverResults(), result._solution
    solver, problem = results.solver, results.problem
    solver.status, solver.termination_condition, _ = OUTCOMES[result.status]
    solver.name, solver.message, solver.termination_message = name, result.message, result.message
    solver.time = solver.wallclock_time = result.timings["total"]
    solver.iterations, solver.error_rc = result.iterations, 0
    problem.name, problem.number_of_objectives = solution.model.name, int(solution.objective is not None)
    problem.number_of_variables, problem.number_of_constraints = len(solution.variables), len(solution.constraints)
    if solution.objective is not None:
        problem.sense = solution.objective.sense
    return results


def _solution(result: Result, results: SolverResults, wanted: Sequence[str]) -> Solution:
    """A solution that `model.solutions.load_from` can load, with the values and suffixes that are wanted."""
    stored, solution, symbols = Solution(), result._solution, SymbolMap()
    stored.status, stored.message = OUTCOMES[result.status][2], result.message
    results._smap, results._smap_id = symbols, id(symbols)
    if wanted:
        for index, (variable, value) in enumerate(zip(solution.variables, solution.values.tolist())):
            symbols.addSymbol(variable, f"v{index}")
            stored.variable[f"v{index}"] = {"Value": value}
        for index, row in enumerate(solution.constraints):
            symbols.addSymbol(row, f"c{index}")
        for name, pairs in solution.suffixes().items():
            table, key = (stored.constraint, "Dual") if name == "dual" else (stored.variable, name)
            for component, value in pairs if name in wanted else ():
                table.setdefault(symbols.getSymbol(component), {})[key] = value
    return stored
