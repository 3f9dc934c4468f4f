"""TANDEM's parts against plain NumPy and SciPy. The contract suite has the whole."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import diffaero as da
from diffaero.core.variables import Space
from diffaero.optimizers import TANDEM, Population
from diffaero.optimizers.hybrid.tandem.offspring import Operator, _krige, make_offspring
from diffaero.optimizers.hybrid.tandem.selection import NormalizedPopulation, survivors
from diffaero.optimizers.operators.duplicates import fingerprints

pytestmark = pytest.mark.usefixtures("quick_compiles")

FRONT = [[0, 10], [0.5, 5], [1, 0]]
normalized = jax.jit(NormalizedPopulation.of)


def designs(f, g=None, u=None):
    f = np.array(f, float)
    g = -np.ones((len(f), 1)) if g is None else np.array(g, float)[:, None]
    return Population(*map(jnp.asarray, (f if u is None else u, f, g, np.isfinite(f).all(axis=1))))


def test_the_signed_distance_is_that_from_what_the_front_dominates_or_the_depth_behind_it():
    population = normalized(designs(FRONT), 3, None)
    points = jnp.array([[0.2, 0.1], [0.25, 0.75], [0.5, 0.5], [0.7, 0.9], [0.5, 0.9]])
    distances = jax.jit(NormalizedPopulation.signed_distance)(population, points)
    assert_allclose(distances, [0.5, 0.25, 0, -0.3, -0.2], atol=1e-15)
    assert_allclose(jax.jit(NormalizedPopulation.improvement)(population, points), [0.35, 0, 0, 0, 0], atol=1e-15)


def test_after_the_front_come_designs_just_past_a_limit_then_the_shallowest_then_duplicates():
    members = designs([*FRONT, *[[np.nan] * 2] * 5]).blanked()
    f = [[0.9, 9], [0.2, 2], [0.6, 6], [0.5, 5], [0.1, 1], [np.nan, 0], [0.4, 7]]
    new = designs(f, g=[-1, 0.01, -1, -1, 1, -1, -1])
    kept, n_front, entered = jax.jit(survivors)(normalized(members, 3, None), new, jnp.array(8))
    assert (n_front, entered.tolist()) == (4, [False] * 6 + [True])
    assert_array_equal(kept.f[4:], [[0.2, 2], [0.6, 6], [0.9, 9], [0.1, 1]])


def test_kriging_agrees_with_the_textbook_formulas_and_ignores_rows_that_do_not_count():
    random = np.random.default_rng(0)
    u, values, candidates = random.random((30, 4)), random.random((30, 2)), random.random((5, 4))
    counted = np.arange(30) % 3 > 0
    mean, deviation = jax.jit(_krige)(u, values, counted, candidates)

    u, values = u[counted], values[counted]
    x, new = ((rows - u.mean(axis=0)) / np.sqrt(u.var(axis=0).sum()) for rows in (u, candidates))
    inverse = np.linalg.inv(np.exp(-cdist(x, x)) + x @ x.T + 0.01 * np.eye(20))
    between, residuals = np.exp(-cdist(new, x)) + new @ x.T, values - values.mean(axis=0)
    variance = np.outer(
        1 + np.diag(new @ new.T - between @ inverse @ between.T), np.diag(residuals.T @ inverse @ residuals)
    )
    assert_allclose(mean, values.mean(axis=0) + between @ inverse @ residuals, rtol=1e-5)
    assert_allclose(deviation, np.sqrt(variance / 20), rtol=1e-5)


SPACE = Space(
    [
        da.Variable("a", 0, 1),
        da.Variable.integer("b", 0, 4),
        da.Variable.choice("c", [1, 5, 9]),
        da.Variable("d", 2, 2),
    ]
)


@jax.jit
def offspring_of(u, key):
    population = NormalizedPopulation.of(designs(np.eye(6, 2), u=u), jnp.array(2), None)
    return make_offspring(key, SPACE, population, jnp.tile(jnp.array([*Operator][1:]), 10), fingerprints(u))


@given(st.integers(0, 2**31), st.booleans())
def test_offspring_are_legal_and_new_even_from_equal_parents_on_the_bounds(seed, alike):
    u = np.random.default_rng(seed).random((6, 4))
    u = np.asarray(SPACE.snap(np.tile(u[0].round(), (6, 1)) if alike else u))
    offspring = np.asarray(offspring_of(u, jax.random.PRNGKey(seed)))
    assert SPACE.is_legal(offspring).all()
    assert (cdist(offspring, u) == 0).sum() <= (0 if alike else 4)


@pytest.mark.slow
def test_the_budget_leaves_gradients_that_mislead():
    def bowls(sign):
        def function(x):
            x = jax.lax.stop_gradient(x) + sign * (x - jax.lax.stop_gradient(x))
            return jnp.stack([jnp.sum((x - 0.3) ** 2), jnp.sum((x - 0.6) ** 2)])

        return da.Problem.from_function(function, 0, [1] * 40)

    true, reversed_ = (da.minimize(bowls(sign), TANDEM(), max_evals=1500) for sign in (1, -1))
    assert reversed_.n_grads < 0.7 * true.n_grads


@pytest.mark.slow
@pytest.mark.parametrize(("name", "limit"), [("zdt2", 0.006), ("dtlz2", 0.012), ("dtlz5", 0.001), ("wfg7", 0.07)])
def test_it_reaches_concave_and_degenerate_fronts(name, limit):
    problem = da.get_problem(name, shift=True)
    scores = [moocore.igd_plus(da.minimize(problem, seed=seed).f, problem.pareto_front(600)) for seed in range(3)]
    assert np.median(scores) < limit


@pytest.mark.slow
def test_the_discrete_wing_passes_5250(wing):
    fronts = [da.minimize(wing, seed=seed).f for seed in range(5)]
    assert np.median([da.metrics.hypervolume(f, wing.description.reference) for f in fronts]) > 5250
