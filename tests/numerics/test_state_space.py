import jax
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from diffaero.numerics.state_space import (
    characteristic_polynomials,
    count_unstable,
    eigenvalues_of_four,
    nearby_roots,
    step_response,
)

pytestmark = pytest.mark.usefixtures("quick_compiles")

COUNT = 2000
eigenvalues = jax.jit(jax.vmap(eigenvalues_of_four))


def distances(found, expected):
    gaps = abs(np.asarray(found)[:, :, None] - expected[:, None])
    return np.maximum(gaps.min(axis=1), gaps.min(axis=2)).max(axis=1)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_eigenvalues_agree_with_lapack(scale):
    matrices = scale * np.random.default_rng(0).normal(size=(COUNT, 4, 4))
    found, expected = np.asarray(eigenvalues(matrices)), np.linalg.eigvals(matrices)
    assert distances(found, expected).max() < 1e-10 * scale
    np.testing.assert_array_equal((found.imag == 0).sum(axis=1), (expected.imag == 0).sum(axis=1))


@pytest.mark.parametrize(
    ("roots", "tolerance"),
    [
        ([0, 0, 0, 0], 1e-15),
        ([1j, -1j, 2j, -2j], 1e-12),
        ([1, -1, 3j, -3j], 1e-12),
        ([-2, -1, 1, 2], 1e-12),
        ([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], 1e-12),
        ([1j, -1j, 1j, -1j], 2e-4),
        ([-3, 1, 1, 2], 1e-6),
        ([1, 1, 2, 2], 1e-6),
        ([1, 1, 1, 5], 1e-4),
    ],
)
def test_symmetric_and_repeated_roots(roots, tolerance):
    companion = np.vstack([-np.poly(roots)[1:].real, np.eye(3, 4)])
    rotations = np.linalg.qr(np.random.default_rng(0).normal(size=(COUNT, 4, 4)))[0]
    matrices = rotations @ companion @ rotations.transpose(0, 2, 1) if any(roots) else np.zeros_like(rotations)
    assert distances(eigenvalues(matrices), np.array([roots])).max() < tolerance


@pytest.mark.parametrize(
    ("matrix", "exact"),
    [
        ([[0, 1], [0, 0]], lambda t: t**2 / 2),
        ([[0, 1], [-(250**2), 0]], lambda t: (1 - np.cos(250 * t)) / 250**2),
        ([[0, 1], [0, -3]], lambda t: t / 3 + np.expm1(-3 * t) / 9),
    ],
)
def test_step_responses_agree_with_closed_forms(matrix, exact):
    states = jax.jit(step_response, static_argnums=3)(np.array(matrix, float), np.array([0, 1.0]), 0.1, 10)
    expected = exact(np.linspace(0, 1, 11))
    np.testing.assert_allclose(states[:, 0], expected, rtol=0, atol=1e-11 * expected.max())


@jax.jit
def count_unstable_eigenvalues(matrices):
    return count_unstable(characteristic_polynomials(matrices))


@given(st.integers(0, 2**32 - 1))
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
    np.testing.assert_allclose(found, [1 + 9j, -2 + 30j, np.nan])
