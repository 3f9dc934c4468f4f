"""A check of the most likely hyperparameters against two rivals, by leaving out one sample at a time.

The likelihood sees only some of the observations, and believes that the function is a Gaussian process. So it takes a
polynomial for rougher than it is, and is too trusting of derivatives that were chosen for being steep.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from diffaero.numerics.dense import unpivoted_inverse
from diffaero.surrogates.process import LEAST_NUGGET, Hyperparameters, cholesky, covariance, regress
from diffaero.surrogates.samples import Rows

_FLATTER, _ROUGHER = 8.0, 0.6
_SCEPTICAL_NUGGET = 3.0
# A rival must have at most this share of the squared error, so that chance alone seldom elects it.
_MARGIN = 0.9


def left_out_errors(blocks: Rows, hyperparameters: Hyperparameters) -> Array:
    """Each value less its prediction from the other samples, all from one factorisation (Dubrule 1983).

    `blocks` has the leading shape (samples, observations of each), and a sample's value comes first.
    """
    rows = jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:]), blocks)
    root = cholesky(covariance(rows, hyperparameters))
    fit = regress(root, rows, hyperparameters.length_scales)
    # The trend is estimated afresh too: that takes its direction out of the inverse covariance.
    along = fit.whitened_ones / (jnp.linalg.norm(fit.whitened_ones) + 1e-150)
    columns = solve_triangular(root, jnp.eye(len(root)), lower=True).T
    columns = (columns - jnp.outer(columns @ along, along)).reshape(*blocks.live.shape, -1)
    covariances = jax.vmap(unpivoted_inverse)(jnp.einsum("sir,sjr->sij", columns, columns))
    return (covariances[:, 0] * fit.weights.reshape(blocks.live.shape)).sum(axis=1)


def best_validated(blocks: Rows, likeliest: Hyperparameters) -> Hyperparameters:
    """`likeliest`, unless a much smoother process or one that doubts the derivatives predicts clearly better."""
    scales, nuggets = likeliest
    # The nuggets fall as the cubic terms of the process do.
    flatter = Hyperparameters(scales * _FLATTER, jnp.maximum(nuggets / _FLATTER ** jnp.array([6, 4]), LEAST_NUGGET))
    rougher = Hyperparameters(scales * _ROUGHER, nuggets.at[1].set(_SCEPTICAL_NUGGET))
    rivals = jax.tree.map(lambda *leaves: jnp.stack(leaves), likeliest, flatter, rougher)
    errors = lax.map(lambda rival: (left_out_errors(blocks, rival) ** 2).sum(), rivals) * jnp.array([_MARGIN, 1, 1])
    best = jnp.argmin(jnp.where(jnp.isfinite(errors) & (blocks.live[:, 0].sum() > 2), errors, jnp.inf))
    return jax.tree.map(lambda a: a[best], rivals)
