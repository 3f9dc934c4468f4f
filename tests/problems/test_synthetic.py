import jax
import moocore
import numpy as np
import pymoo.problems
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import KDTree

import diffaero as da
from diffaero.problems.registry import PROBLEMS

pytestmark = pytest.mark.usefixtures("quick_compiles")

NAMES = [name for name in PROBLEMS if name.startswith(("zdt", "dtlz"))]


def igd(points, targets):
    """The mean distance from each target to its nearest point. A tree is far faster than comparing all pairs."""
    return KDTree(points).query(targets)[0].mean()


def inner_points(problem, count=20):
    lower, upper = np.asarray(problem.lower), np.asarray(problem.upper)
    return lower + (upper - lower) * np.random.default_rng(0).uniform(0.01, 0.99, (count, problem.n_var))


@pytest.mark.parametrize("name", NAMES)
def test_values_match_pymoo(name):
    options = {"n_var": 9, "n_obj": 4} if name.startswith("dtlz") else {}
    ours, theirs = da.get_problem(name, **options), pymoo.problems.get_problem(name, **options)
    assert_allclose([ours.lower, ours.upper], theirs.bounds())
    assert_allclose(ours.evaluate(inner_points(ours)).f, theirs.evaluate(inner_points(ours)), rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("name", NAMES)
def test_gradients_are_right_inside_and_finite_at_corners_and_optimum(name, central_differences):
    problem = da.get_problem(name, n_var=5, shift=True)
    both = jax.jit(lambda x: (problem.evaluate(x).f, jax.jacrev(lambda x: problem.evaluate(x).f)(x)))
    x = inner_points(problem)[0]
    assert_allclose(both(x)[1], central_differences(lambda x: both(x)[0], x, 1e-7), rtol=1e-5, atol=1e-6)
    for corner in (
        problem.lower,
        problem.upper,
        np.concatenate([np.zeros(problem.n_obj - 1), problem.optimum]),
    ):
        assert np.isfinite(both(np.asarray(corner))[1]).all()


@pytest.mark.parametrize("name", NAMES)
def test_the_shift_moves_the_optimum_and_keeps_the_stated_front(name):
    problem = da.get_problem(name, shift=True)
    x = np.random.default_rng(0).uniform(problem.lower, problem.upper, (20_000, problem.n_var))
    x[:, problem.n_obj - 1 :] = problem.optimum
    if name == "dtlz4":
        x[:, :2] **= 0.01
    f, front = np.asarray(problem.evaluate(x).f), problem.pareto_front()
    f = f[moocore.is_nondominated(f)]
    assert max(igd(f, front), igd(front, f)) < 0.01
    last = problem.description.variables[-1]
    place = (np.asarray(problem.optimum) - last.lower) / (last.upper - last.lower)
    assert np.all((np.abs(place - 0.5) >= 0.1) & (np.abs(place - 0.5) <= 0.35))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("dtlz2", {"n_var": 2}, "n_var is 2"),
        ("dtlz2", {"n_obj": "x"}, "n_obj"),
        ("zdt1", {"n_obj": 3}, "n_obj"),
        ("zdt", {}, "Did you mean"),
        (None, {}, "Give a name"),
    ],
)
def test_wrong_names_and_options_are_refused(name, options, message):
    with pytest.raises(da.InputError, match=message):
        da.get_problem(name, **options)


def test_a_front_of_many_objectives_may_have_fewer_points():
    with pytest.raises(da.InputError, match="2 to 500,000"):
        da.get_problem("dtlz7", n_obj=20).pareto_front(10**6)
