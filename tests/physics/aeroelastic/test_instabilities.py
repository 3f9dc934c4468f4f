"""Two-degree-of-freedom systems whose instabilities have closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from diffaero.physics.aeroelastic.divergence import divergence
from diffaero.physics.aeroelastic.gaf import Air, QuasiSteadyGAF
from diffaero.physics.aeroelastic.quasi_steady import QuasiSteadySystem
from diffaero.physics.aeroelastic.static import static_response
from diffaero.physics.aeroelastic.system import Onset

pytestmark = pytest.mark.usefixtures("quick_compiles")

AIR = Air(density=2.0)  # So that the dynamic pressure is V².
CAP = 0.9 * AIR.speed_of_sound


def loads(stiffness, damping=((0, 0), (0, 0))):
    """Loads that do not depend on Mach number."""
    values = jnp.ones(2), stiffness, damping, jnp.zeros((2, 2)), 1.0, jnp.array([1.0, 0])
    return QuasiSteadyGAF(*(jnp.stack([jnp.asarray(v, float), 0 * jnp.asarray(v, float)]) for v in values))


@jax.jit
def diverge(stiffness):
    """The speed, whether it was found, and its derivative with respect to the flexibility's scale."""
    (speed, found), slope = jax.value_and_grad(
        lambda s: divergence(s * jnp.eye(2), loads(stiffness).stiffness, AIR), has_aux=True
    )(1.0)
    return speed, found, slope


@jax.jit
def flutter(frequencies, ratio, stiffness, damping):
    """The flutter point, and its derivatives with respect to the first frequency."""

    def search(first):
        return QuasiSteadySystem(frequencies.at[0].set(first), ratio, AIR, loads(stiffness, damping)).flutter()

    return search(frequencies[0]), jax.jacrev(lambda first: search(first)[:2])(frequencies[0])


@pytest.mark.parametrize("speeds", [(150, 900), (150, 200), (145, 153), (296, 304), (5, 200)])
def test_divergence_is_the_lower_root_even_when_both_lie_between_two_swept_speeds(speeds):
    found = diverge(np.diag(1 / np.square(speeds)))
    assert found == (pytest.approx(speeds[0]), True, pytest.approx(-speeds[0] / 2))


@pytest.mark.parametrize("stiffness", [[[-1e-4, 0], [0, 1e-6]], [[1e-4, 2e-5], [-2e-5, 1e-4]]])
def test_no_divergence_gives_the_cap_and_no_slope(stiffness):
    assert diverge(np.array(stiffness)) == (pytest.approx(CAP), False, 0)


def test_a_soft_wing_diverges_at_the_first_of_several_roots_within_one_step():
    search = jax.jit(lambda speeds: divergence(jnp.eye(2), loads(jnp.diag(speeds**-2)).stiffness, AIR, 300.0))
    for speeds in ([4.0, 12], [8.0, 8.3], [0.01, 250], [280.0, 900]):
        assert search(np.array(speeds)) == (pytest.approx(speeds[0]), True)
    assert search(np.array([np.inf, 301])) == (pytest.approx(300), False)


def test_the_static_response_is_amplified_as_divergence_nears():
    response = static_response(1e-4 * jnp.eye(2), loads([[0.75, 0], [0, 0]]), AIR, 100.0, 0.1)
    np.testing.assert_allclose(response.rigid_load_displacements, [0.1, 0.1])
    np.testing.assert_allclose(response.displacements, [0.4, 0.1])
    assert response.lift_effectiveness == pytest.approx(5)


FREQUENCIES, NONE = jnp.array([50.0, 80]), np.zeros((2, 2))


@pytest.mark.parametrize("second", [0, 0.0158])
def test_a_mode_flutters_where_the_air_cancels_its_damping(second):
    # With the second value, the other mode crosses 1.3 m/s later, and grows faster by the next swept speed.
    found, slopes = flutter(FREQUENCIES, 0.01, NONE, np.diag([0.01, second]))
    assert found == (pytest.approx(100), pytest.approx(50), Onset.CROSSING)
    assert slopes == (pytest.approx(2), pytest.approx(1))


def test_two_equal_modes_flutter_together():
    found, _ = flutter(jnp.array([50.0, 50]), 0.01, NONE, 0.01 * np.eye(2))
    assert found == (pytest.approx(100), pytest.approx(50), Onset.CROSSING)


def test_two_modes_flutter_where_they_coalesce():
    # With equal damping c in both, the root is at ω² = (ω1² + ω2²) / 2 and (k V²)² = ((ω2² - ω1²) / 2)² + c² ω².
    k, ratio = 0.05, 0.01
    found, _ = flutter(FREQUENCIES, 0.0, np.array([[0, k], [-k, 0]]), -ratio * np.eye(2))
    omega_squared, half_gap = (50**2 + 80**2) / 2, (80**2 - 50**2) / 2
    speed_squared = np.roots([k**2, -(ratio**2) * omega_squared, -(half_gap**2)]).max()
    assert found == (
        pytest.approx(np.sqrt(speed_squared)),
        pytest.approx(np.sqrt(omega_squared)),
        Onset.CROSSING,
    )


@pytest.mark.parametrize("stiffness", [NONE, np.diag([0.25, 0.25])])
def test_no_flutter_gives_the_cap_and_no_slope_even_past_two_divergences(stiffness):
    assert flutter(FREQUENCIES, 0.01, stiffness, NONE) == ((pytest.approx(CAP), 0, Onset.NONE), (0, 0))


def test_a_wing_unstable_from_the_start_is_flagged():
    found, slopes = flutter(FREQUENCIES, 0.01, NONE, np.eye(2))
    assert (found.speed, found.onset, slopes[0]) == (AIR.sweep()[0], Onset.FIRST_SPEED, 0)


def test_two_diverged_roots_that_merge_are_flagged_and_keep_their_derivative():
    # The stiffnesses coalesce where (ω2² - ω1²) / 2 = k V², by which speed both are negative.
    k = 0.03
    found, slopes = flutter(FREQUENCIES, 0.0, np.array([[0.5, k], [-k, 0.5]]), -0.01 * np.eye(2))
    speed = np.sqrt((80**2 - 50**2) / (2 * k))
    assert found == (pytest.approx(speed), 0, Onset.MERGER)
    assert slopes[0] == pytest.approx(-50 / (2 * k * speed), rel=1e-5)


def test_the_damping_margin_is_the_least_over_the_sweep():
    def margin(ratio):
        return QuasiSteadySystem(FREQUENCIES, ratio, AIR, loads(NONE, np.diag([0.001, 0]))).damping_margin()

    assert jax.jit(jax.value_and_grad(margin))(0.01) == (
        pytest.approx(0.01 - 0.001 * CAP / 100),
        pytest.approx(1),
    )


def test_the_roots_are_one_for_each_mode_by_frequency_and_have_derivatives():
    def roots(ratio):
        system = QuasiSteadySystem(FREQUENCIES[::-1], ratio, AIR, loads(NONE, np.diag([0.001, 0])))
        return system.roots(jnp.array([10.0, 100]))

    values, slopes = jax.jit(lambda ratio: jax.jvp(roots, (ratio,), (1.0,)))(0.01)
    np.testing.assert_allclose(np.abs(values), [[50, 80]] * 2)
    np.testing.assert_allclose(values.real, [[-0.5, -0.8 + 0.005], [-0.5, -0.8 + 0.05]])
    np.testing.assert_allclose(slopes.real, [[-50, -80]] * 2)
