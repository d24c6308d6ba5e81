"""The nonlinear conjugate residual method (Coonley, sections 3.6.2 and 6.1.5)."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...backtracking import backtracking
from ...linalg.structure.structure import Structure
from ...linalg.system import Accuracy, SaddleSystem
from ...nlp.subproblem.subproblem import Fault, SubproblemError
from ...vectors import Indices, Vector, join, largest
from .assembled import assembled

ITERATIONS = 3000
WINDOW = 300  # directions that are kept, each of which takes the memory of two solutions
HALVINGS = 60  # after which a step is below rounding
SECANT = 1e-4  # short enough for a tangent, long enough for rounding
RISE = 1e-9  # of the residual, that rounding explains
STALE = 0.1  # of the new residual: if the secants miss it by more, the old directions mislead
BLOCK_REGULARISATION = 1e-10  # a time step's block may be singular by itself


class ConjugateResidual:
    """Minimises |R(z)| along directions p whose images q are orthogonal, with a secant of R for each image.

    Coonley's recurrence has slips: q comes from the secant s and not from r, and the step has the sign
    that descends. His preconditioner is indefinite, so one earlier direction is not enough to be orthogonal to.
    """

    is_direct = takes_soft_constraints = False

    def __init__(self, structure: Structure) -> None:
        self._structure = structure

    def solve(self, system: SaddleSystem, top: Vector, bottom: Vector, accuracy: Accuracy) -> tuple[Vector, Vector]:
        n = len(top)
        rhs = join([top, bottom])
        scale = system.equilibration
        precondition = self._preconditioner(system)

        def residual_at(z: Vector) -> Vector:
            return scale * (rhs - system.apply(z) - join([system.remainder(z[:n]) * system.free, 0 * bottom]))

        z = np.zeros(len(rhs))
        residual = residual_at(z)
        directions = np.zeros((0, len(z)))
        images = np.zeros((0, len(z)))
        goal = accuracy.relative * largest(residual)
        for _ in range(ITERATIONS):
            if largest(residual) <= goal or largest(residual / scale) <= accuracy.absolute:
                return z[:n], z[n:]
            accuracy.meter.count()
            direction = scale * precondition(residual)
            secant = SECANT / largest(direction)
            image = (residual - residual_at(z + secant * direction)) / secant
            for _ in range(2):  # Gram-Schmidt twice is enough
                overlaps = images @ image
                direction = direction - overlaps @ directions
                image = image - overlaps @ images
            size = np.linalg.norm(image)
            if not 0 < size < np.inf:
                break
            direction = direction / size
            image = image / size
            ceiling = (1 + RISE) * np.linalg.norm(residual)
            for length in backtracking(HALVINGS, residual @ image):
                if np.linalg.norm(reached := residual_at(z + length * direction)) <= ceiling:
                    break
            surprise = np.linalg.norm(reached - residual + (residual @ image) * image)
            is_stale = surprise > STALE * np.linalg.norm(reached)
            z = z + length * direction
            residual = reached
            kept = 0 if is_stale or len(images) == WINDOW else None
            directions = np.vstack([directions, direction])[:kept]
            images = np.vstack([images, image])[:kept]
        raise SubproblemError(Fault.UNSOLVED, "the conjugate residual method did not converge")

    def _preconditioner(self, system: SaddleSystem) -> Callable[[Vector], Vector]:
        """The inverse of the diagonal blocks that hold one time step's states, controls and multipliers."""
        matrix = sparse.coo_array(assembled(system, BLOCK_REGULARISATION))
        labels = self._time_steps(system)
        inside = labels[matrix.row] == labels[matrix.col]
        return splu(
            sparse.csc_array((matrix.data[inside], (matrix.row[inside], matrix.col[inside])), matrix.shape)
        ).solve

    def _time_steps(self, system: SaddleSystem) -> Indices:
        pattern = system.jacobian_pattern
        constraints, columns = np.zeros(pattern.shape[0], int), np.zeros(pattern.shape[1], int)
        try:
            split = self._structure.split(system.jacobian, system.diagonal)
        except SubproblemError:
            return join([columns, constraints], int)
        steps = constraints[split.equations] = self._structure.blocks(split).labels()
        # A control joins the last step that it enters.
        np.maximum.at(columns, pattern.columns, constraints[pattern.rows])
        columns[split.states] = steps
        # And an inequality that of its latest variable.
        np.maximum.at(constraints, pattern.rows, columns[pattern.columns])
        constraints[split.equations] = steps
        return join([columns, constraints], int)
