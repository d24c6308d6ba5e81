"""A subsolver made from a solver of saddle-point systems."""

from ...linalg.system import SaddleSolver
from ...nlp.optimality.point import Point
from ...nlp.optimality.status import Meter
from ...nlp.subproblem.subproblem import Inequalities, Step, Subproblem
from .barrier import barrier_step
from .primal_dual import PrimalDualActiveSet
from .quadratic import Newton, QuadraticSolver


class SaddlePoint:
    """One Newton step if the subproblem has a barrier, else the active set method."""

    def __init__(self, name: str, solver: SaddleSolver, programs: QuadraticSolver | None = None) -> None:
        self.name = name
        self._solver = solver
        self._active_set = Newton(name, programs or PrimalDualActiveSet(solver), solver.is_direct)

    def inequalities(self, start: Point) -> Inequalities:
        if self._solver.is_direct:
            return Inequalities.BARRIER
        # The barrier makes soft constraints of the inequalities.
        allows_barrier = self._solver.takes_soft_constraints or not start.problem.bounds.has_inequality_constraints
        return Inequalities.ACTIVE_SET if allows_barrier else Inequalities.OWN

    def solve(self, subproblem: Subproblem, meter: Meter) -> Step:
        if subproblem.safeguard.barrier is None:
            return self._active_set.solve(subproblem, meter)
        return barrier_step(subproblem, subproblem.safeguard.barrier, self._solver, meter)
