"""An equation that is periodic in time, without the coupling of its last step to its first.

That leaves a block triangular matrix, whose factors are those of the single steps. Dissipation keeps it a good
preconditioner, since a state has little effect on itself one period later.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...vectors import Matrix, with_data
from ..factors.block_triangular import BlockTriangular

FEW_STEPS = 8  # fewer gain little from being factored apart


def opened(matrix: Matrix) -> BlockTriangular | None:
    """To be factored with the matrix's data. None unless its steps form one ring."""
    graph = with_data(matrix, np.ones(matrix.nnz))
    count, steps = csgraph.connected_components(graph.multiply(graph.T), directed=False)
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    later, earlier = steps[rows], steps[matrix.indices]
    links = np.unique((later.astype(np.int64) * count + earlier)[later != earlier])
    if count < FEW_STEPS or not np.array_equal(links // count, np.arange(count)):
        return None
    kept = np.flatnonzero((later != steps[0]) | (later == earlier))
    return BlockTriangular(sparse.csr_array((kept, (rows[kept], matrix.indices[kept])), matrix.shape))
