"""A guess at what candidates are worth, so that only the promising ones are paid for.

This is kriging with nothing to train, which takes about a millisecond: a linear trend and an exponential kernel, at
the length scale of the known designs.
"""

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from diffaero.optimizers.hybrid.tandem.standing import Standing
from diffaero.optimizers.interface import Population

_NUGGET = 0.01
# In standard deviations. Without it the search keeps to what it knows.
_OPTIMISM = 2.0
# In the standing's scales. How far beyond these a poor design lies would only blur the rest.
_F_RANGE, _G_RANGE = (-1.0, 3.0), (-2.0, 2.0)


def promise(standing: Standing, known: Population, candidates: Array) -> Array:
    """The lead over the front that each candidate would have, if it turned out well."""
    scales, n_obj = standing.scales, known.f.shape[1]
    values = [jnp.clip(standing.scaled(known.f), *_F_RANGE), jnp.clip(known.g / scales.g_size[None], *_G_RANGE)]
    mean, deviation = _krige(known.u, jnp.hstack(values), known.ok, candidates)
    f, g = jnp.split(mean - _OPTIMISM * deviation, [n_obj], axis=1)
    return standing.lead(standing.points_of(scales.f_lowest[None] + scales.f_range[None] * f, scales.g_size[None] * g))


def _krige(u: Array, values: Array, counted: Array, candidates: Array) -> tuple[Array, Array]:
    """The mean and the standard deviation of each column of `values` at the candidates."""

    def average(rows: Array) -> Array:
        return jnp.sum(rows, axis=0, where=counted[:, None], keepdims=True) / jnp.maximum(counted.sum(), 1)

    centre, level = average(u), average(values)
    length = jnp.sqrt(average((u - centre) ** 2).sum()) + 1e-9
    x = (jnp.vstack([u, candidates]) - centre) / length
    squares, products = jnp.sum(x**2, axis=1), x @ x[: len(u)].T
    distances = jnp.sqrt(jnp.maximum(squares[:, None] + squares[None, : len(u)] - 2 * products, 0))
    among, between = jnp.split((jnp.exp(-distances) + products) * counted[None], [len(u)])
    factor = jnp.linalg.cholesky(among * counted[:, None] + _NUGGET * jnp.eye(len(u)), symmetrize_input=False)
    solved = solve_triangular(factor, jnp.hstack([between.T, (values - level) * counted[:, None]]), lower=True)
    reach, residuals = jnp.split(solved, [len(candidates)], axis=1)
    unexplained = jnp.maximum(1 + squares[len(u) :] - jnp.sum(reach**2, axis=0), 0)
    return level + reach.T @ residuals, jnp.sqrt(unexplained[:, None] * average(residuals**2))
