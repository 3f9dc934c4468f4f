"""What each method prefers, on points for which that is known in closed form."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance
from scipy.spatial.distance import pdist

from diffaero.numerics.simplex import simplex_points
from diffaero.optimizers.evolutionary.age_moea2 import front_power, geodesics
from diffaero.optimizers.evolutionary.moead import incumbents
from diffaero.optimizers.evolutionary.nsga import crowding_distances
from diffaero.optimizers.evolutionary.rvea import penalized_distances
from diffaero.optimizers.operators.niching import reference_directions

pytestmark = pytest.mark.usefixtures("quick_compiles")


def on_surface(points, power):
    return points / np.linalg.norm(points, power, axis=1, keepdims=True)


@pytest.mark.parametrize(("n_obj", "count"), [(2, 2), (3, 2), (3, 100), (5, 69), (15, 12), (15, 200)])
def test_there_are_as_many_directions_as_asked_and_they_keep_apart(n_obj, count):
    points = reference_directions(n_obj, count)
    assert points.shape == (count, n_obj)
    assert_allclose(np.abs(points).sum(axis=1), 1)
    assert pdist(points).min() > 0.4 * pdist(simplex_points(n_obj, count)).min()


def test_crowding_matches_pymoo_in_each_front():
    f, ranks = np.random.default_rng(0).random((30, 3)), np.arange(30) % 2
    ours = np.asarray(jax.jit(crowding_distances)(f, ranks))
    for rank in (0, 1):
        np.testing.assert_allclose(ours[ranks == rank] / 3, calc_crowding_distance(f[ranks == rank]))


@pytest.mark.parametrize("n_obj", [2, 3])
def test_a_subproblem_takes_the_point_of_the_front_on_its_direction(n_obj):
    points = on_surface(np.vstack([reference_directions(n_obj, 10), np.random.default_rng(0).random((30, n_obj))]), 2)
    points[-1] = 0
    assert_array_equal(jax.jit(incumbents, static_argnums=2)(points, np.arange(40) < 39, 10), np.arange(10))


def test_the_penalty_is_the_angle_over_that_between_vectors():
    """The three vectors are at 90, 45 and 0 degrees."""
    angles = np.radians([80, 45, 15, 0])
    points = np.array([[2], [3], [1], [0]]) * np.column_stack([np.cos(angles), np.sin(angles)])
    niche, distance = jax.jit(penalized_distances, static_argnums=1)(points, 3, 0.5)
    assert_array_equal(niche[:3], [0, 1, 2])
    assert_allclose(distance, [2 * (1 + 10 / 45), 3, 1 + 15 / 45, 0], rtol=1e-7)


@pytest.mark.parametrize("power", [0.3, 0.5, 1, 2, 7])
def test_the_shape_of_a_front_is_recovered(power):
    points = on_surface(simplex_points(3, 15), power)
    assert_allclose(jax.jit(front_power)(points, np.ones(15, bool)), power, rtol=1e-10)
    assert jax.jit(front_power)(points, points.max(axis=1) > 1 - 1e-9) == 1


def test_a_geodesic_is_a_line_on_a_plane_and_two_chords_on_a_sphere():
    ends = np.eye(3)[:, :1], np.eye(3)[:, 1:2]
    assert_allclose(jax.jit(geodesics)(*ends, 1.0), np.sqrt(2))
    assert_allclose(jax.jit(geodesics)(*ends, 2.0), 4 * np.sin(np.pi / 8))
