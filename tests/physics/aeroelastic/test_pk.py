"""With loads linear in frequency, a p-k root crosses the axis where an eigenvalue of a plain matrix does."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from diffaero.physics.aeroelastic.gaf import Air, UnsteadyGAF
from diffaero.physics.aeroelastic.pk import PKSystem
from diffaero.physics.aeroelastic.stability import damping_shortfall, largest_growth, stiffness_shortfall
from diffaero.physics.aeroelastic.system import Onset, growth

pytestmark = pytest.mark.usefixtures("quick_compiles")

CAP, KNOTS = 300.0, (0.0, 1.0, 2.0, 3.0)
FREQUENCIES, STILL = np.array([40.0, 60.0, 200.0]), np.zeros((3, 3))


def system(frequencies, ratio, stiffness, damping):
    """z'' + (2 ratio W - V damping) z' + (W² - V² stiffness) z = 0."""
    table = jnp.stack([jnp.stack([stiffness, k * damping]) for k in KNOTS])
    return PKSystem(frequencies, ratio, Air(density=2.0), UnsteadyGAF(table[None], jnp.ones(()), (0.0,), KNOTS))


@jax.jit
def flutter(frequencies, *rest):
    """The flutter point, and the derivatives of its speed and frequency with respect to the natural frequencies."""

    def search(frequencies):
        found = system(frequencies, *rest).flutter(CAP)
        return jnp.stack(found[:2]), found

    return jax.jacfwd(search, has_aux=True)(frequencies)[::-1]


def first_crossing(frequencies, ratio, stiffness, damping):
    def largest(speeds):
        v = np.reshape(speeds, (-1, 1, 1))
        lower = np.dstack([v**2 * stiffness - np.diag(frequencies**2), v * damping - np.diag(2 * ratio * frequencies)])
        roots = np.linalg.eigvals(np.hstack([np.broadcast_to(np.eye(3, 6, 3), lower.shape), lower]))
        return (roots.real - 1e-9).max(axis=1)

    speeds = np.arange(0.1, CAP, 0.1)
    if not (unstable := largest(speeds) > 0).any():
        return CAP
    return scipy.optimize.brentq(lambda v: largest(v)[0], *speeds[unstable.argmax() - 1 :][:2])


def meeting(speed, coupling):
    """Air that makes the first two frequencies cross at this speed, and there gives each this growth, ±."""
    approach, skew = 1000 / speed**2, 2 * 2600 * coupling / speed**2
    return np.array([[-approach, skew, 0], [-skew, approach, 0], [0, 0, 0]])


@given(st.integers(0, 10**6))
def test_the_speed_is_that_of_the_first_growing_eigenvalue(seed):
    random = np.random.default_rng(seed)
    # Stiffening and skew couplings only, so that nothing diverges.
    skew = random.normal(size=(3, 3)) * 0.03
    stiffness, damping = skew - skew.T - np.diag(random.random(3) * 0.1), -np.diag(random.random(3) * 0.1)
    case = np.sort(random.uniform(20, 120, 3)), random.choice([0, 0.01]), stiffness, damping
    (speed, _, onset), _ = flutter(*case)
    assert speed == pytest.approx(first_crossing(*case), rel=1e-6)
    assert onset == (Onset.CROSSING if speed < CAP else Onset.NONE)


@pytest.mark.parametrize("where", np.linspace(170, 182, 7))
@pytest.mark.parametrize("coupling", [0.0102, 0.012])
def test_a_hump_far_narrower_than_a_step_is_found_wherever_it_lies(where, coupling):
    case = FREQUENCIES, 0.01, meeting(where, coupling), STILL
    assert where - 4 < first_crossing(*case) < where
    assert flutter(*case)[0].speed == pytest.approx(first_crossing(*case), rel=1e-6)


@pytest.mark.parametrize(("ratio", "coupling"), [(0.01, 0.009), (0.01, 0), (0.0, 0)])
def test_roots_that_cross_without_growing_are_no_flutter(ratio, coupling):
    found, slopes = flutter(FREQUENCIES, ratio, meeting(200, coupling), STILL)
    assert found == (CAP, 0, Onset.NONE)
    assert not slopes.any()


def test_repeated_frequencies_keep_a_root_each_and_finite_slopes():
    found, slopes = flutter(np.array([50.0, 50, 50]), 0.01, STILL, np.diag([-0.01, -0.01, 0.005]))
    assert found == (pytest.approx(200), pytest.approx(50), Onset.CROSSING)
    assert_allclose(slopes, [[0, 0, 4], [0, 0, 1]], atol=1e-5)


def test_the_speed_scales_with_the_frequencies_however_far_below_the_top_speed():
    rest = 0.01, meeting(200, 0.1), -np.diag([0.02, 0.05, 0.01])
    for scale in (1, 0.1, 0.001):
        assert flutter(scale * FREQUENCIES, *rest)[0].speed == pytest.approx(scale * first_crossing(FREQUENCIES, *rest))


def test_a_wing_that_is_unstable_from_the_start_is_flagged():
    (speed, _, onset), slopes = flutter(FREQUENCIES, 0.0, STILL, 0.01 * np.eye(3))
    assert speed < CAP / 200
    assert onset == Onset.FIRST_SPEED
    assert not slopes.any()


def test_numbers_that_are_not_finite_give_no_speed():
    assert np.isnan(flutter(FREQUENCIES * [1, np.nan, 1], 0.01, STILL, STILL)[0].speed)


def test_the_slopes_of_the_flutter_point(central_differences):
    rest = 0.01, meeting(200, 0.1), -np.diag([0.02, 0.05, 0.01])
    differences = central_differences(lambda w: flutter(w, *rest)[0][:2], FREQUENCIES, 1e-4)
    assert_allclose(flutter(FREQUENCIES, *rest)[1], differences, rtol=1e-6, atol=1e-8)


@jax.jit
def constraints(x, stiffness):
    def values(x):
        wing = system(x[:3], 0.01, stiffness, -np.diag([0.02, 0.05, 0.01]))
        least_damped = growth(wing.roots(x[3] * jnp.linspace(0.01, 1, 100))).max()
        found = jnp.stack([largest_growth(wing, x[3]), damping_shortfall(wing, x[3]), stiffness_shortfall(wing, x[3])])
        return found, (*found, least_damped)

    return jax.jacfwd(values, has_aux=True)(x)[::-1]


def test_the_smooth_constraint_changes_sign_just_below_the_flutter_speed(central_differences):
    stiffness = meeting(200, 0.1)
    speed = first_crossing(FREQUENCIES, 0.01, stiffness, -np.diag([0.02, 0.05, 0.01]))
    for share in (0.5, 0.99, 1.001, 1.1):
        x = np.append(FREQUENCIES, share * speed)
        (bound, *_, least_damped), slopes = constraints(x, stiffness)
        assert (bound > 0) == (share > 1)
        assert least_damped - 3e-4 <= bound <= least_damped + 0.003
        differences = central_differences(lambda x: constraints(x, stiffness)[0][:3], x, 1e-3)
        assert_allclose(slopes, differences, rtol=1e-4, atol=1e-7)


def test_a_narrow_escape_breaks_the_margins_and_a_plain_divergence_does_not():
    def margins(stiffness):
        return [bool(value > 0) for value in constraints(np.append(FREQUENCIES, CAP), stiffness)[0][1:3]]

    assert margins(meeting(225, 0.07)) == [True, False]
    assert margins(np.diag([(40 / CAP) ** 2, 0, 0])) == [False, False]
    # The static eigenvalues are (V / 200)² (1 ± 0.2i), which passes near 1.
    assert margins(np.diag(FREQUENCIES**2) @ np.array([[1, 0.2, 0], [-0.2, 1, 0], [0, 0, 0]]) / 200**2)[1]
