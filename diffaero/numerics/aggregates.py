"""Smooth approximations to a maximum, for aggregating many constraints into one."""

import jax
import jax.numpy as jnp
from jax import Array, lax

_NORM_ORDER = 128


def ks(values: Array, weight: float) -> Array:
    """The aggregate of Kreisselmeier and Steinhauser (1979): above the largest value, by ln(count) / weight at most."""
    return jax.nn.logsumexp(weight * values) / weight


def p_norm(values: Array) -> Array:
    """The p-norm over all but the last axis: smooth, proportional to the values, and just above the largest."""
    values = values.reshape(-1, values.shape[-1])
    largest = lax.stop_gradient(jnp.abs(values).max(axis=0)) + 1e-100
    return largest * (jnp.sum((values / largest[None]) ** _NORM_ORDER, axis=0) + 1e-100) ** (1 / _NORM_ORDER)
