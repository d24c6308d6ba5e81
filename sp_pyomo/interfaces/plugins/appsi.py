"""The further members of Pyomo's "appsi_ipopt"."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigValue
from pyomo.opt import SolverResults, TerminationCondition

from .classic import ClassicSequentialProgramming
from .modern import Loader, SequentialProgramming

# Pyomo's own `solve` overwrites those that matter from its keywords, so they change nothing.
SETTINGS = {
    **dict.fromkeys(("warmstart", "stream_solver", "report_timing", "keepfiles"), False),
    **dict.fromkeys(("filename", "solver_output_logger", "log_level")),
    "load_solution": True,
}


class LikeAppsi(ClassicSequentialProgramming):
    def __init__(self, only_child_vars: bool = False, **keywords: Any) -> None:
        super().__init__(**keywords)

    @cached_property
    def config(self) -> Any:
        config = SequentialProgramming.CONFIG(value={"raise_exception_on_nonoptimal_result": False} | self._settings)
        for name, default in SETTINGS.items():
            config.declare(name, ConfigValue(default))
        return config

    @cached_property
    def update_config(self) -> Any:
        from pyomo.contrib.appsi.base import UpdateConfig

        return UpdateConfig()

    @property
    def ipopt_options(self) -> Any:
        return self.options

    @ipopt_options.setter
    def ipopt_options(self, options: Any) -> None:
        self.options = options

    def is_persistent(self) -> bool:
        return True

    def solve(self, model: Any, tee: Any = None, load_solutions: bool | None = None, **keywords: Any) -> SolverResults:  # type: ignore[override]
        """It loads only an optimal point, and raises if it was to load another."""
        loads = self.config.load_solutions if load_solutions is None else load_solutions
        results = super().solve(model, tee=tee, load_solutions=False, **keywords)
        assert self.result is not None
        if results.solver.termination_condition == TerminationCondition.optimal:
            side = "upper_bound" if results.problem.sense == 1 else "lower_bound"
            setattr(results.problem, side, self.result.objective)
            if loads:
                self.result.load()
                results.solution.clear()
        elif loads:
            raise RuntimeError(
                "A feasible solution was not found, so no solution can be loaded. Pass load_solutions=False, and check "
                f"results.solver.termination_condition. {self.result.message}"
            )
        return results

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        self._loader.load_vars(vars_to_load)

    def get_primals(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        return self._loader.get_vars(vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        return self._loader.get_duals(cons_to_load)

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        return self._loader.get_reduced_costs(vars_to_load)

    def _note_change(self, *_: Any) -> None:
        """Each solve finds the model's changes by itself."""

    set_instance = set_objective = update_variables = update_params = _note_change
    add_variables = add_params = add_constraints = add_block = _note_change
    remove_variables = remove_params = remove_constraints = remove_block = _note_change

    @property
    def _loader(self) -> Loader:
        if self.result is None or not self.result.converged:
            raise RuntimeError("The solver has no valid solution. Check the termination condition.")
        return Loader(self.result._solution)
