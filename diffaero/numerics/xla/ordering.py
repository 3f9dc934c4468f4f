"""Sorting by way of integers. XLA sorts one array of them some ten times faster than any pair, or any floats.

A value's last bits give way to its index, so those that differ only there tie: beyond 13 figures among a thousand
values, and beyond 11 among 30,000. The plain forms compare every bit. In both, NaN comes last.
"""

import jax.numpy as jnp
from jax import Array, lax

from diffaero.numerics.xla.versions import in_use


def order_by(*keys: Array) -> Array:
    """The indices that sort by the first key, shape (n,), then by the next, and lastly by index."""
    if not in_use("ordering"):
        return jnp.lexsort(keys[::-1]).astype(int)
    _, order = _sort(keys[-1])
    for key in reversed(keys[:-1]):
        _, within = _sort(key[order])
        order = order[within]
    return order


def value_ranks(values: Array) -> Array:
    """The rank of each value, from 0: how many of the values are lower."""
    if not in_use("ordering"):
        return jnp.searchsorted(jnp.sort(values), values).astype(int)
    ascending, order = _sort(values)
    return jnp.zeros_like(order).at[order].set(run_starts(ascending))


def ranks_in_group(groups: Array, priorities: Array) -> Array:
    """The rank of each row within its own group, from 0 for the lowest priority. Ties go by index."""
    order = order_by(groups, priorities)
    return jnp.zeros_like(order).at[order].set(jnp.arange(len(order)) - run_starts(groups[order]))


def run_starts(values: Array) -> Array:
    """For each value, the index at which its run of equal values begins."""
    return lax.cummax(jnp.where(values != jnp.roll(values, 1), jnp.arange(len(values)), 0))


def argmin(values: Array) -> Array:
    """The index of the lowest value, shape (n,). `jnp.argmin` is a reduction of pairs, and as slow as their sort."""
    if not in_use("ordering"):
        return jnp.argmin(jnp.where(jnp.isnan(values), jnp.inf, values))
    packed, bits = _pack(values)
    return packed.min() & (2**bits - 1)


def _sort(values: Array) -> tuple[Array, Array]:
    """Ascending integers that tie where the values do, and the indices they came from."""
    packed, bits = _pack(values)
    packed = lax.sort(packed, is_stable=False)
    return packed >> bits, packed & (2**bits - 1)


def _pack(values: Array) -> tuple[Array, int]:
    """Integers in the order of the values, and how many of their last bits hold the index."""
    bits = (len(values) - 1).bit_length()
    if jnp.issubdtype(values.dtype, jnp.floating):
        magnitude = lax.bitcast_convert_type(jnp.abs(lax.stop_gradient(values).astype(float)), jnp.int64) >> bits
        values = jnp.where(values < 0, -magnitude, magnitude)
    return values.astype(int) << bits | jnp.arange(len(values)), bits
