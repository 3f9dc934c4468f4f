import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from diffaero.physics.structures.laminate import Material, laminate, sheet

pytestmark = pytest.mark.usefixtures("quick_compiles")

CARBON = Material(e1=181e9, e2=10.3e9, g12=7.17e9, g13=7.17e9, g23=3e9, nu12=0.28, density=1600)

laminate = jax.jit(laminate)


def test_a_metal_sheet_has_the_plate_stiffnesses():
    section = jax.jit(sheet)(Material.isotropic(70e9, 0.3, 2700), 0.002)
    shape = np.array([[1, 0.3, 0], [0.3, 1, 0], [0, 0, 0.35]]) * 70e9 / 0.91
    assert_allclose(section.a, shape * 0.002)
    assert_allclose(section.b, 0)
    assert_allclose(section.d, shape * 0.002**3 / 12)
    assert_allclose(section.shear, 5 / 6 * 70e9 / 2.6 * 0.002 * np.eye(2))
    assert_allclose(section.areal_mass, 5.4)


def test_a_turned_ply_matches_the_invariant_form_of_tsai_and_pagano():
    q22 = CARBON.e2 / (1 - 0.28**2 * CARBON.e2 / CARBON.e1)
    q11, q12, q66, t = q22 * CARBON.e1 / CARBON.e2, 0.28 * q22, CARBON.g12, np.radians(30)
    u1, u2, u3 = (
        (3 * q11 + 3 * q22 + 2 * q12 + 4 * q66) / 8,
        (q11 - q22) / 2,
        (q11 + q22 - 2 * q12 - 4 * q66) / 8,
    )
    a = np.asarray(laminate(CARBON, [1.0], [t]).a)
    assert_allclose(a[0, 0], u1 + u2 * np.cos(2 * t) + u3 * np.cos(4 * t))
    assert_allclose(a[0, 2], u2 / 2 * np.sin(2 * t) + u3 * np.sin(4 * t))
    assert_allclose(a[1, 2], u2 / 2 * np.sin(2 * t) - u3 * np.sin(4 * t))


def test_a_cross_ply_with_its_stiff_ply_lowest_has_negative_coupling():
    ply = np.asarray(laminate(CARBON, [1.0], [0.0]).a)
    coupling = np.asarray(laminate(CARBON, [1e-3, 1e-3], [0, np.pi / 2]).b)
    assert_allclose(coupling[0, 0], (ply[1, 1] - ply[0, 0]) * 1e-6 / 2)


@given(st.lists(st.floats(-2, 2), min_size=3, max_size=3))
def test_reversing_the_stack_only_negates_the_coupling(angles):
    thicknesses, angles = np.array([1e-4, 2e-4, 5e-4]), np.array(angles)
    up, down = (jax.device_get(laminate(CARBON, thicknesses[::k], angles[::k])) for k in (1, -1))
    assert_allclose(up.b, -down.b, atol=1e-9)
    assert_allclose(up.d, down.d, atol=1e-12)
