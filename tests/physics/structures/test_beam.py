import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from diffaero.physics.structures import beam

LENGTH, STIFFNESS, LOAD = 3.0, 500.0, 7.0


def bend(cells, compression):
    step, ones = LENGTH / cells, np.ones(cells)
    moment = jax.jit(beam.bending_moments)(LOAD * step * ones, compression * ones, ones / STIFFNESS, step)
    return moment, jax.jit(beam.bent_shape)(moment / STIFFNESS, step)


def test_a_uniform_load_gives_the_textbook_moments_and_shape():
    x = np.linspace(0, LENGTH, 201)
    moment, shape = bend(200, 0)
    assert_allclose(moment, LOAD * (LENGTH - x[:-1]) ** 2 / 2, rtol=1e-12)
    expected = LOAD * x**2 * (6 * LENGTH**2 - 4 * LENGTH * x + x**2) / (24 * STIFFNESS)
    assert_allclose(shape, expected, atol=1e-4 * expected[-1])


def test_compression_converges_at_second_order_to_the_closed_form():
    """M'' + k² M = q with a free tip, where k² is the compression over EI."""
    k = 0.6
    errors = [bend(cells, k**2 * STIFFNESS)[0][0] - LOAD / k**2 * (1 - np.cos(k * LENGTH)) for cells in (100, 200)]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.01)
    assert abs(errors[1]) < 1e-3


def test_one_nodes_deflection_is_on_the_bent_shape():
    curvature = np.random.default_rng(0).normal(size=9)
    one_by_one = jax.jit(jax.vmap(beam.deflection, (None, None, 0)))(curvature, 0.3, np.arange(10))
    assert_allclose(one_by_one, jax.jit(beam.bent_shape)(curvature, 0.3), atol=1e-14)


def test_a_torque_at_the_tip_twists_linearly():
    twist = jax.jit(beam.twist)(np.array([0, 0, LOAD]), np.full(3, 1 / STIFFNESS), 1.0)
    assert_allclose(twist, LOAD / STIFFNESS * np.arange(1, 4))


def test_the_adjoint_march_gives_the_derivatives(central_differences):
    moments = jax.jit(lambda p: beam.bending_moments(*jnp.split(p[1:], 3), p[0]))
    point = np.random.default_rng(1).uniform(0.2, 1, 19)
    for mode in jax.jacfwd, jax.jacrev:
        assert_allclose(jax.jit(mode(moments))(point), central_differences(moments, point), atol=1e-8)
