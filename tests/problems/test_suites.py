"""The UF, WFG and Minus suites."""

import itertools

import equinox as eqx
import jax
import moocore
import numpy as np
import platypus
import pymoo.problems
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import KDTree

import diffaero as da
from diffaero.problems.registry import PROBLEMS

pytestmark = pytest.mark.usefixtures("quick_compiles")

UF, WFG, MINUS = ([name for name in PROBLEMS if name.startswith(family)] for family in ("uf", "wfg", "minus"))
TURNED_FRONTS = ["minus-dtlz3", "minus-dtlz5", "minus-dtlz7", "minus-wfg2", "minus-wfg3", "minus-wfg9"]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def mostly_slow(names, quick):
    return [name if name in quick.split() else slow(name) for name in names]


def igd(points, targets):
    """The mean distance from each target to its nearest point. A tree is far faster than comparing all pairs."""
    return KDTree(points).query(targets)[0].mean()


def random_designs(problem, count=50):
    return np.random.default_rng(0).uniform(problem.lower, problem.upper, (count, problem.n_var))


def small(name, n_obj=3):
    """The shifted problem, with one position variable for each dimension of its front."""
    sizes = {"n_obj": n_obj, "n_var": n_obj + 5} | ({"k": n_obj - 1} if "wfg" in name else {})
    return da.get_problem(name, shift=True, **({"n_var": 8} if name in UF else sizes))


def optimal_designs(problem, side):
    """Designs on the published Pareto set, from a grid of positions with the problem's bias undone."""
    name, first = problem.description.name, problem.n_obj - 1
    lower, upper, kind = np.asarray(problem.lower), np.asarray(problem.upper), name.removeprefix("minus-")
    sides = [side * 4 if name == "wfg2" else side] + [side] * (first - 1)  # WFG2's pieces are steep.
    grid = np.array(list(itertools.product(*(np.linspace(0, 1, side) for side in sides))))
    grid = {"wfg1": grid**50, "dtlz4": grid**0.01, "uf7": grid**5, "wfg9": 0.35 + grid / 1000}.get(kind, grid)
    if name == "minus-wfg2":
        grid[:, 0] = 0.9 + grid[:, 0] / 10  # Its front is the last tenth of this variable.
    u = np.hstack([grid, np.tile(problem.fractions[1], (len(grid), 1))])
    if kind in ("wfg7", "wfg9"):
        for i in reversed(range(first)):
            u[:, i] = unbiased(u[:, i], u[:, i + 1 :])
    x = lower + (upper - lower) * u
    for i, place in enumerate(np.asarray(problem.optimum), first):
        places, x[:, i] = (lower[i], place, upper[i]), place
        if name == "wfg8":
            u[:, i] = unbiased(0.35, u[:, :i])
            x[:, i] = np.interp(u[:, i], [0, 0.35, 1], places)
        elif name in UF:
            x[:, i] = np.interp(uf_set(name, x, i + 1), np.linspace(lower[i], upper[i], 3), places)
    return x


def unbiased(wanted, others):
    return wanted ** (1 / np.interp(others.mean(axis=1), [0, 0.5, 1], [0.02, 1, 50]))


def uf_set(name, x, j):
    x1, x2, n = x[:, 0], x[:, 1], x.shape[1]
    if name == "uf2":
        size = 0.3 * x1**2 * np.cos(24 * np.pi * x1 + 4 * j * np.pi / n) + 0.6 * x1
        return size * (np.cos if j % 2 else np.sin)(6 * np.pi * x1 + j * np.pi / n)
    if name == "uf3":
        return x1 ** (0.5 * (1 + 3 * (j - 2) / (n - 2)))
    if name in ("uf8", "uf9", "uf10"):
        return 2 * x2 * np.sin(2 * np.pi * x1 + j * np.pi / n)
    return np.sin(6 * np.pi * x1 + j * np.pi / n)


@pytest.mark.parametrize(("n_var", "n_obj", "k"), [(26, 7, 6), slow(13, 2, 5), slow(24, 3, 4), slow(47, 10, 27)])
@pytest.mark.parametrize("name", WFG)
def test_wfg_matches_pymoo(name, n_var, n_obj, k):
    ours, theirs = (source.get_problem(name, n_var=n_var, n_obj=n_obj, k=k) for source in (da, pymoo.problems))
    x = np.vstack([random_designs(ours), *theirs.bounds()])
    assert_array_equal([ours.lower, ours.upper], theirs.bounds())
    assert_allclose(ours.evaluate(x).f, theirs.evaluate(x), rtol=0, atol=1e-10)


@pytest.mark.parametrize("n_var", [30, slow(7)])
@pytest.mark.parametrize("name", UF)
def test_uf_matches_platypus(name, n_var):
    ours, theirs = da.get_problem(name, n_var=n_var), getattr(platypus, name.upper())(n_var)
    assert_array_equal(np.transpose([ours.lower, ours.upper]), [(v.min_value, v.max_value) for v in theirs.types])
    for x, f in zip(random_designs(ours), np.asarray(ours.evaluate(random_designs(ours)).f), strict=True):
        solution = platypus.Solution(theirs)
        solution.variables[:] = list(x)
        theirs.evaluate(solution)
        assert_allclose(f, solution.objectives[:], rtol=0, atol=1e-12)


@pytest.mark.parametrize("name", mostly_slow(MINUS, "minus-dtlz1 minus-wfg6"))
def test_a_minus_problem_is_the_negative_of_pymoos(name):
    ours = da.get_problem(name, n_var=12, n_obj=4)
    theirs, x = pymoo.problems.get_problem(name.removeprefix("minus-"), n_var=12, n_obj=4), random_designs(ours)
    assert_allclose(ours.evaluate(x).f, -theirs.evaluate(x), rtol=1e-12, atol=1e-10)


@pytest.mark.parametrize("name", mostly_slow(UF + WFG + MINUS, "uf3 uf7 uf9 wfg1 wfg3 wfg8 wfg9 minus-dtlz6"))
def test_gradients_are_right_inside_and_finite_at_corners_and_optimum(name, central_differences):
    problem = small(name)
    both = jax.jit(lambda x: (problem.compute(x)[0], jax.jacrev(problem.compute)(x)[0]))
    for x in random_designs(problem, 3):
        assert_allclose(both(x)[1], central_differences(lambda x: both(x)[0], x, 1e-7), rtol=1e-5, atol=1e-6)
    places = [problem.lower, problem.upper, optimal_designs(problem, 1)[0]]
    for x in [*places, *np.choose(np.random.default_rng(0).integers(3, size=(50, problem.n_var)), places)]:
        assert all(np.isfinite(part).all() for part in both(np.asarray(x)))


@pytest.mark.parametrize(
    ("name", "n_obj"),
    [(name, 3) for name in UF + WFG + TURNED_FRONTS]
    + [slow(name, n_obj) for name in WFG + MINUS for n_obj in (2, 4)]
    + [slow(name, 3) for name in MINUS if name not in TURNED_FRONTS],
)
def test_optimal_designs_cover_the_front_and_no_design_beats_it(name, n_obj):
    problem = small(name, n_obj)
    optimal, front = optimal_designs(problem, {2: 4001, 3: 81, 4: 25}[problem.n_obj]), problem.pareto_front(2000)
    count = len(optimal)
    near = optimal + 0.01 * (random_designs(problem, count) - optimal)
    f = np.asarray(problem.evaluate(np.vstack([optimal, near, random_designs(problem, count)])).f)
    assert len(np.unique(front, axis=0)) == len(front)
    assert moocore.is_nondominated(front).all()
    assert moocore.is_nondominated(np.vstack([front, f + 1e-9]))[: len(front)].all()

    best, scale = moocore.filter_dominated(f[:count]), np.ptp(front, axis=0)
    tolerance = {2: 0.002, 3: 0.02, 4: 0.07}[problem.n_obj]
    assert max(igd(best / scale, front / scale), igd(front / scale, best / scale)) < tolerance
    if name.removeprefix("minus-") in WFG[3:]:
        centred = np.abs(np.vstack([f[:count], front])) - name.startswith("minus")
        assert_allclose(np.linalg.norm(centred / (2 * np.arange(1, n_obj + 1)), axis=1), 1, rtol=1e-9)


@pytest.mark.parametrize("name", ["wfg1", "wfg2"])
def test_a_curved_front_is_spread_evenly_along_its_length(name):
    steps = np.linalg.norm(np.diff(da.get_problem(name, n_obj=2).pareto_front(200) / [2, 4], axis=0), axis=1)
    assert np.sum(np.abs(steps / np.median(steps) - 1) > 0.1) <= {"wfg1": 0, "wfg2": 10}[name]  # At gaps and tips.


def test_the_published_optimum_of_wfg1_is_exactly_on_its_front():
    x = 0.35 * np.arange(2, 50, 2)
    x[:4] = 0
    assert_allclose(da.get_problem("wfg1").evaluate(x).f, [0, 0, 6], atol=1e-14)


def test_the_worst_value_of_a_rugged_variable_is_its_highest_peak():
    offset = np.linspace(-0.5, 0.5, 1_000_001)
    g = 100 * np.max(1 + offset**2 - np.cos(20 * np.pi * offset))
    assert_allclose(da.get_problem("minus-dtlz1").pareto_front(10).sum(axis=1), -(1 + 5 * g) / 2, rtol=1e-9)


@pytest.mark.parametrize("name", ["zdt1", "dtlz6", "uf1", "wfg9", "minus-dtlz2"])
def test_the_shift_changes_the_optimum_and_not_the_program(name):
    plain, shifted = (da.get_problem(name, shift=shift) for shift in (False, True))
    compute = eqx.filter_jit(lambda problem, x: problem.compute(x))
    assert compute.lower(plain, plain.upper).as_text() == compute.lower(shifted, plain.upper).as_text()
    count = len(plain.optimum)
    lower, upper = np.asarray(plain.lower)[-count:], np.asarray(plain.upper)[-count:]
    place = (np.asarray(shifted.optimum) - lower) / (upper - lower)
    assert len(set(place)) == count
    assert np.all((place >= 0.15) & (place <= 0.85))


def test_a_shifted_minus_problem_is_no_longer_best_at_the_bounds():
    problem = small("minus-dtlz2")
    radii = np.linalg.norm(problem.evaluate([problem.lower, problem.upper, optimal_designs(problem, 1)[0]]).f, axis=1)
    assert_allclose(radii, [1, 1, 1 + 6 / 4])


@given(st.sampled_from(["wfg2", "minus-wfg9"]), st.integers(2, 4), st.integers(1, 2), st.booleans())
def test_a_description_makes_its_problem_again(name, n_obj, group, shift):
    description = da.get_problem(name, n_obj=n_obj, k=group * (n_obj - 1), shift=shift).description
    assert da.get_problem(description.name, **dict(description.options)).description == description


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("wfg4", {"k": 3}, "multiple of n_obj - 1"),
        ("wfg4", {"n_var": 4}, "exceed k by at least 1"),
        ("minus-wfg3", {"n_var": 7}, "even number"),
        ("wfg1", {"n_var": 10**9}, "n_var"),
        ("uf8", {"n_obj": 2}, "UF8 has 3"),
        ("uf1", {"n_var": 2}, "n_var is 2"),
        ("minus-dtlz2", {"k": 2}, "Unknown"),
        ("minus-dtlz2", {"shift": "no"}, "true or false"),
    ],
)
def test_wrong_options_are_refused(name, options, message):
    with pytest.raises(da.InputError, match=message):
        da.get_problem(name, **options)
