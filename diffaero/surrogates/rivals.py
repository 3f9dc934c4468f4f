"""A second opinion on the most likely hyperparameters, which were found from only some of the observations.

From few observations a smooth function looks rougher or noisier than it is, and derivatives that were chosen for
being steep look more telling than they are. So the likeliest hyperparameters meet two rivals in a larger trial.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from diffaero.numerics.dense import unpivoted_inverse
from diffaero.surrogates.likelihood import negative_log_likelihood
from diffaero.surrogates.process import LEAST_NUGGET, Hyperparameters, cholesky, covariance, regress
from diffaero.surrogates.samples import Rows

_FLATTER, _ROUGHER = 8.0, 0.6
_SCEPTICAL_NUGGET, _TRUSTING_NUGGETS = 3.0, (1e-7, 1e-5)
# The model will have more derivatives than the trial, and a flatter process gains most from them.
_FLAT_DISCOUNT = 0.8
# For each observation. The rivals were not tuned, so a near tie in likelihood goes to them.
_HANDICAP = 0.1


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
    """`likeliest`, unless a flatter process, or one that doubts the derivatives, predicts left-out samples better."""
    sceptical = Hyperparameters(likeliest.length_scales * _ROUGHER, likeliest.nuggets.at[1].set(_SCEPTICAL_NUGGET))
    field = _field(likeliest, sceptical)
    errors = lax.map(lambda entrant: (left_out_errors(blocks, entrant) ** 2).sum(), field)
    return _winner(field, jnp.where(blocks.live[:, 0].sum() > 2, errors.at[-1].multiply(_FLAT_DISCOUNT), 0))


def likelier(rows: Rows, likeliest: Hyperparameters) -> Hyperparameters:
    """`likeliest`, unless `rows` favour a flatter process or one with next to no noise."""
    field = _field(likeliest, likeliest._replace(nuggets=jnp.minimum(likeliest.nuggets, jnp.array(_TRUSTING_NUGGETS))))
    costs = lax.map(lambda entrant: negative_log_likelihood(rows, entrant), field)
    return _winner(field, costs.at[0].add(_HANDICAP * rows.live.sum()))


def _field(likeliest: Hyperparameters, rival: Hyperparameters) -> Hyperparameters:
    """These two, stacked with a flatter process whose nuggets fall as its cubic terms do."""
    nuggets = jnp.maximum(likeliest.nuggets / _FLATTER ** jnp.array([6, 4]), LEAST_NUGGET)
    flatter = Hyperparameters(likeliest.length_scales * _FLATTER, nuggets)
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), likeliest, rival, flatter)


def _winner(field: Hyperparameters, costs: Array) -> Hyperparameters:
    best = jnp.argmin(jnp.where(jnp.isfinite(costs), costs, jnp.inf))
    return jax.tree.map(lambda a: a[best], field)
