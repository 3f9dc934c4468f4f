import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.ndimage import map_coordinates

from diffaero.numerics.interpolation import chebyshev_nodes, evaluate_chebyshev, fit_chebyshev, fractional_index, lookup

TABLE = np.random.default_rng(0).random((4, 5, 3))


@given(st.lists(st.floats(-2, 7), min_size=3, max_size=3))
def test_lookup_is_scipys_with_the_edges_held(index):
    expected = map_coordinates(TABLE, np.array(index)[:, None], order=1, mode="nearest")[0]
    assert_allclose(lookup(TABLE, *index), expected, rtol=1e-13)


def test_the_derivative_at_an_edge_is_that_of_the_table_and_beyond_it_zero():
    derivatives = jax.vmap(jax.grad(lambda index: lookup(np.array([1.0, 3, 8]), index)))(np.array([-0.1, 0, 2, 2.1]))
    assert derivatives.tolist() == [0, 2, 5, 0]


def test_with_a_fractional_index_it_is_numpys_interp():
    knots, values, x = np.array([0, 0.1, 0.5, 1]), np.array([2.0, -1, 4, 3]), np.linspace(-0.5, 1.5, 41)
    assert_allclose(lookup(values, jax.jit(fractional_index)(knots, x)), np.interp(x, knots, values), atol=1e-14)


def test_chebyshev_interpolation_of_a_smooth_function():
    series = fit_chebyshev(np.exp(chebyshev_nodes(12)))
    assert jax.jit(evaluate_chebyshev)(series, np.array(0.37)) == pytest.approx(np.exp(0.37), abs=1e-11)
