"""Approximate inverses of the reduced Hessian. Each takes a vector, or a matrix of columns."""

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from ...nlp.optimality.status import Meter
from ...nlp.subproblem.subproblem import Fault, SubproblemError
from ...vectors import Indices, Matrix, Vector, largest, reciprocal
from ..controls.border import batches
from ..controls.null_space import ControlProgram, NullSpace, Operator
from ..factors.symmetric import SymmetricFactor
from ..work import DENSE_FLOP

WEAK = 4.0  # a block whose diagonal is this many times the rest of each row is as good as diagonal
MARGIN = 1e-6  # of dominance, since a penalty on differences does not see constants
MOST_CONTROLS = 3000  # of a dense Hessian, which then takes 72 MB
MOST_STORED = 1e7  # entries of Z, which take 80 MB
BATCHED = 0.5  # the work of a sweep among many, which share their overhead and skip the time before their control
ROUNDING_SHIFT = 1e-13  # of the equilibrated Hessian
SINGULAR = 10.0  # times that shift: a least eigenvalue that is due to it
PENALTIES = (1.0, 1e3, 1e6)  # on the border's rows: H need only be positive along them


class OwnHessian:
    """H in the controls. It matters for a penalty on rates or gradients, and for a prior.

    A mass matrix has positive entries, and is as good as its diagonal. A block that is not positive definite is made
    diagonally dominant.
    """

    is_factored = False  # whether the last inverse was more than a diagonal

    def __init__(self) -> None:
        self._upper: Matrix = None

    def inverse(self, program: ControlProgram) -> Operator:
        weights = program.control_weights
        hessian = program.hessian
        self.is_factored = False
        if np.count_nonzero(hessian.data) > np.count_nonzero(program.diagonal):
            upper = sparse.triu(hessian[program.controls][:, program.controls], 1)
            telling = abs(upper) if program.has_folded_constraints else -upper
            if (WEAK * (telling.sum(axis=0) + telling.sum(axis=1)) > weights).any():
                self.is_factored = self._factored(sparse.csc_matrix(upper + sparse.diags_array(weights)))
        if self.is_factored:
            return self._factor.solve
        inverses = 1 / weights
        return lambda residual: (residual.T * inverses).T

    def _factored(self, upper: Matrix) -> bool:
        old = self._upper
        self._upper = upper
        if old is None or not (np.array_equal(old.indptr, upper.indptr) and np.array_equal(old.indices, upper.indices)):
            self._factor = SymmetricFactor(upper)
        elif np.array_equal(old.data, upper.data):
            return self._is_definite
        order, diagonal, data = upper.shape[0], upper.indptr[1:] - 1, upper.data.copy()
        data[diagonal] *= 1 + ROUNDING_SHIFT
        self._is_definite: bool = self._factor.factor(data) and self._factor.signature == order
        if not self._is_definite or self._is_singular(data[diagonal]):
            rest = np.ravel(abs(upper).sum(axis=0)) + np.ravel(abs(upper).sum(axis=1)) - 2 * upper.data[diagonal]
            data[diagonal] = np.maximum(data[diagonal], (1 + MARGIN) * rest)
            self._is_definite = self._factor.factor(data)
        return self._is_definite

    def _is_singular(self, diagonal: Vector) -> bool:
        """Whether the shift alone holds some direction, as it does the constants under a penalty on differences."""
        return bool(largest(self._factor.solve(diagonal)) > 1 / (SINGULAR * ROUNDING_SHIFT))


def dense_work(program: ControlProgram, step_work: float) -> float:
    count = np.count_nonzero(program.is_free)
    return BATCHED * count * step_work + DENSE_FLOP * count**3 if count <= MOST_CONTROLS else np.inf


def dense_inverse(space: NullSpace, rows: Vector, meter: Meter) -> Operator:
    """Of ZᵀHZ itself, by a sweep for each control. It is exact under any number of limits on the states."""
    free = np.flatnonzero(space.program.is_free)
    count = len(free)
    hessian = _reduced_hessian(space, free, meter)
    if not np.isfinite(hessian).all():
        raise SubproblemError(Fault.UNSOLVED, "the state Jacobian is ill-conditioned")
    scale = 1 / np.sqrt(np.maximum(np.abs(hessian.diagonal()), space.program.control_weights[free]))
    hessian = (hessian + hessian.T) * np.outer(scale, scale / 2) + ROUNDING_SHIFT * np.eye(count)
    normals = rows[:, free] * scale
    normals *= reciprocal(np.linalg.norm(normals, axis=1))[:, None]
    for penalty in PENALTIES if len(rows) else (0.0,):
        try:
            factor = cho_factor(hessian + penalty * normals.T @ normals, check_finite=False)
            break
        except LinAlgError:
            continue
    else:
        raise SubproblemError(Fault.UNBOUNDED)

    def inverse(residual: Vector) -> Vector:
        result = np.zeros(residual.shape)
        result[free] = (cho_solve(factor, (residual[free].T * scale).T, check_finite=False).T * scale).T
        return result

    return inverse


def _reduced_hessian(space: NullSpace, free: Indices, meter: Meter) -> Vector:
    """One product of Z with itself saves the adjoint sweeps, if Z fits into memory."""
    count = len(free)
    length = len(space.program.top)
    identity = sparse.eye_array(len(space.program.controls), format="csc")[:, free]
    hessian = np.empty((count, count))
    basis = np.empty((count, length)) if count * length <= MOST_STORED else None
    for batch in batches(count, length):
        meter.check()
        steps = space.expand(identity[:, batch].toarray())
        forces = space.program.hessian @ steps
        if basis is None:
            hessian[:, batch] = space.reduce(forces)[0][free]
        else:
            basis[batch] = steps.T
            hessian[: batch.stop, batch] = basis[: batch.stop] @ forces
            hessian[batch, : batch.start] = hessian[: batch.start, batch].T
    return hessian
