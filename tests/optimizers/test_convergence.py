"""Against the results of Cao, Tang, Zhu and Zhao (2023), whose Table 2 gives 0.0536 for DTLZ2 and 0.0206 for DTLZ1."""

import json

import jax.numpy as jnp
import numpy as np
import pytest

import diffaero as da

pytestmark = pytest.mark.usefixtures("quick_compiles")


def median_igd(name, optimizer, generations, **options):
    problem = da.get_problem(name, **options)
    results = [da.minimize(problem, optimizer, max_generations=generations, seed=seed, archive=0) for seed in range(5)]
    return np.median([da.metrics.igd(result.population.f, problem.pareto_front()) for result in results])


@pytest.mark.parametrize(
    ("n_var", "generations", "shift"),
    [
        (30, 40, True),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [(30, 40, False), (1000, 70, False), (1000, 70, True)]
        ),
    ],
)
def test_moha_converges_on_dtlz2(n_var, generations, shift):
    assert median_igd("dtlz2", "moha", generations, n_var=n_var, shift=shift) <= 0.056


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "optimizer", "generations", "limit"),
    [
        ("dtlz1", "moha", 112, 0.0206),
        ("dtlz2", "nsga3", 250, 0.056),
        ("zdt1", "nsga2", 400, 0.012),
        ("zdt1", "mogba", 10, 0.02),
    ],
)
def test_each_method_reaches_a_front_that_suits_it(name, optimizer, generations, limit):
    assert median_igd(name, optimizer, generations, n_var=30) <= limit


@pytest.mark.slow
def test_adam_runs_reach_a_concave_constrained_front_past_failures():
    def quarter_circle(x):
        f = x[:2] + jnp.sum((x[2:] - 0.3) ** 2)
        return jnp.where(x[2] > 0.8, jnp.nan, f), 1 - x[0] ** 2 - x[1] ** 2

    problem, angles = da.Problem.from_function(quarter_circle, 0, np.ones(40)), np.linspace(0, np.pi / 2, 200)
    result = da.minimize(problem, da.optimizers.MOHA(local_step="adam"), max_evals=20_000)
    assert min(result.n_failed, result.n_grads) > 0
    assert da.metrics.igd_plus(result.f, np.c_[np.cos(angles), np.sin(angles)]) < 0.02
    with pytest.raises(da.InputError, match="Did you mean adam"):
        da.optimizers.MOHA(local_step="adams")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hpa201", "hpa241"])
def test_moha_reaches_the_best_known_hpa_front_on_a_tenth_of_the_published_budget(name, hpa_reference):
    """Namura (2025) has IGD+ 0.217 for this group of problems, after 216,000 evaluations."""
    published = hpa_reference / "published"
    corners = json.loads((published / "utopia_and_nadir_points/n=4/utopia_nadir.json").read_text())["HPA201-2"]
    front = np.loadtxt(published / "igd_reference_points/n=4/HPA201-2.csv", delimiter=",", skiprows=1)[:, 1:]
    span = np.subtract(corners["nadir"], corners["utopia"])
    result = da.minimize(da.get_problem(name, level=2), "moha", max_evals=21_600)
    assert da.metrics.igd_plus(result.f / span, front / span) <= 0.05


@pytest.mark.slow
def test_moha_finds_the_whole_front_of_dtlz4_with_every_seed():
    """The paper has 0.0545. A run that keeps only an edge of the front has 0.54, and a corner 0.95."""
    problem = da.get_problem("dtlz4", n_var=50)
    for seed in range(10):
        result = da.minimize(problem, "moha", max_evals=50_000, seed=seed, archive=0)
        assert da.metrics.igd(result.f, problem.pareto_front()) < 0.06


@pytest.mark.slow
def test_gs_moha_pays_once_for_a_child():
    variables = [da.Variable.integer(name, 0, 3) for name in "ab"]
    problem = da.Problem.from_callable(lambda x: [x[0], x[1] - x[0]], variables=variables)
    result = da.minimize(problem, da.optimizers.GSMOHA(population_size=8, first_sample=4, memory=16), max_evals=60)
    assert (result.stop_reason, len(result.x)) == ("stalled", 4)
    assert result.n_evals <= 16


@pytest.mark.slow
def test_gs_moha_nears_the_front_of_dtlz2_with_true_values():
    problem = da.get_problem("dtlz2", n_var=10, shift=True)
    result = da.minimize(problem, da.optimizers.GSMOHA(memory=64), max_evals=400)
    np.testing.assert_allclose(problem.evaluate(result.x).f, result.f, rtol=1e-12, atol=1e-14)
    # Cao et al. have 0.165 for K-RVEA, the best of their rivals, after 300 evaluations.
    assert da.metrics.igd(result.f, problem.pareto_front()) < 0.165
