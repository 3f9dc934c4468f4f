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
    on_values = weights[:, 0]
    on_gradients = weights[:, 1:]
    terms = correlations * ((on_values - (on_gradients * z).sum(axis=1))[None] + z @ on_gradients.T)
    values = terms.sum(axis=1)
    return jnp.column_stack([values, correlations @ on_gradients + terms @ z - values[:, None] * z])


def refine(trained: Trained, samples: Samples, iterations: int) -> Trained:
    """`trained` with the mean that all of `samples` give. Its variance stays that of its own rows."""
    z = samples.u / trained.length_scales[None]
    correlations = correlation(z)
    identity = jnp.eye(len(z))
    # The weights' first column is for the values, and all the others are for derivatives.
    column = jnp.minimum(jnp.arange(1 + z.shape[1]), 1)
    masks = jnp.stack([samples.has_value, samples.has_gradient])
    noises = jnp.stack([jnp.ones(len(z)), samples.noise_factor]) * trained.nuggets[:, None]
    live = masks[column].T
    noise = noises[column].T

    def inverse_factor(block: tuple[Array, Array]) -> Array:
        mask, noise = block
        matrix = jnp.where(mask[:, None] & mask[None], correlations, identity) + jnp.diag(noise + _SHIFT * len(z))
        return solve_triangular(cholesky(matrix), identity, lower=True)

    of_values, of_gradients = lax.map(inverse_factor, (masks, noises))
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
    residual_weights = jnp.append(1, jnp.sqrt(samples.spread) / trained.length_scales)[None]
    data = jnp.column_stack([samples.y, samples.dy * trained.length_scales[None]])
    size = jnp.linalg.norm(residual_weights * data) + 1e-150
    start = jnp.zeros_like(data).at[trained.rows.sample].add(trained.weights)
    change, residual = _conjugate_gradients(
        lambda weights: detrend(apply(weights)),
        precondition,
        detrend(data - apply(start)),
        residual_weights / size,
        iterations,
    )
    trend = masked_mean((data - apply(start + change))[:, 0], samples.has_value)
    return trained._replace(points=samples.u, weights=start + change, trend=trend, residual=residual)


class _Iterate(NamedTuple):
    iteration: Array
    solution: Array
    residual: Array
    direction: Array
    energy: Array
    """The residual times the preconditioned residual."""
    best: Array
    best_norm: Array


def _conjugate_gradients(
    apply: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    rhs: Array,
    residual_weights: Array,
    iterations: int,
) -> tuple[Array, Array]:
    """The iterate whose weighted residual has the least norm, and that norm."""

    def advance(s: _Iterate) -> _Iterate:
        preconditioned = precondition(s.residual)
        energy = jnp.vdot(s.residual, preconditioned)
        direction = preconditioned + energy / s.energy * s.direction
        image = apply(direction)
        length = energy / jnp.vdot(direction, image)
        solution = s.solution + length * direction
        residual = s.residual - length * image
        norm = jnp.linalg.norm(residual_weights * residual)
        best = jnp.where(norm < s.best_norm, solution, s.best)
        return _Iterate(
            iteration=s.iteration + 1,
            solution=solution,
            residual=residual,
            direction=direction,
            energy=energy,
            best=best,
            best_norm=jnp.fmin(norm, s.best_norm),
        )

    zero = jnp.zeros_like(rhs)
    first = _Iterate(
        iteration=jnp.array(0),
        solution=zero,
        residual=rhs,
        direction=zero,
        energy=jnp.array(1.0),
        best=zero,
        best_norm=jnp.linalg.norm(residual_weights * rhs),
    )
    last = lax.while_loop(lambda s: (s.iteration < iterations) & (s.best_norm > _TOLERANCE), advance, first)
    return last.best, last.best_norm
