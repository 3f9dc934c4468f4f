import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import diffaero as da
from diffaero.numerics.xla.kernels import in_few_kernels

SLOW = [("hpa941", 0), ("hpa941", 1), ("hpa941", 2), ("hpa202", 1), ("hpa201", 2)]
PROBLEMS = [("hpa241", 2), *(pytest.param(*case, marks=pytest.mark.slow) for case in SLOW)]


@functools.cache
def compiled(name, level, method):
    """The problem, and a function from a point of the unit box to its Jacobian and values."""
    problem = da.get_problem(name, level=level)

    def values(u):
        outputs = jnp.concatenate(getattr(problem, method)(problem.space.to_design(u))[:2])
        return outputs, outputs

    return problem, jax.jit(jax.jacrev(values, has_aux=True))


def columns(problem, prefix):
    return np.array([variable.name.startswith(prefix) for variable in problem.description.variables])


def sample(problem, count):
    """Random designs; a quarter keep many plies, a quarter are corners, and an eighth have no wire tension."""
    u = np.random.default_rng(0).random((count, problem.n_var))
    u[::4, columns(problem, ("shortening", "widening"))] *= 0.1
    u[1::4] = u[1::4].round()
    u[2::8, columns(problem, "tension")] = 0
    return u


@pytest.mark.parametrize(("name", "level"), PROBLEMS)
def test_true_derivatives_are_central_differences_inside_a_piece(name, level):
    """Where plies are sized, any change of a length can round an end into the next cell. So slide until none does."""
    (problem, linearised), step = compiled(name, level, "evaluate"), 1e-7
    for u in sample(problem, 12)[[0, 3, 4, 7, 8, 11]]:
        at_design = jax.device_get(linearised(u))
        for i, along in enumerate(step * np.eye(len(u))):
            _, below = jax.device_get(linearised(u - along))
            jacobian, middle = at_design
            for shift in range(1, 1001):
                next_jacobian, above = jax.device_get(linearised(u + shift * along))
                scale = np.maximum(np.abs(jacobian).max(axis=1), 1)
                if np.all(np.abs(above - 2 * middle + below) < 1e-10 * scale):
                    break
                below, middle, jacobian = middle, above, next_jacobian
            else:
                pytest.fail(f"Variable {i} has no smooth piece near this design.")
            assert_allclose(jacobian[:, i] / scale, (above - below) / (2 * step) / scale, atol=1e-5)


@pytest.mark.slow
def test_surrogate_gradients_keep_the_values():
    (problem, true), (_, searching) = (compiled("hpa241", 2, m) for m in ("evaluate", "evaluate_for_search"))
    for u in sample(problem, 100):
        (derivatives, values), (surrogates, same_values) = true(u), searching(u)
        assert np.isfinite([derivatives, surrogates]).all()
        assert_allclose(same_values, values, rtol=1e-8, atol=1e-8, equal_nan=False)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "level"), [("hpa241", 2), ("hpa941", 1)])
def test_surrogate_gradients_are_the_same_in_few_kernels(name, level):
    problem, searching = compiled(name, level, "evaluate_for_search")
    grouped = jax.jit(in_few_kernels(searching))
    for u in sample(problem, 20):
        assert_allclose(grouped(u)[0], searching(u)[0], rtol=1e-8, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "level"), SLOW)
def test_nothing_is_nan_on_many_designs(name, level):
    problem = da.get_problem(name, level=level)
    x = problem.from_unit(np.vstack([np.zeros(problem.n_var), np.ones(problem.n_var), sample(problem, 10_000)]))

    def totals(method):
        total = jax.value_and_grad(lambda x: jnp.concatenate(method(x)[:2]).sum())
        return jax.jit(lambda x: jax.lax.map(total, x))(x)

    (values, derivatives), (same_values, surrogates) = totals(problem.evaluate), totals(problem.evaluate_for_search)
    assert np.isfinite([derivatives, surrogates]).all()
    assert_allclose(same_values, values, rtol=1e-8, atol=1e-6, equal_nan=False)


@pytest.mark.parametrize(
    ("name", "level", "variables"),
    [("hpa241", 2, "shortening"), pytest.param("hpa941", 1, "flight_strain_factor", marks=pytest.mark.slow)],
)
def test_where_true_derivatives_are_zero_surrogate_gradients_predict_a_finite_step(name, level, variables):
    """Lighter plies lower the speed: in steps, which the surrogate gradients follow on average."""
    (problem, true), (_, searching) = (compiled(name, level, m) for m in ("evaluate", "evaluate_for_search"))
    moved, found, predicted = columns(problem, variables), [], []
    for u in np.random.default_rng(1).uniform(0.3, 0.7, (30, problem.n_var)):
        u[columns(problem, "shortening")] *= 0.1
        step = moved * u / 10
        assert not np.asarray(true(u)[0])[:, moved].any()
        found.append((true(u + step)[1][1] - true(u - step)[1][1]) / 2)
        predicted.append(searching(u)[0][1] @ step)
    assert np.mean(predicted) == pytest.approx(np.mean(found), rel=0.2)


def test_surrogate_gradients_see_the_cost_of_a_first_wire_and_a_ply_of_no_length():
    problem, searching = compiled("hpa241", 2, "evaluate_for_search")
    u = np.full(problem.n_var, 0.3)
    u[columns(problem, "tension")] = 0
    power, _, strain, *_ = np.asarray(searching(u)[0])
    assert power[columns(problem, "tension")] > 0
    assert strain[columns(problem, "shortening_1_10")] > 0


def test_a_problem_without_surrogate_gradients_gives_its_true_derivatives():
    problem = da.Problem.from_function(lambda x: x @ x, 0, [1, 1])
    assert (problem.has_search_directions, da.get_problem("hpa101").has_search_directions) == (False, True)
    assert jax.grad(lambda x: problem.evaluate_for_search(x).f[0])(np.array([0.5, 1])).tolist() == [1, 2]
