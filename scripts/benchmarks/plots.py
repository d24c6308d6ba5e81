"""Pictures of the whole calls."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from .isolation import Run
from .peers import TUNINGS

Runs = Mapping[str, Mapping[str, Run]]  # by case and solver
LABELS = {"default": "sp_pyomo", "tuned": "tuned Ipopt", "ipopt": "direct Ipopt", "pounce": "POUNCE"}
TRAJECTORY = 5000  # variables: the cases above this are PDEs
WIDEST = 15  # the ratio at which some solvers are stopped


def _with_tuned(runs: Mapping[str, Run]) -> dict[str, Run]:
    tunings = sorted((runs[name] for name in TUNINGS if name in runs), key=lambda run: (not run.is_solved, run.seconds))
    return dict(runs) | ({"tuned": tunings[0]} if tunings else {})


def scaling(sizes: Mapping[str, int], runs: Runs) -> Figure:
    runs = {case: _with_tuned(own) for case, own in runs.items()}
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.subplots()
    cases = [case for case in runs if case.removeprefix("heat-").isdigit()]
    for solver, label in LABELS.items():
        points = [(sizes[case], runs[case][solver]) for case in cases if solver in runs[case]]
        if points := [(n, run) for n, run in points if run.is_solved or run.status == "more than"]:
            (line,) = axes.loglog([n for n, _ in points], [run.seconds for _, run in points], "o-", label=label)
            hits = [(n, run.seconds) for n, run in points if not run.is_solved]
            axes.plot([n for n, _ in hits], [t for _, t in hits], "^", color=line.get_color(), markersize=12)
    axes.set(xlabel="variables", ylabel="whole call (s)", title="heat  (▲: stopped at the time limit)")
    axes.grid(which="both", alpha=0.2)
    axes.legend()
    return figure


def profiles(sizes: Mapping[str, int], runs: Runs) -> Figure:
    """Dolan and Moré's: the share of the cases that each solver finishes within a factor of the fastest."""
    runs = {case: _with_tuned(own) for case, own in runs.items()}
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    compared = [case for case in runs if len(runs[case]) > 1]
    for axes, title in zip(figure.subplots(1, 2, sharey=True), ("trajectories", "PDEs")):
        cases = [case for case in compared if (sizes[case] > TRAJECTORY) == (title == "PDEs")]
        for solver, label in LABELS.items():
            if ratios := sorted(_ratio(runs[case], solver) for case in cases if solver in runs[case]):
                factors = [1, *(ratio for ratio in ratios if ratio < WIDEST), WIDEST]
                axes.step(factors, np.searchsorted(ratios, factors, "right") / len(ratios), where="post", label=label)
        axes.set(xscale="log", xlabel="within this factor of the fastest", title=f"{len(cases)} {title}")
        axes.set_xticks([1, 2, 4, 8, WIDEST], labels=map(str, [1, 2, 4, 8, WIDEST]))
        axes.minorticks_off()
        axes.grid(alpha=0.2)
    figure.axes[0].set(ylabel="share of the cases", ylim=(-0.03, 1.03))
    figure.axes[0].legend(loc="lower right")
    return figure


def _ratio(runs: Mapping[str, Run], solver: str) -> float:
    if not runs[solver].is_solved:
        return math.inf
    return runs[solver].seconds / min(runs[name].seconds for name in LABELS if name in runs and runs[name].is_solved)
