"""A Gaussian process with a constant mean, conditioned on values and derivatives.

With z = u / length_scales the correlation is exp(-|z - z'|² / 2). Derivatives are taken by z, so that every
observation has unit variance and a nugget means the same for each (Rasmussen and Williams 2006, section 9.4).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from diffaero.numerics.xla.deadlocks import sequential_on_cpu
from diffaero.surrogates.samples import VALUE, Rows, Samples

MIN_NUGGET = 1e-14
"""Some tens of rounding errors: with less, a Cholesky factor of a correlation matrix seldom exists."""


class Hyperparameters(NamedTuple):
    """What maximum likelihood chooses."""

    length_scales: Array
    """(D,), in units of the unit box."""
    nuggets: Array
    """(2,): the variances of the noise on values and on derivatives, as fractions of the process's own."""


class Trained(NamedTuple):
    """The surrogate of one output, in the unit box."""

    length_scales: Array
    nuggets: Array
    centre: Array
    offset: Array
    scale: Array
    trend: Array
    points: Array
    weights: Array
    """(points, 1 + D): the weight of the value at each point, then of each derivative."""
    rows: Rows
    root: Array
    """The lower Cholesky factor of the covariance of `rows`."""
    whitened_ones: Array
    """The inverse of that factor times the trend's regressor, which is 1 for a value and 0 for a derivative."""
    process_variance: Array
    residual: Array
    """What an iterative solve left unexplained, as a fraction of the data. Zero after a factorisation."""

    def mean(self, u: Array) -> Array:
        """The prediction at one point of shape (D,)."""
        z = (u - self.centre) / self.length_scales
        others = self.points / self.length_scales[None]
        r = z[None] - others
        on_values = self.weights[:, 0]
        on_gradients = self.weights[:, 1:]
        # Long length scales make the weights huge. With the 1 of each correlation summed apart, as a plane, their
        # rounding errors no longer change from point to point.
        plane = self.trend + on_values.sum() - (on_gradients * others).sum() + on_gradients.sum(axis=0) @ z
        rest = jnp.expm1(-(r**2).sum(axis=1) / 2) @ (on_values + (on_gradients * r).sum(axis=1))
        return self.offset + self.scale * (plane + rest)

    def variance(self, u: Array) -> Array:
        """The variance of the prediction at one point of shape (D,), with that of the estimated trend."""
        r = ((u - self.centre)[None] - self.rows.points) / self.length_scales[None]
        prefactor = (self.rows.axis == VALUE) + (self.rows.directions * r).sum(axis=1)
        correlations = self.rows.live * prefactor * jnp.exp(-(r**2).sum(axis=1) / 2)
        # One factor serves every point, so `vmap` makes this one call with many columns, which is safe.
        whitened = solve_triangular(self.root, correlations, lower=True)
        ones = self.whitened_ones
        fraction = 1 - whitened @ whitened + (1 - ones @ whitened) ** 2 / jnp.maximum(ones @ ones, 0.5)
        return self.scale**2 * self.process_variance * jnp.maximum(fraction, 0)


def correlation(z: Array) -> Array:
    """The correlations between the values at scaled points."""
    half_squares = (z**2).sum(axis=1) / 2
    return jnp.exp(jnp.minimum(z @ z.T - half_squares[:, None] - half_squares[None], 0))


def covariance(rows: Rows, hyperparameters: Hyperparameters) -> Array:
    """The correlations between observations, with the nuggets. A dead row is independent of all others."""
    z = rows.points / hyperparameters.length_scales[None]
    directions = rows.directions
    is_value = rows.axis == VALUE
    value_nugget, derivative_nugget = hyperparameters.nuggets
    own = is_value - (directions * z).sum(axis=1)
    same_axis = (rows.axis[:, None] == rows.axis[None]) & ~is_value[None]
    # Two products are quicker than one and its transpose.
    matrix = correlation(z) * ((own[:, None] + directions @ z.T) * (own[None] + z @ directions.T) + same_axis)
    diagonal = 1 + rows.live * rows.noise_factor * jnp.where(is_value, value_nugget, derivative_nugget)
    return jnp.where(jnp.eye(len(z), dtype=bool), diagonal[None], matrix * (rows.live[:, None] & rows.live[None]))


def units(rows: Rows, length_scales: Array) -> Array:
    """What turns each target into a value or a derivative by z."""
    return jnp.where(rows.axis == VALUE, 1, length_scales[rows.axis])


@sequential_on_cpu
def cholesky(matrix: Array) -> Array:
    """The lower factor, all NaN if there is none."""
    # LAPACK stores by columns, so the transpose needs no copy.
    return lax.linalg.cholesky(matrix.T, symmetrize_input=False)


class Regression(NamedTuple):
    """The generalised least-squares estimate of the constant trend, and what it leaves."""

    trend: Array
    whitened_ones: Array
    weights: Array
    process_variance: Array


def regress(root: Array, rows: Rows, length_scales: Array) -> Regression:
    """The regression under the covariance whose lower Cholesky factor is `root`."""
    columns = jnp.stack([rows.axis == VALUE, rows.target * units(rows, length_scales)], axis=1) * rows.live[:, None]
    ones, targets = solve_triangular(root, columns, lower=True).T
    trend = ones @ targets / jnp.maximum(ones @ ones, 1e-30)
    rest = targets - trend * ones
    weights = solve_triangular(root, rest, lower=True, trans=1)
    variance = rest @ rest / jnp.maximum(rows.live.sum(), 1)
    return Regression(trend=trend, whitened_ones=ones, weights=weights, process_variance=variance)


def condition(samples: Samples, rows: Rows, hyperparameters: Hyperparameters) -> Trained:
    """The process given `rows`. The nuggets grow until their covariance has a factor."""
    length_scales, nuggets = hyperparameters

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        jitter = 10 * state[0]
        return jitter, cholesky(covariance(rows, Hyperparameters(length_scales, jnp.maximum(nuggets, jitter))))

    def has_failed(state: tuple[Array, Array]) -> Array:
        jitter, root = state
        return jnp.isnan(root[-1, -1]) & (jitter < 1)

    size = len(rows.live)
    start = (jnp.asarray(MIN_NUGGET / 10), jnp.full((size, size), jnp.nan))
    jitter, root = lax.while_loop(has_failed, attempt, start)
    fit = regress(root, rows, length_scales)
    return Trained(
        length_scales=length_scales,
        nuggets=jnp.maximum(nuggets, jitter),
        centre=samples.centre,
        offset=samples.offset,
        scale=samples.scale,
        trend=fit.trend,
        points=rows.points,
        weights=fit.weights[:, None] * jnp.column_stack([rows.axis == VALUE, rows.directions]),
        rows=rows,
        root=root,
        whitened_ones=fit.whitened_ones,
        process_variance=fit.process_variance,
        residual=jnp.zeros(()),
    )
