import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import diffaero as da


def bowl(x):
    return jnp.stack([jnp.sum(x**2), jnp.log(x[0])]), 1 - x[1]


def test_chunks_work_without_constraints():
    problem = da.Problem.from_function(lambda x: 2 * x, 0, [1, 1], chunk_size=2)
    f, g, ok = problem.evaluate(np.full((5, 2), 0.25))
    assert (f.tolist(), g.shape, ok.all()) == ([[0.5, 0.5]] * 5, (5, 0), True)


@pytest.mark.parametrize("chunk_size", [None, 1, 2])
def test_evaluate_takes_one_design_or_many_and_flags_failures(chunk_size):
    problem = da.Problem.from_function(bowl, -3, [3, 3], chunk_size=chunk_size)
    assert (problem.n_var, problem.n_obj, problem.n_con) == (2, 2, 1)
    f, g, ok = problem.evaluate([[1, 2], [-1, 0], [0, 0]])
    assert (f[0].tolist(), g[0].tolist(), ok.tolist()) == ([5, 0], [-1], [True, False, False])
    assert problem.evaluate(np.float32([1, 2])).f.dtype == np.float64
    assert problem.evaluate(np.zeros((0, 2))).f.shape == (0, 2)


def test_jit_vmap_and_grad_accept_a_problems_methods():
    problem, x = da.Problem.from_function(bowl, [0, 0], [3, 3]), np.array([[1.0, 2], [2, 1]])
    assert_allclose(jax.jit(problem.evaluate)(x).f, jax.vmap(problem.evaluate)(x).f)
    assert_allclose(jax.grad(lambda x: problem.evaluate(x).f[:, 0].sum())(x), 2 * x)
    assert_allclose(jax.jit(problem.from_unit)(x / 3), x)
    assert jax.jit(problem.analyze)(x[0]) == {"f1": 5, "f2": 0, "g1": -1}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((bowl, [0, 2], [1, 1]), "x2 are reversed"),
        ((bowl, [0, np.nan], [1, 1]), "lower bound of x2"),
        ((bowl, [0, 0], [1, None]), "upper bound of x2"),
        ((bowl, [0, 0]), "upper is missing"),
        ((bowl, [0, 0], [1, 1, 1]), "one length"),
        ((lambda x: np.sin(x), [0], [1]), "jax.numpy"),
        ((lambda x: jnp.outer(x, x), [0], [1]), "shapes"),
        ((lambda x: x[2], [0, 0], [1, 1]), "number of variables"),
        ((lambda x: (x, x.astype("float32")), [0], [1]), "float32"),
        ((lambda x: (x, x, x), [0], [1]), "tuple of 3"),
        ((lambda x: x.astype("float32"), [0], [1]), "float32"),
    ],
)
def test_a_wrong_function_or_bounds_are_refused(arguments, message):
    with pytest.raises(da.InputError, match=message):
        da.Problem.from_function(*arguments)


@pytest.mark.parametrize("x", [[1, 2, 3], 1.0, np.ones((2, 2, 2)), ["a", "b"], [[1, 2], [3]]])
def test_a_design_of_the_wrong_shape_is_refused(x):
    with pytest.raises(da.InputError, match="design"):
        da.Problem.from_function(bowl, [0, 0], [3, 3]).evaluate(x)


def test_float32_is_refused_and_not_used_silently():
    problem = da.get_problem("zdt1")
    with jax.enable_x64(False), pytest.raises(da.InputError, match="float32"):
        problem.evaluate(np.zeros(30))


def test_each_problem_keeps_the_parameters_it_was_made_with():
    parameters, problems = {}, []

    def line(x):
        return parameters["slope"] * x

    for slope in (1.0, 2.0):
        parameters["slope"] = slope
        problems.append(da.Problem.from_function(line, [0], [1]))
    parameters["slope"] = 3.0
    assert [problem.evaluate([[0.5]]).f.item() for problem in problems] == [0.5, 1.0]
