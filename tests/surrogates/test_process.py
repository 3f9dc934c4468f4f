"""The algebra, against dense NumPy solves whose covariances come from differentiating the kernel."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from diffaero.surrogates import GEK
from diffaero.surrogates.hyperparameters import (
    gradient_weights,
    leave_one_out_errors,
    most_likely,
    negative_log_likelihood,
    pls_rotations,
)
from diffaero.surrogates.process import Hyperparameters
from diffaero.surrogates.samples import Samples

pytestmark = pytest.mark.usefixtures("quick_compiles")

N, D = 8, 3
seeds = st.integers(0, 2**31)
standardise = jax.jit(Samples.standardise)


@jax.jit
def joint_covariance(a, b, scales):
    """Between the value and gradient at each of `a`, and those at each of `b`."""

    def with_gradient(function):
        return lambda x: jnp.concatenate([function(x)[..., None], jax.jacfwd(function)(x)], axis=-1)

    def block(p, q):
        return with_gradient(lambda q: with_gradient(lambda p: jnp.exp(-(((p - q) / scales) ** 2).sum() / 2))(p))(q)

    blocks = jax.vmap(lambda p: jax.vmap(lambda q: block(p, q))(b))(a)
    return blocks.transpose(0, 2, 1, 3).reshape(len(a) * (D + 1), -1)


class Textbook:
    """Ordinary kriging of random data, in which the last sample is dead and the first has no gradient."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.u, self.data = rng.random((N, D)), rng.normal(size=(N, 1 + D))
        self.data[:, 1:] /= np.linalg.norm(self.data[:, 1:], axis=1, keepdims=True)  # No gradient is a spike.
        self.data[-1], self.data[0, 1:] = np.nan, np.nan
        self.live = np.isfinite(self.data)
        self.hyperparameters = Hyperparameters(rng.uniform(0.2, 0.6, D), 10 ** rng.uniform(-4, -2, 2))
        self.samples = standardise(self.u, self.data[:, 0], self.data[:, 1:], self.live[:, 0], self.live[:, 1])

    def predict(self, point, without=None):
        """The mean and variance at `point`, and the negative log-likelihood."""
        scales, nuggets = self.hyperparameters
        keep = (self.live & (np.arange(N) != without)[:, None]).ravel()
        noise = np.diag(np.tile(np.r_[nuggets[0], nuggets[1] / scales**2], N))
        matrix = (np.asarray(joint_covariance(self.u, self.u, scales)) + noise)[keep][:, keep]
        cross = np.asarray(joint_covariance(self.u, point[None], scales))[keep, 0]
        ones, data = np.tile(np.eye(1 + D)[0], N)[keep], self.data.ravel()[keep]
        bordered = np.block([[matrix, ones[:, None]], [ones, 0]])
        weights = np.linalg.solve(bordered, np.r_[cross, 1])
        variance = data @ np.linalg.solve(bordered, np.r_[data, 0])[:-1] / len(data)
        cost = (len(data) * np.log(variance) + np.linalg.slogdet(matrix)[1]) / 2
        return weights[:-1] @ data, variance * (1 - weights @ np.r_[cross, 1]), cost


@jax.jit(static_argnums=0)
def posterior(max_rows, samples, hyperparameters, point):
    trained = GEK(max_rows=max_rows).condition(samples, hyperparameters)
    return trained.mean(point), trained.variance(point), trained.process_variance


@jax.jit
def cost_and_gradient(samples, hyperparameters):
    return jax.value_and_grad(negative_log_likelihood, 1)(samples.rows(100, D), hyperparameters)


@given(seeds)
def test_mean_and_variance_are_the_textbooks(seed):
    case, point = Textbook(seed), np.random.default_rng(seed + 1).random(D)
    found = posterior(100, case.samples, case.hyperparameters, point)
    np.testing.assert_allclose(found[:2], case.predict(point)[:2], rtol=1e-7)


@given(seeds)
def test_without_a_matrix_the_mean_is_the_same_and_the_fraction_of_variance_no_less(seed):
    case, point = Textbook(seed), np.random.default_rng(seed + 1).random(D)
    dense, free = (np.array(posterior(rows, case.samples, case.hyperparameters, point)) for rows in (100, 16))
    assert free[1] / free[2] >= dense[1] / dense[2] * (1 - 1e-9)
    assert free[0] == pytest.approx(case.predict(point)[0], abs=1e-3)


def test_the_likelihood_and_its_derivatives_are_the_textbooks(central_differences):
    case = Textbook(0)
    value, gradient = cost_and_gradient(case.samples, case.hyperparameters)
    start = np.concatenate(case.hyperparameters)

    def cost(logarithms):
        case.hyperparameters = Hyperparameters(*np.split(np.exp(logarithms), [D]))
        return case.predict(case.u[0])[2]

    assert value + case.live.sum() * np.log(case.samples.scale) == pytest.approx(cost(np.log(start)))
    np.testing.assert_allclose(np.concatenate(gradient) * start, central_differences(cost, np.log(start)), atol=1e-6)


def test_leave_one_out_errors_are_those_of_fitting_again():
    case = Textbook(1)
    blocks = jax.jit(lambda samples: samples.blocks(N, D))(case.samples)
    errors = np.asarray(jax.jit(leave_one_out_errors)(blocks, case.hyperparameters)) * float(case.samples.scale)
    expected = [case.data[i, 0] - case.predict(case.u[i], without=i)[0] for i in np.asarray(blocks.sample)[:-1, 0]]
    np.testing.assert_allclose(errors, [*expected, 0], rtol=1e-7)


def test_maximum_likelihood_finds_the_length_scales_of_a_drawn_process():
    rng, scales, n = np.random.default_rng(0), np.array([0.3, 0.6, 2.0]), 40
    u, live = rng.random((n, D)), np.ones(n, bool)
    matrix = np.asarray(joint_covariance(u, u, scales)) + 1e-9 * np.eye(n * (1 + D))
    data = (np.linalg.cholesky(matrix) @ rng.normal(size=len(matrix))).reshape(n, -1)
    search = jax.jit(lambda s: most_likely(s.rows(1000, D), jnp.eye(D), s.spread, 60))
    found = search(standardise(u, data[:, 0], data[:, 1:], live, live))
    np.testing.assert_allclose(found.length_scales, scales, rtol=0.1)


def test_pls_rotations_span_the_krylov_space_and_give_uncorrelated_scores():
    samples = Textbook(2).samples
    x, y = np.asarray(samples.u), np.asarray(samples.y)
    rotations = np.asarray(jax.jit(pls_rotations, static_argnums=1)(samples, 2))
    np.testing.assert_allclose(rotations[0], x.T @ y / np.linalg.norm(x.T @ y))
    assert np.linalg.det([x.T @ y, x.T @ x @ x.T @ y, rotations[1]]) == pytest.approx(0, abs=1e-12)
    assert (x @ rotations[0]) @ (x @ rotations[1]) == pytest.approx(0, abs=1e-12)


def test_a_plane_gives_its_gradient_as_weights_and_keeps_the_steepest():
    u, gradient, live = Textbook(0).u, np.array([3.0, -4.0, 0.0]), np.ones(N, bool)
    samples = standardise(u, u @ gradient, np.tile(gradient, (N, 1)), live, live)
    np.testing.assert_allclose(jax.jit(gradient_weights)(samples)[0], [0.6, 0.8, 0], atol=1e-12)
    assert jax.jit(lambda s: s.rows(2 * N, D))(samples).axis.tolist() == [-1] * N + [1] * N
