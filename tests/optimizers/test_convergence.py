"""Against the results of Cao, Tang, Zhu and Zhao (2023), whose Table 2 gives 0.0536 for DTLZ2 and 0.0206 for DTLZ1."""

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
