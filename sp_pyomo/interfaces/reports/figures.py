"""Matplotlib figures of convergence and of a model's variables."""

import inspect
from collections.abc import Callable, Sequence
from os import PathLike
from typing import Any

import numpy as np

from ...frontend.solution.solution import Solution
from .panels import COLUMNS, Intervals, literal, panels
from .records import Results

PANEL = (3.3, 2.7)  # in inches
FLAT_PROFILE = 0.02  # of the level's rise: where neighbours differ by less, an endless profile is cut off


def blank_figure() -> Any:
    from matplotlib.figure import Figure

    return Figure(layout="constrained")


def figure_of(draw: Callable[[Any], object], file: str | PathLike[str] | None) -> Any:
    """Without a file the figure belongs to pyplot, so that `pyplot.show()` and notebooks display it."""
    if file is None:
        from matplotlib import pyplot

        draw(figure := pyplot.figure(layout="constrained"))
    else:
        draw(figure := blank_figure())
        figure.savefig(file, dpi=110)
    return figure


def draw_convergence(figure: Any, results: Results) -> None:
    figure.set_size_inches(10, 3.6)
    by_iteration, by_time = figure.subplots(1, 2, sharey=True)
    for axes, name, label in ((by_iteration, "iteration", "iteration"), (by_time, "time", "time (s)")):
        for result in results.values():
            errors = np.clip([entry.kkt_error for entry in result.history], 1e-16, 1e100)
            style = "o" * (len(errors) < 60) + ("-" if result.converged else ":")
            axes.semilogy([getattr(entry, name) for entry in result.history], errors, style, markersize=3)
        axes.set_xlabel(label)
        axes.set_xlim(left=0)
        axes.grid(alpha=0.25)
    by_iteration.set_ylabel("KKT error")
    by_iteration.xaxis.get_major_locator().set_params(integer=True)
    labels = [literal(label) + ("" if r.converged else f" ({r.status})") for label, r in results.items()]
    figure.legend(by_iteration.lines, labels, loc="outside right upper", frameon=False)


def draw_variables(
    figure: Any, solution: Solution, variables: Sequence[Any], intervals: Intervals | None = None
) -> bool:
    """A panel for each picture; False if there is none. A model may add its own, as `model.sp_picture(model, axes)`."""
    with solution.on_loan():
        pictures = list(panels(solution, variables, intervals or {}))
        own = getattr(solution.model, "sp_picture", None)
        if inspect.isfunction(own) and not variables:
            pictures.append(lambda axes: own(solution.model, axes))
        columns = max(1, min(COLUMNS, len(pictures)))
        rows = max(1, -(-len(pictures) // columns))
        zoom = 1.35 if columns <= 2 else 1.15 if columns == 3 else 1.0
        figure.set_size_inches(zoom * PANEL[0] * columns, zoom * PANEL[1] * rows)
        for place, draw in enumerate(pictures):
            draw(figure.add_subplot(rows, columns, place + 1))
    return bool(pictures)


def draw_profile(figure: Any, profile: Any) -> None:
    figure.set_size_inches(1.35 * PANEL[0], 1.35 * PANEL[1])
    axes = figure.subplots()
    values, costs = profile.values, profile.costs
    rise = profile.threshold - costs[values == profile.estimate][0]
    shares = (costs - profile.threshold) / (rise or 1.0)
    is_flat = np.abs(np.diff(shares, prepend=np.inf)) + np.abs(np.diff(shares, append=np.inf)) < FLAT_PROFILE
    inner = values[1:-1][~is_flat[1:-1]] if np.isinf(profile.interval).any() else values
    is_shown = (values >= min(inner, default=-np.inf)) & (values <= max(inner, default=np.inf)) & (shares < 1)
    axes.plot(values[is_shown], costs[is_shown], "o-", markersize=3)
    axes.axhline(profile.threshold, color="gray", linestyle="--", linewidth=1)
    limits = axes.get_xlim()
    axes.axvspan(*np.clip(profile.interval, *limits), alpha=0.15, linewidth=0)
    axes.set(xlim=limits, xlabel=literal(profile.name), ylabel="least cost", title=f"{100 * profile.level:g}% interval")
    axes.grid(alpha=0.25)
