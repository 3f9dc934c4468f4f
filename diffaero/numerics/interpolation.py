"""Interpolation: multilinear in tables, by cubic splines on fixed knots, and by Chebyshev series on [-1, 1]."""

import functools
import itertools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike


@jax.jit
def lookup(table: ArrayLike, *indices: ArrayLike) -> Array:
    """A table at fractional indices, one array for each of its axes, by multilinear interpolation.

    Beyond an edge, the edge's value holds. On an edge the derivative is that of the last interval.
    """
    table = jnp.asarray(table)
    neighbours = []
    for index, size in zip(map(jnp.asarray, indices), table.shape, strict=True):
        index = jnp.where(index < 0, 0, jnp.where(index > size - 1, size - 1, index))
        below = jnp.minimum(lax.stop_gradient(index).astype(jnp.int32), size - 2)
        neighbours.append([(below, below + 1 - index), (below + 1, index - below)])
    terms = []
    for corner in itertools.product(*neighbours):
        entry, weights = zip(*corner, strict=True)
        terms.append(table.at[entry].get(mode="clip", wrap_negative_indices=False) * math.prod(weights))
    return sum(terms[1:], terms[0])


def fractional_index(knots: Array, x: ArrayLike) -> Array:
    """Where each of the vector `x` lies among a few ascending knots, as an index for `lookup`."""
    x = jnp.asarray(x)
    below = jnp.searchsorted(knots[1:-1], x, side="right", method="compare_all")
    return below + (x - knots[below]) / jnp.diff(knots)[below]


def midpoints(values: Any) -> Any:
    """The mean of each two neighbours along the first axis, in NumPy or JAX."""
    return (values[:-1] + values[1:]) / 2


def spline_weights(knots: tuple[float, ...], x: ArrayLike) -> Array:
    """The weight of the value at each of the ascending `knots` in the not-a-knot spline at the scalar `x`.

    Beyond the knots, the value at the nearer end holds.
    """
    if len(knots) == 1:
        return jnp.ones(1)
    x = jnp.where(x < knots[0], knots[0], jnp.where(x > knots[-1], knots[-1], x))  # type: ignore[operator]
    piece = jnp.sum(x >= np.array(knots[1:-1]))
    a, b, c, d = jnp.asarray(_spline_coefficients(knots))[:, piece]
    t = x - jnp.asarray(knots)[piece]
    return ((a * t + b) * t + c) * t + d


def b_spline_weights(count: int, fractions: np.ndarray) -> np.ndarray:
    """The weights of `count` control points in a clamped uniform B-spline, cubic if there are enough.

    The result has a row for each of the `fractions` of its length. Beyond an end, that end's value holds.
    """
    from scipy.interpolate import BSpline

    degree = min(count - 1, 3)
    knots = np.pad(np.linspace(0, 1, count - degree + 1), degree, mode="edge")
    return BSpline.design_matrix(np.clip(fractions, 0, 1), knots, degree).toarray()


def chebyshev_nodes(count: int) -> np.ndarray:
    """The Chebyshev points, at which to sample a function for `fit_chebyshev`."""
    return np.polynomial.chebyshev.chebpts1(count)


def fit_chebyshev(values: Array) -> Array:
    """The Chebyshev series through `values`, whose first axis runs over the `chebyshev_nodes`."""
    count = len(values)
    return jnp.tensordot(
        np.linalg.inv(np.polynomial.chebyshev.chebvander(chebyshev_nodes(count), count - 1)), values, 1
    )


def evaluate_chebyshev(series: Array, t: Array) -> Array:
    """A Chebyshev series at the scalar `t`."""
    terms = [jnp.ones_like(t), t]
    while len(terms) < len(series):
        terms.append(2 * t * terms[-1] - terms[-2])
    return jnp.tensordot(jnp.stack(terms), series, 1)


@functools.cache
def _spline_coefficients(knots: tuple[float, ...]) -> np.ndarray:
    """Shape (4 descending powers, pieces, knots)."""
    from scipy.interpolate import CubicSpline

    return CubicSpline(knots, np.eye(len(knots))).c
