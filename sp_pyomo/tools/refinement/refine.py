"""`sp.refine`: solve, estimate the error of each element, divide those where it is large, and solve again."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from ...algorithm.termination.monitor import write_safely
from ...errors import ModelError, OptionError
from ...interfaces.driver.solver import Solver
from ...interfaces.driver.workspace import checked
from ...interfaces.results.result import Result
from ...nlp.optimality.conditions import GAP_RANGE, GAP_WEIGHT
from ...nlp.optimality.status import Halt, Meter, Status
from ...options import Options, choose, is_number
from ...vectors import Mask, Vector, between, join
from .controls import hamiltonian_gaps, lower_degrees, singular_arcs, switch_times
from .discretized import Discretized, Meshes, Recipe
from .estimate import Errors, Residuals, differences
from .first_mesh import first_mesh
from .intent import read_intent
from .next_mesh import UNRESOLVED, Mesher, halved
from .propagation import propagated_errors
from .result import Refinement

STAGES, FINE_STAGES, FINE = 4, 5, 1e-5  # in each element; the second below that accuracy
FIRST_ELEMENTS = 8
FINEST = 1e-11  # the accuracy that rounding allows
RETRIES = 2  # with every element halved, after a solve that failed: a coarse mesh can make a model infeasible
MOST_CANCELLATION = 30.0  # a cost that is a small difference of its terms magnifies their errors
BULK = 0.9  # of the distance between two solutions, whose elements are divided while they still differ
POLLUTED = 0.3  # of an unresolved layer's error: less than this may be its echo in other elements
HEADER = "mesh  elements            objective     error  iterations  time (s)"


def refine(
    build: Callable[[], Any],
    accuracy: float = 1e-6,
    *,
    elements: int | Mapping[str, int] = FIRST_ELEMENTS,
    finish: Callable[[Any], object] | None = None,
    max_elements: int = 500,
    progress: bool = True,
    **options: Any,
) -> Refinement:
    """Solve the `pyomo.dae` model that `build()` returns, not yet discretized, to a relative accuracy.

    `time_limit` holds for all meshes together. docs/accuracy.md says what is estimated.
    """
    if not callable(build):
        raise ModelError(f"refine needs a function that builds a new model, not {type(build).__name__}.")
    if not (finish is None or callable(finish)):
        raise OptionError(f"'finish' must be a function of the discretized model, not {finish!r}.")
    if not (is_number(accuracy) and FINEST <= accuracy < 1):
        raise OptionError(f"'accuracy' must be a number from {FINEST:g} up to 1, not {accuracy!r}.")
    counts = elements.values() if isinstance(elements, Mapping) else [elements]
    for name, count in (("max_elements", max_elements), *(("elements", each) for each in counts)):
        if not (isinstance(count, Integral) and count >= 1):
            raise OptionError(f"'{name}' must be a whole number, 1 or more, not {count!r}.")
    if max(counts, default=0) > max(max_elements, FIRST_ELEMENTS):
        raise OptionError(f"'elements' is above max_elements, {max_elements}. Raise that too.")
    options = options | {"tol": options.get("tol") or min(Options.tol, GAP_WEIGHT * accuracy / 2)}
    return _Refiner(Recipe(build, finish), accuracy, int(max_elements), progress, options).run(elements)


class _Refiner:
    def __init__(self, recipe: Recipe, accuracy: float, most: int, progress: bool, options: dict[str, Any]) -> None:
        self._recipe = recipe
        self._accuracy = accuracy
        self._most_elements = most
        self._progress = progress
        self._options = options
        self._meter = Meter(checked(options).time_limit)
        self._stages = FINE_STAGES if accuracy < FINE else STAGES
        self._meshers: dict[str, Mesher] = {}
        self._count = 0
        self._best: Refinement | None = None
        self._guide: Discretized | None = None  # the last that was solved,
        self._arcs: list[Mask] = []  # and its singular arcs

    def run(self, elements: int | Mapping[str, int]) -> Refinement:
        meshes: Meshes | None = self._first_meshes(elements)
        try:
            while meshes is not None:
                meshes = self._round(meshes)
                if meshes is not None:
                    self._meter.check()
        except Halt as halt:
            return self._ended(halt)
        except KeyboardInterrupt:
            if self._best is None:
                raise
            return self._ended(Halt(Status.INTERRUPTED, "Interrupted from the keyboard."))
        assert self._best is not None
        message = f"The estimated error is {self._best.error:.1e}, within the accuracy of {self._accuracy:g}."
        return replace(self._best, status=Status.OPTIMAL.value, message=message, solves=self._count)

    def _first_meshes(self, elements: int | Mapping[str, int]) -> Meshes:
        recipe, meshes = self._recipe, {}
        recipe.breaks, recipe.edits = read_intent(recipe.build)
        for name in elements if isinstance(elements, Mapping) else ():
            choose("ContinuousSet in 'elements':", name, recipe.breaks)
        for name in recipe.breaks:
            count = elements.get(name, FIRST_ELEMENTS) if isinstance(elements, Mapping) else elements
            meshes[name], kept, recipe.breaks[name] = first_mesh(recipe, name, count, self._stages, self._accuracy)
            self._meshers[name] = Mesher(kept, recipe.breaks[name], self._stages, self._accuracy)
        return meshes

    def _round(self, meshes: Meshes) -> Meshes | None:
        """The next meshes, or None if these are accurate."""
        solved, result, solver = self._first_solved(meshes)
        compiled = solver._workspace.compiled
        point = result._solution.point_in(compiled)
        self._guide = solved
        self._arcs = [singular_arcs(phase, compiled, point) for phase in solved.phases]
        typical = dict(zip(map(id, compiled.scalars), (point.reference.variables * compiled.units).tolist()))
        check = Discretized(self._recipe, solved.meshes, self._stages + 1)
        size = max(abs(result.objective), point.sizes.cost / GAP_RANGE)
        cancellation = between(np.abs(point.gradient) @ np.abs(point.x) / (2 * size), 1.0, MOST_CANCELLATION)
        residuals = Residuals(solved, check, typical)
        errors = [phase.errors() for phase in residuals.phases]
        errors = [own._replace(local=cancellation * own.local, jumps=cancellation * own.jumps) for own in errors]
        if max(own.total.max() for own in errors) < UNRESOLVED:  # else the linearization says nothing
            pairs = zip(errors, propagated_errors(residuals))
            errors = [own._replace(local=np.maximum(own.local, carried)) for own, carried in pairs]
        pairs = zip(errors, hamiltonian_gaps(solved, compiled, point))
        errors = [own._replace(local=np.maximum(own.local, gains / size)) for own, gains in pairs]
        totals = join(own.total for own in errors)
        if totals.max() > self._accuracy:
            self._note(solved, result, totals, totals.max())
            switches = [switch_times(own.solved, own.sizes, arcs) for own, arcs in zip(residuals.phases, self._arcs)]
            return self._divided(solved.meshes, errors, switches)
        second, _ = self._solve(check)
        if not self._is_usable(second):
            self._note(solved, result, totals, np.inf)
            return self._checked(solved.meshes, {name: halved(mesh) for name, mesh in solved.meshes.items()})
        gaps, shares = zip(*(differences(own.solved, own.check, own.sizes) for own in residuals.phases))
        change = max(abs(second.objective - result.objective) / size, _cost_error(result))
        if not solved.has_singular_arcs:  # there the cost is too flat in the states to compare them
            # Beside a limit it is flat too, so a duality gap moves them by its root.
            change = max(change, max(gaps) - np.sqrt((result._solution.gap + second._solution.gap) / size))
        self._note(solved, result, totals, max(totals.max(), change))
        if change <= self._accuracy:
            return None
        if _cost_error(result) > self._accuracy:
            raise Halt(Status.STALLED, "The solver's own tolerance allows no better. Lower tol.")
        ordered = np.sort(join(shares))[::-1]
        least = ordered[np.argmax(np.cumsum(ordered) >= BULK * ordered.sum())]
        parts = zip(solved.meshes.items(), shares)
        return self._checked(solved.meshes, {name: halved(mesh, own >= least) for (name, mesh), own in parts})

    def _first_solved(self, meshes: Meshes) -> tuple[Discretized, Result, Solver]:
        for retry in range(RETRIES + 1):
            discretized = Discretized(self._recipe, meshes, self._stages)
            result, solver = self._solve(discretized)
            if self._is_usable(result):
                return discretized, result, solver
            self._note(discretized, result, np.full(discretized.elements, np.inf), np.inf)
            meshes = {name: halved(mesh) for name, mesh in discretized.meshes.items()}
            if retry == RETRIES or result.status == Status.UNBOUNDED.value or not self._fits(meshes):
                break
        raise Halt(Status(result.status), f"The solve on {discretized.elements} elements failed: {result.message}")

    def _solve(self, discretized: Discretized) -> tuple[Result, Solver]:
        if self._guide is not None:
            discretized.follow(self._guide)
            lower_degrees(discretized, self._guide, self._arcs)
        left = self._meter.remaining
        solver = Solver(discretized.model, **self._options | {"time_limit": left and max(left, 0.0)})
        result = solver._solve()
        if self._is_usable(result):
            result.load()
        elif result.status in (Status.TIME_LIMIT.value, Status.INTERRUPTED.value):
            self._note(discretized, result, np.full(discretized.elements, np.inf), np.inf)
            self._meter.check()
            raise Halt(Status(result.status), result.message)
        return result, solver

    def _is_usable(self, result: Result) -> bool:
        """A tolerance near rounding may be missed by a point that is as good as the accuracy needs."""
        return result.converged or (result.status == Status.STALLED.value and _cost_error(result) <= self._accuracy)

    def _divided(self, meshes: Meshes, errors: list[Errors], switches: list[Vector]) -> Meshes:
        """The worst elements come first, where not all fit or where they spoil the others."""
        totals = np.sort(join(own.total for own in errors))
        worst = totals[-1]
        marked = totals[(totals > self._accuracy) & (totals >= POLLUTED * worst * (worst > UNRESOLVED))]
        while True:
            least = np.nextafter(marked[0], 0)
            parts = zip(meshes.items(), errors, switches)
            found = {name: self._meshers[name].following(mesh, own, at, least) for (name, mesh), own, at in parts}
            if self._fits(found) or len(marked) == 1:
                return self._checked(meshes, found)
            marked = marked[len(marked) // 2 :]

    def _fits(self, meshes: Meshes) -> bool:
        return all(len(mesh) - 1 <= self._most_elements for mesh in meshes.values())

    def _checked(self, old: Meshes, new: Meshes) -> Meshes:
        if not self._fits(new):
            raise Halt(Status.ITERATION_LIMIT, f"The next mesh would pass max_elements, {self._most_elements}.")
        if all(np.isin(mesh, old[name]).all() for name, mesh in new.items()):
            raise Halt(Status.STALLED, "The error lies in elements that are too short to divide.")
        return new

    def _note(self, discretized: Discretized, result: Result, errors: Vector, error: float) -> None:
        self._count += 1
        if self._progress:
            line = f"{self._count:4d} {len(errors):9d} {result.objective:20.12e} {error:9.1e} {result.iterations:11d}"
            remark = "" if result.converged else f"  {result.status}"
            write_safely(
                sys.stdout, f"{HEADER}\n" * (self._count == 1) + f"{line} {self._meter.elapsed:9.2f}{remark}\n"
            )
        best = self._best
        if best is None or error < best.error or (not self._is_usable(best.result) and error <= best.error):
            self._best = Refinement("", "", float(error), errors, self._accuracy, self._count, result, discretized)

    def _ended(self, halt: Halt) -> Refinement:
        best = self._best
        assert best is not None
        reached = f"The best mesh has {len(best.errors)} elements, and an estimated error of {best.error:.1e}."
        message = f"{halt.reason} {reached if np.isfinite(best.error) else 'No mesh has an estimate of its error.'}"
        return replace(best, status=halt.status.value, message=message, solves=self._count)


def _cost_error(result: Result) -> float:
    """What the solve leaves open of the cost, relative to it."""
    return result.kkt_error / GAP_WEIGHT
