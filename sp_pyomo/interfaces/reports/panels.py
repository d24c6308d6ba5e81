"""What to draw for a variable, from its index sets: bars, trajectories, a heat map, or snapshots."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np
from pyomo.core import Expression, Var
from pyomo.core.expr import identify_variables
from pyomo.dae import ContinuousSet, DerivativeVar

from ...errors import OptionError
from ...frontend.compile.array_parts import array_variables
from ...frontend.expressions.internals import number
from ...frontend.solution.quantities import names_of
from ...frontend.solution.solution import Solution
from ...modelling.arrays.expressions import Array
from ...options import is_number
from ...vectors import Vector
from .table import printable

Panel = Callable[[Any], None]
Intervals = Mapping[str, Sequence[float]]  # the two ends, by the name of a member
LEAST_POINTS = 5  # a numeric index with fewer values names members, like the 1, 2, 3 of a vector
MOST_PANELS, MOST_LINES, MOST_BARS, COLUMNS = 24, 8, 30, 4
TIMES = ("t", "time", "times", "step", "steps")


def literal(text: str) -> str:
    """Text that Matplotlib shows as it is, and short enough for a label."""
    text = printable(text)
    return (text if len(text) <= 40 else text[:39] + "…").replace("$", r"\$")


@dataclass
class Axis:
    place: int  # in the variable's index
    name: str
    is_continuous: bool
    ticks: Vector
    positions: Vector  # of each member among the ticks


def panels(solution: Solution, chosen: Sequence[Any], intervals: Intervals) -> Iterator[Panel]:
    """By default for every variable but the derivatives. The model holds the solution's values.

    Each picture gets its values with their lower and upper ends, along a first axis of three.
    """
    variables, arrays = _chosen(solution.model, chosen)
    solved = set(map(id, solution.variables))

    def banded(values: Vector, members: list[Any]) -> Vector:
        ends = np.full((values.size, 2), np.nan)
        if intervals:
            ends[:] = [intervals.get(name, (np.nan, np.nan)) for name in names_of(members)]
        return np.stack([values, *(end.reshape(values.shape) for end in ends.T)])

    def of(members: list[Any]) -> Vector:
        return banded(_values(members, solved), members)

    pictures = chain(
        (panel for own in variables if own.is_indexed() for panel in _panels_of(own, of(list(own.values())))),
        (panel for array in arrays for panel in _array_panels(str(array), banded(np.asarray(array.value), [array]))),
    )
    yield from pictures if chosen else islice(pictures, MOST_PANELS)
    if scalars := [variable for variable in variables if not variable.is_indexed()]:
        yield partial(_bars, "scalars", [variable.name for variable in scalars], of(scalars))


def drawn_members(solution: Solution, chosen: Sequence[Any]) -> list[Any]:
    """Those that have values to be drawn."""
    variables, arrays = _chosen(solution.model, chosen)
    solved = set(map(id, solution.variables))
    members = (member for own in variables for member in (own.values() if own.is_indexed() else [own]))
    return [*(member for member in members if _has_value(member, solved)), *arrays]


def _chosen(model: Any, chosen: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    """Pyomo's components, and arrays."""
    if not chosen:
        variables = model.component_objects(Var, active=True)
        return [own for own in variables if not isinstance(own, DerivativeVar)], array_variables(model)
    found = [model.find_component(entry) if isinstance(entry, str) else entry for entry in chosen]
    for entry, own in zip(chosen, found):
        if getattr(own, "ctype", None) not in (Var, Expression) and not isinstance(own, Array):
            raise OptionError(f"{getattr(entry, 'name', entry)!r} is not a variable or an Expression of the model.")
    return [own for own in found if not isinstance(own, Array)], [own for own in found if isinstance(own, Array)]


def _panels_of(variable: Any, values: Vector) -> Iterator[Panel]:
    indices = [i if type(i) is tuple else (i,) for i in variable]
    if not np.isfinite(values).any():
        return
    axes = _axes(variable, indices)
    if not axes or np.prod([float(len(axis.ticks)) for axis in axes]) > 50 * len(indices):
        yield partial(_bars, variable.name, [", ".join(map(str, index)) for index in indices], values)
        return
    others = [place for place in range(len(indices[0])) if place not in [axis.place for axis in axes]]
    numbers: dict[str, int] = {}
    members = [numbers.setdefault(", ".join(str(index[p]) for p in others), len(numbers)) for index in indices]
    cube = np.full([3, len(numbers), *(len(axis.ticks) for axis in axes)], np.nan)
    places: Any = (slice(None), np.array(members), *(axis.positions for axis in axes))
    cube[places] = values
    if len(axes) == 1:
        yield partial(_lines, variable.name, axes[0], list(numbers), cube)
        return
    for member, field in zip(islice(numbers, COLUMNS), cube[0]):
        yield from _maps(variable.name + (member and f"[{member}]"), axes, field)


def _array_panels(name: str, values: Vector) -> Iterator[Panel]:
    if not np.isfinite(values).any():
        return
    shape = values.shape[1:]
    long = [place for place, length in enumerate(shape) if length >= LEAST_POINTS]
    members = [", ".join(map(str, index)) for index in np.ndindex(*(n for n in shape if n < LEAST_POINTS))]
    axes = [Axis(place, f"axis {place}", False, *[np.arange(shape[place])] * 2) for place in long]
    cube = np.moveaxis(values, [1 + place for place in long], range(-len(long), 0))
    cube = cube.reshape(3, len(members), *(len(axis.ticks) for axis in axes))
    if not axes:
        yield partial(_bars, name, members, cube)
    elif len(axes) == 1:
        yield partial(_lines, name, axes[0], members, cube)
    else:
        for member, field in zip(members[:COLUMNS], cube[0]):
            yield from _maps(name + (member and f"[{member}]"), axes, field)


def _axes(variable: Any, indices: list[tuple[Any, ...]]) -> list[Axis]:
    """The places of the index along which the variable is a function, time first."""
    if len(set(map(len, indices))) != 1:
        return []
    sets = [(s, k) for s in variable.index_set().subsets() for k in range(s.dimen if type(s.dimen) is int else 0)]
    axes = []
    for place, column in enumerate(zip(*indices)):
        owner, part = sets[place] if len(sets) == len(indices[0]) else (None, 0)
        is_continuous = getattr(owner, "ctype", None) is ContinuousSet
        distinct = set(column)
        if all(map(is_number, distinct)) and len(distinct) >= (2 if is_continuous else LEAST_POINTS):
            is_named = owner is not None and owner.parent_block() is not None
            name = owner.local_name + f"[{part}]" * (owner.dimen > 1) if owner is not None and is_named else "index"
            axes.append(Axis(place, name, is_continuous, *np.unique(np.array(column, float), return_inverse=True)))
    return sorted(axes, key=lambda axis: axis.name.lower() not in TIMES)


def _maps(title: str, axes: list[Axis], field: Vector) -> Iterator[Panel]:
    while len(axes) > 3:  # a cut through the middle
        middle = len(axes[-1].ticks) // 2
        title = f"{title}, {axes[-1].name} = {axes[-1].ticks[middle]:g}"
        axes = axes[:-1]
        field = field[..., middle]
    known = field[np.isfinite(field)]
    limits = (known.min(), known.max()) if known.size else (0.0, 1.0)
    if len(axes) == 2:
        yield partial(_heat_map, title, axes, field, limits)
        return
    for k in np.linspace(0, len(field) - 1, min(COLUMNS, len(field))).round().astype(int):
        yield partial(_heat_map, f"{title}, {axes[0].name} = {axes[0].ticks[k]:.4g}", axes[1:], field[k], limits)


def _heat_map(title: str, along: list[Axis], field: Vector, limits: tuple[float, float], axes: Any) -> None:
    low, high = limits
    reach = max(-low, high)
    has_both_signs = min(-low, high) > 0.02 * reach
    colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if has_both_signs else {"vmin": low, "vmax": high}
    mesh = axes.pcolormesh(along[0].ticks, along[1].ticks, field.T, shading="nearest", rasterized=True, **colours)
    axes.figure.colorbar(mesh, ax=axes)
    axes.set(title=literal(title), xlabel=literal(along[0].name), ylabel=literal(along[1].name))


def _lines(title: str, along: Axis, members: list[str], curves: Vector, axes: Any) -> None:
    for curve, low, high in curves.transpose(1, 0, 2)[:200]:
        (line,) = axes.plot(along.ticks[np.isfinite(curve)], curve[np.isfinite(curve)], linewidth=1.3)
        if (known := np.isfinite(low)).any():
            axes.fill_between(along.ticks[known], low[known], high[known], color=line.get_color(), alpha=0.25, lw=0)
    if members[0]:
        name_lines(axes, members)
    axes.set(title=literal(title), xlabel=literal(along.name))
    axes.grid(alpha=0.25)


def _bars(title: str, labels: list[str], values: Vector, axes: Any) -> None:
    shown = min(len(labels), MOST_BARS)
    middle, *ends = values[:, :shown]
    errors = np.nan_to_num(np.abs(ends - middle)) if np.isfinite(ends).any() else None
    axes.bar_label(axes.barh(range(shown), np.nan_to_num(middle), height=0.6, xerr=errors), fmt="%.4g", padding=2)
    axes.set_yticks(range(shown), map(literal, labels[:shown]))
    axes.set(title=literal(title) + f" (first {shown})" * (shown < len(labels)), ylim=(max(shown, 3) - 0.5, -0.5))
    axes.margins(x=0.25)


def _has_value(member: Any, solved: set[int]) -> bool:
    variables = [member] if member.is_variable_type() else identify_variables(member.expr)
    return all(isinstance(own, Array) or own.fixed or id(own) in solved for own in variables)


def _values(members: list[Any], solved: set[int]) -> Vector:
    values = np.array([number(member) if _has_value(member, solved) else np.nan for member in members])
    return np.where(np.abs(values) < 1e100, values, np.nan)


def name_lines(axes: Any, names: Sequence[str]) -> None:
    if 0 < len(names) <= MOST_LINES:
        axes.legend(axes.lines, map(literal, names), fontsize="small")
