"""Subproblems solved by any Pyomo solver object, on a linearized copy of the model."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.results import legacy_termination_condition_map
from pyomo.opt import TerminationCondition

from ...errors import OptionError
from ...frontend.compile.compiled import CompiledModel
from ...frontend.expressions.internals import is_kernel
from ...frontend.solution.linearized import Linearization, like, store
from ...nlp.optimality.point import Point
from ...nlp.optimality.status import Meter
from ...nlp.subproblem.costs import ExactCost, LagrangianCost
from ...nlp.subproblem.subproblem import Fault, Inequalities, Step, Subproblem, SubproblemError
from ...vectors import Vector

FAULTS = {TerminationCondition.infeasible: Fault.INFEASIBLE, TerminationCondition.unbounded: Fault.UNBOUNDED}


class OutsideSubsolver:
    """Poses the scaled and safeguarded subproblem that the other subsolvers get, through `sp.linearize`."""

    def __init__(self, compiled: CompiledModel, solver: Any) -> None:
        self.name = str(getattr(solver, "name", type(solver).__name__))
        self._solver = solver
        self._is_classic = not isinstance(solver, SolverBase) or isinstance(solver, LegacySolverWrapper)
        if not (solver.available(exception_flag=False) if self._is_classic else solver.available()):
            raise OptionError(f"The subsolver '{self.name}' is not available.")
        if compiled.has_arrays:
            raise OptionError(f"The subsolver '{self.name}' takes no arrays. Apply 'sp.expand' first.")
        self._compiled = compiled
        self._copy: _Copy | None = None

    def inequalities(self, start: Point) -> Inequalities:
        return Inequalities.OWN

    def solve(self, subproblem: Subproblem, meter: Meter) -> Step:
        if type(subproblem.cost) not in (ExactCost, LagrangianCost):
            raise OptionError(f"The subsolver '{self.name}' can only be used with the methods auto, sp1 and sp2.")
        copy = self._copy = self._copy or _Copy(self._compiled, subproblem.point.x)
        copy.pose(subproblem)
        try:
            condition = self._run(copy.model, meter.remaining)
        except (ApplicationError, OverflowError) as error:
            meter.check()
            raise SubproblemError(Fault.UNSOLVED, f"'{self.name}' failed with {error!r}") from None
        meter.count()
        if condition is not None:
            raise SubproblemError(FAULTS.get(condition, Fault.UNSOLVED), f"'{self.name}' reported '{condition}'")
        x, multipliers = copy.solution()
        return subproblem.step(x / subproblem.scaling.units, multipliers)

    def _run(self, model: Any, seconds: float | None) -> Any:
        """Load the solution, or return the termination condition."""
        if self._is_classic:
            limit = {} if seconds is None else {"timelimit": max(int(seconds) + 1, 1)}
            results = self._solver.solve(model, load_solutions=False, **limit)
            if not pyo.check_optimal_termination(results):
                return results.solver.termination_condition
            model.solutions.load_from(results)
        else:
            results = self._solver.solve(
                model, load_solutions=False, raise_exception_on_nonoptimal_result=False, time_limit=seconds
            )
            if not pyo.check_optimal_termination(results):
                return legacy_termination_condition_map.get(results.termination_condition, "an error")
            results.solution_loader.load_vars()
            model.dual.update(results.solution_loader.get_duals())
        return None


class _Copy:
    """A clone of the user's model, linearized, with the scaling and the safeguards in mutable Params."""

    def __init__(self, original: CompiledModel, x: Vector) -> None:
        block = original.model
        if is_kernel(block) or block.parent_block() is not None:
            raise OptionError(f"A Pyomo solver object as subsolver needs a whole model, and '{block.name}' is a block.")
        memo: dict[Any, Any] = {}
        model = self.model = block.clone(memo)
        self._variables = [memo[id(variable)] for variable in original.columns]
        self._units = original.units
        self._set_values(x)
        self._linearization = linearization = Linearization(model, order=2)
        for suffix in list(model.component_objects(pyo.Suffix)):
            suffix.parent_block().del_component(suffix)
        model.del_component("dual")
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

        block = linearization.block
        rows = linearization.compiled.constraints
        self._sense = original.sense
        row_set = range(len(rows))
        column_set = range(len(self._variables))
        block.factor, block.shift = (pyo.Param(row_set, mutable=True, initialize=1.0) for _ in range(2))
        block.centre, block.proximal = (pyo.Param(column_set, mutable=True, initialize=0.0) for _ in range(2))
        block.weight = pyo.Param(mutable=True, initialize=1.0)
        block.scaled = pyo.Constraint(row_set)
        for i, row in enumerate(rows):
            body = (row.body if row.active else linearization.tangents[row.name]) + block.shift[i]
            relation = like(row, body)
            block.scaled[i] = tuple(None if side is None else block.factor[i] * side for side in relation)
            row.deactivate()
        block.rows.deactivate()
        distance = sum(block.proximal[j] * (v - block.centre[j]) ** 2 for j, v in enumerate(self._variables))
        block.objective.set_value(block.weight * (self._sense * block.objective.expr + distance / 2))
        block.objective.sense = pyo.minimize

    def pose(self, sub: Subproblem) -> None:
        linearization = self._linearization
        block = self._linearization.block
        safeguard = sub.safeguard
        point = sub.point
        factors = sub.scaling.constraints
        linearization.place(
            point.x, point.constraints, sub.jacobian_pattern.matrix(sub.matrix.data / sub.scaling.jacobian_factors)
        )
        self._set_values(point.x)
        store(block.dual, -self._sense * point.multipliers[linearization.rows] * isinstance(sub.cost, LagrangianCost))
        store(block.factor, factors)
        store(block.shift, np.zeros(len(factors)) if safeguard.shift is None else safeguard.shift)
        store(block.centre, point.x * self._units)
        store(block.proximal, (0.0 if safeguard.proximal is None else safeguard.proximal) / self._units**2)
        block.weight = sub.scaling.cost

    def solution(self) -> tuple[Vector, Vector]:
        duals = [self.model.dual.get(row, 0.0) for row in self._linearization.block.scaled.values()]
        return np.array([variable.value for variable in self._variables]) / self._units, -np.array(duals, dtype=float)

    def _set_values(self, x: Vector) -> None:
        for variable, value in zip(self._variables, (x * self._units).tolist()):
            variable.set_value(value, skip_validation=True)
