import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from diffaero.numerics.xla import versions
from diffaero.numerics.xla.vectorized import power, random_indices, uniform


def test_the_random_numbers_are_jaxs_own(monkeypatch):
    def draws(version):
        monkeypatch.setattr(versions, "JAX_VERSION", version)
        return jax.jit(lambda key: (uniform(key, (3, 7, 5)), random_indices(key, (2, 50), 105)))

    keys = [jax.random.PRNGKey(2**40 + 3), jax.random.key(1)]
    # The plain forms are JAX's own functions.
    plain = draws("99.0")
    expected = [plain(jax.random.key_data(key)) for key in keys]
    workaround = draws("0.10")
    found = [workaround(key) for key in keys]
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)


@pytest.mark.parametrize("exponent", [21.0, 1 / 21, -3.0])
def test_powers_are_numpys(exponent, jit_in_each_form):
    base = np.geomspace(1e-14, 1e14, 15).reshape(3, 5)
    if exponent > 0:
        base[:, 0] = 0
    assert_allclose(jit_in_each_form(power)(base, exponent), base**exponent, rtol=1e-12)


def test_a_tiny_or_negative_base_counts_as_zero(jit_in_each_form):
    assert not np.any(jit_in_each_form(power)(np.resize([1e-40, -1.0], (3, 5)), 0.5))
