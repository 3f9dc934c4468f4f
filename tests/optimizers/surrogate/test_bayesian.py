"""The optimisers for one costly objective, which the contract suite's two objectives leave out."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad

import diffaero as da
from diffaero.optimizers import EGO, TURBO
from diffaero.optimizers.surrogate.bayesian import log_expected_improvement

SMALL = {"memory": 24, "first_sample": 6, "batch_size": 2}
improvement_and_derivative = jax.jit(jax.value_and_grad(log_expected_improvement))


@pytest.fixture(params=[TURBO, pytest.param(EGO, marks=pytest.mark.slow)], scope="module")
def optimizer(request, quick_compiles):
    return request.param(**SMALL)


class Bowl(eqx.Module):
    """The squared distance to (0.2, 0.2, 0.2), with faults to switch on. All its forms share one compiled loop."""

    floor: jax.Array = -1
    fails_above: jax.Array = np.inf
    scale: jax.Array = 1
    spoils_gradient: jax.Array = 0

    def __post_init__(self):
        for name in self.__dataclass_fields__:
            setattr(self, name, jnp.asarray(np.array(getattr(self, name), float)))

    def __call__(self, x):
        f = self.scale * jnp.sum((x - 0.2) ** 2)
        f += 0 * jnp.sqrt(x[0] - jax.lax.stop_gradient(x[0]) + (1 - self.spoils_gradient))
        return jnp.where((x[0] > self.fails_above) | jnp.any((x < 0) | (x > 1)), jnp.nan, f), self.floor - x[2]


def bowl(**changes):
    return da.Problem.from_function(Bowl(**changes), 0, np.ones(3))


def run(problem, optimizer, **options):
    return da.minimize(problem, optimizer, **({"max_evals": 90} | options))


@pytest.mark.parametrize("z", [-30, -12.1, -11.9, -3, 0, 4])
def test_the_expected_improvement_is_its_integral_far_into_the_tail(z):
    integral = quad(lambda gain: gain * np.exp(gain * z - gain**2 / 2), 0, np.inf)[0]
    value, derivative = improvement_and_derivative(float(z))
    assert_allclose(value, np.log(integral / np.sqrt(2 * np.pi)) - z**2 / 2, atol=1e-3)
    assert float(derivative) > 0


@pytest.mark.slow
def test_a_constrained_optimum_is_found_with_gradients(optimizer):
    result = run(bowl(floor=0.5), optimizer)
    assert (result.n_evals, result.n_grads, result.n_failed, result.feasible) == (30, 60, 0, True)
    assert_allclose(result.x, [[0.2, 0.2, 0.5]], atol=0.02)


@pytest.mark.parametrize("changes", [{"fails_above": 0.3}, {"spoils_gradient": 1}, {"scale": 1e-12}], ids=str)
def test_failures_and_units_do_not_hide_the_optimum(optimizer, changes):
    result = run(bowl(**changes), optimizer)
    assert (result.n_failed > 0) == ("fails_above" in changes)
    assert_allclose(result.x, [[0.2] * 3], atol=0.08)


def test_degenerate_problems_end_plainly(optimizer):
    assert run(bowl(scale=0), optimizer).f.tolist() == [[0]]
    assert run(bowl(fails_above=-1), optimizer).x.shape == (0, 3)
    infeasible = run(bowl(floor=2), optimizer)
    assert not infeasible.feasible
    assert_allclose(infeasible.g, 1, atol=0.05)


@pytest.mark.slow
def test_a_restart_keeps_the_best_design_without_an_archive(quick_compiles):
    result = run(bowl(), TURBO(**SMALL), max_evals=900, archive=0)
    assert (np.diff(result.history["mean_f1"]) > 0.05).any()
    assert (np.diff(result.history["best_f1"]) <= 0).all()


def test_an_extended_run_equals_the_unbroken_one(optimizer, tmp_path):
    run(bowl(), optimizer, max_evals=40, out=tmp_path)
    extended = da.resume(tmp_path, problem=bowl(), max_evals=90)
    assert_array_equal(extended.population.x, run(bowl(), optimizer).population.x)


def test_several_objectives_and_unknown_surrogates_are_refused():
    with pytest.raises(da.InputError, match="takes one objective, and the problem has 2"):
        da.minimize(da.get_problem("zdt1"), "ego")
    with pytest.raises(da.InputError, match="Did you mean gekpls"):
        TURBO(surrogate="gekpl")


@pytest.mark.slow
@pytest.mark.parametrize("kind", [EGO, TURBO])
def test_a_tiny_discrete_space_is_searched_and_the_run_ends(kind, quick_compiles):
    variables = [da.Variable.integer("a", 0, 3), da.Variable.choice("b", [0.2, 0.7]), da.Variable("c", 1, 1)]
    problem = da.Problem.from_function(lambda x: jnp.sum((x - 0.8) ** 2), variables=variables)
    assert run(problem, kind(**SMALL), max_evals=200).x.tolist() == [[1, 0.7, 1]]


@pytest.mark.slow
@pytest.mark.parametrize(("surrogate", "budget"), [("gek", 50), ("kriging", 40)])
def test_ego_finds_the_published_minimum_of_branins_function(surrogate, budget):
    def branin(x):
        valley = x[1] - 5.1 / (4 * np.pi**2) * x[0] ** 2 + 5 / np.pi * x[0] - 6
        return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * jnp.cos(x[0]) + 10

    problem = da.Problem.from_function(branin, [-5, 0], [10, 15])
    found = [run(problem, EGO(surrogate=surrogate), max_evals=budget, seed=seed).f.item() for seed in range(3)]
    assert np.median(found) == pytest.approx(0.397887, rel=0.01)
