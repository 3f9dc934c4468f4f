"""The scores, the selection, the grid and the strategies, beside worked examples and their plain definitions."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from diffaero.optimizers.interface import Population
from diffaero.optimizers.operators.adaptive_grid import best_by_grid
from diffaero.optimizers.preference.haga import PRESETS, Strategy, survivors, w_scores, z_scores

pytestmark = pytest.mark.usefixtures("quick_compiles")

KEY, SEEDS = np.array([0, 1], np.uint32), st.integers(0, 2**32 - 1)
F, GOALS = np.array([[1.0, 4, 2], [3, 1, 2], [2, 2, 5], [1, 2, 1], [4, 5, 3]]), np.array([1.5, 3, 2.5])
EVERY = np.ones(5, bool)
V = [-0.020338, -0.204395, 0.510481, -0.714876, 1.184681]
TWO_SIDED, ONE_SIDED = [0, 4 / 9, 1 / 3, 1 / 6, 5 / 9], [1 / 9, 1 / 5, 13 / 45, 0, 3 / 5]

by_grid = jax.jit(best_by_grid, static_argnums=4)


@jax.jit
def scores(f, counted, goals):
    z = z_scores(f, counted, goals)
    return jnp.stack([z.mean(axis=1), w_scores(z, counted, two_sided=True), w_scores(z, counted, two_sided=False)])


@jax.jit
def survival_order(pool, threshold):
    return survivors(KEY, pool, GOALS, 5, PRESETS["published"]._replace(threshold=threshold))


class TestScores:
    def test_the_worked_example(self):
        assert_allclose(scores(F, EVERY, GOALS), [V, TWO_SIDED, ONE_SIDED], atol=1e-6)

    def test_neither_units_nor_uncounted_rows_matter(self):
        units = np.array([1e-200, 1, 1e200])
        f = np.vstack([F * units, [np.nan, -np.inf, 0]])
        assert_allclose(scores(f, np.append(EVERY, False), GOALS * units)[:, :5], [V, TWO_SIDED, ONE_SIDED], atol=1e-6)

    def test_an_open_goal_adds_nothing(self):
        _, two_sided, one_sided = scores(F, EVERY, np.array([1.5, np.inf, np.inf]))
        assert_allclose(two_sided, np.array([0, 1, 0, 0, 2]) / 9, atol=1e-12)
        assert_allclose(one_sided, np.array([0, 3, 1, 0, 5]) / 15, atol=1e-12)
        assert not np.any(scores(F, EVERY, np.full(3, np.inf)))

    def test_a_lone_objective_has_weight(self):
        assert_array_equal(np.argmax(scores(F[:, :1], EVERY, GOALS[:1]), axis=1), 4)


class TestSelection:
    def order(self, threshold, u=range(5), g=(0,) * 5, ok=EVERY):
        pool = Population(np.array(u)[:, None] / 5, F, np.array(g, float)[:, None], np.array(ok))
        return survival_order(pool, threshold)

    def test_the_worked_example(self):
        assert_array_equal(self.order(5), [3, 0, 2, 1, 4])
        assert_array_equal(self.order(1), [3, 1, 0, 2, 4])

    def test_the_infeasible_come_after_those_outside_then_duplicates_then_failures(self):
        order = self.order(5, u=(0, 1, 1, 2, 3), g=(0, 2, 2, 1, 0), ok=(False, True, True, True, True))
        assert_array_equal(order, [4, 3, 1, 2, 0])


def front_on_a_sphere(seed, size, n_obj):
    """Most of it is in one or two cells."""
    points = np.random.default_rng(seed).random((size, n_obj)) ** np.append(0.2, np.full(n_obj - 1, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def thinned_exactly(f, kept, reference):
    """What the definition keeps, given the cells' quotas, which are checked as far as chance leaves them fixed."""
    cells = np.unique(f >= (f.min(axis=0) + f.max(axis=0)) / 2, axis=0, return_inverse=True)[1].ravel()
    protected, left = np.isin(np.arange(len(f)), f.argmin(axis=0)), np.ones(len(f), bool)
    occupancy, quotas, floors = (np.bincount(cells, weights) for weights in (left, kept, protected))
    assert quotas[quotas > floors].max() <= quotas[quotas < occupancy].min() + 1
    for cell, surplus in enumerate(occupancy - quotas):
        for _ in range(int(surplus)):
            rows = np.flatnonzero(left & (cells == cell))
            without = [moocore.hypervolume(f[rows[rows != row]], ref=reference) for row in rows]
            left[rows[np.argmax(np.where(protected[rows], -1, without))]] = False
    return left


class TestGrid:
    FRONT = np.array([[0, 1], [0.1, 0.8], [0.15, 0.7], [0.3, 0.6], [0.6, 0.3], [1, 0]])

    def dropped(self, f, count, reference=(1.1, 1.1)):
        """Better designs take the rest of 20 places, and failures the rest of 50 rows: one program serves all."""
        pool = np.full((50, 2), np.nan)
        pool[:6], pool[6 : 26 - count] = f, -1
        kept = np.array(by_grid(KEY, pool, np.isfinite(pool[:, 0]), np.array(reference), 20))
        assert kept.sum() == 20
        return np.flatnonzero(~kept[:6]).tolist()

    @pytest.mark.parametrize("reference", [(1.1, 1.1), (np.inf, 1.1), (np.inf, np.inf)])
    def test_the_worked_example(self, reference):
        assert self.dropped(self.FRONT, 5, reference) == [1]
        assert self.dropped(self.FRONT, 4, reference) == [1, 2]

    def test_whole_fronts_come_first(self):
        assert self.dropped(self.FRONT + np.array([0, 0, 0, 0.35, 0, 0])[:, None], 5, (2.0, 2.0)) == [3]

    def test_of_equals_the_earliest_stay(self):
        assert self.dropped(np.ones((6, 2)), 4, (1.0, 1.0)) == [4, 5]

    def test_with_too_few_places_the_best_in_an_objective_may_go(self):
        assert len(self.dropped(self.FRONT, 1)) == 5

    @pytest.mark.parametrize("n_obj", [2, pytest.param(3, marks=pytest.mark.slow)])
    @given(seed=SEEDS)
    def test_it_is_the_definition_up_to_three_objectives(self, n_obj, seed):
        f, reference = front_on_a_sphere(seed, 50, n_obj), np.full(n_obj, 1.05)
        kept = np.array(by_grid(KEY, f, np.ones(50, bool), reference, 20))
        assert kept.sum() == 20
        assert_array_equal(kept, thinned_exactly(f, kept, reference))

    @pytest.mark.slow
    def test_with_seven_it_keeps_nearly_the_volume_that_exact_contributions_do(self):
        reference, fractions = np.full(7, 1.05), []
        for seed in range(10):
            f = front_on_a_sphere(seed, 100, 7)
            kept = np.array(by_grid(KEY, f, np.ones(100, bool), reference, 50))
            ours, exact = (
                moocore.hypervolume(f[k], ref=reference) for k in (kept, thinned_exactly(f, kept, reference))
            )
            fractions.append(ours / exact)
        assert np.mean(fractions) > 0.99


class TestStrategy:
    @pytest.mark.parametrize(("success", "expected"), [(True, (0.104110, 0.241658)), (False, (0.099148, 0.161106))])
    def test_the_worked_example(self, success, expected):
        adapted = jax.jit(lambda success: Strategy.first(2, jnp.array(0.1)).adapt_step_size(success, 1))(success)
        assert_allclose(adapted[:2], expected, atol=1e-6)

    @given(SEEDS)
    def test_the_factor_follows_the_covariance(self, seed):
        rng, n = np.random.default_rng(seed), 4
        c_c, c_cov, c, covariance = 2 / (n + 2), 2 / (n**2 + 6), np.zeros(n), np.eye(n)
        strategy = Strategy(1.0, 0.0, c, covariance)
        for p, y in zip(rng.random(30).tolist(), rng.normal(size=(30, n)) * [1, 10, 0, 0.1], strict=True):
            strategy = jax.jit(Strategy.adapt_covariance)(strategy._replace(success_rate=p), y)
            c = (1 - c_c) * c + (p < 0.44) * np.sqrt(c_c * (2 - c_c)) * y
            covariance = (1 - c_cov) * covariance + c_cov * (
                np.outer(c, c) + (p >= 0.44) * c_c * (2 - c_c) * covariance
            )
        # The steps for the unit vectors are the columns of a root of their covariance.
        strategy = strategy._replace(sigma=1e-3)
        root = np.array([jax.jit(Strategy.step)(strategy, np.full(n, 0.5), normal) for normal in np.eye(n)]).T
        assert_allclose(root @ root.T, 1e-6 * covariance, atol=1e-16)

    def test_a_covariance_that_has_decayed_to_nothing_recovers(self):
        vanished = Strategy(1.0, 0.0, np.zeros(4), np.zeros((4, 4)))
        factor = np.array(jax.jit(Strategy.adapt_covariance)(vanished, np.array([0.0, 3, 0, 0])).factor)
        assert_allclose(factor.T @ factor, np.diag([0, 5 / 11, 0, 0]), atol=1e-15)
