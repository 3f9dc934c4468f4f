import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from diffaero.physics.structures.laminate import Material, sheet
from diffaero.physics.structures.pipe import Wall, flange_pair, tube

MODULUS, POISSON, DENSITY, THICKNESS, RADIUS = 70e9, 0.3, 2700, 1e-4, 0.05


@pytest.fixture(scope="module")
def wall():
    return jax.jit(lambda: Wall.of(sheet(Material.isotropic(MODULUS, POISSON, DENSITY), THICKNESS)))()


def test_a_thin_metal_tube_is_an_annulus(wall):
    outer, inner = RADIUS + THICKNESS / 2, RADIUS - THICKNESS / 2
    area, inertia = np.pi * (outer**2 - inner**2), np.pi / 4 * (outer**4 - inner**4)
    expected = [MODULUS * inertia, MODULUS * area, MODULUS / (1 + POISSON) * inertia, DENSITY * area]
    assert_allclose(jax.jit(tube)(wall, RADIUS), expected, rtol=2e-6)


@pytest.mark.parametrize("angle", [0.3, 1.5, 3.0])
def test_flanges_are_the_integral_over_their_arcs(wall, angle):
    inertia = 2 * quad(lambda t: (RADIUS * np.cos(t)) ** 2 * RADIUS * THICKNESS, -angle / 2, angle / 2)[0]
    area = 2 * angle * RADIUS * THICKNESS
    assert_allclose(jax.jit(flange_pair)(wall, RADIUS, angle), [MODULUS * inertia, MODULUS * area, 0, DENSITY * area])
