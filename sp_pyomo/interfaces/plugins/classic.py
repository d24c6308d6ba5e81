"""The solvers of `pyomo.environ.SolverFactory`, which behave as its "ipopt" does.

Pyomo's stock wrapper is not used: it refuses `warmstart`, `logfile` and `suffixes`, keeps one
call's options for the next, and reports an infeasible model as an error.
"""

import logging
import os
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

from pyomo.common.collections import Bunch
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.core import SymbolMap
from pyomo.opt import OptSolver, Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from ...frontend.compile.suffixes import import_suffixes
from ...frontend.expressions.internals import attach_symbols, is_kernel, options_in
from ...frontend.solution.solution import NoSolution
from ...options import choose
from ..driver.solver import Solver
from ..results.result import Result
from .modern import SequentialProgramming
from .shared import Backend, LikeIpopt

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
    "solver",
    "doc",
)
CONFIG_KEYWORDS = list(SequentialProgramming.CONFIG)
# Those of the AMPL interface, which `results.solver.id` holds.
SOLVE_CODES = {"optimal": 0, "infeasible": 200, "unbounded": 300, "iteration limit": 400, "time limit": 401}
FAILURE_CODE = 500


class ClassicSequentialProgramming(LikeIpopt, OptSolver):
    """`solver.result` is the last solve's result, as `sp_pyomo.solve` returns it."""

    solver_name = "sp"

    def __init__(self, options: Mapping[str, Any] | None = None, **keywords: Any) -> None:
        super().__init__(type=self.solver_name, name=keywords.pop("name", self.solver_name))
        self.options = Bunch(**(options or {}))
        self.options.update(keywords.pop("solver_options", None) or {})
        self._capabilities = Bunch(linear=True, quadratic_objective=True, quadratic_constraint=True)
        self._backend = Backend(self.defaults)
        self.result: Result | None = None
        self._settings = {name: value for name, value in keywords.items() if name not in FILE_KEYWORDS}
        _check_keywords(self._settings, CONFIG_KEYWORDS)

    @cached_property
    def config(self) -> Any:
        """That of the new interface, which "ipopt_v2" has too. Making it takes longer than a small solve."""
        return SequentialProgramming.CONFIG(value={"raise_exception_on_nonoptimal_result": False} | self._settings)

    def __getstate__(self) -> dict[str, Any]:
        """A copy or a pickle leaves the model behind, and so keeps only the figures of the last result."""
        return vars(self) | {
            "result": self.result and replace(self.result, _solution=NoSolution(None), _new_solver=Solver)
        }

    def executable(self) -> str:
        """The solver runs inside this program."""
        return sys.executable

    def set_executable(self, name: str | None = None, validate: bool = True) -> None:
        if name is not None:
            logger.warning("'%s' runs no executable, so '%s' is not used.", self.name, name)

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def solve(
        self,
        model: Any,
        *,
        tee: Any = None,
        options: Mapping[str, Any] | str | None = None,
        options_string: str = "",
        solver_options: Mapping[str, Any] | None = None,
        load_solutions: bool | None = None,
        warmstart: bool = False,
        timelimit: float | None = None,
        logfile: str | None = None,
        keepfiles: bool = False,
        suffixes: Sequence[str] | None = None,
        symbolic_solver_labels: bool = False,
        report_timing: bool = False,
        **keywords: Any,
    ) -> SolverResults:
        _check_keywords(keywords, ["warmstart", "timelimit", "logfile", "keepfiles", *CONFIG_KEYWORDS])
        config = vars(self)["config"].value() if "config" in vars(self) else self._settings
        config = (
            config | keywords | {k: v for k, v in (("tee", tee), ("load_solutions", load_solutions)) if v is not None}
        )
        load_solutions = config.get("load_solutions", True)
        given = {"time_limit": config.get("time_limit"), **config.get("solver_options", {}), **self.options}
        for more in (options, options_string, solver_options):
            given |= options_in(more) if isinstance(more, str) else dict(more or {})
        given = {"warmstart": warmstart or None, "timelimit": timelimit} | given
        if keepfiles and not logfile:
            handle, logfile = tempfile.mkstemp(suffix="_sp.log")
            os.close(handle)
        result, log = self._backend.solve(
            model, given, _streams(given.pop("tee", config.get("tee") or self.defaults.get("tee"))), logfile
        )
        self.result = result
        self._log = log
        self._log_file = logfile
        if keepfiles:
            print(f"Solver log file: '{logfile}'")
        if config.get("raise_exception_on_nonoptimal_result") and not result.converged:
            raise NoOptimalSolutionError(f"The solve ended with the status '{result.status}'. {result.message}")
        if report_timing:
            print("\n".join(f"{seconds:10.2f} seconds for {phase}" for phase, seconds in result.timings.items()))

        results = _results(result, self.name)
        if load_solutions and results.solver.status == SolverStatus.error:
            raise ValueError(f"Cannot load a SolverResults object with bad status: error. {result.message}")
        # `solutions.store_to` reads the model's own values, so a loaded solution needs a copy only of suffixes.
        wanted = [*(suffix.local_name for suffix in import_suffixes(model)), *(suffixes or [])]
        symbols = SymbolMap()
        attach_symbols(results, symbols)
        results.solution.insert(_solution(result, symbols, wanted if load_solutions else ["values", *wanted]))
        if load_solutions:
            if hasattr(model, "solutions"):
                model.solutions.load_from(results)
            result.load()
            results.solution.clear()
            attach_symbols(results, None)
        elif is_kernel(model):  # for its `load_solution`
            results.solution(0).symbol_map = symbols
            results.solution(0).default_variable_value = None
        return results


class ClassicDirectIpopt(ClassicSequentialProgramming):
    defaults: ClassVar[dict[str, Any]] = {"method": "ipopt"}
    solver_name = "sp.ipopt"


def _streams(tee: Any) -> list[Any]:
    if isinstance(tee, (list, tuple)):
        return list(tee)
    return [tee] if hasattr(tee, "write") else [sys.stdout] if tee else []


def _check_keywords(keywords: Mapping[str, Any], others: list[str]) -> None:
    for keyword in keywords.keys() - FILE_KEYWORDS:
        choose("keyword", keyword, ["options", *others])


def _results(result: Result, name: str) -> SolverResults:
    results = SolverResults()
    solution = result._solution
    solver = results.solver
    problem = results.problem
    solver.status, solver.termination_condition, _ = OUTCOMES[result.status]
    solver.name = name
    solver.message = result.message
    solver.termination_message = result.message
    solver.time = solver.wallclock_time = result.timings["total"]
    solver.iterations = result.iterations
    solver.error_rc = 0
    solver.id = SOLVE_CODES.get(result.status, FAILURE_CODE)
    problem.name = solution.model.name
    problem.number_of_objectives = int(solution.objective is not None)
    problem.number_of_variables = len(solution.values)
    problem.number_of_constraints = len(solution.constraints) + sum(len(span.at) for span in solution.array_rows)
    if solution.objective is not None:
        problem.sense = solution.objective.sense
    return results


def _solution(result: Result, symbols: SymbolMap, wanted: Sequence[str]) -> Solution:
    """A solution that `model.solutions.load_from` can load, with the values and suffixes that are wanted."""
    stored = Solution()
    solution = result._solution
    stored.status = OUTCOMES[result.status][2]
    stored.message = result.message
    if wanted:
        for index, (variable, value) in enumerate(zip(solution.variables, solution.values.tolist())):
            symbols.addSymbol(variable, f"v{index}")
            stored.variable[f"v{index}"] = {"Value": value}
        for index, (array, values) in enumerate(solution.array_values() if "values" in wanted else ()):
            symbols.addSymbol(array, f"a{index}")
            stored.variable[f"a{index}"] = {"Value": values}
        for index, row in enumerate(solution.constraints):
            symbols.addSymbol(row, f"c{index}")
        for name, pairs in solution.suffixes().items():
            table, key = (stored.constraint, "Dual") if name == "dual" else (stored.variable, name)
            for component, value in pairs if name in wanted else ():
                table.setdefault(symbols.getSymbol(component), {})[key] = value
    return stored
