import jax
import jax.numpy as jnp
import numpy as np
import pytest

from diffaero.physics.aero.lattice import Lattice
from diffaero.physics.aero.vortex_lattice import pressures

pytestmark = pytest.mark.usefixtures("quick_compiles")

rectangle = jax.jit(Lattice.rectangle, static_argnums=(2, 3))


@jax.jit
def lift_slope(lattice, mach):
    areas = lattice.areas
    return areas @ pressures(lattice, mach, jnp.ones((len(areas), 1)))[:, 0] / areas.sum()


@pytest.mark.parametrize("boxes", [(8, 20), (16, 40)])
def test_lift_slope_matches_panelaero(box_reference, boxes):
    lattice = rectangle(1.2192, 6.096, *boxes)
    for key, expected in box_reference["rigid_cl_alpha_per_rad"]["{}x{}".format(*boxes)].items():
        assert lift_slope(lattice, float(key.removeprefix("mach_"))) == pytest.approx(expected, rel=1e-5)


def test_a_long_swept_wing_follows_thin_aerofoil_theory():
    sweep, mach = np.radians(30), 0.6
    corners = np.array(rectangle(1.0, 1e5, 8, 20).corners)
    corners[..., 0] += np.tan(sweep) * corners[..., 1]
    swept = Lattice(corners)
    expected = 2 * np.pi * np.cos(sweep) / np.sqrt(1 - (mach * np.cos(sweep)) ** 2)
    assert lift_slope(swept, mach) == pytest.approx(expected, rel=2e-3)


def test_derivatives_with_respect_to_planform_and_mach(central_differences):
    def slope(x):
        return lift_slope(rectangle(x[0], x[1], 8, 20), x[2])

    x = np.array([1.0, 4.0, 0.5])
    np.testing.assert_allclose(jax.jit(jax.grad(slope))(x), central_differences(slope, x), rtol=1e-6)
