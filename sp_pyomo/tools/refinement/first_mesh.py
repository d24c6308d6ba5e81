"""The first mesh. It has a boundary at each jump of the model's data, and stages on each of their features.

The data are what changes over time in the constraints, the bounds and the integrands while the variables stand still.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.polynomial import legendre
from pyomo.dae import Integral
from pyomo.dae.misc import expand_components
from scipy.ndimage import median_filter

from ...frontend.compile.array_parts import array_variables
from ...frontend.compile.element_ends import members_over
from ...frontend.expressions.internals import integrand_of, put_value
from ...interfaces.transformations.gauss import element_ends
from ...nlp.optimality.sizes import ROUNDING
from ...vectors import Vector, join
from .discretized import Recipe, open_domains
from .phase import integrand_values, value_or_nan

SAMPLES = 1024  # intervals of the horizon, so that a feature longer than 0.1% of it holds a sample
SHARP = 4.0  # times the changes around it: a change that may be a jump
WINDOW = 7  # changes, whose median stands for those around; a pulse has two of them
SECTIONS, NARROWINGS = 32, 7  # each narrows a jump by so much, down to 3e-14 of the horizon
LASTING = 0.3  # of its first height, that a jump keeps however narrow its interval is
FINE = 4  # samples: in so short an element, the stages of two rules are closer together than the samples
SPARE_SAMPLES = 3  # beyond a polynomial's coefficients, without which its fit shows nothing
MOST_JUMPS = 200  # more are noise, which the elements have to follow


def first_mesh(recipe: Recipe, name: str, elements: int, stages: int, accuracy: float) -> tuple[Vector, Vector, Vector]:
    """The mesh, its points that must stay, and those among them at which data may jump."""
    given = recipe.breaks[name]
    times = given[0] + (given[-1] - given[0]) * (np.arange(SAMPLES) + 0.5) / SAMPLES
    data = _sampled(recipe, name, times, stages)
    sizes = np.abs(data).max(axis=1, initial=0.0)
    varies = np.ptp(data, axis=1) > ROUNDING * sizes
    data = data[varies] / sizes[varies, None]
    if not len(data):
        return np.array(element_ends(given.tolist(), elements)), given, given

    def sample(at: Vector) -> Vector:
        return _sampled(recipe, name, at, stages)[varies] / sizes[varies, None]

    breaks = np.union1d(given, _jumps(times, data, given, sample, accuracy))
    even = np.array(element_ends(breaks.tolist(), elements))
    cuts = [list(_cuts(*ends, times, data, 2 * stages, accuracy)) for ends in pairwise(even)]
    mesh = np.union1d(even, join(map(np.array, cuts)))
    return mesh, mesh, breaks


def _sampled(recipe: Recipe, name: str, times: Vector, stages: int) -> Vector:
    """A row for each function of time. Where it has no value, that is 0."""
    if recipe.finish is None:
        model = recipe.build()
        domain = open_domains(model)[name]
        integrals = [(each, integrand_of(each)) for each in model.component_objects(Integral)]
        domain.update(set(times.tolist()) - set(domain))
        domain.set_changed(True)
        expand_components(model)
    else:
        model, integrals = recipe.on({**recipe.breaks, name: times}, stages)
        domain = model.find_component(name)
    places = {point: place for place, point in enumerate(times.tolist())}
    rows: dict[Any, Vector] = {}

    def note(key: Any, point: float, value: float | None) -> None:
        if value is not None and point in places:
            (rows[key] if key in rows else rows.setdefault(key, np.zeros(len(times))))[places[point]] = value

    _stand_still(model, domain, note)
    scheme = set(map(id, vars(model).get("_sp_scheme", ())))
    for key, point, row in members_over(model, domain, pyo.Constraint):
        if point in places and row.active and id(row.parent_component()) not in scheme:
            for place, side in enumerate(row.expr.args):
                note((key, place), point, value_or_nan(side))
    own = [(each, integrand) for each, integrand in integrals if each.get_continuousset() is domain]
    ordered = [rows[key] for key in sorted(rows, key=str)]
    data = np.array([*ordered, *integrand_values(own, times.tolist())]).reshape(-1, len(times))
    return np.nan_to_num(data, posinf=0.0, neginf=0.0)


def _stand_still(model: Any, domain: Any, note: Any) -> None:
    """Each path gets one value without a pattern, near its start and within its bounds. Bounds are data too."""
    rng, levels, in_time = np.random.default_rng(0), dict[tuple, float](), set()

    def level(variable: Any) -> float:
        lower, upper = (side * np.inf if own is None else own for side, own in zip((-1, 1), variable.bounds))
        value = (variable.value or 1.0) * rng.uniform(0.8, 1.2)
        return value if lower < value < upper else np.clip(value, lower, upper) + _inward(value, lower, upper, rng)

    for key, point, variable in members_over(model, domain, pyo.Var):
        in_time.add(id(variable))
        if point in (domain.first(), domain.last()) and key in levels:
            continue
        if key not in levels:
            levels[key] = level(variable)
        note((key, "lower"), point, variable.lb)
        note((key, "upper"), point, variable.ub)
        if not variable.fixed:
            put_value(variable, levels[key])
        else:
            note((key, "fixed"), point, variable.value)
    for variable in model.component_data_objects(pyo.Var):
        if id(variable) not in in_time and not variable.fixed:
            put_value(variable, level(variable))
    for array in array_variables(model):
        values = np.where(np.nan_to_num(array.value) == 0, 1.0, array.value) * rng.uniform(0.8, 1.2, array.shape)
        array.set_value(np.where(array.fixed, array.value, values), skip_validation=True)


def _inward(value: float, lower: float, upper: float, rng: np.random.Generator) -> float:
    return rng.uniform(0.2, 0.4) * min(upper - lower, abs(value)) * (1 if value <= lower else -1)


def _jumps(times: Vector, data: Vector, given: Vector, sample: Any, accuracy: float) -> Vector:
    """The largest sharp change between two samples is followed into ever shorter intervals, for as long as it lasts."""
    changes = np.abs(np.diff(data))
    around = median_filter(changes, (1, WINDOW), mode="mirror")
    changes *= (changes > SHARP * around) & (changes > accuracy)
    at = np.flatnonzero(changes.any(axis=0))
    at = at[np.searchsorted(given, times[at]) == np.searchsorted(given, times[at + 1], "right")]
    if len(at) > MOST_JUMPS:
        return np.zeros(0)
    rows, heights = changes[:, at].argmax(axis=0), changes[:, at].max(axis=0, initial=0.0)
    starts, ends = times[at], times[at + 1]
    for _ in range(NARROWINGS):
        if not len(starts):
            break
        points = np.linspace(starts, ends, SECTIONS + 1, axis=1)
        distinct, places = np.unique(points, return_inverse=True)
        own = np.abs(np.diff(sample(distinct)[rows[:, None], places.reshape(points.shape)]))
        lasts, steepest = own.max(axis=1) > LASTING * heights, own.argmax(axis=1)
        starts, ends = (points[np.arange(len(points)), steepest + side][lasts] for side in (0, 1))
        rows, heights = rows[lasts], heights[lasts]
    return np.array([_roundest(start, end) for start, end in zip(starts, ends)])


def _roundest(start: float, end: float) -> float:
    candidates = (float(f"{(start + end) / 2:.{digits}g}") for digits in range(1, 18))
    return next((each for each in candidates if start <= each <= end), end)


def _cuts(start: float, end: float, times: Vector, data: Vector, degree: int, accuracy: float) -> Iterator[float]:
    """Halve an element until its quadrature's polynomials fit the samples, or its stages lie closer than those."""
    inside = (times > start) & (times < end)
    count = int(inside.sum())
    if count <= FINE:
        return
    basis = legendre.legvander(2 * (times[inside] - start) / (end - start) - 1, min(degree, count - SPARE_SAMPLES))
    misfit = data[:, inside].T - basis @ np.linalg.lstsq(basis, data[:, inside].T, rcond=None)[0]
    if (np.abs(misfit).sum(axis=0) > accuracy * np.abs(data).sum(axis=1)).any():
        middle = (start + end) / 2
        yield from _cuts(start, middle, times, data, degree, accuracy)
        yield middle
        yield from _cuts(middle, end, times, data, degree, accuracy)
