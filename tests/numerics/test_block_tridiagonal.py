import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from diffaero.numerics.block_tridiagonal import BlockTridiagonal

pytestmark = pytest.mark.usefixtures("quick_compiles")


def test_a_solve_the_flexibility_and_their_derivatives_match_a_dense_solve(central_differences):
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(4, 3, 3))
    diagonal = factors @ factors.transpose(0, 2, 1) + 8 * np.eye(3)
    above, right = rng.normal(size=(4, 3, 3)), rng.normal(size=(4, 3, 2))

    def plain(t):
        matrix = scipy.linalg.block_diag(*(t[0] * diagonal))
        upper = np.zeros_like(matrix)
        upper[:-3, 3:] = scipy.linalg.block_diag(*(t[1] * above[1:]))
        solution = np.linalg.solve(matrix + upper + upper.T, right.reshape(12, 2)).reshape(right.shape)
        return np.append(solution, np.einsum("nia,nib->ab", right * t, solution * t))

    def ours(t):
        matrix = BlockTridiagonal(t[0] * diagonal, t[1] * above)
        values = jnp.append(matrix.solve(right), matrix.flexibility(right * t[None, None]))
        return values, values

    t = np.array([1.1, 0.9])
    jacobian, values = jax.jit(jax.jacrev(ours, has_aux=True))(t)
    assert_allclose(values, plain(t), atol=1e-13)
    assert_allclose(jacobian, central_differences(plain, t), atol=1e-8)
