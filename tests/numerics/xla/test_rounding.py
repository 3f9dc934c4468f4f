import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from diffaero.numerics.xla.rounding import pairwise_sum, product, quotient, running_sum

A, B, C = np.random.default_rng(0).normal(size=(3, 300))


def test_a_product_is_rounded_before_it_is_added():
    assert_array_equal(jax.jit(lambda a, b, c: product(a, b) + c)(A, B, C), A * B + C)
    assert_array_equal(jax.jit(jax.grad(lambda a: product(a, B[:3]).sum()))(jnp.array([-1.0, 0, 1])), B[:3])


def test_a_quotient_is_no_product_with_a_reciprocal():
    assert_array_equal(jax.jit(quotient)(A, B[0]), A / B[0])
    assert_array_equal(jax.jit(lambda a: quotient(a, 1e4))(A), A / 1e4)


def test_running_sums_add_in_order():
    assert_array_equal(jax.jit(running_sum)(A), np.cumsum(A))
    assert_array_equal(running_sum(A, reverse=True), np.cumsum(A[::-1])[::-1])


@pytest.mark.parametrize("count", [1, 7, 8, 21, 200])
def test_pairwise_sums_are_numpys(count):
    rows = np.random.default_rng(count).random((50, count))
    assert_array_equal(jax.jit(jax.vmap(pairwise_sum))(rows), [np.sum(row) for row in rows])
