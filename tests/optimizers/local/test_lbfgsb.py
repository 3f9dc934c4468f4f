from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from diffaero.optimizers.local import lbfgsb
from diffaero.optimizers.local.lbfgsb import Settings, Status

# One size and few settings, so that the tests share their compilations.
SIZE = 6
FULL = Settings(max_iterations=12, memory=5)
SINGLE = Settings(max_iterations=1, max_trials=3)
start, advance = jax.jit(lbfgsb.start), jax.jit(lbfgsb.advance)

RANDOM = np.random.default_rng(1)
MIXING, OFFSET = RANDOM.normal(size=(SIZE, SIZE)), RANDOM.normal(size=SIZE)
INSIDE = RANDOM.uniform(-1, 1, SIZE)
FIRST = np.eye(SIZE)[0]


def rosenbrock(x):
    return scipy.optimize.rosen(x), scipy.optimize.rosen_der(x)


def least_squares(x):
    residual = MIXING @ x - 3 * OFFSET
    return residual @ residual, 2 * residual @ MIXING


def saddle(x):
    return x @ MIXING @ x / 20, (MIXING + MIXING.T) @ x / 20


def exponentials(x):
    terms = np.exp(MIXING @ x)
    return terms.sum(), terms @ MIXING


def waves(x):
    return np.sin(MIXING @ x).sum(), np.cos(MIXING @ x) @ MIXING


def rastrigin(x):
    return (x**2 - 10 * np.cos(2 * np.pi * x)).sum(), 2 * x + 20 * np.pi * np.sin(2 * np.pi * x)


def rounded_kinks(x):
    residual = MIXING @ x - OFFSET
    terms = np.sqrt(1e-4 + residual**2)
    return terms.sum(), (residual / terms) @ MIXING


def linear(x):
    slopes = np.array([1, -0.3, 0.1, -0.03, 0.01, -0.003])
    return slopes @ x, slopes


def shallow_bowl(x):
    value, gradient = least_squares(x)
    return value / 1e4, gradient / 1e4


def ignores_the_first(x):
    value, gradient = rosenbrock(x[1:])
    return value, np.append(0, gradient)


class Problem(NamedTuple):
    function: object
    x: np.ndarray = INSIDE
    lower: np.ndarray = np.full(SIZE, -2.0)
    upper: np.ndarray = np.full(SIZE, 2.0)


PROBLEMS = {
    "rosenbrock": Problem(rosenbrock),
    "minimum outside the box": Problem(rosenbrock, INSIDE / 2, upper=np.full(SIZE, 0.6)),
    "start on a bound": Problem(rosenbrock, np.where(FIRST, 2, INSIDE)),
    "start in a corner": Problem(least_squares, 2 * np.sign(INSIDE)),
    "equal bounds": Problem(rosenbrock, INSIDE, np.where(FIRST, INSIDE, -2), np.where(FIRST, INSIDE, 2)),
    "zero gradient component": Problem(ignores_the_first),
    "least squares": Problem(least_squares),
    "shallow bowl": Problem(shallow_bowl),
    "saddle": Problem(saddle),
    "exponentials": Problem(exponentials),
    "waves": Problem(waves),
    "rastrigin": Problem(rastrigin),
    "rounded kinks": Problem(rounded_kinks),
    "linear": Problem(linear),
}


def run(settings, problem):
    """Every state of a search, from the first to the last."""
    function, x, lower, upper = problem
    states = [start(settings, x, *function(x), lower, upper)]
    while states[-1].running:
        assert len(states) <= 2 * settings.max_iterations * settings.max_trials
        states.append(advance(settings, states[-1], *function(np.asarray(states[-1].trial))))
    return states


def run_scipy(settings, problem):
    """SciPy's iterates, beginning with the start, and the number of evaluations it used."""
    iterates = [problem.x]
    result = scipy.optimize.minimize(
        problem.function,
        problem.x,
        jac=True,
        method="L-BFGS-B",
        bounds=scipy.optimize.Bounds(problem.lower, problem.upper),
        callback=lambda x: iterates.append(x.copy()),
        options={"maxiter": settings.max_iterations, "maxcor": settings.memory},
    )
    return iterates, result.nfev


def iterates_of(states):
    return list({int(state.iteration): state.x for state in states}.values())


@pytest.mark.parametrize("name", PROBLEMS)
def test_iterates_and_cost_are_scipys(name):
    expected, evaluations = run_scipy(FULL, PROBLEMS[name])
    states = run(FULL, PROBLEMS[name])
    assert len(expected) > 5
    np.testing.assert_allclose(iterates_of(states), expected, rtol=0, atol=1e-8)
    assert len(states) == evaluations


def test_iterates_are_scipys_after_the_memory_wraps():
    problem = PROBLEMS["rosenbrock"]
    final = run(FULL, problem)[-1]
    assert final.status == Status.ITERATION_LIMIT
    np.testing.assert_allclose(final.x, run_scipy(FULL, problem)[0][-1], rtol=0, atol=1e-8)
    unwrapped, _ = run_scipy(Settings(max_iterations=12, memory=12), problem)
    assert np.abs(final.x - unwrapped[-1]).max() > 1e-4


@pytest.mark.parametrize("name", ["least squares", "saddle", "linear"])
def test_a_single_iteration_is_scipys_and_stores_no_pairs(name):
    final = run(SINGLE, PROBLEMS[name])[-1]
    np.testing.assert_allclose(final.x, run_scipy(SINGLE, PROBLEMS[name])[0][1], rtol=0, atol=1e-8)
    assert (final.status, final.iteration) == (Status.ITERATION_LIMIT, 1)
    assert final.memory.steps.size == 0


def test_a_linear_objective_converges_exactly_in_a_corner():
    final = run(FULL, PROBLEMS["linear"])[-1]
    assert final.status == Status.CONVERGED
    np.testing.assert_array_equal(final.x, -2 * np.sign(final.gradient))


@pytest.mark.parametrize("name", ["equal bounds", "zero gradient component"])
def test_a_fixed_or_unused_variable_never_moves(name):
    assert {float(state.trial[0]) for state in run(FULL, PROBLEMS[name])} == {INSIDE[0]}


def test_a_small_gain_counts_as_convergence():
    def on_a_pedestal(x):
        value, gradient = least_squares(x)
        return value + 1e12, gradient

    final = run(FULL, Problem(on_a_pedestal))[-1]
    assert (final.status, final.iteration) == (Status.CONVERGED, 1)


@pytest.mark.parametrize(
    ("problem", "status"),
    [
        (Problem(rosenbrock, np.ones(SIZE)), Status.CONVERGED),
        (Problem(rosenbrock, INSIDE, INSIDE, INSIDE), Status.CONVERGED),
        (Problem(lambda x: (np.float64(np.nan), x)), Status.BAD_START),
        (Problem(lambda x: (x @ x, np.where(FIRST, np.inf, x))), Status.BAD_START),
    ],
)
def test_a_search_can_end_at_its_start(problem, status):
    (final,) = run(FULL, problem)
    assert final.status == status
    np.testing.assert_array_equal([final.x, final.trial], [problem.x, problem.x])


@pytest.mark.parametrize("settings", [FULL, SINGLE])
def test_a_failed_line_search_stays_at_the_start(settings):
    states = run(settings, Problem(lambda x: (np.abs(x).sum(), FIRST), np.zeros(SIZE)))
    assert len(states) == 1 + settings.max_trials
    assert (states[-1].status, states[-1].iteration, states[-1].value) == (Status.LINE_SEARCH_FAILED, 0, 0)
    np.testing.assert_array_equal(states[-1].x, 0)


def test_a_model_that_leads_nowhere_gives_way_to_the_projected_gradient():
    search = next(state for state in run(FULL, PROBLEMS["shallow bowl"]) if state.iteration == 2)
    for _ in range(FULL.max_trials):
        search = advance(FULL, search, np.float64(np.nan), FIRST)
    assert (search.status, search.iteration) == (Status.RUNNING, 2)
    np.testing.assert_array_equal(search.trial, np.clip(search.x - search.gradient, -2, 2))


def test_running_out_of_trials_moves_to_the_lowest():
    # The slope is too steep on both sides of the kink for any trial to be accepted.
    def kink(x):
        slope = 1 if x[0] > 0 else -3
        return slope * x[0], slope * FIRST

    *waiting, final = run(SINGLE, Problem(kink, 0.9 * FIRST))
    values = [kink(np.asarray(state.trial))[0] for state in waiting]
    assert len(values) == SINGLE.max_trials
    assert final.value == min(values) < 0.9
    np.testing.assert_array_equal(final.x, waiting[np.argmin(values)].trial)


def test_the_lowest_trial_need_not_be_the_last():
    search = first = start(SINGLE, INSIDE, np.float64(0), FIRST, *PROBLEMS["linear"][2:])
    for value in (-1e-6, 1, 1):
        search = advance(SINGLE, search, np.float64(value), FIRST)
    assert (search.status, search.value) == (Status.ITERATION_LIMIT, -1e-6)
    np.testing.assert_array_equal(search.x, first.trial)


@pytest.mark.parametrize(("value", "slope"), [(np.nan, 0), (np.inf, 0), (-np.inf, 0), (-1, np.nan)])
def test_a_failed_evaluation_shortens_the_step(value, slope):
    def bowl_in_a_fog(x):
        return (5 * x @ x, 10 * x) if np.abs(x).max() < 1 else (np.float64(value), slope * FIRST)

    states = run(FULL, Problem(bowl_in_a_fog))
    assert np.abs(states[0].trial).max() > 1
    np.testing.assert_allclose(states[1].trial, (INSIDE + states[0].trial) / 2)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(states))
    assert states[-1].status == Status.CONVERGED
    np.testing.assert_allclose(states[-1].x, 0, atol=1e-6)


@pytest.mark.parametrize("settings", [FULL, SINGLE])
def test_a_finished_search_is_left_unchanged(settings):
    final = run(settings, PROBLEMS["least squares"])[-1]
    jax.tree.map(np.testing.assert_array_equal, advance(settings, final, np.float64(-1e9), FIRST), final)


def test_batched_searches_equal_single_ones():
    problems = [*PROBLEMS.values(), Problem(lambda x: (np.float64(np.nan), x))]
    functions, *columns = zip(*problems, strict=True)
    x, lower, upper = map(np.array, columns)

    def evaluate(points):
        results = [function(point) for function, point in zip(functions, np.asarray(points), strict=True)]
        return map(np.array, zip(*results, strict=True))

    batch = jax.jit(jax.vmap(partial(lbfgsb.start, FULL)))(x, *evaluate(x), lower, upper)
    advance_batch = jax.jit(jax.vmap(partial(lbfgsb.advance, FULL)))
    singles = [run(FULL, problem) for problem in problems]
    for _ in range(max(map(len, singles))):
        batch = advance_batch(batch, *evaluate(batch.trial))
    np.testing.assert_allclose(batch.x, [states[-1].x for states in singles], rtol=0, atol=1e-8)
    np.testing.assert_array_equal(batch.status, [states[-1].status for states in singles])


@pytest.mark.parametrize("settings", [FULL, SINGLE])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_state_keeps_its_types_under_scan(settings, dtype):
    def search(x):
        first = lbfgsb.start(settings, x, 1.0, x, np.full(SIZE, -2), np.full(SIZE, 2))
        last, _ = jax.lax.scan(lambda s, _: (lbfgsb.advance(settings, s, 0.0, s.trial), None), first, length=2)
        return first, last

    with jax.numpy_dtype_promotion("strict"):
        leaves = jax.tree.leaves(jax.eval_shape(search, INSIDE.astype(dtype)))
    assert {leaf.dtype.type for leaf in leaves} == {dtype, np.int32, np.bool_}
    assert not any(leaf.weak_type for leaf in leaves)


@given(
    points=arrays(float, (3, SIZE), elements=st.floats(-3, 3, allow_subnormal=False), fill=st.nothing()),
    function=st.sampled_from([rosenbrock, saddle, rastrigin, rounded_kinks, linear]),
    scale=st.sampled_from([1e-3, 1, 1e6, 1e200]),
    failing=st.sets(st.integers(1, 12)),
    settings=st.sampled_from([FULL, SINGLE]),
)
def test_every_trial_is_in_the_box_and_every_move_is_to_a_lower_trial(points, function, scale, failing, settings):
    lower, x, upper = np.sort(points, axis=0)
    seen = []

    def unreliable(x):
        value, gradient = (scale * part for part in function(x))
        seen.append((x.tobytes(), np.float64(np.nan) if len(seen) in failing else value))
        return seen[-1][1], gradient

    states = run(settings, Problem(unreliable, x, lower, upper))
    for state in states:
        assert ((lower <= np.asarray(state.trial)) & (np.asarray(state.trial) <= upper)).all()
        assert (np.asarray(state.x).tobytes(), float(state.value)) in seen
    assert (np.diff([state.value for state in states]) <= 0).all()


@pytest.mark.parametrize("name", ["max_iterations", "memory", "max_trials", "value_tolerance"])
def test_impossible_settings_are_refused_by_name(name):
    with pytest.raises(ValueError, match=f"{name} is -1"):
        Settings(**{"max_iterations": 1, name: -1})
