"""What sets each method apart, beside its definition in plain NumPy."""

import equinox as eqx
import jax
import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import diffaero as da
from diffaero.numerics.simplex import simplex_points
from diffaero.optimizers import GNSGA2, RNSGA2, THETADEA, WVMOEAP
from diffaero.optimizers.preference.wv_moea_p import matches, moved_weights

pytestmark = pytest.mark.usefixtures("quick_compiles")

SIZE, OPEN = 30, np.inf
seeds = st.integers(0, 10**6)


@eqx.filter_jit
def _ranks(optimizer, f, violations, count, goals):
    return optimizer._ranks(f, violations, count, goals)


def ranks(optimizer, f, goals, violations=None, count=SIZE):
    violations = np.zeros(len(f)) if violations is None else violations
    goals = None if goals is None else np.array(goals, float)
    return np.asarray(_ranks(jax.tree.map(np.asarray, optimizer), f, violations, count, goals))


def points(seed):
    return np.random.default_rng(seed).random((SIZE, 3))


def dominates(a, b):
    return (a <= b).all() and (a < b).any()


def fronts(beats):
    """Where the designs beat each other in a circle, those with the fewest defeats go first."""
    left, rank = set(range(SIZE)), np.zeros(SIZE, int)
    table = [[beats(i, j) for j in range(SIZE)] for i in range(SIZE)]
    while left:
        defeats = {j: sum(table[i][j] for i in left) for j in left}
        left = {j for j in left if defeats[j] > min(defeats.values())}
        rank[list(left)] += 1
    return rank


def along_and_away(f, directions):
    units = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    along = f @ units.T
    return along, np.linalg.norm(f[:, None] - along[:, :, None] * units[None], axis=2)


@given(seeds)
def test_theta_dea_ranks_each_cluster_by_its_penalised_distance(seed):
    # With the corners as its extremes, this front is scaled already. Ten designs lie behind it.
    f = np.random.default_rng(seed).dirichlet(np.ones(3), SIZE)
    f[:3], f[20:] = np.eye(3), f[3:13] + 0.01
    directions = simplex_points(3, 10)
    along, away = along_and_away(f[:20], directions)
    cluster = away.argmin(axis=1)
    cost = (along + np.where(directions.max(axis=1) == 1, 1e6, 5) * away)[np.arange(20), cluster]
    expected = [np.sum((cluster == own) & (cost < value)) for own, value in zip(cluster, cost, strict=True)]
    found = ranks(THETADEA(), 7 + f * [1, 10, 1000], None, count=10)
    assert_array_equal(found[:20], expected)
    assert found[20:].min() > max(expected)


@given(seeds, st.sampled_from([(0.5, 0.6, 0.4), (0.1, 0.1, 0.1), (-1, 2, 0.5)]))
def test_g_dominance_puts_the_two_boxes_at_the_goals_first(seed, goals):
    f = points(seed).round(1)
    flag = (f <= goals).all(axis=1) | (f >= goals).all(axis=1)
    expected = fronts(lambda i, j: flag[i] > flag[j] or (flag[i] == flag[j] and dominates(f[i], f[j])))
    assert_array_equal(ranks(GNSGA2(), f, goals), expected)


def test_g_dominance_follows_a_single_goal():
    f = points(0)
    found = ranks(GNSGA2(), f, (0.3, OPEN, OPEN))
    assert found[f[:, 0] <= 0.3].max() < found[f[:, 0] > 0.3].min()


@given(seeds, st.sampled_from([0, 0.1, 0.4, 1]), st.sampled_from([(0.1, 0.2, 0), (0.8, 0.8, 0.5), (OPEN, 0.3, 0.1)]))
def test_r_dominance_prefers_the_much_nearer_of_two_incomparable_designs(seed, threshold, goals):
    f = points(seed) * [1, 1, 5]
    distance = np.linalg.norm(((f - goals) / np.ptp(f, axis=0))[:, np.isfinite(goals)], axis=1)

    def beats(i, j):
        nearer = (distance[i] - distance[j]) / np.ptp(distance) < -threshold
        return dominates(f[i], f[j]) or (nearer and not dominates(f[j], f[i]))

    assert_array_equal(ranks(RNSGA2(threshold=threshold), f, goals), fronts(beats))


def test_the_threshold_of_r_dominance_falls_over_the_budget():
    assert_allclose([RNSGA2()._scheduled(spent).threshold for spent in (0.0, 0.5, 1.0, 2.0)], [1, 0.55, 0.1, 0.1])


@pytest.mark.parametrize("optimizer", [GNSGA2(), RNSGA2()])
def test_with_every_goal_open_the_fronts_are_paretos_and_constraints_come_first(optimizer):
    f, violations = points(1), np.r_[np.zeros(20), np.arange(1, 11)]
    assert_array_equal(ranks(optimizer, f, [OPEN] * 3), moocore.pareto_rank(f) - moocore.pareto_rank(f).min())
    f[20:] = 0
    found = ranks(optimizer, f, [0.1] * 3, violations)
    assert (np.diff(np.r_[found[:20].max(), found[20:]]) > 0).all()


def test_weights_move_next_to_the_goals():
    uniform, moved = simplex_points(3, 10), jax.jit(moved_weights)
    assert_allclose(moved(uniform, np.array([0.3, -2, OPEN]), 0.05), np.array([0.3, 0, 1]) + 0.05 + 0.1 * uniform)
    assert_allclose(moved(uniform, np.full(3, OPEN), 0.05), uniform, atol=1e-6)


@given(seeds, st.sampled_from([SIZE, 14, 4]))
def test_weights_and_designs_are_stably_matched_and_the_feasible_go_first(seed, n_feasible):
    f, weights, violations = (
        points(seed),
        simplex_points(3, 10) + 0.2,
        np.maximum(np.arange(SIZE) - n_feasible + 1.0, 0),
    )
    chosen = np.asarray(jax.jit(matches)(f, violations, weights))
    cost, away = (f[:, None] / weights).max(axis=2) + 100 * violations[:, None], along_and_away(f, weights)[1]
    held = np.full(SIZE, np.inf)
    held[chosen] = away[chosen, np.arange(10)]
    assert not np.any((cost < cost[chosen, np.arange(10)]) & (away < held[:, None] - 1e-12))
    assert len(set(chosen)) == 10
    assert chosen.max() < max(n_feasible, 10)


@pytest.mark.parametrize("kind", [RNSGA2, WVMOEAP])
def test_a_population_too_large_to_compare_in_pairs_is_refused(kind):
    with pytest.raises(da.InputError, match="population_size is 2001"):
        kind(population_size=2001)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [THETADEA, GNSGA2, RNSGA2, WVMOEAP])
@pytest.mark.parametrize("stages", [((0.5, 0.95), (0.95, 0.5)), ((0.5, None), (None, 0.5))])
def test_the_population_follows_the_goals_along_the_front(kind, stages):
    problem, optimizer = da.get_problem("dtlz2", n_obj=2, n_var=5), kind(population_size=20)
    first = da.minimize(problem, optimizer, max_generations=150, goals=stages[0]).population.f
    second = da.minimize(problem, optimizer, max_generations=300, goals={0: stages[0], 100: stages[1]}).population.f
    for f, held in (first, 0), (second, 1):
        assert np.median(np.linalg.norm(f, axis=1)) < 1.02
        assert np.quantile(f[:, held], 0.75) < 0.6
