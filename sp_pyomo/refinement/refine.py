"""`sp.refine`: solve, estimate the error of each element, divide those where it is large, and solve again."""

import sys
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from ..driver.solver import Solver
from ..driver.workspace import checked
from ..endings.monitor import write_safely
from ..errors import ModelError, OptionError
from ..options import Options, is_number
from ..results.result import Result
from ..vectors import Vector, between, join
from ..verdict.optimality import GAP_RANGE, GAP_WEIGHT
from ..verdict.status import Halt, Meter, Status
from .estimate import differences, element_errors
from .result import Refinement
from .trajectory import Trajectory

STAGES, FINE_STAGES, FINE = 4, 5, 1e-5  # in each element; the second below that accuracy
MOST_PIECES = 4  # of one element at a time: the error of a switch falls too slowly to predict how many it needs
SHORTEST = 1e-10  # of the horizon: the stages of a shorter element differ in their last digits only
MOST_MESHES = 40
FINEST = 1e-11  # the accuracy that rounding allows
RETRIES = 2  # with every element halved, after a solve that failed: a coarse mesh can make a model infeasible
IDLE = 0.01  # of the accuracy: the error that two elements may have once they are joined
MOST_CANCELLATION = 30.0  # a cost that is a small difference of its terms magnifies their errors
BULK = 0.9  # of the distance between two solutions, whose elements are divided while the cost still changes
HEADER = "mesh  elements            objective     error  iterations  time (s)"


def refine(
    build: Callable[[], Any], accuracy: float = 1e-6, *, max_elements: int = 500, progress: bool = True, **options: Any
) -> Refinement:
    """Solve the `pyomo.dae` model that `build()` returns, not yet discretized, to a relative accuracy.

    `time_limit` holds for all meshes together. docs/accuracy.md says what is estimated.
    """
    if not callable(build):
        raise ModelError(f"refine needs a function that builds a new model, not {type(build).__name__}.")
    if not (is_number(accuracy) and FINEST <= accuracy < 1):
        raise OptionError(f"'accuracy' must be a number from {FINEST:g} up to 1, not {accuracy!r}.")
    if not (isinstance(max_elements, Integral) and max_elements >= 1):
        raise OptionError(f"'max_elements' must be a whole number, 1 or more, not {max_elements!r}.")
    options = options | {"tol": options.get("tol") or min(Options.tol, GAP_WEIGHT * accuracy / 2)}
    return _Refiner(build, accuracy, int(max_elements), progress, options).run()


class _Refiner:
    def __init__(
        self, build: Callable[[], Any], accuracy: float, most: int, progress: bool, options: dict[str, Any]
    ) -> None:
        self._build = build
        self._accuracy = accuracy
        self._most_elements = most
        self._progress = progress
        self._options = options
        self._meter = Meter(checked(options).time_limit)
        self._stages = FINE_STAGES if accuracy < FINE else STAGES
        self._meshes = 0
        self._removed = set[float]()
        self._best: Refinement | None = None
        self._guide: Trajectory | None = None  # the last that was solved

    def run(self) -> Refinement:
        try:
            mesh = None
            while (mesh := self._round(mesh)) is not None:
                self._meter.check()
        except Halt as halt:
            return self._ended(halt)
        except KeyboardInterrupt:
            if self._best is None:
                raise
            return self._ended(Halt(Status.INTERRUPTED, "Interrupted from the keyboard."))
        assert self._best is not None
        message = f"The estimated error is {self._best.error:.1e}, within the accuracy of {self._accuracy:g}."
        return replace(self._best, status=Status.OPTIMAL.value, message=message)

    def _round(self, mesh: Vector | None) -> Vector | None:
        """The next mesh, or None if this one is accurate."""
        solved, result, solver = self._first_solved(mesh)
        compiled = solver._workspace.compiled
        point = result._solution.point_in(compiled)
        typical = dict(zip(map(id, compiled.scalars), (point.reference.variables * compiled.units).tolist()))
        check = Trajectory(self._build, self._stages + 1, solved.mesh)
        size = max(abs(result.objective), point.sizes.cost / GAP_RANGE)
        cancellation = between(np.abs(point.gradient) @ np.abs(point.x) / (2 * size), 1.0, MOST_CANCELLATION)
        errors = cancellation * element_errors(solved, check, typical)
        if errors.max() > self._accuracy:
            self._note(solved, result, errors, errors.max())
            pieces = np.ceil((errors / self._accuracy) ** (1 / (self._stages + 1)))
            return self._divided(*self._thinned(solved.mesh, np.clip(pieces, 1, MOST_PIECES), errors))
        second, _ = self._solve(check)
        if not self._is_usable(second):
            self._note(solved, result, errors, np.inf)
            return self._divided(solved.mesh, np.full(len(errors), 2))
        change = max(abs(second.objective - result.objective) / size, _cost_error(second))
        self._note(check, second, errors, max(errors.max(), change))
        if change <= self._accuracy:
            return None
        if _cost_error(second) > self._accuracy:
            raise Halt(Status.STALLED, "The solver's own tolerance allows no better. Lower tol.")
        shares = differences(solved, check)
        ordered = np.sort(shares)[::-1]
        least = ordered[np.argmax(np.cumsum(ordered) >= BULK * ordered.sum())]
        return self._divided(solved.mesh, 1 + (shares >= least))

    def _first_solved(self, mesh: Vector | None) -> tuple[Trajectory, Result, Solver]:
        for retry in range(RETRIES + 1):
            trajectory = Trajectory(self._build, self._stages, mesh)
            result, solver = self._solve(trajectory)
            if self._is_usable(result):
                return trajectory, result, solver
            self._note(trajectory, result, np.full(len(trajectory.lengths), np.inf), np.inf)
            if (
                retry == RETRIES
                or result.status == Status.UNBOUNDED.value
                or 2 * len(trajectory.lengths) > self._most_elements
            ):
                break
            mesh = self._divided(trajectory.mesh, np.full(len(trajectory.lengths), 2))
        raise Halt(Status(result.status), f"The solve on {len(trajectory.lengths)} elements failed. {result.message}")

    def _solve(self, trajectory: Trajectory) -> tuple[Result, Solver]:
        if self._guide is not None:
            trajectory.follow(self._guide)
        left = self._meter.remaining
        solver = Solver(trajectory.model, **self._options | {"time_limit": left and max(left, 0.0)})
        result = solver._solve()
        if self._is_usable(result):
            result.load()
            self._guide = trajectory
        elif result.status in (Status.TIME_LIMIT.value, Status.INTERRUPTED.value):
            self._note(trajectory, result, np.full(len(trajectory.lengths), np.inf), np.inf)
            self._meter.check()
            raise Halt(Status(result.status), result.message)
        return result, solver

    def _is_usable(self, result: Result) -> bool:
        """A tolerance near rounding may be missed by a point that is as good as the accuracy needs."""
        return result.converged or (result.status == Status.STALLED.value and _cost_error(result) <= self._accuracy)

    def _thinned(self, mesh: Vector, pieces: Vector, errors: Vector) -> tuple[Vector, Vector]:
        """Join pairs of elements that are far too accurate. A point goes only once, so that no mesh comes back."""
        lengths = np.diff(mesh)
        is_kept = np.ones(len(mesh), bool)
        for k in range(1, len(errors)):
            pair = slice(k - 1, k + 1)
            growths = (lengths[pair].sum() / lengths[pair]) ** (self._stages + 1)
            is_idle = (errors[pair] * growths).max() < IDLE * self._accuracy
            if is_idle and is_kept[k - 1] and mesh[k] not in self._removed:
                is_kept[k] = False
                self._removed.add(mesh[k])
        return mesh[is_kept], pieces[is_kept[:-1]]

    def _divided(self, mesh: Vector, pieces: Vector) -> Vector:
        pieces = np.where(np.diff(mesh) > SHORTEST * (mesh[-1] - mesh[0]), pieces, 1).astype(int)
        if pieces.sum() > self._most_elements:
            raise Halt(Status.ITERATION_LIMIT, f"The next mesh would pass max_elements, {self._most_elements}.")
        if pieces.max() == 1 or self._meshes >= MOST_MESHES:
            raise Halt(Status.STALLED, "Shorter elements no longer reduce the error.")
        parts = (np.linspace(start, end, count, endpoint=False) for start, end, count in zip(mesh, mesh[1:], pieces))
        return join([*parts, mesh[-1:]])

    def _note(self, trajectory: Trajectory, result: Result, errors: Vector, error: float) -> None:
        self._meshes += 1
        if self._progress:
            line = f"{self._meshes:4d} {len(errors):9d} {result.objective:20.12e} {error:9.1e} {result.iterations:11d}"
            remark = "" if result.converged else f"  {result.status}"
            write_safely(
                sys.stdout, f"{HEADER}\n" * (self._meshes == 1) + f"{line} {self._meter.elapsed:9.2f}{remark}\n"
            )
        best = self._best
        if best is None or error < best.error or (not self._is_usable(best.result) and error <= best.error):
            self._best = Refinement("", "", float(error), errors, self._accuracy, self._meshes, result, trajectory)

    def _ended(self, halt: Halt) -> Refinement:
        best = self._best
        assert best is not None
        reached = f"The best mesh has {len(best.errors)} elements, and an estimated error of {best.error:.1e}."
        message = f"{halt.reason} {reached if np.isfinite(best.error) else 'No mesh has an estimate of its error.'}"
        return replace(best, status=halt.status.value, message=message, meshes=self._meshes)


def _cost_error(result: Result) -> float:
    """What the solve leaves open of the cost, relative to it."""
    return result.kkt_error / GAP_WEIGHT
