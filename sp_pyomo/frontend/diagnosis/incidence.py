"""The over- and under-determined parts of a set of equations."""

from typing import NamedTuple

import numpy as np
from pyomo.contrib.incidence_analysis.dulmage_mendelsohn import dulmage_mendelsohn
from scipy import sparse

from ...linalg.structure.matching import largest_matching
from ...vectors import Indices, Mask, Matrix

LARGEST_ANALYSIS = 200_000  # entries; Pyomo's analysis runs in Python


class Part(NamedTuple):
    rows: Indices
    columns: Indices


def singular_parts(incidence: Matrix, always: bool) -> tuple[Part, Part] | None:
    """The over- and the under-determined part. Unless `always`, None if there is no equation too many."""
    if not incidence.shape[0] or incidence.nnz > LARGEST_ANALYSIS:
        return None
    partners = largest_matching(incidence)
    if partners.min() >= 0 and not always:
        return None
    # Pyomo searches the graph once from each unmatched node. Merged into one, they reach the same parts.
    rows, columns = _merged(partners >= 0), _merged(np.isin(np.arange(incidence.shape[1]), partners))
    entries = incidence.tocoo()
    shape = (rows.max() + 1, columns.max(initial=-1) + 1)
    graph = sparse.coo_array((entries.data, (rows[entries.row], columns[entries.col])), shape)
    row_parts, column_parts = dulmage_mendelsohn(graph)

    def part(row_labels: list[int], column_labels: list[int]) -> Part:
        return Part(np.flatnonzero(np.isin(rows, row_labels)), np.flatnonzero(np.isin(columns, column_labels)))

    return (
        part(row_parts.unmatched + row_parts.overconstrained, column_parts.overconstrained),
        part(row_parts.underconstrained, column_parts.unmatched + column_parts.underconstrained),
    )


def _merged(is_matched: Mask) -> Indices:
    """A label for each matched node, and one for all others."""
    return np.where(is_matched, np.cumsum(is_matched) - 1, is_matched.sum())
