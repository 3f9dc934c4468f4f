import jax
import numpy as np
import pytest

from diffaero.optimizers import MOGWO, MSSA, Population
from diffaero.optimizers.evolutionary.archive_based import ArchivedState
from diffaero.optimizers.evolutionary.swarm import roulette

pytestmark = pytest.mark.usefixtures("quick_compiles")

KEY = jax.random.PRNGKey(0)
# Three designs crowd one place, and two stand alone.
F = np.array([[0, 1], [0.45, 0.55], [0.451, 0.549], [0.452, 0.548], [1, 0]])


def test_roulette_gives_each_its_fraction_and_none_to_a_zero():
    chosen = jax.jit(jax.vmap(roulette, (None, 0)))(np.array([0, 1, 0, 3, 0.0]), np.arange(100) / 100)
    assert np.bincount(chosen, minlength=5).tolist() == [0, 25, 0, 75, 0]


@pytest.mark.parametrize("kind", [MOGWO, MSSA])
def test_overflow_takes_from_a_crowd_of_three_nine_times_as_often_as_from_a_lone_design(kind):
    truncate = jax.jit(jax.vmap(lambda key: kind()._truncate(key, F, np.ones(5, bool), 4)))
    dropped = 1 - np.asarray(truncate(jax.random.split(KEY, 10_000))).mean(axis=0)
    assert dropped == pytest.approx(np.array([1, 3, 3, 3, 1]) / 11, abs=0.015)


def moved(optimizer, leaders, spent, size=1000):
    """The next positions from the centre of the box, with these designs in the archive."""
    # The archive ends in an empty row, which must lead nobody.
    ok = np.arange(len(leaders) + 1) < len(leaders)
    u = np.vstack([leaders, [9, 9]])
    archive = Population(u, F[[0, 1, 4, 2]][: len(u)], u[:, :0], ok)
    state = ArchivedState(
        key=KEY,
        generation=np.array(1),
        population=archive,
        leaders=u,
        positions=np.full((size, 2), 0.5),
        live=np.ones(size, bool),
        memory=np.array(0.0),
    )
    move = jax.jit(lambda state, spent: optimizer._move(KEY, optimizer.pace(state, spent), None).positions)
    return np.array([move(state, float(fraction)) for fraction in spent])


def test_wolves_scatter_about_three_distinct_leaders_and_end_at_their_mean():
    leaders = np.array([[0.1, 0.2], [0.3, 0.9], [0.8, 0.1]])
    early, middle, last = moved(MOGWO(population_size=1000), leaders, [0, 0.5, 1]) - leaders.mean(axis=0)
    np.testing.assert_allclose(last, 0, atol=1e-15)
    np.testing.assert_allclose(early, 2 * middle, atol=1e-15)
    # A is uniform on ±2, and C on 0 to 2.
    variance = np.sum(4 / 3 * (4 / 3 * leaders**2 - leaders + 0.25), axis=0) / 9
    assert early.var(axis=0) == pytest.approx(variance, rel=0.15)


def test_salps_scatter_about_the_food_and_the_rest_follow():
    (salps,) = moved(MSSA(population_size=1000), np.array([[0.1, 0.2]]), [0.25])
    assert np.abs(salps[:500] - [0.1, 0.2]).max() == pytest.approx(2 / np.e, rel=0.01)
    np.testing.assert_allclose(salps[500:], (salps[499:-1] + 0.5) / 2)
