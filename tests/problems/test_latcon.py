import jax
import numpy as np
import pytest
import scipy.linalg

import diffaero as da
from diffaero.problems.latcon import GOALS, REFERENCE_DESIGN, closed_loop

pytestmark = pytest.mark.usefixtures("quick_compiles")

WORKED = {
    (0,) * 7: (-0.022102, -2.243929, -0.013110, -6.524272, -60.670381, -245.493590, 0),
    REFERENCE_DESIGN: (-0.029973, -4.989014, -0.572072, -5.661978, -121.947461, -418.110965, 0.3075),
    (0.1, -0.2, 0.3, -0.05, -0.4, 0.1, -0.1): (
        -0.064168,
        -9.494163,
        -0.810886,
        -4.84822,
        -84.49908,
        -280.090888,
        0.3225,
    ),
    (0.5,) * 7: (24.875133, -5.229055, 0, 0, -3600, -3600, 1.75),
}
RANDOM = np.random.default_rng(0).uniform(-1, 1, (3000, 7)) * np.repeat([1, 0.3], 1500)[:, None]
CORNERS = np.indices((2,) * 7).reshape(7, -1).T * 2.0 - 1
DESIGNS = np.concatenate([list(WORKED), RANDOM, CORNERS])


@pytest.fixture(scope="module")
def problem():
    return da.get_problem("latcon")


@pytest.fixture(scope="module")
def values(problem):
    return np.asarray(problem.evaluate(DESIGNS).f)


@pytest.fixture(scope="module")
def jacobians(problem):
    differentiate = jax.jit(jax.jacrev(lambda x: problem.evaluate(x).f.sum(axis=0)))
    return lambda designs: np.swapaxes(differentiate(designs), 0, 1)


def by_lapack(a, b):
    """The first six objectives, and the number of oscillations."""
    poles = np.linalg.eigvals(a)
    pairs, real = poles[poles.imag > 1e-9], poles[abs(poles.imag) <= 1e-9].real
    modes = [poles.real.max(), poles.real.min(), 0, 0]
    if len(pairs) == 1:
        modes = [real.max(), real.min(), pairs[0].real / abs(pairs[0]), -abs(pairs[0])]
    forced = np.block([[a, 16 * b[:, :1]], [np.zeros((1, 5))]])
    return *modes, *(-np.clip(scipy.linalg.expm(t * forced)[3, 4], -3600, 3600) for t in (1, 2.8)), len(pairs)


def test_the_worked_values(values):
    np.testing.assert_allclose(values[: len(WORKED)], list(WORKED.values()), rtol=0, atol=1e-6)
    assert (values[1] <= GOALS[0]).all()


def test_every_pattern_of_roots_agrees_with_lapack(values):
    expected = np.array(
        [by_lapack(*loop) for loop in zip(*jax.device_get(jax.jit(jax.vmap(closed_loop))(DESIGNS)), strict=True)]
    )
    assert np.bincount(expected[:, 6].astype(int), minlength=3).min() > 20
    np.testing.assert_allclose(values[:, :6], expected[:, :6], rtol=1e-8, atol=1e-8)


def test_derivatives_agree_with_differences(problem, jacobians, central_differences):
    expected = central_differences(lambda step: problem.evaluate(DESIGNS + step).f, np.zeros(7))
    errors = abs(jacobians(DESIGNS) - expected).max(axis=2) / (1 + abs(expected).max(axis=2))
    # Differences are the rougher of the two beside a double root.
    assert np.quantile(errors, 0.99, axis=0).max() < 1e-5
    assert errors.max() < 1e-2


@pytest.mark.slow
def test_all_is_finite_where_the_pattern_of_roots_changes(problem, values, jacobians):
    usual, other = (np.resize(DESIGNS[(values[:, 3] < 0) == side], DESIGNS.shape) for side in (True, False))
    for _ in range(55):
        middle = (usual + other) / 2
        f, _, ok = jax.device_get(problem.evaluate(middle))
        assert ok.all()
        usual, other = np.where(f[:, 3:4] < 0, middle, usual), np.where(f[:, 3:4] < 0, other, middle)
    assert np.isfinite([jacobians(usual), jacobians(other)]).all()


def test_a_design_that_is_not_finite_fails(problem):
    designs = np.where(np.resize(np.eye(7), DESIGNS.shape), np.nan, DESIGNS)
    assert not problem.evaluate(designs).ok.any()


def test_a_clipped_bank_angle_and_a_missing_dutch_roll_are_named():
    problem = da.get_problem("latcon")
    seen = set()
    for x in DESIGNS[::40]:
        aircraft = closed_loop(x)
        forced = np.zeros((5, 5))
        forced[:4] = np.column_stack([aircraft.a, 16 * aircraft.b[:, 0]])
        expected = []
        if max(abs(scipy.linalg.expm(forced * time)[3, 4]) for time in (1, 2.8)) > 3600:
            expected.append("Clipped bank angle")
        if np.sum(np.linalg.eigvals(aircraft.a).imag > 0) != 1:
            expected.append("No Dutch roll")
        assert [warning.partition(":")[0] for warning in problem.warnings(x)] == expected
        seen.add(len(expected))
    assert seen == {0, 1, 2}
