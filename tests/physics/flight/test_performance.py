import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

from diffaero.physics.aero import drag, vortex_lattice
from diffaero.physics.aero.lattice import Lattice, Mirror
from diffaero.physics.flight.atmosphere import GRAVITY, standard_atmosphere
from diffaero.physics.flight.breguet import fuel_for_range

pytestmark = pytest.mark.usefixtures("quick_compiles")


@pytest.mark.parametrize(
    ("altitude", "table"),
    [
        (-1000, (1.3470, 344.11, 1.8206e-5)),
        (0, (1.2250, 340.294, 1.7894e-5)),
        (11_000, (0.36392, 295.07, 1.4216e-5)),
        (20_000, (0.088035, 295.07, 1.4216e-5)),
        (32_000, (0.013225, 303.13, 1.4868e-5)),
    ],
)
def test_the_atmosphere_is_the_standard_one(altitude, table):
    assert standard_atmosphere(altitude) == pytest.approx(table, rel=1e-4)


def test_the_atmosphere_has_derivatives_at_sea_level(central_differences):
    slope = jax.jit(jax.grad(lambda altitude: standard_atmosphere(altitude).density))(0.0)
    assert slope == pytest.approx(central_differences(lambda h: standard_atmosphere(h[0]).density, [0.0], 1.0)[0])


@jax.jit
def lift_and_drags(lattice):
    pressures = vortex_lattice.pressures(lattice, 0.3, lattice.normals[:, 2:])[:, 0]
    forms = drag.trefftz_drag(lattice), drag.near_field_drag(lattice, 0.3)
    return jnp.array([lattice.areas * lattice.normals[:, 2] @ pressures, *(pressures @ d @ pressures for d in forms)])


def flat_lattice(leading_edges, chords, mirror=Mirror.SYMMETRIC):
    aft = np.outer(chords, np.linspace(0, 1, 3))[..., None] * [1, 0, 0]
    return Lattice(leading_edges[:, None] + aft, mirror)


def test_an_elliptic_wing_has_the_least_induced_drag():
    y = np.linspace(0, 10, 61)
    chords = np.sqrt(1.0001 - (y / 10) ** 2)
    lattices = (flat_lattice(np.c_[slope * y - chords / 4, y, 0 * y], chords) for slope in (0, 0.6))
    straight, swept = (np.asarray(lift_and_drags(lattice)) for lattice in lattices)
    efficiency = 2 * straight[0] ** 2 / (np.pi * 20**2 * straight[1])
    assert efficiency == pytest.approx(1, abs=0.01)
    assert straight[2] == pytest.approx(straight[1], rel=0.01)
    # By Munk's theorem no loading of a flat wing does better, but the near field says that a swept one does.
    assert 2 * swept[0] ** 2 / (np.pi * 20**2 * swept[1]) < efficiency < 2 * swept[0] ** 2 / (np.pi * 20**2 * swept[2])


def test_a_half_wing_with_its_image_is_half_of_the_whole_wing():
    # Swept, tapered and with dihedral. It has as many strips as the elliptic wing, whose compiled program it shares.
    y = np.linspace(0, 6, 61)
    edges = np.outer(y, [np.tan(0.4), 1, np.tan(0.2)])
    chords = 2 - y / 6
    whole = flat_lattice(np.r_[edges[:0:-1] * [1, -1, 1], edges], np.r_[chords[:0:-1], chords], Mirror.NONE)
    half = np.asarray(lift_and_drags(flat_lattice(edges, chords)))
    np.testing.assert_allclose(2 * half, lift_and_drags(whole), rtol=1e-6)


def test_friction_is_blasius_s_when_laminar_and_near_the_measured_when_turbulent():
    plate = jax.jit(lambda share: drag.viscous_drag(1e7, 0.01, share, 0.0, 0.3, 1.0) / 2)
    assert plate(1.0) == pytest.approx(1.328 / 1e7**0.5)
    # The line of Kármán and Schoenherr, a fit to measurements.
    assert plate(0.0) == pytest.approx(brentq(lambda cf: 0.242 / cf**0.5 - np.log10(1e7 * cf), 1e-3, 1e-2), rel=0.03)


def test_wave_drag_rises_by_a_tenth_at_korn_s_mach_number():
    slope = jax.jit(jax.grad(lambda mach: drag.wave_drag(mach, 0.5, 0.12, 1.0, 0.95)))
    assert (slope(0.95 - 0.12 - 0.05), slope(0.6)) == pytest.approx((0.1, 0))


def test_the_fuel_is_the_lower_root_of_breguet_s_equation_or_is_reported_missing(central_differences):
    def lift_to_drag(fuel):
        lift = (1e4 + fuel) / 3e4
        return lift / (0.02 + 0.05 * lift**2)

    closure = jax.jit(jax.jvp, static_argnums=0)
    search = lambda distance: fuel_for_range(distance, 200.0, lift_to_drag, 1.6e-5, 1e4)  # noqa: E731
    found, slope = closure(search, (8e6,), (1.0,))
    exact = lambda r: brentq(lambda m: 200 * lift_to_drag(m) / (GRAVITY * 1.6e-5) * np.log1p(m / 1e4) - r[0], 0, 2e4)  # noqa: E731
    assert (found.closed, found.shortfall) == (True, 0)
    assert (found.fuel, slope.fuel) == pytest.approx((exact([8e6]), central_differences(exact, [8e6], 100)[0]))
    missing, slope = closure(search, (4e7,), (1.0,))
    assert not missing.closed
    assert missing.shortfall > 0
    assert slope.shortfall > 0
