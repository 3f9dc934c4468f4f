"""A result's f and g belong to its x, whatever the bounds and the warm start."""

import dataclasses
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import diffaero as da
from diffaero.core.external.interface import Job, Outcome
from diffaero.core.variables import wide_bounds_warnings
from diffaero.optimizers.registry import OPTIMIZERS, get_optimizer
from diffaero.runs.journal import Journal

pytestmark = pytest.mark.usefixtures("quick_compiles")

LARGEST = sys.float_info.max
BOUNDS = [
    (-1e20, 1e20),
    (-1.3e12, 0.7e12),
    (-LARGEST, LARGEST),
    (0, LARGEST),
    (-1e9, 3),
    (1e15, 1e15 + 1),
    (1e-300, 3e-300),
    (-5, 5),
]
MIXED = [
    da.Variable("wide", -1.3e14, 0.7e14),
    da.Variable.integer("count", -(10**9), 10**9),
    da.Variable.choice("gauge", [0.1, 0.3, 1e6], ordered=True),
]
SETTINGS = {"gs-moha": {"memory": 32}, "ego": {"memory": 32}, "turbo": {"memory": 32}}


def bowl(x):
    return ((x - 3) ** 2).sum()


def subjects(result):
    return [warning.partition(":")[0] for warning in result.warnings]


def small(name):
    sized = any(field.name == "population_size" for field in dataclasses.fields(OPTIMIZERS[name]))
    return get_optimizer(name, **({"population_size": 8} if sized else {}), **SETTINGS.get(name, {}))


def revealing(x, n_obj):
    """The constraints hold `x` itself, to the last bit, and none overflows."""
    size = abs(x / 4 - 0.75)
    size = size**0.25
    return (size.sum() if n_obj == 1 else size[:2]), -abs(x)


def assert_true_values(result, n_obj):
    for designs in (result, result.population):
        assert len(designs.x)
        assert_array_equal(designs.g, -np.abs(designs.x))
        assert_allclose(designs.f, [np.atleast_1d(revealing(x, n_obj)[0]) for x in designs.x], rtol=1e-12)


def test_a_warm_start_between_very_wide_bounds_is_kept_with_a_warning(tmp_path):
    problem = da.Problem.from_function(bowl, [-1e20] * 2, [1e20] * 2)
    known = da.Designs([[2.5, 2.5]], [[0.5]], np.zeros((1, 0)))
    first = da.minimize(problem, small("nsga2"), warm_start=known, max_evals=40, out=tmp_path)
    for result in (first, da.resume(tmp_path, problem=problem, max_evals=80), da.load(tmp_path)):
        assert (result.x.tolist(), result.f.tolist()) == ([[2.5, 2.5]], [[0.5]])
        assert_allclose(result.population.f[:, 0], [bowl(x) for x in result.population.x])
        assert subjects(result) == ["Wide bounds"]

    wrong = da.minimize(problem, small("nsga2"), warm_start=dataclasses.replace(known, f=[[-1]]), max_evals=40)
    assert (wrong.f.tolist(), wrong.n_evals) == ([[0.5]], first.n_evals)
    assert subjects(wrong) == ["Warm start", "Wide bounds"]


# Host problems of one shape share their compiled programs, whatever the bounds.
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name == "nsga2" else pytest.mark.slow) for name in OPTIMIZERS]
)
@settings(max_examples=10)
@given(bounds=st.tuples(*[st.sampled_from(BOUNDS)] * 2), seed=st.integers(0, 99), start=st.floats(-9, 9))
def test_a_solver_gives_the_values_of_the_result(name, bounds, seed, start):
    n_obj = 1 if OPTIMIZERS[name].one_objective else 2
    lower, upper = np.array(bounds).T

    def jacobian(x):
        return np.vstack([np.ones((n_obj, 2)) * np.sign(x - 3), -np.diag(np.sign(x))])

    problem = da.Problem.from_callable(lambda x: revealing(x, n_obj), lower, upper, n_obj, 2, jacobian)
    x = np.clip([start, 3.1], lower, upper)
    known = da.Designs(x[None], *(np.atleast_1d(part)[None] for part in revealing(x, n_obj)))
    assert_true_values(da.minimize(problem, small(name), warm_start=known, max_evals=120, seed=seed), n_obj)


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIMIZERS)
def test_a_function_gives_the_values_of_the_result_and_of_the_checkpoint(name, tmp_path):
    n_obj = 1 if OPTIMIZERS[name].one_objective else 2
    problem = da.Problem.from_function(lambda x: revealing(x, n_obj), variables=MIXED)
    x = np.array([[3.1, 3, 0.1 + 0.2], [-7, 4, 0.1]])
    known = da.Designs(x, np.zeros((2, n_obj)), -np.ones((2, 3)))
    result = da.minimize(problem, small(name), warm_start=known, max_evals=150, out=tmp_path)
    for budget in (170, 230, 300):
        assert_true_values(result, n_obj)
        result = da.resume(tmp_path, problem=problem, max_evals=budget)
        assert "Changed model" not in subjects(result)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["re22", "hpa201"])
def test_surrogate_gradients_leave_the_values_alone(name, tmp_path):
    problem = da.get_problem(name)
    assert problem.has_search_directions
    da.minimize(problem, "tandem", max_evals=600, out=tmp_path)
    result = da.resume(tmp_path)
    assert result.n_grads
    assert "Changed model" not in subjects(result)
    assert_allclose(np.hstack([result.f, result.g]), np.hstack(problem.evaluate(result.x)[:2]), rtol=1e-9, atol=1e-9)


def test_bounds_whose_range_overflows_map_to_designs_and_back():
    space = da.Problem.from_function(jnp.sum, [-LARGEST], [LARGEST]).space
    x = jnp.array([[-LARGEST], [0], [LARGEST / 2]])
    assert_allclose(space.to_unit(x)[:, 0], [0, 0.5, 0.75])
    assert_allclose(space.to_design(space.to_unit(x)), x)
    slope = jax.grad(lambda u: 1e-300 * space.to_design(u)[0])(jnp.array([0.3]))
    assert_allclose(slope, 2e-300 * LARGEST)


@pytest.mark.parametrize(
    ("lower", "upper", "x", "warns"),
    [
        (-1e20, 1e20, 0, True),
        (0, 1e20, 4e15, True),
        (-1e12, 1e12, 3, True),
        (-1e20, 1e20, 4e19, False),
        (-1e9, 1e9, 0, False),
        (1e9, 3e11, 7e10, False),
        (1e15, 1e21, 1e17, False),
        (1e20, 1e20, 1e20, False),
    ],
)
def test_only_bounds_that_cannot_resolve_the_designs_give_a_warning(lower, upper, x, warns):
    assert len(wide_bounds_warnings([da.Variable("a", lower, upper)], np.array([[x]], float))) == warns


def test_a_solver_is_not_given_another_problems_values_in_silence():
    plain = da.Problem.from_callable(lambda x: revealing(x, 2), [0, 0], [1, 1], 2, 2, lambda x: np.zeros((4, 2)))

    def run(name, load, **options):
        problem = plain.described_as(dataclasses.replace(plain.description, name=name, options=(("load", load),)))
        return da.minimize(problem, small("nsga2"), max_evals=8, **options)

    source = run("spar", 1).select(1)
    source = dataclasses.replace(run("spar", 1), x=source.x, f=source.f, g=source.g)
    assert run("spar", 1, warm_start=source).warnings == []
    assert subjects(run("rib", 1, warm_start=source)) == ["Warm start"]
    with pytest.raises(da.InputError, match=r"options \{'load': 1\}.*Evaluate its designs first"):
        run("spar", 2, warm_start=source)


def test_the_journal_tells_designs_apart_between_wide_bounds(tmp_path):
    description = da.Problem.from_callable(bowl, [-1e20], [1e20], 1).description
    Journal(tmp_path, description, 0).record(Job(1, np.array([16384.0])), Outcome(np.ones(1), None, ""))
    assert Journal(tmp_path, description, 0).recall(Job(1, np.array([16384.0]))) is not None
    assert Journal(tmp_path, description, 0).recall(Job(1, np.array([0.0]))) is None
