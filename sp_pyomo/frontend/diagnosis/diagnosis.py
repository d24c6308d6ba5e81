"""Explain a failed solve in the model's own names."""

from collections.abc import Iterator
from contextlib import nullcontext

import numpy as np

from ...modelling.arrays.expressions import ArrayScalar
from ...nlp.optimality.point import Point
from ...nlp.optimality.status import Halt, Status
from ...nlp.subproblem.scaling import Scaling
from ...vectors import Indices, Vector, largest, row_maxima, with_data
from ..compile.array_parts import Entry, failing_entry
from ..compile.checks import family_size, listing
from ..compile.compiled import CompiledModel
from ..compile.functions import COST
from ..expressions.kinds import nodes_below
from ..expressions.leaves import aliases_of
from ..solution.solution import Solution
from .failing_operation import failing_operation
from .incidence import singular_parts

SHOWN = 5
HUGE = 1e6  # a value that is worth naming as one that runs away
AT_BOUND = 1e-5  # of a variable's size: the restoration's barrier ends nearer than this
# What is named must be at least this fraction of the worst of its kind. Less is left over from the restoration.
VIOLATED, PRESSING, RESISTING = 1e-4, 1e-5, 1e-3


def explain(compiled: CompiledModel, halt: Halt, point: Point, tol: float) -> Iterator[str]:
    """Sentences on why the solve ended as it did."""
    status = halt.status
    if status in (Status.OPTIMAL, Status.INTERRUPTED):
        return
    point = halt.culprit or point
    if not point.has_derivatives:
        yield from _evaluation(compiled, point)
    elif status in (Status.UNBOUNDED, Status.DIVERGED):
        yield from _runaways(compiled, point, status)
        yield from _structure(compiled, point, underdetermined=status is Status.UNBOUNDED)
    elif point.constraint_error > tol:
        if (bounds := point.problem.bounds).freedom < 0:
            free = int(np.count_nonzero(bounds.lower < bounds.upper))
            yield f"The model has more equations ({free - bounds.freedom}) than free variables ({free})."
        yield from _violations(compiled, point, with_causes=status is Status.INFEASIBLE)
        if status is not Status.ITERATION_LIMIT:  # at which each sample of a real-time loop ends
            yield from _structure(compiled, point, underdetermined=False)
    else:
        yield f"The constraints hold, and the KKT error is {point.error:.1e}."


def undetermined(compiled: CompiledModel, point: Point) -> str:
    """A warning for a simulation that lacks equations. With inequality rows, any feasible point may be the aim."""
    problem = point.problem
    if problem.cost.pattern.size or problem.bounds.freedom <= 0 or problem.bounds.has_inequality_constraints:
        return ""
    parts = " ".join(_structure(compiled, point, underdetermined=True))
    return f"The model has no cost and too few equations, so the values returned are one choice of many. {parts}"


def _top(scores: Vector, threshold: float) -> Indices:
    above = np.flatnonzero(scores > threshold)
    return above[np.argsort(-scores[above], kind="stable")]


def _evaluation(compiled: CompiledModel, point: Point) -> Iterator[str]:
    rows = np.flatnonzero(~np.isfinite(point.constraints) | ~np.isfinite(row_maxima(point.jacobian)))
    owners = [compiled.row_owner(row) for row in rows[:2].tolist()]
    if not (np.isfinite(point.cost) and np.isfinite(point.gradient).all()):
        owners.insert(0, compiled.row_owner(COST))
    values = dict(zip(map(id, compiled.scalars), (point.x * compiled.units).tolist()))
    values |= {id(copy): values.get(id(original), 0.0) for copy, original in aliases_of(compiled.model)}
    for owner in owners:
        if isinstance(owner, Entry):
            terms = [owner.component.relation.body]
        else:
            terms = [node.term for node in nodes_below(owner.expr) if isinstance(node, ArrayScalar)]
        with Solution(compiled, point).on_loan() if terms else nullcontext():
            fault = next(filter(None, map(failing_entry, terms)), None)
            yield f"In '{owner.name}', {fault or failing_operation(getattr(owner, 'expr', 0.0), values)}."
    if len(rows) > 2:
        yield f"{len(rows) - 2} more constraints fail."
    yield "Give the variables bounds or starting values inside the domain."


def _runaways(compiled: CompiledModel, point: Point, status: Status) -> Iterator[str]:
    values = point.x * compiled.units
    if largest(values) > HUGE:
        columns = _top(np.abs(values), np.sqrt(largest(values)))
        names = listing((f"'{compiled.columns[j].name}' ({values[j]:.1e})" for j in columns), len(columns))
        yield f"These variables run away: {names}."
        if status is Status.UNBOUNDED:
            yield "Bound them, or check the objective's sense."


def _violations(compiled: CompiledModel, point: Point, with_causes: bool) -> Iterator[str]:
    scaling = Scaling.at(point)
    scores = point.violation * scaling.constraints
    if with_causes and (scores * point.multipliers).any():  # rows that have no part in the verdict are not named
        scores = scores * (point.multipliers != 0)
    rows = _top(scores, VIOLATED * largest(scores))
    names = listing((f"'{compiled.row_owner(i).name}' by {point.violation[i]:.3g}" for i in rows.tolist()), len(rows))
    yield f"Most violated: {names}."
    if not with_causes:
        return

    # The restoration's multipliers carry the violation along the rows that hold, to the bounds and rows that cause it.
    bounds = point.problem.bounds
    weights = np.zeros(point.problem.m)
    weights[rows] = np.where(point.constraints > bounds.constraint_upper, 1.0, -1.0)[rows] * scaling.constraints[rows]
    if (point.multipliers[rows] * weights[rows] > 0).all():
        weights = point.multipliers
    push = (weights @ point.jacobian) * scaling.units
    room = np.where(push > 0, point.x - bounds.lower, bounds.upper - point.x)
    columns = _top(np.abs(push) * (room < AT_BOUND * scaling.units), PRESSING * largest(push))
    if len(columns):
        limits = np.where(push > 0, bounds.lower, bounds.upper) * compiled.units
        texts = (f"'{compiled.columns[j].name}' {'>=' if push[j] > 0 else '<='} {limits[j]:g}" for j in columns)
        yield f"These bounds block them: {listing(texts, len(columns))}."
    force = np.abs(weights) / scaling.constraints
    others = _top(force * ~np.isin(np.arange(len(force)), rows), RESISTING * largest(force))
    if len(others):
        # A lone row, such as a terminal condition, says more than one of the many rows of the dynamics.
        families = [family_size(compiled.row_owner(row)) for row in others.tolist()]
        yield f"They conflict with: {_row_names(compiled, others[np.argsort(families, kind='stable')])}."


def _structure(compiled: CompiledModel, point: Point, underdetermined: bool) -> Iterator[str]:
    """The Dulmage-Mendelsohn partition of the equations."""
    bounds = point.problem.bounds
    equations = np.flatnonzero(bounds.is_equation)
    free = np.flatnonzero(bounds.lower < bounds.upper)
    incidence = with_data(point.jacobian, np.ones(point.jacobian.nnz))[equations][:, free]
    if (parts := singular_parts(incidence, always=underdetermined)) is None:
        return
    over, under = parts
    if len(rows := equations[over.rows]):
        yield (
            f"Over-determined part: {len(rows)} equations ({_row_names(compiled, rows)}) in "
            f"{len(over.columns)} variables ({_column_names(compiled, free[over.columns])})."
        )
        if fixed := compiled.fixed_variables_in(rows):
            names = listing((f"'{variable.name}'" for variable in fixed), len(fixed), 2 * SHOWN)
            yield f"These fixed variables appear in it, and one may be fixed by accident: {names}."
    if len(under.columns):
        yield (
            f"Under-determined part: {len(under.columns)} variables ({_column_names(compiled, free[under.columns])}) "
            f"in {len(under.rows)} equations."
        )


def _row_names(compiled: CompiledModel, rows: Indices) -> str:
    return listing((f"'{compiled.row_owner(row).name}'" for row in rows.tolist()), len(rows))


def _column_names(compiled: CompiledModel, columns: Indices) -> str:
    return listing((f"'{compiled.columns[column].name}'" for column in columns), len(columns)) or "none"
