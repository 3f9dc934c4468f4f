"""Conditioning on every value and every derivative by conjugate gradients, in O(n² + nD) memory."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from diffaero.surrogates.process import Trained, cholesky, correlation
from diffaero.surrogates.samples import Samples, masked_mean

_TOLERANCE = 1e-6
# Rounding moves the eigenvalues of a correlation matrix by less than this for each of its rows.
_SHIFT = 1e-14


def multiply(z: Array, correlations: Array, weights: Array) -> Array:
    """The covariance of all values and derivatives at `z` times `weights`, (n, 1 + D), in O(n²D) operations."""
    on_values, on_gradients = weights[:, 0], weights[:, 1:]
    terms = correlations * ((on_values - (on_gradients * z).sum(axis=1))[None] + z @ on_gradients.T)
    values = terms.sum(axis=1)
    return jnp.column_stack([values, correlations @ on_gradients + terms @ z - values[:, None] * z])


def refine(trained: Trained, samples: Samples, iterations: int) -> Trained:
    """`trained` with the mean that all of `samples` give. Its variance stays that of its own rows."""
    z = samples.u / trained.length_scales[None]
    correlations, identity = correlation(z), jnp.eye(len(z))
    column = jnp.minimum(jnp.arange(1 + z.shape[1]), 1)
    masks = jnp.stack([samples.has_value, samples.has_gradient])
    noises = jnp.stack([jnp.ones(len(z)), samples.noise_factor]) * trained.nuggets[:, None]
    live, noise = masks[column].T, noises[column].T

    def whitener(block: tuple[Array, Array]) -> Array:
        mask, noise = block
        matrix = jnp.where(mask[:, None] & mask[None], correlations, identity) + jnp.diag(noise + _SHIFT * len(z))
        return solve_triangular(cholesky(matrix), identity, lower=True)

    of_values, of_gradients = lax.map(whitener, (masks, noises))
    # With an unknown trend the values' weights add up to zero, and the mean of their residuals is no error.
    ones = of_values @ samples.has_value
    of_values -= jnp.outer(ones, ones @ of_values) / (ones @ ones + 1e-300)

    def detrend(r: Array) -> Array:
        return live * r.at[:, 0].add(-masked_mean(r[:, 0], samples.has_value))

    def precondition(r: Array) -> Array:
        """The inverse covariance if the value and each derivative were independent processes."""
        return jnp.column_stack([of_values.T @ (of_values @ r[:, 0]), of_gradients.T @ (of_gradients @ r[:, 1:])])

    def apply(weights: Array) -> Array:
        return multiply(z, correlations, weights) + noise * weights

    # A derivative's residual is judged by what it does to the value over the spread of the samples.
    worth = jnp.append(1, jnp.sqrt(samples.spread) / trained.length_scales)[None]
    data = jnp.column_stack([samples.y, samples.dy * trained.length_scales[None]])
    size = jnp.linalg.norm(worth * data) + 1e-150
    start = jnp.zeros_like(data).at[trained.rows.sample].add(trained.weights)
    change, residual = _conjugate_gradients(
        lambda weights: detrend(apply(weights)), precondition, detrend(data - apply(start)), worth / size, iterations
    )
    trend = masked_mean((data - apply(start + change))[:, 0], samples.has_value)
    return trained._replace(points=samples.u, weights=start + change, trend=trend, residual=residual)


class _Iterate(NamedTuple):
    step: Array
    solution: Array
    residual: Array
    direction: Array
    energy: Array
    best: Array
    least: Array


def _conjugate_gradients(
    apply: Callable[[Array], Array], precondition: Callable[[Array], Array], rhs: Array, worth: Array, iterations: int
) -> tuple[Array, Array]:
    """The iterate whose residual, weighted by `worth`, has the least norm, and that norm."""

    def advance(s: _Iterate) -> _Iterate:
        preconditioned = precondition(s.residual)
        energy = jnp.vdot(s.residual, preconditioned)
        direction = preconditioned + energy / s.energy * s.direction
        image = apply(direction)
        length = energy / jnp.vdot(direction, image)
        solution, residual = s.solution + length * direction, s.residual - length * image
        share = jnp.linalg.norm(worth * residual)
        best = jnp.where(share < s.least, solution, s.best)
        return _Iterate(s.step + 1, solution, residual, direction, energy, best, jnp.fmin(share, s.least))

    zero = jnp.zeros_like(rhs)
    first = _Iterate(jnp.array(0), zero, rhs, zero, jnp.array(1.0), zero, jnp.linalg.norm(worth * rhs))
    last = lax.while_loop(lambda s: (s.step < iterations) & (s.least > _TOLERANCE), advance, first)
    return last.best, last.least
