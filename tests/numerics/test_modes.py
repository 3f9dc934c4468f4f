import jax
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from diffaero.numerics.modes import Modes, lowest_modes, with_residual_vectors

pytestmark = pytest.mark.usefixtures("quick_compiles")


def test_subspace_iteration_finds_the_modes_of_a_chain_of_masses():
    size = 30
    stiffness = 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    start = np.random.default_rng(0).normal(size=(size, 8))

    def modes(iterations):
        return lowest_modes(lambda b: np.linalg.inv(stiffness) @ b, lambda a: 4 * a, start, 3, iterations)

    rough, fine = jax.device_get(jax.jit(lambda: (modes(1), modes(12)))())
    assert_allclose(fine.frequencies, np.sin(np.arange(1, 4) * np.pi / (2 * size + 2)), rtol=1e-12)
    assert_allclose(4 * fine.shapes.T @ fine.shapes, np.eye(3), atol=1e-12)
    assert fine.residuals.max() < 1e-8 < 1e-2 < rough.residuals.max()


@jax.jit
def _with_residual_vectors(flexibility, masses, modes, loads):
    return with_residual_vectors(lambda b: flexibility @ b, lambda a: masses[:, None] * a, modes, loads)


@given(seed=st.integers(0, 1000), is_repeated=st.booleans())
def test_residual_vectors_complete_the_static_response_and_are_orthogonal(seed, is_repeated):
    rng = np.random.default_rng(seed)
    size = 12
    stiffness = 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    masses = rng.uniform(0.1, 10, size)
    values, vectors = scipy.linalg.eigh(stiffness, np.diag(masses))
    loads = rng.normal(size=(size, 3))
    if is_repeated:
        loads[:, 2] = loads[:, 0]
    modes = Modes(np.sqrt(values[:4]), vectors[:, :4], np.zeros(4))
    frequencies, shapes, _ = jax.device_get(_with_residual_vectors(np.linalg.inv(stiffness), masses, modes, loads))

    assert_allclose(shapes / frequencies**2 @ shapes.T @ loads, np.linalg.solve(stiffness, loads), rtol=1e-6, atol=1e-7)
    expected = np.diag([1, 1, 1, 1, 1, 1, 0 if is_repeated else 1])
    assert_allclose(shapes.T @ stiffness @ shapes / np.outer(frequencies, frequencies), expected, atol=1e-6)
    assert_allclose(shapes.T @ (masses[:, None] * shapes), expected, atol=1e-3)
    assert frequencies[4] >= 0.999 * np.sqrt(values[4])
