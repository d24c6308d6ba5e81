"""The finite-difference grid."""

from math import cos, pi, prod, sin

import numpy as np
import pytest

import sp_pyomo as sp


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize(("boundary", "wave"), [("dirichlet", sin), ("neumann", cos)])
def test_the_grid_has_order_2(boundary, wave, dimension):
    errors = []
    for cells in (6, 12):
        grid = sp.Grid(cells, boundary, dimension)
        exact = grid.sample(lambda *x: prod(wave(pi * xi) for xi in x))
        source = {node: (1 + dimension * pi**2) * exact[node] for node in exact}
        y = grid.solve(source, dict.fromkeys(exact, 1.0))
        assert max(abs(y[node] - grid.laplacian(y, node) - source[node]) for node in y) < 1e-10
        errors.append(grid.integral(lambda node, y=y, exact=exact: (y[node] - exact[node]) ** 2) ** 0.5)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.05)
