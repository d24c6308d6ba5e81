"""Which sums inside nonlinear terms would make the derivatives dense, and so get a variable and a row of their own."""

import numpy as np

from ...nlp.functions.black_box import BoxTerms
from ...nlp.functions.terms import TermGroup
from ...vectors import Indices, accumulate, join

DENSE = 40  # entries of the derivatives for each summand and each use of a sum
HARMLESS = 100_000  # entries in all, which factor in milliseconds


def dense_inner_nodes(groups: list[TermGroup | BoxTerms], lengths: Indices) -> Indices:
    """`lengths` counts the summands of each inner node. By the chain rule, an entry at it stands for that many."""
    if lengths.max() <= DENSE:
        return np.zeros(0, int)
    nodes, partners = _pairs([group.slope_entries()[::-1] for group in groups], len(lengths))
    uses = np.bincount(nodes, minlength=len(lengths))
    nodes, partners = _pairs([group.curvature_entries() for group in groups], len(lengths))
    widths = np.where(partners < 0, lengths[np.maximum(-1 - partners, 0)], 1)
    entries = lengths * (uses + accumulate(nodes, widths, len(lengths)))
    is_dense = entries > DENSE * (lengths + uses + np.bincount(nodes, minlength=len(lengths)))
    return np.flatnonzero(is_dense & (entries[is_dense].sum() > HARMLESS))


def _pairs(entries: list[tuple[Indices, Indices]], count: int) -> tuple[Indices, Indices]:
    """The distinct entries whose first index is an inner node's column, with that node's number."""
    first, second = (join(side, int) for side in zip(*entries))
    partners, nodes = np.divmod(np.unique(second[first < 0] * count - 1 - first[first < 0]), count)
    return nodes, partners
