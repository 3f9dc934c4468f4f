import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import diffaero as da
from diffaero.core.variables import Space
from diffaero.optimizers import GSMOHA, MOHA
from diffaero.optimizers.interface import Population, Reply
from diffaero.optimizers.local.sqp import SQPStep

pytestmark = pytest.mark.usefixtures("quick_compiles")

SPACE = Space(tuple(da.Variable(f"x{i}", 0, 1) for i in range(4)))


def values(u):
    """Inside a ball and above a plane, the lowest point along one axis, and along another."""
    return np.array([u[0], u[1]]), np.array([np.sum((u - 0.5) ** 2) - 0.16, 0.7 - u[2]])


def jacobian(u):
    return np.vstack([np.eye(4)[:2], 2 * (u - 0.5), -np.eye(4)[2]])


@jax.jit
def launch(goals, population):
    return SQPStep(30, goals).launch(jax.random.key(0), population, np.array(1), np.ones(2, bool), None)


@jax.jit
def tell(goals, state, reply):
    return SQPStep(30, goals).tell(SPACE, state, reply)


def search(goals=(np.inf, np.inf), fails=lambda u: False):
    def answer(u):
        f, g = map(np.array, zip(*map(values, u), strict=True))
        return Reply(f, g, ~np.array([fails(row) for row in u]), np.array([jacobian(row) for row in u]))

    u = np.array([[0.9, 0.1, 0.1, 0.9], [0.1, 0.9, 0.3, 0.2]])
    state = launch(np.array(goals), Population(u, *answer(u)[:3]))
    while state.live.any():
        state = tell(np.array(goals), state, answer(np.asarray(state.searches.trial)))
    return jax.device_get(state.searches)


def test_searches_from_infeasible_starts_end_just_inside_the_constraints_at_their_optima():
    ended = search()
    direction = ended.weights / np.linalg.norm(ended.weights, axis=1, keepdims=True)
    assert_allclose(ended.iterate.f, 0.5 - np.sqrt(0.12) * direction, atol=2e-3)
    assert (ended.iterate.g <= 0).all()
    assert ended.n_evals.max() < 20


def test_a_goal_is_kept_like_a_constraint():
    assert_allclose(search(goals=(np.inf, 0.3)).iterate.f[0], [0.5 - np.sqrt(0.08), 0.3], atol=2e-3)


def test_a_search_backs_away_from_designs_that_fail():
    ended = search(fails=lambda u: u[0] < 0.3 and u[2] > 0.6)
    assert ended.iterate.ok.all()
    assert_allclose(ended.iterate.f[0, 0], 0.3, atol=0.01)


def test_only_gs_moha_takes_it():
    with pytest.raises(da.InputError, match="local_step"):
        MOHA(local_step="sqp")


@pytest.mark.slow
def test_gs_moha_reaches_the_front_with_it_follows_new_goals_and_resumes(tmp_path):
    problem = da.Problem.from_callable(values, 0, [1] * 4, n_con=2, jacobian=jacobian)
    optimizer, goals = GSMOHA(population_size=12, memory=32, local_step="sqp"), {12: [None, 0.3]}
    whole = da.minimize(problem, optimizer, goals=goals, max_generations=24)
    assert whole.goals_met
    assert np.median(np.linalg.norm(whole.f - 0.5, axis=1)) == pytest.approx(np.sqrt(0.12), abs=2e-3)
    da.minimize(problem, optimizer, goals=goals, max_generations=9, out=tmp_path)
    assert_array_equal(da.resume(tmp_path, max_generations=24, problem=problem).x, whole.x)
