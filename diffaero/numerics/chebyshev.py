"""Chebyshev interpolation of smooth functions on [-1, 1]."""

import jax.numpy as jnp
import numpy as np
from jax import Array


def nodes(count: int) -> np.ndarray:
    """Where to sample a function for `fit`."""
    return np.polynomial.chebyshev.chebpts1(count)


def fit(values: Array) -> Array:
    """The series through `values`, whose first axis runs over the `nodes`."""
    count = len(values)
    return jnp.tensordot(np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes(count), count - 1)), values, 1)


def evaluate(series: Array, t: Array) -> Array:
    """The series at the scalar `t`."""
    terms = [jnp.ones_like(t), t]
    while len(terms) < len(series):
        terms.append(2 * t * terms[-1] - terms[-2])
    return jnp.tensordot(jnp.stack(terms), series, 1)
