import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from diffaero.physics.aero.lifting_line import lifting_line, stations

Y = stations(30)
SLOPE, ANGLE = np.full_like(Y, 2 * np.pi), np.full_like(Y, 0.1)
solve = jax.jit(lifting_line)


@given(st.floats(5, 40))
def test_an_elliptic_wing_has_prandtls_lift_and_drag(span):
    area = np.pi / 4 * span
    aspect_ratio, loading = span**2 / area, solve(span, np.sqrt(1 - Y**2), SLOPE, ANGLE)
    lift = 2 * np.pi * 0.1 / (1 + 2 / aspect_ratio)
    assert_allclose(loading.section_lift[:-1], lift, rtol=1e-10)
    assert_allclose(loading[1:], [lift * area, lift**2 / (np.pi * aspect_ratio) * area, 1], rtol=1e-10)


def test_a_rectangular_wing_has_glauerts_drag_factor():
    """Glauert (1926) has δ = 0.049, from four terms, where the aspect ratio equals the lift slope."""
    assert abs(1 / solve(2 * np.pi, np.ones_like(Y), SLOPE, ANGLE).span_efficiency - 1.049) < 0.003


@given(st.floats(0.1, 2), st.floats(-0.15, 0.1))
def test_no_wing_beats_the_ellipse(taper, twist):
    assert 0 < solve(10.0, 1 + (taper - 1) * Y, SLOPE, ANGLE + twist * Y).span_efficiency < 1


def test_derivatives_in_both_modes_and_in_batches(central_differences):
    @jax.jit
    def totals(p):
        return jnp.stack(lifting_line(p[0], 1 + p[1] * Y, p[2] * SLOPE, ANGLE + p[3] * Y)[1:])

    points = np.array([[10, -0.4, 0.9, -0.03], [20, 0.1, 1, 0.02]])
    expected = [central_differences(totals, point) for point in points]
    for mode in jax.jacfwd, jax.jacrev:
        assert_allclose(jax.jit(jax.vmap(mode(totals)))(points), expected, rtol=1e-5, atol=1e-8)
