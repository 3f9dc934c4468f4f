import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

from diffaero.physics.geometry.free_form import FreeForm
from diffaero.physics.geometry.section import Section, crossing, naca_section

SHARP = naca_section("naca0012-sharp")


def test_an_ellipse_has_its_area_and_thicknesses():
    angle, stations = np.linspace(0, 2 * np.pi, 801), np.array([-0.1, 0.2, 0.5, 0.9])
    ellipse = Section((1 + np.cos(angle)) / 2, 0.1 * np.sin(angle))
    assert_allclose([ellipse.area, ellipse.max_thickness], [np.pi * 0.05, 0.2], rtol=2e-5)
    assert_allclose(ellipse.thickness(stations), [0, 0.16, 0.2, 0.12], rtol=5e-5)


def test_naca_sections_have_their_published_sizes():
    assert_allclose([SHARP.area, SHARP.gap], [0.08077, 0], atol=1e-5)
    assert_allclose(naca_section("naca0012").thickness([0.1, 0.3, 0.8]) / 2, [0.04683, 0.06002, 0.02623], atol=2e-5)
    # Abbott and von Doenhoff's ordinates of the NACA 4412, which they give to 0.0001.
    x, y = naca_section("naca4412")
    assert_allclose(np.interp([0.1, 0.4, 0.8], x[128::-1], y[128::-1]), [0.0659, 0.0980, 0.0489], atol=1.5e-4)
    assert_allclose(np.interp([0.1, 0.4, 0.8], x[128:], y[128:]), [-0.0286, -0.0180, -0.0039], atol=1.5e-4)


def test_the_sizes_of_a_deformed_section_have_true_derivatives(central_differences):
    def sizes(moves):
        section = FreeForm(naca_section("naca2412")).deform(moves)
        return section.area + section.max_thickness + section.thickness(0.7)

    moves = np.random.default_rng(0).uniform(-0.01, 0.01, 20)
    assert_allclose(jax.jit(jax.grad(sizes))(moves), central_differences(sizes, moves), atol=1e-9)


@given(arrays(float, 20, elements=st.floats(-0.02, 0.02)))
def test_no_moves_shift_the_nose_or_the_tail_or_make_the_surfaces_cross(moves):
    section = FreeForm(SHARP).deform(moves)
    assert_allclose(section.y[[0, 128, -1]], 0, atol=1e-15)
    assert crossing(section) is None


def test_moving_the_rows_apart_scales_the_thickness_with_the_box():
    assert FreeForm(SHARP).deform(np.repeat([0.007, -0.007], 10)).y == pytest.approx(1.1 * SHARP.y)
