import numpy as np
import pytest
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem

import diffaero as da
from diffaero.optimizers import AGEMOEA2, MOEAD, RVEA, SMSEMOA
from diffaero.optimizers.registry import OPTIMIZERS

pytestmark = pytest.mark.usefixtures("quick_compiles")

each_method = pytest.mark.parametrize("kind", [MOEAD, RVEA, SMSEMOA, AGEMOEA2])


def final(problem, optimizer, generations, seed=0):
    return da.minimize(problem, optimizer, max_generations=generations, seed=seed, archive=0).population.f


@pytest.mark.slow
@each_method
def test_the_sphere_is_reached_and_covered(kind):
    """The 105 points of the lattice have an IGD of 0.050. The greatest hypervolume lies in a less even set."""
    problem = da.get_problem("dtlz2")
    limit = 0.08 if kind is SMSEMOA else 0.055
    assert da.metrics.igd(final(problem, kind(), 100), problem.pareto_front()) < limit


@pytest.mark.slow
@pytest.mark.parametrize("name", ["moead", "sms-emoa", "age-moea2"])
def test_a_convex_front_is_neared_sooner_than_by_the_nsga2_of_pymoo(name):
    problem, seeds = da.get_problem("zdt1"), range(5)
    ours = [final(problem, OPTIMIZERS[name](population_size=100), 100, seed) for seed in seeds]
    theirs = [minimize(get_problem("zdt1"), NSGA2(100), ("n_gen", 100), seed=seed).F for seed in seeds]
    own, peer = (np.median([da.metrics.igd(f, problem.pareto_front()) for f in runs]) for runs in (ours, theirs))
    assert own < peer


@pytest.mark.slow
@each_method
@pytest.mark.parametrize(("n_obj", "size"), [(3, 2), (15, 7), (15, 37)])
def test_any_size_of_population_nears_a_front_of_any_dimension(kind, n_obj, size):
    f = final(da.get_problem("dtlz2", n_obj=n_obj), kind(population_size=size), 300)
    assert len(np.unique(f, axis=0)) == size
    # A random design is at 1.83 on average, and the front at 1.
    assert np.median(np.linalg.norm(f, axis=1)) < 1.3


@pytest.mark.parametrize(
    ("kind", "setting"),
    [(MOEAD, "neighbors"), (MOEAD, "neighbor_mating"), (RVEA, "penalty_rate"), (RVEA, "adaptation_interval")],
)
def test_a_setting_out_of_range_is_refused(kind, setting):
    with pytest.raises(da.InputError, match=f"{setting} is -1"):
        kind(**{setting: -1})
