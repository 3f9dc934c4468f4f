"""Hyperparameters by maximum likelihood, with the trend and the process variance concentrated out."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from diffaero.surrogates.process import LEAST_NUGGET, Hyperparameters, cholesky, covariance, regress, units
from diffaero.surrogates.samples import Rows

# A weight of 1 gives two typical samples a correlation of 1/e.
_WEIGHTS = (1e-7, 1e5)
_NUGGETS = (LEAST_NUGGET, 1.0)
# The likelihood is flat in a nugget that is too small to matter, so the search starts from where it does.
_STARTS = ((0.003, 1e-11, 1e-9), (0.2, 1e-6, 1e-4), (1.0, 0.01, 0.1))
_LONGEST_STEP = 3.0
_NEGLIGIBLE_GAIN = 0.02


def negative_log_likelihood(rows: Rows, hyperparameters: Hyperparameters) -> Array:
    """Up to a constant. NaN where the covariance has no factor. It has first derivatives by the hyperparameters."""
    matrix, unit = covariance(rows, hyperparameters), units(rows, hyperparameters.length_scales)
    root = cholesky(matrix)
    fit = regress(root, rows, lax.stop_gradient(hyperparameters.length_scales))
    variance = fit.process_variance + 1e-30  # A constant output has none.
    value = rows.live.sum() * jnp.log(variance) / 2 + jnp.log(jnp.diagonal(root)).sum()
    # This has the derivatives of `value`, and costs a third of those through the factorisation.
    whitener = solve_triangular(root, jnp.eye(len(root)), lower=True)
    sensitivity = whitener.T @ whitener - jnp.outer(fit.weights, fit.weights) / variance
    linear = (sensitivity * matrix).sum() / 2 + fit.weights @ (rows.target * unit) / variance
    return value + (linear - lax.stop_gradient(linear)) - (rows.live * jnp.log(unit)).sum()


def most_likely(rows: Rows, basis: Array, spread: Array, evaluations: int, shrinkage: float = 0.0) -> Hyperparameters:
    """The best hyperparameters whose inverse squared length scales are a positive combination of `basis`, (h, D).

    `shrinkage` is the precision of a normal prior on how far the weights' logarithms stray from their mean.
    """
    basis = basis / jnp.maximum(basis.sum(), 1e-300)

    def unpack(p: Array) -> Hyperparameters:
        weights = jnp.exp(p[:-2]) @ basis
        # An axis that no basis vector touches keeps a finite length scale.
        return Hyperparameters(jnp.sqrt(spread / (weights + 1e-8 * weights.mean() + 1e-14)), jnp.exp(p[-2:]))

    def cost(p: Array) -> Array:
        return negative_log_likelihood(rows, unpack(p)) + shrinkage * len(basis) * p[:-2].var() / 2

    def pack(weight: float, *nuggets: float) -> Array:
        return jnp.log(jnp.array([weight] * len(basis) + list(nuggets)))

    lower, upper = (pack(*ends) for ends in zip(_WEIGHTS, _NUGGETS, _NUGGETS, strict=True))
    return unpack(_minimise(cost, jnp.stack([pack(*start) for start in _STARTS]), lower, upper, evaluations))


class _Search(NamedTuple):
    n_evals: Array
    point: Array
    value: Array
    slope: Array
    inverse_hessian: Array
    reach: Array


def _minimise(cost: Callable[[Array], Array], starts: Array, lower: Array, upper: Array, evaluations: int) -> Array:
    """Projected BFGS with a limit on the step, from the best of `starts`. It calls `cost` once, to compile fast."""
    identity = jnp.eye(len(lower))

    def free(s: _Search) -> Array:
        return ~(((s.point <= lower) & (s.slope > 0)) | ((s.point >= upper) & (s.slope < 0)))

    def advance(s: _Search) -> _Search:
        starting = s.n_evals < len(starts)
        step = -(s.inverse_hessian @ (s.slope * free(s))) * free(s)
        step *= jnp.minimum(1, s.reach / (jnp.abs(step).max() + 1e-300))
        point = jnp.where(starting, starts[s.n_evals % len(starts)], jnp.clip(s.point + step, lower, upper))
        value, slope = jax.value_and_grad(cost)(point)
        better = (value < s.value) & jnp.isfinite(slope).all()

        moved, turned = point - s.point, (slope - s.slope) * free(s)
        curvature = moved @ turned
        projector = identity - jnp.outer(moved, turned) / curvature
        updated = projector @ s.inverse_hessian @ projector.T + jnp.outer(moved, moved) / curvature
        # Where the cost curves downward, the step was too timid.
        inverse_hessian = jnp.where(curvature > 1e-10, updated, s.inverse_hessian * jnp.where(better, 2, 1))
        reach = jnp.where(better, jnp.minimum(2 * s.reach, _LONGEST_STEP), jnp.abs(moved).max() / 3)
        settled = better & (s.value - value < _NEGLIGIBLE_GAIN) & (jnp.abs(slope * free(s)).max() < 0.3)
        return _Search(
            s.n_evals + 1,
            *(jnp.where(better, *pair) for pair in ((point, s.point), (value, s.value), (slope, s.slope))),
            jnp.where(starting, s.inverse_hessian, inverse_hessian),
            jnp.where(starting, s.reach, jnp.where(settled, 0, reach)),
        )

    first = _Search(jnp.array(0), starts[-1], jnp.array(jnp.inf), 0 * lower, identity / 2, jnp.array(1.0))
    return lax.while_loop(lambda s: (s.n_evals < len(starts) + evaluations) & (s.reach > 0.01), advance, first).point
