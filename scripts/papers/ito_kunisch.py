"""Ito and Kunisch: A Sequential Method for Mathematical Programming (2014)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from sp_pyomo.models import bilinear

from sp_pyomo.nlp.optimality.point import Point
from sp_pyomo.vectors import shrink

from .findings import Finding, Section, about, at_most, count, listing, number, outcome
from .stepping import iterates

VOLUME, MOST = 64**-2, 150
GRID = "the grids probably differ, as the paper does not say where its Neumann nodes lie"
KINK = "our subproblem can hold a node on the kink y = 0, where the paper takes sign(y); the grids may differ too"
MINIMA = "case (e) has several local minima, and the grids may differ"
MISPRINT = "the paper prints μ = 0.01, but its counts fit μ = 0.1"


@dataclass
class Run:
    errors: list[float]
    multiplier: float  # the L² norm of the last λ

    def steps(self, goal: float = 1e-8) -> int | None:
        return next((k for k, error in enumerate(self.errors, 1) if error < goal), None)

    @property
    def converges(self) -> bool:
        return self.steps() is not None

    @property
    def rate(self) -> float:
        """The mean over the last four steps to 1e-8."""
        errors = self.errors[: self.steps()][-5:]
        return (errors[-1] / errors[0]) ** (1 / (len(errors) - 1))


def error_of(point: Point) -> float:
    """The paper's e: the largest L² norm of the state, adjoint and control residuals."""
    slope = point.lagrangian_gradient
    if point.kinks is not None and point.signs is not None:  # as in (4.9), by the proximal map of |·|
        weights = np.maximum(point.kinks, 0.0)
        slope = VOLUME * (point.x - shrink(point.x - (slope - weights * point.signs) / VOLUME, weights / VOLUME))
    return max(np.sqrt(VOLUME * part @ part) for part in (point.residual, *np.split(slope / VOLUME, 2)))


@cache
def run(case: str, method: str, damping: float = 0.9, goal: float = 1e-8, **data: Any) -> Run:
    found = Run([], np.nan)
    for point in iterates(bilinear.build(case, **data), method, damping, MOST):
        found.errors.append(error_of(point))
        found.multiplier = float(np.linalg.norm(point.multipliers) / np.sqrt(VOLUME))
        if not goal <= found.errors[-1] < 1e8:
            break
    return found


SETTING = (
    "The model is `bilinear` on 64 × 64 cells, with a fixed damping α of 0.9 unless another is given. A count is "
    f"the number of steps until the paper's error e is below 1e-8; a run has at most {MOST}. "
    "The paper's second-order step is Newton's on these models, so it is run as `sqp`."
)


def sections() -> Iterator[Section]:
    yield listing("Example 4.1", _first_order())
    yield listing("Example 4.2", _second_order())
    yield listing("Example 4.3", _kinked_state())
    yield listing("Example 4.4", _cubic_state())
    yield listing("Example 4.5", _sparse_control())


def _first_order() -> Iterator[tuple[str, Finding, str]]:
    positive, crossing = run("a", "sp1"), run("b", "sp1")
    yield "(a) sp1, steps", count(8, positive.steps()), GRID
    yield "(a) sp1, rate", at_most(0.1, positive.rate), "damping by 0.9 alone leaves a rate of 0.1"
    yield "(b) sp1, steps to 1e-7", count(13, crossing.steps(1e-7)), GRID
    yield "(b) sp1, steps", count(16, crossing.steps()), GRID
    yield "(b) sp1, rate", at_most(0.51, crossing.rate), ""


def _second_order() -> Iterator[tuple[str, Finding, str]]:
    for case, steps in (("b", 5), ("c", 7)):
        yield (
            f"({case}) second order, α = 1, steps to 1e-13",
            count(steps, run(case, "sqp", 1, 1e-13).steps(1e-13)),
            GRID,
        )
    yield "(b) ‖λ‖", number("0.001", run("b", "sp1").multiplier), ""
    yield "(d) ‖λ‖", number("0.033", run("d", "sp1").multiplier), ""
    for damping in (1, 0.2):
        yield f"(d) second order, α = {damping}", outcome(False, run("d", "sqp", damping).converges), ""
    yield "(d) sp1, rate", about(0.7, run("d", "sp1").rate), ""
    yield "(e) ‖λ‖", number("0.1461", run("e", "sp1", 0.5).multiplier), MINIMA
    yield "(e) sp1, α = 0.5, steps", count(41, run("e", "sp1", 0.5).steps()), MINIMA


def _kinked_state() -> Iterator[tuple[str, Finding, str]]:
    first, corrected, partial = (run("f", method) for method in ("sp1", "predictor-corrector", "partial"))
    yield "(f) sp1, steps", count(17, first.steps()), KINK
    yield "(f) sp1, rate", at_most(0.48, first.rate), KINK
    yield "(f) predictor-corrector, steps", count(11, corrected.steps()), KINK
    yield "(f) predictor-corrector, rate", about(0.27, corrected.rate), KINK
    yield "(f) partial, steps", count(6, partial.steps()), KINK
    yield "(f) partial, rate", about(0.01, partial.rate), "damping by 0.9 allows no rate below 0.1"
    yield "(f) partial, α = 1, steps", count(4, run("f", "partial", 1).steps()), KINK
    yield "(f) with μ = 1e-4, partial", outcome(False, run("f", "partial", mu=1e-4).converges), ""
    yield (
        "(f) with μ = 1e-4, predictor-corrector, α = 0.5, steps",
        count(33, run("f", "predictor-corrector", 0.5, mu=1e-4).steps()),
        KINK,
    )


def _cubic_state() -> Iterator[tuple[str, Finding, str]]:
    for case, name, reason in (("g", "(g), μ = 0.01,", MISPRINT), ("h", "(h), μ = 0.1,", "")):
        partial = run(case, "partial")
        yield f"{name} partial, steps", count(8, partial.steps()), reason
        if partial.converges:
            yield f"{name} partial, rate", about(0.13, partial.rate), reason
        yield f"{name} sqp, α = 1, steps", count(5, run(case, "sqp", 1).steps()), reason
        for method, damping, converges in (("partial", 0.9, True), ("sqp", 1, False), ("sqp", 0.4, True)):
            ours = run(case, method, damping, beta=0.05).converges
            yield f"{name} β = 0.05, {method}, α = {damping}", outcome(converges, ours), reason


def _sparse_control() -> Iterator[tuple[str, Finding, str]]:
    inner = "the paper damps three inner steps for each outer one, and we damp the outer step"
    ours = run("i", "sp2", 0.7)
    yield "(i) Algorithm 3 (sp2), α = 0.7, steps", count(12, ours.steps()), inner
    yield "(i) rate", about(0.3, ours.rate), inner
    yield "(j) Algorithm 3 (sp2), α = 0.7", outcome(True, run("j", "sp2", 0.7).converges), inner
