"""Shift-based density estimation and IGD+ subset selection, against the same rules written plainly."""

import jax
import moocore
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist

from diffaero.metrics.spacing import drop_by_shifted_distance, thin_by_shifted_distance
from diffaero.metrics.subsets import igd_plus_subset

seeds = st.integers(0, 2**31)
compiled_drop = jax.jit(drop_by_shifted_distance)


def sphere(seed, count, n_obj):
    f = np.random.default_rng(seed).random((count, n_obj))
    return f / np.linalg.norm(f, axis=1, keepdims=True)


def shifted_distances(f):
    """From row i to row j, in the objectives in which j is worse."""
    return np.linalg.norm(np.maximum(f[None] - f[:, None], 0), axis=2)


@given(seeds, st.integers(1, 30))
def test_the_point_of_least_shifted_distance_goes_each_time(seed, count):
    f, alive = sphere(seed, 30, 4), np.arange(30) % 7 > 0
    left = np.flatnonzero(alive)
    while len(left) > count:
        left = np.delete(left, (shifted_distances(f[left]) + 9 * np.eye(len(left))).min(axis=1).argmin())
    assert_array_equal(np.flatnonzero(compiled_drop(f, alive, count)), left)


def test_points_that_have_overflowed_are_thinned_too():
    points = np.array([[0, 0.1, np.inf], [0.1, 0, np.inf], [0.5, 0.6, 0.5], [1, 1, 0]])
    assert compiled_drop(points, np.ones(4, bool), 1).tolist() == [False, False, True, False]


def test_a_design_far_out_for_a_tiny_gain_stays_only_if_it_is_the_best_in_an_objective():
    f = sphere(0, 60, 3)
    lowest = f[:, 0].min()
    f = np.vstack([f, [lowest - 1e-6, 50, 60], [lowest - 2e-6, 900, 900]])
    kept = jax.jit(thin_by_shifted_distance)(f, np.ones(62, bool), 20)
    assert (kept.sum(), *kept[60:].tolist()) == (20, False, True)


@given(seeds, st.integers(1, 20))
def test_an_igd_plus_subset_is_the_plain_greedy_one_in_any_units(seed, count):
    f = sphere(seed, 40, 5)
    points = (f - f.min(axis=0)) / np.ptp(f, axis=0)
    weights = np.sort(cdist(points, points))[:, 1:6].mean(axis=1) ** 2
    chosen, lost = list(dict.fromkeys(f.argmin(axis=0)))[:count], shifted_distances(points)
    while len(chosen) < count:
        chosen.append((weights @ np.minimum(lost, lost[:, chosen].min(axis=1, keepdims=True))).argmin())
    assert_array_equal(np.flatnonzero(igd_plus_subset(f * np.array([[1, 1e6, 1, 1e-6, 3]]), count)), sorted(chosen))


def test_an_igd_plus_subset_has_a_lower_igd_plus_than_chance_and_bears_a_constant_objective():
    f = np.column_stack([sphere(0, 500, 4), np.ones(500)])
    assert moocore.igd_plus(f[igd_plus_subset(f, 40)], f) < 0.8 * moocore.igd_plus(f[:40], f)
