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
_LEAST_SCATTER = 0.2
_LONGEST_STEP = 3.0
_NEGLIGIBLE_GAIN = 0.02


@jax.custom_jvp
def negative_log_likelihood(rows: Rows, hyperparameters: Hyperparameters) -> Array:
    """Up to a constant, and NaN where the covariance has no factor. It has derivatives by the hyperparameters."""
    return _factorise(rows, hyperparameters)[0]


@negative_log_likelihood.defjvp
def _jvp(primals: tuple[Rows, Hyperparameters], tangents: tuple[Rows, Hyperparameters]) -> tuple[Array, Array]:
    """Autodiff takes the covariance alone, which is far cheaper than taking its factorisation too."""
    rows, hyperparameters = primals
    value, root, weights, variance = _factorise(rows, hyperparameters)
    whitener = solve_triangular(root, jnp.eye(len(root)), lower=True)
    sensitivity = whitener.T @ whitener - jnp.outer(weights, weights) / variance

    def to_first_order(hyperparameters: Hyperparameters) -> Array:
        unit = units(rows, hyperparameters.length_scales)
        by_targets = weights @ (rows.target * unit) / variance - (rows.live * jnp.log(unit)).sum()
        return (sensitivity * covariance(rows, hyperparameters)).sum() / 2 + by_targets

    return value, jax.jvp(to_first_order, (hyperparameters,), (tangents[1],))[1]


def _factorise(rows: Rows, hyperparameters: Hyperparameters) -> tuple[Array, Array, Array, Array]:
    root = cholesky(covariance(rows, hyperparameters))
    fit = regress(root, rows, hyperparameters.length_scales)
    variance = fit.process_variance + 1e-30  # A constant output has none.
    deviations = jnp.diagonal(root) * jnp.sqrt(variance) / units(rows, hyperparameters.length_scales)
    return (rows.live * jnp.log(deviations)).sum(), root, fit.weights, variance


def most_likely(
    rows: Rows, basis: Array, spread: Array, evaluations: int, pooled: bool = False, first_nugget: float = 1.0
) -> Hyperparameters:
    """The best hyperparameters whose inverse squared length scales are a positive combination of `basis`, (h, D).

    A weight for each variable overfits few samples. If `pooled`, their logarithms get a normal prior whose mean
    and variance are the likeliest too, so they stay together unless the data part them.
    No search starts from a nugget above `first_nugget`.
    """
    basis = basis / jnp.maximum(basis.sum(), 1e-300)

    def unpack(p: Array) -> Hyperparameters:
        weights = jnp.exp(p[:-2]) @ basis
        # An axis that no basis vector touches keeps a finite length scale.
        return Hyperparameters(jnp.sqrt(spread / (weights + 1e-8 * weights.mean() + 1e-14)), jnp.exp(p[-2:]))

    def cost(p: Array) -> Array:
        return (
            negative_log_likelihood(rows, unpack(p)) + pooled * len(basis) * jnp.log(p[:-2].var() + _LEAST_SCATTER) / 2
        )

    def pack(weight: float, *nuggets: float) -> Array:
        return jnp.log(jnp.array([weight] * len(basis) + list(nuggets)))

    lower, upper = (pack(*ends) for ends in zip(_WEIGHTS, _NUGGETS, _NUGGETS, strict=True))
    starts = jnp.stack([pack(weight, *(min(n, first_nugget) for n in nuggets)) for weight, *nuggets in _STARTS])
    return unpack(_minimise(cost, starts, lower, upper, evaluations))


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
            jnp.where(better, point, s.point),
            jnp.where(better, value, s.value),
            jnp.where(better, slope, s.slope),
            jnp.where(starting, s.inverse_hessian, inverse_hessian),
            jnp.where(starting, s.reach, jnp.where(settled, 0, reach)),
        )

    first = _Search(jnp.array(0), starts[-1], jnp.array(jnp.inf), 0 * lower, identity / 2, jnp.array(1.0))
    return lax.while_loop(lambda s: (s.n_evals < len(starts) + evaluations) & (s.reach > 0.01), advance, first).point
