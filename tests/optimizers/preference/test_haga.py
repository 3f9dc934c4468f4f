import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import diffaero as da
from diffaero.optimizers import CMAPAESHAGA, WZHAGA
from diffaero.optimizers.interface import Reply

pytestmark = pytest.mark.usefixtures("quick_compiles")


def test_parent_and_offspring_adapt_the_step_size_and_the_offspring_alone_the_covariance():
    problem, optimizer = da.Problem.from_function(jnp.sum, [0, 0], [1, 1]), WZHAGA(3, "published", goals=[0])
    tell = eqx.filter_jit(lambda state, f: optimizer.tell(problem, state, Reply(f[:, None], np.zeros((3, 0)), f > 0)))
    first = tell(eqx.filter_jit(optimizer.init)(problem, jax.random.PRNGKey(0)), np.array([1.0, 3, 5]))
    assert_allclose(first.strategies.sigma, 0.1)
    second = tell(first, np.array([2.0, 4, 6]))
    assert_array_equal(second.population.f.T, [[1, 2, 3]])
    assert_allclose(second.strategies.sigma, [0.104110, 0.104110, 0.099148], atol=1e-6)
    y = np.subtract(first.children, first.population.u)[0] / 0.1
    factors = np.array(second.strategies.factor)
    assert_allclose(factors.mT @ factors, [np.eye(2), 0.8 * np.eye(2) + 0.2 * 0.75 * np.outer(y, y), np.eye(2)])


def test_mistakes_are_refused_by_name():
    with pytest.raises(da.InputError, match=r"Unknown preset 'tune'\. Did you mean tuned"):
        WZHAGA(preset="tune")
    with pytest.raises(da.InputError, match="population_size times the square of 317 variables"):
        da.minimize(da.get_problem("zdt1", n_var=317), "cma-paes-haga")


@pytest.mark.slow
class TestSearches:
    def run(self, optimizer, problem=None, **options):
        problem = problem or da.get_problem("dtlz2", n_var=6)
        return da.minimize(problem, optimizer, max_evals=6000, archive=0, **options).population

    def test_with_every_goal_open_it_is_cma_paes_haga_and_finds_the_whole_front(self):
        f = self.run(CMAPAESHAGA(30)).f
        assert_array_equal(self.run(WZHAGA(30, "published")).f, f)
        assert np.median(np.linalg.norm(f, axis=1)) < 1.02
        assert (f.max(axis=0) > 0.95).all()

    @pytest.mark.parametrize("preset", ["tuned", "published"])
    def test_it_spreads_along_the_goals_that_are_open(self, preset):
        f = self.run(WZHAGA(30, preset, goals={"f1": 0.1})).f
        assert f[:, 0].max() <= 0.1
        assert (np.ptp(f[:, 1:], axis=0) > 0.9).all()

    def test_it_gathers_near_goals_that_cannot_be_met(self):
        f = self.run(WZHAGA(30, goals=[0.3] * 3)).f
        assert np.median(np.linalg.norm(f, axis=1)) < 1.02
        assert f.min() > 0.25

    def test_constraints_come_before_goals_with_mixed_variables(self):
        variables = [da.Variable("x", 0, 1), da.Variable.integer("n", 0, 3), da.Variable.choice("c", [0, 1, 2])]
        problem = da.Problem.from_function(
            lambda x: (jnp.stack([x[0], 1 - x[0]]) + x[1] + (x[2] != 1), 0.5 - x[1]), variables=variables
        )
        x = self.run(WZHAGA(30, goals=[1.4, None]), problem).x
        assert_array_equal(x[:, 1:], 1)
        assert 0.35 < np.ptp(x[:, 0]) <= x[:, 0].max() <= 0.4
