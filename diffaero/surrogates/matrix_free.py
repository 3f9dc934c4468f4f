"""Conditioning on every value and every derivative by conjugate gradients, in O(n² + nD) memory."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from diffaero.surrogates.process import Trained, cholesky, correlation
from diffaero.surrogates.samples import Samples

_TOLERANCE = 1e-7
_SHIFT = 1e-9


def multiply(z: Array, correlations: Array, weights: Array) -> Array:
    """The covariance of all values and derivatives at `z` times `weights`, (n, 1 + D), in O(n²D) operations."""
    on_values, on_gradients = weights[:, 0], weights[:, 1:]
    terms = correlations * ((on_values - (on_gradients * z).sum(axis=1))[None] + z @ on_gradients.T)
    values = terms.sum(axis=1)
    return jnp.column_stack([values, correlations @ on_gradients + terms @ z - values[:, None] * z])


def refine(trained: Trained, samples: Samples, iterations: int) -> Trained:
    """`trained` with the mean that all of `samples` give. Its trend and variance stay those of its own rows."""
    z = samples.u / trained.length_scales[None]
    correlations, identity = correlation(z), jnp.eye(len(z))

    def by_column(for_values: Array, for_gradients: Array) -> Array:
        return jnp.where(jnp.arange(1 + z.shape[1])[None] == 0, for_values[..., None], for_gradients[..., None])

    live, nuggets = by_column(samples.has_value, samples.has_gradient), by_column(*trained.nuggets[:, None])
    targets = live * jnp.column_stack([samples.y - trained.trend, samples.dy * trained.length_scales[None]])

    def whitener(mask: Array, nugget: Array) -> Array:
        matrix = jnp.where(mask[:, None] & mask[None], correlations, identity) + (nugget + _SHIFT) * identity
        return solve_triangular(cholesky(matrix), identity, lower=True)

    of_values, of_gradients = map(whitener, (samples.has_value, samples.has_gradient), trained.nuggets)

    def precondition(r: Array) -> Array:
        """The inverse covariance if the value and each derivative were independent processes."""
        return jnp.column_stack([of_values.T @ (of_values @ r[:, 0]), of_gradients.T @ (of_gradients @ r[:, 1:])])

    weights, residual = _conjugate_gradients(
        lambda w: live * multiply(z, correlations, w) + nuggets * w, precondition, targets, iterations
    )
    return trained._replace(
        points=samples.u, value_weights=weights[:, 0], gradient_weights=weights[:, 1:], residual=residual
    )


class _Iterate(NamedTuple):
    step: Array
    solution: Array
    residual: Array
    direction: Array
    energy: Array
    best: Array
    least: Array


def _conjugate_gradients(
    apply: Callable[[Array], Array], precondition: Callable[[Array], Array], rhs: Array, iterations: int
) -> tuple[Array, Array]:
    """The iterate with the least residual, and that residual's share of `rhs`."""
    size = jnp.linalg.norm(rhs) + 1e-150

    def advance(s: _Iterate) -> _Iterate:
        preconditioned = precondition(s.residual)
        energy = jnp.vdot(s.residual, preconditioned)
        direction = preconditioned + energy / s.energy * s.direction
        image = apply(direction)
        length = energy / jnp.vdot(direction, image)
        solution, residual = s.solution + length * direction, s.residual - length * image
        share = jnp.linalg.norm(residual) / size
        best = jnp.where(share < s.least, solution, s.best)
        return _Iterate(s.step + 1, solution, residual, direction, energy, best, jnp.fmin(share, s.least))

    zero = jnp.zeros_like(rhs)
    first = _Iterate(jnp.array(0), zero, rhs, zero, jnp.array(1.0), zero, jnp.linalg.norm(rhs) / size)
    last = lax.while_loop(lambda s: (s.step < iterations) & (s.least > _TOLERANCE), advance, first)
    return last.best, last.least
