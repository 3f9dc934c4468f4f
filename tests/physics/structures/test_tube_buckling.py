import jax
import numpy as np
import pytest

from diffaero.physics.structures.laminate import Material, laminate
from diffaero.physics.structures.tube_buckling import tube_buckling

pytestmark = pytest.mark.usefixtures("quick_compiles")

CARBON = Material(e1=149e9, e2=8.83e9, g12=5.38e9, g13=5.38e9, g23=2.98e9, nu12=0.342, density=1800.0)
METAL = Material.isotropic(70e9, 0.3, 2700.0)
AROUND = 2 * np.pi * np.arange(16) / 16


@jax.jit
def index(material, x):
    """From the radius, the thickness, two angles, and the flows of compression, bending, torsion and shear."""
    section = laminate(material, x[1] * np.full(4, 0.25), x[np.array([2, 3, 3, 2])])
    along = x[5] * np.sin(AROUND) - x[4]
    loads = jax.numpy.stack([along, 0 * along, x[6] + x[7] * np.cos(AROUND)], axis=1)
    return tube_buckling(section, x[0], loads[..., None])[0]


@pytest.mark.parametrize("slenderness", [100, 1000])
def test_a_metal_tube_has_the_loads_of_sp_8007_timoshenko_and_brazier(slenderness):
    r = 0.1
    t = r / slenderness
    compression, bending, torsion, shear = (1 / float(index(METAL, np.r_[r, t, 0, 0, load])) for load in np.eye(4))
    classical = 0.605 * 70e9 * t**2 / r
    imperfection = 1 - np.exp(-(slenderness**0.5) / 16)
    local = (1 - 0.731 * imperfection) * classical
    brazier = 0.987 * 70e9 * r * t**2 / 0.91**0.5 / (np.pi * r**2)
    assert compression == pytest.approx((1 - 0.901 * imperfection) * classical, rel=0.025)
    assert bending == pytest.approx((local**-3 + brazier**-3) ** (-1 / 3), rel=0.025)
    assert torsion == pytest.approx(0.67 * 70e9 * t * (t / r) ** 1.5 / (3 * 2**0.5 * 0.91**0.75), rel=0.02)
    assert shear == pytest.approx(1.25 * torsion, rel=0.01)


def test_mirroring_the_fibres_swaps_the_senses_of_torsion():
    found = [[float(index(CARBON, np.array([0.05, 1e-3, a, a, 0, 0, q, 0]))) for q in (1e4, -1e4)] for a in (0.7, -0.7)]
    assert found[0] == pytest.approx(found[1][::-1])
    assert max(found[0]) > 1.15 * min(found[0])


def test_derivatives_match_central_differences_and_are_finite_under_no_load(central_differences):
    x = np.array([0.05, 1e-3, 0.6, -0.3, 1e3, 5e4, 4e3, 3e3])
    gradient = jax.jit(jax.grad(index, 1))
    expected = central_differences(lambda x: index(CARBON, x), x, 1e-6 * np.abs(x))
    np.testing.assert_allclose(gradient(CARBON, x), expected, rtol=1e-5)
    assert np.isfinite(gradient(CARBON, x * np.repeat([1, 0], 4))).all()
