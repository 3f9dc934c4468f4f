"""MOHA's gradient searches under goals."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import diffaero as da
from diffaero.optimizers import MOHA, NSGA2, Population
from diffaero.optimizers.local.guided import FeasibilitySearch
from diffaero.problems.latcon import GOALS

pytestmark = pytest.mark.usefixtures("quick_compiles")

SPACE = da.Problem.from_function(jnp.sum, [0] * 3, [1] * 3).space
start = jax.jit(FeasibilitySearch.start)
advance = eqx.filter_jit(FeasibilitySearch.advance)
constraint_weights = jax.jit(FeasibilitySearch.constraint_weights.fget)


def seek_feasibility(constraints, jacobian, u):
    """Every design that the search asks for, and its best."""

    def evaluated(u):
        g = constraints(u)
        return Population(u, np.zeros(1), g, np.isfinite(g).all())

    members = jax.tree.map(lambda a: a[None], evaluated(np.array(u)))
    search, trail = jax.device_get(start(jax.random.PRNGKey(0), members, np.zeros(2), np.True_)), []
    while search.patience > 0:
        trail.append(search.u)
        gradient = np.asarray(constraint_weights(search)) @ jacobian(search.u)
        search = jax.device_get(advance(search, SPACE, evaluated(search.u), gradient))
    return np.array(trail), search.best


def balls(gap, scales=(1, 1), fails=lambda u: False):
    """Two balls of radius 0.3 that overlap, or for a positive gap do not, around the middle of the box."""
    centres, scales = 0.5 + np.outer([-1, 1], [0.3 + gap / 2, 0, 0]), np.array(scales, float)

    def constraints(u):
        return scales * (((u - centres) ** 2).sum(axis=1) - 0.09) + (np.nan if fails(u) else 0)

    return constraints, lambda u: 2 * scales[:, None] * (u - centres)


def test_a_narrow_region_is_reached_whatever_the_units():
    trail, best = seek_feasibility(*balls(-0.01), [1.0, 1, 0])
    assert (best.g <= 0).all()
    assert len(trail) <= 50  # The region is a twenty-thousandth of the box.
    assert_allclose(seek_feasibility(*balls(-0.01, (1e-9, 1e9)), [1.0, 1, 0])[0], trail, atol=1e-9)


def test_a_step_goes_to_the_plane_that_the_gradient_predicts():
    normals = np.array([[1.0, 2, 2], [0, 0, 0]])
    trail, best = seek_feasibility(lambda u: normals @ u - [2.2, 1], lambda u: normals, [0.5, 0.5, 0.5])
    # It is 0.1 from the plane, and aims a twentieth further. The plane gives by a hundredth.
    assert_allclose(trail[1], 0.5 - normals[0] / 3 * 0.105 / 1.01)
    assert (len(trail), best.g[0] < 0) == (2, True)


def test_with_no_region_it_ends_in_the_box_and_no_worse_than_it_began():
    constraints, jacobian = balls(0.2)
    trail, best = seek_feasibility(constraints, jacobian, [0.0, 1, 1])
    assert ((trail >= 0) & (trail <= 1)).all()
    assert np.maximum(best.g, 0).sum() < 0.3 * constraints(trail[0]).sum()


def test_it_comes_back_from_designs_that_fail():
    def fails(u):
        return 0.85 < u[1] < 0.9

    trail, best = seek_feasibility(*balls(-0.2, fails=fails), [0.5, 1, 1])
    assert any(map(fails, trail))
    assert (best.g <= 0).all()


@pytest.mark.parametrize("slope", [0, np.nan])
def test_a_useless_gradient_ends_it_at_once(slope):
    assert len(seek_feasibility(balls(0)[0], lambda u: np.full((2, 3), slope), [1.0, 1, 0])[0]) == 1


@pytest.mark.slow
@pytest.mark.parametrize("step", ["lbfgsb", "adam"])
def test_moha_fills_the_region_and_spreads_to_its_ends(step):
    problem = da.get_problem("zdt1", n_var=10, shift=True)
    result = da.minimize(problem, MOHA(population_size=20, local_step=step), goals=[0.36, 0.6], max_evals=6000)
    front = np.asarray(problem.pareto_front())
    assert result.history["n_inside"][-1] == 20
    assert da.metrics.igd(result.f, front[(front <= [0.36, 0.6]).all(axis=1)]) < 0.01


@pytest.mark.slow
def test_moha_reaches_latcons_region_for_a_third_of_the_baselines_cost():
    problem = da.get_problem("latcon")

    def met(optimizer, budget):
        runs = (da.minimize(problem, optimizer, goals=GOALS[0], max_evals=budget, seed=seed) for seed in range(11))
        return sum(result.goals_met for result in runs)

    assert met(NSGA2(population_size=100), 500) < 6 <= met(MOHA(), 500 // 3)


@pytest.mark.slow
def test_on_a_host_problem_with_a_constraint_failures_and_whole_numbers_the_results_are_legal():
    def solver(x):
        return np.array([x[0] + x[1], 9 - x[0] + x[1]]) * (np.nan if x[1] > 0.8 else 1), [0.3 - x[1]]

    def jacobian(x):
        return np.array([[1, 1], [-1, 1]]), np.array([[0, -1]])

    variables = [da.Variable.integer("a", 0, 9), da.Variable("b", 0, 1)]
    problem = da.Problem.from_callable(solver, variables=variables, n_obj=2, n_con=1, jacobian=jacobian)
    result = da.minimize(problem, MOHA(population_size=20), goals=[4.32, 6.32], max_evals=1500)
    assert (result.goals_met, result.n_failed > 0) == (True, True)
    assert_allclose(result.x, [[3, 0.3], [4, 0.3]], atol=0.02)
