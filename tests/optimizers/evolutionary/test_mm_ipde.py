"""MM-IPDE's parts beside their definitions, and its results beside those of an independent NumPy prototype."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import diffaero as da
from diffaero.numerics.simplex import simplex_points
from diffaero.optimizers import MMIPDE, Population
from diffaero.optimizers.evolutionary.mm_ipde import (
    OperatorSettings,
    first_probabilities,
    sample_strings,
    update_probabilities,
)
from diffaero.runs import loop

pytestmark = pytest.mark.usefixtures("quick_compiles")

KEY = jax.random.PRNGKey(0)
offspring = jax.jit(MMIPDE._offspring)


def string(*integers):
    return np.array([integer >> bit & 1 for integer in integers for bit in range(7)], bool)


def test_strings_decode_to_the_published_ranges():
    settings = jax.jit(jax.vmap(OperatorSettings.decode))(np.array([string(*[code] * 5) for code in range(128)]))
    assert_allclose(np.array(settings)[:, 0], [1, 0.75, 0.1, 0.75, 1])
    assert_allclose(np.array(settings)[:, 127], [2, 1.5, 0.5, 1, 5])
    assert np.bincount(settings.scheme).tolist() == [0, 16, 32, 32, 32, 16]
    assert np.bincount(settings.rule).tolist() == [0, 64, 64]


@pytest.mark.parametrize(("size", "blocks"), [(4, [4]), (25, [9, 9, 7]), (91, [10] * 9 + [1])])
def test_each_block_gets_exactly_its_number_of_ones(size, blocks):
    probabilities = np.random.default_rng(0).uniform(0.1, 0.9, first_probabilities(size).shape)
    drawn = jax.jit(sample_strings, static_argnums=2)(KEY, probabilities, size)
    ones = [block.sum(axis=0) for block in np.split(np.asarray(drawn), np.cumsum(blocks)[:-1])]
    assert_array_equal(ones, np.floor(np.array(blocks)[:, None] * probabilities + 0.5))


@pytest.mark.parametrize(("archived", "group_size"), [(2, 2), (3, 1), (11, 3)])
def test_learning_splits_the_archive_among_the_probability_vectors(archived, group_size):
    """Each string has its own bit, so a vector shows which it learnt from."""
    learnt = jax.jit(update_probabilities)(
        KEY, np.full((3, 35), 0.5), np.eye(30, 35, dtype=bool), np.arange(30) < archived
    )
    learnt = np.asarray(learnt)
    rate = 1 - 2 * learnt.min()
    in_group = learnt > learnt.min()
    assert 0.4 <= rate <= 0.6
    assert_allclose(learnt[in_group], (1 - rate) / 2 + rate / group_size)
    assert in_group.sum(axis=1).tolist() == [group_size] * 3
    assert in_group.sum(axis=0).max() == (3 if archived < 3 else 1)
    assert not in_group[:, archived:].any()


@pytest.mark.parametrize("scheme", [2, 3, 4])
def test_normalised_weights_make_an_offspring_move_with_its_parents(scheme):
    rng = np.random.default_rng(0)
    parents, draws = [rng.random(shape) for shape in (3, (2, 3), (4, 3))], (rng.random(12), *rng.random((2, 3)))

    def follows(optimizer):
        settings = OperatorSettings(2, 1.0, 0.3, 1.0, scheme)
        here, there = (offspring(optimizer, settings, *(p + shift for p in parents), *draws) for shift in (0, 0.1))
        return np.allclose(np.subtract(there, here), 0.1)

    assert follows(MMIPDE(normalised=True))
    assert follows(MMIPDE()) == (scheme == 4)


def test_the_worked_example_of_truncation():
    f = jnp.array([(0, 1), (0.1, 0.8), (0.15, 0.7), (0.3, 0.6), (0.6, 0.3), (1, 0)])
    truncate = jax.jit(lambda count: MMIPDE()._truncate(KEY, f, np.ones(6, bool), count))
    assert [np.flatnonzero(np.logical_not(truncate(count))).tolist() for count in (5, 4)] == [[2], [1, 2]]


def test_the_largest_violation_decides_and_not_the_sum():
    pool = Population(np.eye(3), np.eye(3), np.array([[0.3, 0.3], [0.4, -1], [0.3, 0.31]]), np.ones(3, bool))
    archive, rows = jax.device_get(eqx.filter_jit(MMIPDE()._archive)(KEY, pool, 2))
    assert rows[archive.ok].tolist() == [0]


def shifted_zdt1(x):
    g = 1 + 9 * jnp.mean(jnp.abs(x[1:] - (0.2 + 0.6 * (0.6180339887 * np.arange(2, len(x) + 1) % 1))))
    return jnp.array([x[0], g - jnp.sqrt(x[0] * g)])


@pytest.mark.parametrize(
    ("name", "n_var", "normalised", "igd", "hypervolume"),
    [
        ("zdt1", 30, False, 0.0043, 0),
        ("zdt1", 300, False, 0.0045, 0.870),
        ("shifted", 30, False, 0.016, 0),
        ("shifted", 30, True, 0.010, 0),
        ("zdt4", 100, False, 120, 0),
        ("dtlz2", 12, False, 0.041, 0.755),
    ],
)
@pytest.mark.slow
def test_the_median_of_three_runs_is_within_the_prototypes_limits(name, n_var, normalised, igd, hypervolume):
    shifted = da.Problem.from_function(shifted_zdt1, 0, np.ones(n_var))
    problem = shifted if name == "shifted" else da.get_problem(name, n_var=n_var)
    f1, directions = np.linspace(0, 1, 1000), simplex_points(3, 1035)
    sphere = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    front, size = (sphere, 200) if name == "dtlz2" else (np.stack([f1, 1 - np.sqrt(f1)], axis=1), 100)
    optimizer = MMIPDE(population_size=size, normalised=normalised)
    found = [da.minimize(problem, optimizer, max_evals=500 * size, seed=seed, archive=0).f for seed in range(3)]
    scores = np.median([[da.metrics.igd(f, front), da.metrics.hypervolume(f, [1.1] * f.shape[1])] for f in found], 0)
    assert scores[0] <= igd
    assert scores[1] >= hypervolume


@pytest.mark.slow
@pytest.mark.parametrize(("name", "n_var", "size"), [("zdt1", 300, 100), ("zdt1", 30, 100), ("dtlz2", 12, 200)])
def test_the_blend_is_learnt_to_make_most_offspring(name, n_var, size):
    problem, optimizer = da.get_problem(name, n_var=n_var), MMIPDE(population_size=size)

    def generation(state, _):
        state = optimizer.tell(problem, state, loop.evaluate_query(problem, optimizer.ask(problem, state)))
        return state, jax.vmap(OperatorSettings.decode)(state.memory.of_population).scheme == 1

    fraction = jax.jit(lambda key: jax.lax.scan(generation, optimizer.init(problem, key), length=500)[1].mean())
    fractions = [float(fraction(jax.random.PRNGKey(seed))) for seed in range(3)]
    assert 0.55 <= np.median(fractions) <= 0.75
