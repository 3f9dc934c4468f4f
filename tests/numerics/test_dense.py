import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from diffaero.numerics import dense

seeds = st.integers(0, 2**32 - 1)


def positive_definite(seed, size):
    a = np.random.default_rng(seed).normal(size=(size, size))
    return a @ a.T + size * np.eye(size)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (dense.inverse, np.linalg.inv),
        (dense.unpivoted_inverse, np.linalg.inv),
        (dense.inverse_cholesky, lambda a: np.linalg.inv(np.linalg.cholesky(a)).T),
        (lambda a: dense.eigh(a)[0], np.linalg.eigvalsh),
        (lambda a: dense.eigh(a)[1] ** 2, lambda a: np.linalg.eigh(a)[1] ** 2),
    ],
)
def test_factorisations_and_their_derivatives_match_numpy_in_a_batch(ours, theirs):
    batch, change = np.stack([positive_definite(seed, 5) for seed in range(3)]), positive_definite(9, 5)
    values, slopes = jax.jit(jax.vmap(lambda a: jax.jvp(ours, (a,), (change,))))(batch)
    for a, value, slope in zip(batch, values, slopes, strict=True):
        assert_allclose(value, theirs(a), atol=1e-12)
        assert_allclose(slope, (theirs(a + 1e-6 * change) - theirs(a - 1e-6 * change)) / 2e-6, atol=1e-6)


@pytest.mark.parametrize("size", [1, 45, 46])
def test_the_inverse_cholesky_factor_is_the_same_by_a_loop_and_by_lapack(size):
    a = positive_definite(0, size)
    assert_allclose(jax.jit(dense.inverse_cholesky)(a), np.linalg.inv(np.linalg.cholesky(a)).T, atol=1e-14)


@given(seeds)
def test_the_determinant_has_the_sign_of_its_row_exchanges(seed):
    a = np.random.default_rng(seed).normal(size=(6, 6))
    assert jax.jit(dense.determinant)(a) == pytest.approx(np.linalg.det(a), rel=1e-9)


def test_repeated_eigenvalues_have_finite_derivatives():
    def first_vector(t):
        return dense.eigh(jnp.diag(jnp.array([1.0, 1, 2])) + t * jnp.ones((3, 3)))[1][:, 0]

    assert np.isfinite(jax.jit(jax.jacobian(first_vector))(0.0)).all()


@pytest.mark.parametrize("nudge", [0, 1e-14, -1e-14])
def test_null_vectors_of_a_singular_or_nearly_singular_matrix(nudge):
    left, right = jax.jit(dense.null_vectors)(np.array([[1.0, 2], [4, 8]]) + 8 * nudge * np.eye(2))
    assert_allclose(np.abs(left), np.array([4, 1]) / np.sqrt(17))
    assert_allclose(np.abs(right), np.array([2, 1]) / np.sqrt(5))


def test_a_batch_of_complex_systems_and_its_derivative(quick_compiles, central_differences):
    a, change, b = np.random.default_rng(0).normal(size=(3, 4, 5, 5, 2)) @ [1, 1j]

    def total(t, solver):
        return (b * solver(a + t[0] * change, t[1] * b)).real.sum()

    t = np.array([0.3, 2.0])
    value, gradient = jax.jit(jax.value_and_grad(lambda t: total(t, jax.vmap(dense.solve))))(t)
    assert_allclose(value, total(t, np.linalg.solve), rtol=1e-12)
    assert_allclose(gradient, central_differences(lambda t: total(t, np.linalg.solve), t), rtol=1e-6)
