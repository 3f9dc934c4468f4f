import jax
import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from diffaero.optimizers.operators import contributions as module

pytestmark = pytest.mark.usefixtures("quick_compiles")

contributions, drop_least = jax.jit(module.contributions), jax.jit(module.drop_least_contributors)
seeds = st.integers(0, 2**32)


def front(rng, count, n_obj, power=2.0):
    points = rng.dirichlet(np.ones(n_obj), count)
    return points / np.linalg.norm(points, power, axis=1, keepdims=True)


def by_difference(points, reference):
    whole = moocore.hypervolume(points, ref=reference)
    return np.array([whole - moocore.hypervolume(np.delete(points, i, 0), ref=reference) for i in range(len(points))])


def greedy(points, reference, count):
    left = list(range(len(points)))
    while len(left) > count:
        left.pop(moocore.hv_contributions(points[left], ref=reference).argmin())
    return left


@pytest.mark.parametrize("n_obj", [2, 3])
@given(seed=seeds, power=st.sampled_from([0.5, 1, 3]), coarse=st.booleans())
def test_volumes_are_exact_with_ties_repeats_dead_rows_and_points_past_the_reference(n_obj, seed, power, coarse):
    rng = np.random.default_rng(seed)
    points, reference = front(rng, 30, n_obj, power), rng.uniform(0.6, 1.5, n_obj)
    points = points.round(1) if coarse else points
    alive = moocore.is_nondominated(points, keep_weakly=True) & (rng.random(30) < 0.9)
    volumes = np.asarray(contributions(points, alive, reference))
    assert_allclose(volumes[alive], by_difference(points[alive], reference), atol=1e-14)
    assert not volumes[~alive].any()


@pytest.mark.parametrize("n_obj", [2, 3])
@given(seed=seeds, count=st.integers(1, 32))
def test_removal_is_that_of_recomputing_every_volume_each_time(n_obj, seed, count):
    points, reference = front(np.random.default_rng(seed), 30, n_obj), np.full(n_obj, 1.1)
    kept = drop_least(points, np.arange(30) < 28, reference, count)
    assert np.flatnonzero(kept).tolist() == greedy(points[:28], reference, count)


@pytest.mark.parametrize(("n_obj", "error"), [(4, 0.05), pytest.param(7, 0.25, marks=pytest.mark.slow)])
def test_estimates_are_near_in_any_units_and_drop_nearly_the_right_points(n_obj, error):
    rng = np.random.default_rng(0)
    points, reference, alive = front(rng, 40, n_obj), np.full(n_obj, 1.1), np.ones(40, bool)
    units = 10.0 ** rng.integers(-3, 3, n_obj)
    estimates = contributions(points * units[None], alive, reference * units) / units.prod()
    assert np.median(np.abs(estimates / by_difference(points, reference) - 1)) < error
    kept, best = points[np.asarray(drop_least(points, alive, reference, 20))], points[greedy(points, reference, 20)]
    assert len(kept) == 20
    assert moocore.hypervolume(kept, ref=reference) > 0.99 * moocore.hypervolume(best, ref=reference)


@pytest.mark.slow
def test_estimates_converge_for_200_points_in_seven_objectives():
    points, reference = front(np.random.default_rng(0), 200, 7), np.full(7, 1.1)
    exact = [
        np.prod(reference - point) - moocore.hypervolume(np.maximum(np.delete(points, i, 0), point), ref=reference)
        for i, point in enumerate(points[:30])
    ]
    for rays, error in ((128, 0.25), (4096, 0.05)):
        estimates = module.contributions(points, np.ones(200, bool), reference, rays)[:30]
        assert np.median(np.abs(estimates / np.array(exact) - 1)) < error
