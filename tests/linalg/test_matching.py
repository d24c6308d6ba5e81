"""The matching of equations to states, against SciPy's exact assignment."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import structural_rank

from sp_pyomo.linalg.structure.matching import UNMATCHED, largest_matching, match


def priced(seed, density):
    rng = np.random.default_rng(seed)
    return rng.integers(1, 6, (40, 46)) * (rng.random((40, 46)) < density)


@pytest.mark.parametrize("seed", range(10))
def test_the_price_is_the_least(seed):
    prices = np.maximum(priced(seed, 0.12), 5 * np.eye(40, 46))
    graph = sparse.csr_array(prices)
    columns = match(graph, graph.data)
    taken = prices[np.arange(40), columns]
    assert len(set(columns)) == 40 and taken.all()
    assert taken.sum() == prices[linear_sum_assignment(np.where(prices > 0, prices, 1e6))].sum()


@pytest.mark.parametrize("seed", range(10))
def test_rows_that_cannot_be_matched(seed):
    graph = sparse.csr_array(priced(seed, 0.04).astype(float))
    missing = 40 - structural_rank(graph)
    assert np.count_nonzero(largest_matching(graph) == UNMATCHED) == missing > 0
    assert match(graph, graph.data, spare=missing - 1) is None
    assert np.count_nonzero(match(graph, graph.data, spare=missing) == UNMATCHED) == missing
