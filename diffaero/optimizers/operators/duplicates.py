"""Duplicate elimination: recognising designs that have been seen before, by a hash of each."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.core.variables import Space
from diffaero.numerics.xla.ordering import value_ranks

# How many recent designs a problem with discrete variables remembers, so as not to pay for them again.
_REMEMBERED = 4096


def fingerprints(u: Array) -> Array:
    """A hash of each row: one integer, the same for equal designs and almost surely for no others."""
    salts, multipliers = np.random.default_rng(0).integers(2**63, size=(2, 1, u.shape[1])) | 1
    words = (jnp.round(u * 2.0**48).astype(jnp.int64) + salts) * multipliers
    # Levels such as 3/8 differ only in their high bits, which a product alone would never carry down.
    return jnp.sum((words ^ (words >> 31)) * salts, axis=1)


def repeats(hashes: Array, counted: Array) -> Array:
    """Whether each fingerprint equals an earlier one that is `counted`."""
    index = jnp.arange(len(hashes))
    place = value_ranks(hashes)
    earliest = jnp.full_like(index, len(index)).at[place].min(jnp.where(counted, index, len(index)))
    return earliest[place] < index


def is_among(hashes: Array, seen: Array) -> Array:
    """Whether each fingerprint is one of `seen`."""
    return jnp.any(hashes[:, None] == seen[None], axis=1)


def empty_memory(space: Space) -> Array:
    """An empty memory of fingerprints. Continuous designs do not repeat, and get one of no length."""
    return jnp.zeros(_REMEMBERED if space.has_discrete else 0, int)


def remember(seen: Array, u: Array, counted: Array | bool = True) -> Array:
    """The memory with these designs first, and the oldest gone."""
    return jnp.concatenate([fingerprints(u) * counted, seen])[: len(seen)]
