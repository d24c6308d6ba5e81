"""subsolver="kkt": one sparse factorization, under the active set method or else the interior-point method."""

from ..linalg.factorization import KktFactorization
from ..problem.arrays import Vector
from ..problem.subproblem import SubproblemError
from .interior import InteriorPoint
from .primal_dual import PrimalDualActiveSet
from .quadratic import QuadraticProgram


class Direct:
    """The active set method needs a pass or two from a warm start, but nonsingular systems on the way."""

    def __init__(self) -> None:
        factorization = KktFactorization()
        self._active_set, self._interior = PrimalDualActiveSet(factorization, 25), InteriorPoint(factorization)

    def solve(self, program: QuadraticProgram) -> tuple[Vector, Vector]:
        if program.subproblem.safeguard.elastic is None:
            try:
                return self._active_set.solve(program)
            except SubproblemError:
                if not (program.bounds.has_inequalities or program.l1.any()):
                    raise
        return self._interior.solve(program)
