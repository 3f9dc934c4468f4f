import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.stats import rankdata

from diffaero.numerics.xla.ordering import least, order_by, places, turns
from diffaero.numerics.xla.vectorized import indices, power, uniform

VALUES = arrays(float, 16, elements=st.sampled_from([-np.inf, -1e300, -1 - 1e-12, -1, -0.0, 0, 1e-300, 2.5, np.inf]))
GROUPS = arrays(int, 16, elements=st.integers(-2, 2))


@given(GROUPS, VALUES)
def test_orders_places_and_turns_are_those_of_numpy_and_scipy(groups, values):
    assert jax.jit(order_by)(groups, values).tolist() == np.lexsort((values, groups)).tolist()
    assert jax.jit(least)(values) == values.argmin()
    assert jax.jit(places)(values).tolist() == (rankdata(values, "min") - 1).tolist()
    found = np.asarray(jax.jit(turns)(groups, values))
    for group in set(groups):
        assert found[groups == group].tolist() == (rankdata(values[groups == group], "ordinal") - 1).tolist()


@pytest.mark.parametrize("key", [jax.random.PRNGKey(2**40 + 3), jax.random.key(1)])
def test_the_random_numbers_are_jaxs_own(key):
    np.testing.assert_array_equal(
        jax.jit(uniform, static_argnums=1)(key, (3, 7, 5)), jax.random.uniform(key, (3, 7, 5))
    )
    np.testing.assert_array_equal(
        jax.jit(indices, static_argnums=(1, 2))(key, (2, 50), 105), jax.random.randint(key, (2, 50), 0, 105)
    )


@pytest.mark.parametrize("exponent", [21.0, 1 / 21, -3.0])
def test_powers_are_numpys(exponent):
    base = np.geomspace(1e-14, 1e14, 15).reshape(3, 5) * (np.arange(5) > 0 if exponent > 0 else 1)
    np.testing.assert_allclose(jax.jit(power)(base, exponent), base**exponent, rtol=1e-12)
