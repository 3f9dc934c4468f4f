"""The RE and CRE problems.

`re_values.jsonl` holds what the Python program of Ryoji Tanabe and Hisao Ishibuchi (github.com/ryojitanabe/reproblems,
commit 2884574) gave at bounds and at random points: the objectives, then any violations. Some points lie outside the
box, to break the constraints that hold all over it. RE91's standard normal draws were zero, or else `draws`.
"""

import itertools
import json
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import diffaero as da
from diffaero.problems.real_world.cars import car_cab
from diffaero.problems.registry import PROBLEMS

pytestmark = pytest.mark.usefixtures("quick_compiles")

ROWS = [json.loads(line) for line in (Path(__file__).parents[1] / "data/re_values.jsonl").read_text().splitlines()]
NAMES = [name for name in PROBLEMS if name.startswith(("re", "cre"))]
SINGULAR = ["re22", "re25", "re31", "re33", "re42"]
"""The problems that come nearest to dividing by zero."""


def test_the_suite_is_whole():
    assert len(NAMES) == 24
    assert set(NAMES) == {row["problem"] for row in ROWS}


@pytest.mark.parametrize("name", NAMES)
def test_values_match_the_authors_program(name):
    problem, rows = da.get_problem(name), [row for row in ROWS if row["problem"] == name and "draws" not in row]
    found = problem.evaluate([row["x"] for row in rows])
    assert (found.f.shape[1], found.g.shape[1]) == (int(name[-2]), problem.n_con)
    values = np.hstack([found.f, np.maximum(np.asarray(found.g), 0)])
    assert_allclose(values, [row["values"] for row in rows], rtol=1e-10, atol=1e-10)
    if name.startswith("re"):
        assert problem.upper.tolist() in [row["x"] for row in rows]
        assert problem.lower.tolist() in [row["x"] for row in rows] or name == "re22"  # Theirs divides by zero.


@pytest.mark.parametrize("row", [row for row in ROWS if "draws" in row])
def test_the_car_cab_matches_the_authors_under_the_same_draws(row):
    x8, x9, x10, x11 = np.array([0.345, 0.192, 0, 0]) + np.array([0.006, 0.006, 10, 10]) * row["draws"]
    assert_allclose(car_cab.formulas(*row["x"], x8=x8, x9=x9, x10=x10, x11=x11)[0], row["values"], rtol=1e-12)


@pytest.mark.parametrize(
    "name", [name if name in SINGULAR else pytest.param(name, marks=pytest.mark.slow) for name in NAMES]
)
def test_gradients_are_right_inside_and_finite_at_every_corner(name, central_differences):
    problem = da.get_problem(name)

    def values(x):
        return jax.numpy.concatenate(problem.compute(x))

    both = jax.jit(lambda x: (values(x), jax.jacrev(values)(x)))
    lower, upper = np.asarray(problem.lower), np.asarray(problem.upper)
    x = lower + (upper - lower) * np.random.default_rng(0).uniform(0.1, 0.9, problem.n_var)
    assert_allclose(both(x)[1], central_differences(lambda x: both(x)[0], x, 1e-5 * x), rtol=1e-5, atol=1e-6)
    corners = list(itertools.product(*zip(lower, upper, strict=True)))
    if name == "re33":
        corners.append((77.0, 77.0, 2000.0, 15.0))  # A ring of no width.
    for corner in corners:
        assert all(np.isfinite(part).all() for part in both(np.array(corner)))


def test_surrogate_gradients_cross_the_steps_of_discrete_variables(central_differences):
    problem, x = da.get_problem("re22"), np.array([6.05, 10.0, 20.0])
    rounded, search = np.array([6.0, 10.0, 20.0]), problem.evaluate_for_search
    assert problem.has_search_directions
    assert not da.get_problem("re21").has_search_directions
    assert_array_equal(search(x).f, problem.evaluate(rounded).f)
    derivatives = central_differences(lambda x: [sum(part[:1]) for part in problem.model.formulas(*x)], rounded)
    assert_allclose(jax.jit(jax.jacfwd(lambda x: search(x).f))(x), derivatives, rtol=1e-7)
    assert not problem.evaluate([np.nan, 10, 20]).ok


def test_an_unknown_front_and_an_option_are_refused():
    with pytest.raises(da.InputError, match="not known"):
        da.get_problem("RE21").pareto_front()
    with pytest.raises(da.InputError, match="There are none"):
        da.get_problem("re21", shift=True)
