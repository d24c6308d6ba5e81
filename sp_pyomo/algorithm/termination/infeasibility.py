"""The rule for calling a model infeasible or unbounded, whichever method suggests it."""

import numpy as np

from ...nlp.optimality.point import Point
from ...nlp.optimality.reference import NEGLIGIBLE
from ...nlp.optimality.status import Halt, Status
from ...nlp.subproblem.scaling import Scaling
from ...vectors import accumulate, every, is_same, some
from ..context import Context
from ..globalisation.iterates import CLEARLY_POSITIVE
from ..globalisation.restoration import Restoration
from ..globalisation.rule import Move
from ..subsolvers.automatic import Automatic
from .monitor import Monitor
from .runaway import WITHOUT_LIMIT, leads_away


def check_linear_constraints(monitor: Monitor, method: str) -> None:
    """A linear constraint that the bounds keep from holding, as a measured state beyond its limit, needs no search.

    A model that has only linear constraints goes on to its least violation, which explains more.
    """
    start = monitor.point
    constraints, bounds = start.problem.constraints, start.problem.bounds
    if not (bounds.has_variable_bounds and constraints.is_nonlinear) or every(constraints.nonlinear):
        return
    if not some(is_open := ~constraints.nonlinear & (start.constraint_errors > CLEARLY_POSITIVE)):
        return
    pattern = constraints.pattern
    sides = np.sign(start.constraints - bounds.clip_constraints(start.constraints)) * is_open
    derivatives = sides[pattern.rows] * start.jacobian.data
    limits = np.where(derivatives > 0, bounds.lower[pattern.columns], bounds.upper[pattern.columns])
    reliefs = np.where(derivatives == 0, 0.0, derivatives * (start.x[pattern.columns] - limits))
    left = (start.violation - accumulate(pattern.rows, reliefs, len(sides))) / start.sizes.constraints * is_open
    row = np.fmax(left, 0.0).argmax()
    if not left[row] > 0:
        return
    x = start.x.copy()
    entries = (pattern.rows == row) & (derivatives != 0)
    x[pattern.columns[entries]] = limits[entries]
    nearest = start.moved(x, sides * (np.arange(len(sides)) == row))
    if nearest.has_derivatives and nearest.constraint_errors[row] > max(CLEARLY_POSITIVE, monitor.tol):
        monitor.record(Move(start, 0.0), method)
        reason = "A linear constraint cannot hold within the bounds."
        raise Halt(Status.INFEASIBLE, reason, nearest, is_certain=True, is_final=True)


def is_seconded(first: Halt, second: Halt) -> bool:
    """Whether another attempt's ending lifts the doubt on a verdict: it blames the same constraints."""
    if second.status is not Status.INFEASIBLE or first.culprit is None or second.culprit is None:
        return False
    return is_same(
        *(point.constraint_errors > NEGLIGIBLE * point.infeasibility for point in (first.culprit, second.culprit))
    )


def confirmed(halt: Halt, start: Point, context: Context, monitor: Monitor) -> Halt:
    """`infeasible` stands only at a clearly positive minimum of the violation, and only if no point was feasible."""
    point = monitor.point
    is_claimed = halt.status is Status.INFEASIBLE
    if halt.status is Status.STALLED and leads_away(start, point):
        return Halt(Status.UNBOUNDED, WITHOUT_LIMIT)
    if monitor.has_been_feasible:
        return Halt(Status.STALLED, "The iteration lost feasibility and could not regain it.") if is_claimed else halt
    # With linear constraints the violation is convex, so one minimisation settles why any method failed.
    is_open = (
        halt.status in (Status.STALLED, Status.DIVERGED, Status.UNBOUNDED)
        and not point.problem.constraints.is_nonlinear
    )
    if halt.is_certain or not (is_claimed or is_open) or not point.has_derivatives:
        return halt
    point = start if is_open else point
    restored = Restoration(Automatic(context), monitor.meter).run(point, Scaling.at(point))
    if restored.verdict is not None:
        return restored.verdict
    return Halt(Status.STALLED, f"{halt.reason} The violation is not at a positive minimum.") if is_claimed else halt
