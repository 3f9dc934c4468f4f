"""What a user can count on. Nearly every fit has up to 32 samples of 3 variables, so each kind compiles once."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import diffaero as da
from diffaero.surrogates import GEK, GEKPLS, KPLS, IndirectGEK, Kriging
from diffaero.surrogates.data import bucket

pytestmark = pytest.mark.usefixtures("quick_compiles")

KINDS = {
    "kriging": Kriging(),
    "kpls": pytest.param(KPLS(), marks=pytest.mark.slow),
    "gekpls": GEKPLS(),
    "indirect-gek": pytest.param(IndirectGEK(), marks=pytest.mark.slow),
    "gek": pytest.param(GEK(), marks=pytest.mark.slow),
    "matrix-free": GEK(max_rows=64, iterations=3000),
}
X, X_TEST = np.split(np.random.default_rng(0).uniform(-1, 1, (56, 3)), [24])
WAVE = np.array([2.0, 1.0, -0.5])


@pytest.fixture(params=KINDS.values(), ids=KINDS)
def surrogate(request):
    return request.param


def wave(x):
    return np.sin(x @ WAVE), np.outer(np.cos(x @ WAVE), WAVE)


def fit(surrogate, x, y, dy):
    return surrogate.fit(x, y, dy if surrogate.uses_gradients else None)


def error(model, x=X_TEST):
    return np.sqrt(np.mean((np.asarray(model.predict(x)) - wave(x)[0]) ** 2))


def test_a_smooth_function_is_interpolated_in_silence(surrogate, caplog):
    model = fit(surrogate, X, *wave(X))
    assert error(model, X) < 1e-3
    assert error(model) < 0.15
    assert np.max(model.variance(X)) < 1e-3 * np.min(model.variance(X + 3))
    assert not caplog.records


def test_gradients_lower_the_error(surrogate):
    if surrogate.uses_gradients:
        assert error(surrogate.fit(X, *wave(X))) < 0.3 * error(Kriging().fit(X, wave(X)[0]))


@pytest.mark.parametrize("gap", [0, 1e-13, 1e-9])
def test_repeated_samples_train_and_are_reported_once(surrogate, gap, caplog):
    x = np.vstack([X, X[:8] + gap])
    assert error(fit(surrogate, x, *wave(x))) < 0.2
    assert len(caplog.records) == 1
    assert "nugget" in caplog.text


def test_repeats_that_disagree_are_averaged(surrogate, caplog):
    x = np.vstack([X[:16], X[:16]])
    y, dy = wave(x)
    model = fit(surrogate, x, y + np.repeat([0.02, -0.02], 16), dy)
    assert error(model, x) < 0.015
    assert caplog.text.count("misses its samples") == 1


def test_a_grid_trains(surrogate):
    x = np.mgrid[-1:1:3j, -1:1:3j, -1:1:3j].reshape(3, -1).T
    model = fit(surrogate, x, (x**2).sum(axis=1), 2 * x)
    np.testing.assert_allclose(model.predict(X_TEST), (X_TEST**2).sum(axis=1), atol=0.05)


def test_a_constant_input_does_no_harm(surrogate):
    x, x_test = (np.column_stack([a[:, :2], np.full(len(a), 0.7)]) for a in (X, X_TEST))
    assert error(fit(surrogate, x, *wave(x)), x_test) < 0.05


def test_a_constant_output_is_predicted_with_certainty(surrogate):
    model = fit(surrogate, X, np.full(len(X), 0.1), 0 * X)
    np.testing.assert_allclose(model.predict(X_TEST), 0.1, rtol=1e-12)
    np.testing.assert_allclose(model.variance(X_TEST), 0, atol=1e-20)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_very_few_samples_work(surrogate, n):
    y, dy = wave(X)
    y[n:] = np.nan
    model = fit(surrogate, X, y, dy)
    assert error(model, X[:n]) < 0.3
    assert np.isfinite(error(model))
    assert np.all(np.asarray(model.variance(X_TEST)) >= 0)


@pytest.mark.slow
@pytest.mark.parametrize("n", [1, 2, 9])
def test_one_variable_needs_no_second_axis(surrogate, n):
    x, between = np.linspace(0.5, 3, n), np.linspace(0.5, 3, 50 if n > 2 else 1)
    model = fit(surrogate, x, np.sin(x), np.cos(x))
    np.testing.assert_allclose(model.predict(between), np.sin(between), atol=1e-3 if n > 2 else 0.1)
    assert model.predict(1.0).shape == ()


@pytest.mark.parametrize("surrogate", KINDS.values(), ids=KINDS)
@given(seed=st.integers(0, 2**31), live=st.floats(0, 1), size=st.sampled_from([0, 1e-9, 1e-4, 1]))
def test_any_cluster_and_any_masks_give_finite_results(surrogate, seed, live, size):
    rng = np.random.default_rng(seed)
    u = 0.5 + size * rng.uniform(-0.5, 0.5, (32, 3))
    has_value, has_gradient = rng.random((2, 32)) < live
    y, dy = wave(u * 10 ** rng.uniform(0, 2))
    y[~has_value], dy[~has_gradient] = np.nan, np.nan
    trained = surrogate.train(u, y, dy, has_value, has_gradient)
    mean, variance, gradients = probe(trained, np.vstack([u, rng.random((8, 3))]))
    assert all(np.isfinite(a).all() for a in (mean, variance, gradients, trained.length_scales))
    assert np.min(variance) >= 0


@jax.jit
def probe(trained, points):
    gradient = jax.grad(lambda u: trained.mean(u) + trained.variance(u))
    return [jax.vmap(function)(points) for function in (trained.mean, trained.variance, gradient)]


def test_units_change_nothing():
    (y, dy), stretch = wave(X), np.array([1e-6, 1.0, 1e6])
    plain, scaled = GEKPLS().fit(X, y, dy), GEKPLS().fit((X + 5) * stretch, 1e9 * (y + 3), 1e9 * dy / stretch)
    np.testing.assert_allclose(scaled.predict((X_TEST + 5) * stretch) / 1e9 - 3, plain.predict(X_TEST), atol=1e-3)
    np.testing.assert_allclose(scaled.length_scales / stretch, plain.length_scales, rtol=0.05)


def test_a_failed_value_is_left_out_and_a_failed_gradient_keeps_its_value():
    y, dy = wave(X)
    y[0], dy[0], dy[1, 2] = np.inf, 1e6, np.nan
    assert error(GEKPLS().fit(X, y, dy)) < 0.02
    np.testing.assert_allclose(GEKPLS().fit(X, y, dy * np.nan).predict(X)[1:], y[1:], atol=0.01)


def test_each_output_has_its_own_hyperparameters():
    y = np.sin(3 * X[:, :2])
    dy = 3 * np.cos(3 * X[:, :2, None]) * np.eye(2, 3)
    model = GEKPLS().fit(X, y, dy)
    assert model.length_scales.argmin(axis=1).tolist() == [0, 1]
    np.testing.assert_allclose(model.predict(X)[:, 1], GEKPLS().fit(X, y[:, 1], dy[:, 1]).predict(X), atol=1e-9)
    assert model.variance(X).shape == (len(X), 2)


def test_predictions_take_jit_vmap_and_grad(central_differences):
    noise = np.random.default_rng(0).normal(size=(len(X), 4))
    model, point = GEKPLS().fit(X, noise[:, 0], noise[:, 1:]), X_TEST[0]
    for function in (model.predict, model.variance):
        np.testing.assert_allclose(jax.grad(function)(point), central_differences(function, point, 5e-4), atol=1e-6)
        np.testing.assert_allclose(jax.jit(jax.vmap(function))(X), function(X), atol=1e-9)
    assert jax.jit(model.predict)(point) == pytest.approx(float(model.predict(point)))


def test_a_growing_set_compiles_once_for_each_bucket():
    traces = []

    class Counted(Kriging):
        def condition(self, samples, hyperparameters):
            traces.append("fit")
            return super().condition(samples, hyperparameters)

    @jax.jit
    def use(model):
        traces.append("use")
        return model.predict(jnp.zeros(3))

    for n in range(17, 25):
        use(Counted().fit(X[:n], X[:n, 0]))
    assert traces == ["fit", "use"]
    assert sorted({bucket(n) for n in range(1, 513)}) == [16, 32, 48, 64, 96, 128, 192, 256, 384, 512]
    assert all(bucket(n) >= n for n in range(1, 513))


def test_cross_validation_tells_a_good_fit_from_noise():
    y = np.column_stack([(X**2).sum(axis=1), np.random.default_rng(0).normal(size=len(X))])
    check = Kriging().fit(X, y).cross_validate(folds=6)
    assert check.error[0] < 0.01
    assert check.error[1] > 0.8
    np.testing.assert_allclose(check.error, np.sqrt(np.mean((check.predictions - y) ** 2, axis=0)) / y.std(axis=0))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: GEKPLS(n_components=4), "n_components is 4"),
        (lambda: IndirectGEK(step=0), "step is 0"),
        (lambda: GEK().fit(X, X[:, 0]), "needs gradients"),
        (lambda: Kriging().fit(X, *wave(X)), "cannot use gradients"),
        (lambda: Kriging().fit(X[:0], []), "x has shape"),
        (lambda: Kriging().fit(X, X[1:, 0]), "y has shape"),
        (lambda: Kriging().fit(X * np.nan, X[:, 0]), "Row 0 of x"),
        (lambda: Kriging().fit(X, X[:, 0] * np.nan), "no finite value"),
        (lambda: Kriging().fit([[1, 2], [3]], [1, 2]), "x is not an array"),
        (lambda: GEK().fit(X, X[:, 0], X.T), "dy has shape"),
        (lambda: Kriging().fit(X, X[:, 0]).predict(X.T), r"Give \(3,\)"),
        (lambda: Kriging().fit(X, X[:, 0]).cross_validate(folds=1), "folds is 1"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(da.InputError, match=message):
        mistake()


def test_float32_is_refused():
    with jax.enable_x64(False), pytest.raises(da.InputError, match="float32"):
        Kriging().fit(X, X[:, 0])


@pytest.mark.slow
def test_training_runs_inside_a_compiled_loop(surrogate):
    u = (X + 1) / 2
    y, dy = wave(u)

    def misfit(n):
        live = jnp.arange(len(u)) < n
        return jnp.abs(surrogate.train(u, y, dy, live, live).mean(u[-1]) - y[-1])

    none, most = jax.lax.map(misfit, jnp.array([0, len(u) - 1]))
    assert most < 0.05 * none
