"""A kernel over arrays gives what CasADi gives for each instance."""

import casadi
import numpy as np
import pytest

from sp_pyomo.nlp.functions import kernels

X, P = casadi.SX.sym("x", 3), casadi.SX.sym("p", 1)
# An input and a constant as outputs, every operation that NumPy has, and registers that are used again.
OUTPUTS = casadi.vertcat(
    X[1],
    2.5,
    *(getattr(casadi, name)(X[0] * X[1] + P) / (X[2] + k) for k, name in enumerate(kernels._SAME_NAME)),
    2 * X[0] ** 2 - 1 / X[1] + X[2] ** P - X[0] ** 1.7,
    -X[2],
)


@pytest.mark.parametrize("count", [kernels.MANY, kernels.BATCH, 2 * kernels.BATCH + 5])
@pytest.mark.parametrize("last", [X[0], casadi.atan(X[0])], ids=["arrays", "instances"])
def test_every_instance_of_every_batch(count, last):
    outputs = casadi.vertcat(OUTPUTS, last)
    kernel, truth = kernels.make_kernel([X, P], outputs, count), casadi.Function("truth", [X, P], [outputs]).map(count)
    assert isinstance(kernel, kernels._OverInstances) != last.is_symbolic()
    arguments = [(each[:, :3], each[:, 3:]) for each in np.random.default_rng(0).uniform(0.1, 1, (2, count, 4))]
    for (x, p), result in zip(arguments, [kernel(*each) for each in arguments]):
        np.testing.assert_allclose(result, truth(x.T, p.T).full().T, rtol=1e-12, atol=1e-14)


def test_a_bound_call_over_arrays_follows_its_buffers():
    count, function = kernels.MANY, casadi.Function("both", [X, casadi.SX(0, 1)], [X[0] * X[1], X**2])
    x, products, squares = np.zeros(3 * count), np.zeros(count), np.zeros(3 * count)
    call = kernels.bound(function, count, [x, np.zeros((count, 0))], [products, squares])
    for start in (1, 2):
        x[:] = start + np.arange(3 * count)
        call()
        np.testing.assert_array_equal(np.r_[products, squares], np.r_[x[0::3] * x[1::3], x**2])
