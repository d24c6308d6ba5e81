"""Volkwein and Weiser: Affine Invariant Convergence Analysis for Inexact Augmented Lagrangian-SQP Methods."""

from collections.abc import Iterator

from sp_pyomo.models import burgers

import sp_pyomo as sp

from .findings import Section, at_most, count, listing, number

DATA = "our copy has lost the run's data, so the model is a reconstruction"
RULE = "the paper also stops on an absolute test, whose threshold our copy has lost with the data"
STOP = 1e-3


def steps(norm: str, subsolver: str) -> int | None:
    """Until the invariant norm is below 1e-3 of the first, which is what our copy keeps of the paper's rule."""
    result = sp.solve(burgers.build(), method="al-sqp", norm=norm, subsolver=subsolver, damping=1)
    norms = [entry.measures for entry in result.history[1:]]
    return next((k for k, norm in enumerate(norms, 1) if norm["norm after"] <= STOP * norms[0]["norm before"]), None)


SETTING = (
    "The model is `burgers`, solved by `al-sqp` with full steps until the invariant norm has fallen by "
    f"{STOP:g}. Our copy of the paper has lost the entries of Tables 7.1 to 7.5."
)


def sections() -> Iterator[Section]:
    free, controlled = (sp.solve(burgers.build(controlled=flag)).objective for flag in (False, True))
    entries = [
        ("cost without control", number("0.081", free), DATA),
        ("optimal cost", number("0.041", controlled), DATA),
    ]
    for norm in ("first", "second"):
        entries.append((f"exact (LDLᵀ), {norm} norm, steps", count(4, steps(norm, "kkt")), RULE))
        entries.append((f"inexact (GMRES), {norm} norm, steps", at_most(7, steps(norm, "gmres")), DATA))
    yield listing("Run 7.1", entries)
