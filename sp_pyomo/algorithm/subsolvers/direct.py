"""The quadratic programs of subsolver="kkt", on one sparse factorization."""

from ...linalg.direct.factorization import KktFactorization
from ...nlp.subproblem.subproblem import Fault, SubproblemError
from ...vectors import Vector
from .barrier import follow_barrier
from .dense import DenseActiveSet
from .primal_dual import PrimalDualActiveSet
from .quadratic import QuadraticProgram

PASSES = 25  # an active set that has not settled by then seldom does


class Direct:
    """The active set method needs a pass or two from a warm start, but nonsingular systems on the way."""

    def __init__(self, factorization: KktFactorization) -> None:
        self._factorization = factorization
        self._active_set = PrimalDualActiveSet(factorization, PASSES)
        self._dense = DenseActiveSet()

    def solve(self, program: QuadraticProgram) -> tuple[Vector, Vector]:
        sub = program.subproblem
        if sub.safeguard.is_dense:
            return self._dense.solve(program)
        try:
            solution = self._active_set.solve(program)
        except SubproblemError as error:
            # Mostly the barrier takes over the whole iteration instead, or a proximal term is what is missing.
            is_for_search = sub.safeguard.passes is not None or error.fault is Fault.UNBOUNDED
            if (sub.safeguard.is_checked and is_for_search) or not program.has_bounds:
                raise
            return follow_barrier(program, self._factorization)
        if sub.cost.takes_one_step and sub.safeguard.proximal is None and sub.l1 is None:
            inverse = self._factorization.inverse(sub.cost.pattern, program.accuracy.meter)
            program.face = self._active_set.working_set.face(program.bounds, inverse)
        return solution
