import jax
import numpy as np
from numpy.testing import assert_allclose

from diffaero.numerics.xla.products import inner, matmul, project


def test_products_and_their_derivatives_are_numpys(jit_in_each_form, central_differences):
    stack, x = np.random.default_rng(0).normal(size=(2, 3, 3)), np.arange(6.0)

    def ours(x):
        shapes = x.reshape(3, 2)
        return project(x[1] * stack, shapes) + (inner(shapes, shapes**2) + matmul(shapes[:2], shapes[1:]))[None]

    def numpys(x):
        shapes = x.reshape(3, 2)
        return shapes.T @ (x[1] * stack) @ shapes + shapes.T @ shapes**2 + shapes[:2] @ shapes[1:]

    values, forward, reverse = jit_in_each_form(lambda x: (ours(x), jax.jacfwd(ours)(x), jax.jacrev(ours)(x)))(x)
    assert_allclose(values, numpys(x))
    assert_allclose(forward, central_differences(numpys, x), atol=1e-6)
    assert_allclose(reverse, central_differences(numpys, x), atol=1e-6)
