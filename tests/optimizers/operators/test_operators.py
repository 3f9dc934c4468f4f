import itertools

import jax
import numpy as np
import pytest

import diffaero as da
from diffaero.core.variables import Space
from diffaero.numerics.simplex import simplex_points
from diffaero.optimizers.operators import variation
from diffaero.optimizers.operators.duplicates import fingerprints, repeats
from diffaero.optimizers.operators.niching import nearest_directions, niche_costs

pytestmark = pytest.mark.usefixtures("quick_compiles")

KEY, LINE = jax.random.key(0), Space([da.Variable("x", 0, 1)])


@pytest.mark.parametrize("levels", [2, 3, 8])
def test_distinct_designs_have_distinct_fingerprints(levels):
    u = np.unique((np.random.default_rng(0).integers(levels, size=(20_000, 40)) + 0.5) / levels, axis=0)
    assert len(np.unique(jax.jit(fingerprints)(u))) == len(u)


def test_a_repeat_is_of_an_earlier_counted_design():
    prints, counted = np.array([7, -3, 7, -3, 7, 2**62]), np.array([0, 1, 1, 0, 0, 1], bool)
    assert jax.jit(repeats)(prints, counted).tolist() == [False, False, False, True, True, False]


def test_the_nearest_direction_is_at_the_least_angle():
    points, directions = np.vstack([np.random.default_rng(0).random((200, 4)), np.zeros(4)]), simplex_points(4, 130)
    lengths = points @ (directions / np.linalg.norm(directions, axis=1, keepdims=True)).T
    nearest, length = jax.jit(nearest_directions)(points, directions)
    assert nearest.tolist() == lengths.argmax(axis=1).tolist()
    np.testing.assert_allclose(length, lengths.max(axis=1))


def test_distinct_indices_are_evenly_drawn_and_repeat_only_when_too_few():
    draw = jax.jit(variation.distinct, static_argnums=(2, 3))
    triples, counts = np.unique(draw(KEY, 4, 24_000, 3), axis=0, return_counts=True)
    assert triples.tolist() == [list(triple) for triple in itertools.permutations(range(4), 3)]
    assert counts == pytest.approx(1000, rel=0.12)
    assert not np.asarray(draw(KEY, 1, 24_000, 3)).any()


def test_niching_picks_the_design_on_each_direction_whatever_the_units():
    on_directions = simplex_points(3, 15)
    f = np.vstack([np.random.default_rng(0).dirichlet(np.ones(3), 60), on_directions]) * [1e-4, 1, 1e5] + 7
    costs = jax.jit(niche_costs, static_argnums=4)(KEY, f, np.ones(75, bool), np.zeros(75, int), 15)
    assert sorted(np.argsort(np.asarray(costs))[:15]) == list(range(60, 75))


def test_crossover_spreads_offspring_as_deb_and_agrawal_say():
    parents = np.broadcast_to(np.array([0.49, 0.51])[:, None, None], (2, 40_000, 1))
    spread = np.abs(np.subtract(*jax.jit(variation.crossover)(KEY, LINE, parents, 2.0))).ravel() / 0.02
    crossed = spread[np.abs(spread - 1) > 1e-9]
    assert len(crossed) == pytest.approx(20_000, rel=0.02)
    # The spread factor b has the distribution function b³ / 2 below 1, and 1 - 1 / (2 b³) above.
    assert [np.mean(crossed < 0.8), np.mean(crossed < 1.5)] == pytest.approx([0.256, 0.852], abs=0.01)


def test_mutation_moves_by_the_mean_of_its_polynomial_distribution():
    moves = np.subtract(jax.jit(variation.mutate)(KEY, LINE, np.full((40_000, 1), 0.5), 20.0), 0.5)
    assert np.abs(moves).mean() == pytest.approx(1 / 22, rel=0.02)


@pytest.mark.parametrize("ordered", [True, False])
def test_a_discrete_variable_that_mutates_always_changes(ordered):
    space, u = Space([da.Variable.choice("x", range(5), ordered=ordered)]), (np.arange(500)[:, None] % 5 + 0.5) / 5
    assert np.abs(np.subtract(jax.jit(variation.mutate)(KEY, space, u, 20.0), u)).min() > 0.19
