import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from diffaero.numerics.modes import lowest_modes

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
