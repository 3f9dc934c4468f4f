import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from diffaero.numerics.xla.vectorized import indices, power, uniform


def our_draws(key):
    return uniform(key, (3, 7, 5)), indices(key, (2, 50), 105)


@jax.jit
def jaxs_draws(key):
    return jax.random.uniform(key, (3, 7, 5)), jax.random.randint(key, (2, 50), 0, 105)


@pytest.mark.parametrize("key", [jax.random.PRNGKey(2**40 + 3), jax.random.key(1)])
def test_the_random_numbers_are_jaxs_own(key, jit_in_each_form):
    for ours, theirs in zip(jit_in_each_form(our_draws)(key), jaxs_draws(key), strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)


@pytest.mark.parametrize("exponent", [21.0, 1 / 21, -3.0])
def test_powers_are_numpys(exponent, jit_in_each_form):
    base = np.geomspace(1e-14, 1e14, 15).reshape(3, 5)
    if exponent > 0:
        base[:, 0] = 0
    assert_allclose(jit_in_each_form(power)(base, exponent), base**exponent, rtol=1e-12)


def test_a_tiny_or_negative_base_counts_as_zero(jit_in_each_form):
    assert not np.any(jit_in_each_form(power)(np.resize([1e-40, -1.0], (3, 5)), 0.5))
