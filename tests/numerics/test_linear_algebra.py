import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from diffaero.numerics import dense
from diffaero.numerics.block_tridiagonal import BlockTridiagonal
from diffaero.numerics.modes import lowest_modes
from diffaero.numerics.state_space import characteristic_polynomials, count_unstable, nearby_roots
from diffaero.numerics.xla.products import inner, project

seeds = st.integers(0, 2**32 - 1)


def positive_definite(seed, size):
    a = np.random.default_rng(seed).normal(size=(size, size))
    return a @ a.T + size * np.eye(size)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (dense.inverse, np.linalg.inv),
        (dense.unpivoted_inverse, np.linalg.inv),
        (dense.whitener, lambda a: np.linalg.inv(np.linalg.cholesky(a)).T),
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
def test_the_whitener_is_the_same_by_a_loop_and_by_lapack(size):
    a = positive_definite(0, size)
    assert_allclose(jax.jit(dense.whitener)(a), np.linalg.inv(np.linalg.cholesky(a)).T, atol=1e-14)


def test_products_and_their_derivatives(central_differences):
    stack, x = np.random.default_rng(0).normal(size=(2, 3, 3)), np.arange(6.0)

    def ours(x):
        shapes = x.reshape(3, 2)
        return project(x[1] * stack, shapes) + inner(shapes, shapes**2)[None]

    def plain(x):
        shapes = x.reshape(3, 2)
        return shapes.T @ (x[1] * stack) @ shapes + shapes.T @ shapes**2

    assert_allclose(jax.jit(ours)(x), plain(x))
    for jacobian in (jax.jacfwd, jax.jacrev):
        assert_allclose(jax.jit(jacobian(ours))(x), central_differences(plain, x), atol=1e-6)


@given(seeds)
def test_the_determinant_has_the_sign_of_its_row_exchanges(seed):
    a = np.random.default_rng(seed).normal(size=(6, 6))
    assert jax.jit(dense.determinant)(a) == pytest.approx(np.linalg.det(a), rel=1e-9)


def test_repeated_eigenvalues_have_finite_derivatives():
    def first_vector(t):
        return dense.eigh(jnp.diag(jnp.array([1.0, 1, 2])) + t * jnp.ones((3, 3)))[1][:, 0]

    assert np.isfinite(jax.jacobian(first_vector)(0.0)).all()


@pytest.mark.parametrize("nudge", [0, 1e-14, -1e-14])
def test_null_vectors_of_a_singular_or_nearly_singular_matrix(nudge):
    left, right = dense.null_vectors(np.array([[1.0, 2], [4, 8]]) + 8 * nudge * np.eye(2))
    assert_allclose(np.abs(left), np.array([4, 1]) / np.sqrt(17))
    assert_allclose(np.abs(right), np.array([2, 1]) / np.sqrt(5))


def test_block_tridiagonal_solve_and_its_derivative_match_a_dense_solve(central_differences):
    rng = np.random.default_rng(0)
    diagonal = np.stack([positive_definite(seed, 3) + 5 * np.eye(3) for seed in range(4)])
    above, right = rng.normal(size=(4, 3, 3)), rng.normal(size=(4, 3, 2))

    def plain(t):
        matrix = scipy.linalg.block_diag(*(t[0] * diagonal))
        upper = np.zeros_like(matrix)
        upper[:-3, 3:] = scipy.linalg.block_diag(*(t[1] * above[1:]))
        return np.linalg.solve(matrix + upper + upper.T, right.reshape(12, 2)).reshape(right.shape)

    def ours(t):
        return BlockTridiagonal(t[0] * diagonal, t[1] * above).solve(right)

    t = np.array([1.1, 0.9])
    assert_allclose(jax.jit(ours)(t), plain(t), atol=1e-13)
    assert_allclose(jax.jit(jax.jacrev(ours))(t), central_differences(plain, t), atol=1e-8)

    def flexibility(t):
        return BlockTridiagonal(t[0] * diagonal, t[1] * above).flexibility(right * t[None, None])

    def plain_flexibility(t):
        return np.einsum("nia,nib->ab", right * t, plain(t) * t)

    assert_allclose(jax.jit(flexibility)(t), plain_flexibility(t), atol=1e-13)
    assert_allclose(jax.jit(jax.jacrev(flexibility))(t), central_differences(plain_flexibility, t), atol=1e-8)


def test_subspace_iteration_finds_the_modes_of_a_chain_of_masses():
    size = 30
    stiffness = 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    start = np.random.default_rng(0).normal(size=(size, 8))
    rough, fine = (
        lowest_modes(lambda b: np.linalg.inv(stiffness) @ b, lambda a: 4 * a, start, 3, count) for count in (1, 12)
    )
    assert_allclose(fine.frequencies, np.sin(np.arange(1, 4) * np.pi / (2 * size + 2)), rtol=1e-12)
    assert_allclose(4 * fine.shapes.T @ fine.shapes, np.eye(3), atol=1e-12)
    assert fine.residuals.max() < 1e-8 < 1e-2 < rough.residuals.max()


@jax.jit
def count_unstable_eigenvalues(matrices):
    return count_unstable(characteristic_polynomials(matrices))


@given(seeds)
def test_routh_count_matches_the_eigenvalues_of_lightly_damped_systems(seed):
    rng = np.random.default_rng(seed)
    frequencies = np.diag(np.sort(rng.uniform(20, 1500, 10)))
    matrices = np.stack(
        [
            np.block([[0 * frequencies, frequencies], [-frequencies, -0.02 * frequencies]])
            + np.pad(coupling * rng.normal(size=(10, 20)), ((10, 0), (0, 0)))
            for coupling in (0, 1, 3, 10, 30, 100)
        ]
    )
    expected = (np.linalg.eigvals(matrices).real > 0).sum(axis=1)
    assert list(count_unstable_eigenvalues(matrices)) == list(expected)


def test_repeated_eigenvalues_are_never_counted_too_low():
    def oscillators(*growths):
        return scipy.linalg.block_diag(*([[growth, 50], [-50, growth]] for growth in growths))

    matrices = np.stack([oscillators(1, 1, -1), oscillators(1, 1, 1), oscillators(1, -1, -1), np.eye(6)])
    assert np.all(count_unstable_eigenvalues(matrices) >= np.array([4, 6, 2, 6]))


def test_newtons_method_finds_the_roots_near_its_starts_or_says_that_it_has_not():
    # A real start stays real, and this polynomial has no real root.
    found = jax.jit(nearby_roots)(np.poly([1 + 9j, 1 - 9j, -2 + 30j, -2 - 30j]), np.array([8j, 28j, 5]))
    assert_allclose(found, [1 + 9j, -2 + 30j, np.nan])
