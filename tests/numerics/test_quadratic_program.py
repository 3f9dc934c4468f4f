import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from diffaero.numerics.quadratic_program import solve_elastic_qp

solve = jax.jit(solve_elastic_qp)


@given(st.integers(0, 10**6), st.sampled_from([1e-4, 1, 100]), st.sampled_from([0.1, 30, 1000]))
def test_the_conditions_for_a_minimum_hold_whether_or_not_the_constraints_can(seed, curvature, price):
    random = np.random.default_rng(seed)
    root, rows, slope = (random.normal(size=shape) / 2 for shape in ((5, 5), (9, 5), 5))
    hessian, offsets = curvature * (root @ root.T + 0.01 * np.eye(5)), random.normal(-0.3, 0.5, 9)
    d, multipliers = map(np.asarray, solve(hessian, slope, rows, offsets, np.full(9, float(price))))
    excess = rows @ d + offsets
    assert_allclose(hessian @ d + slope + multipliers @ rows, 0, atol=1e-3 * (1 + multipliers.max()))
    assert_allclose(multipliers * np.minimum(excess, 0) + (price - multipliers) * np.maximum(excess, 0), 0, atol=1e-5)
